"""The routes under /api."""

import json
import time
from collections.abc import Iterator
from functools import partial

from aiohttp import web

from fusiond.service.board import AreaView, Board
from fusiond.service.web import documents, geojson
from fusiond.service.web.pacing import paced

_dumps = partial(json.dumps, allow_nan=False, separators=(",", ":"))


def routes(board: Board) -> web.RouteTableDef:
    table = web.RouteTableDef()

    def view_of(request: web.Request) -> AreaView:
        name = request.match_info["area"]
        if name not in board.areas:
            raise _not_found(f"this instance runs no area named {name!r}; /api/areas lists them")
        return board.areas[name]

    @table.get("/api")
    @table.get("/api/")
    @table.get("/api/areas")
    async def overview(_: web.Request) -> web.Response:
        return await _respond(documents.overview(board, time.time()))

    @table.get("/api/areas/{area:[^/]+}")
    async def area(request: web.Request) -> web.Response:
        return await _respond(documents.area(board, view_of(request), time.time()))

    @table.get("/api/areas/{area:[^/]+}/geojson")
    async def features(request: web.Request) -> web.Response:
        view = view_of(request)
        if not view.area.origin:
            raise _not_found(
                "GeoJSON is in latitude and longitude, and this area is not tied to the earth: "
                "give it `origin = { lat, lon }` in the site file"
            )
        collection = geojson.collection(view, view.area.origin, time.time())
        return await _respond(collection, "application/geo+json")

    @table.get("/api/areas/{area:[^/]+}/floor-plan")
    async def floor_plan(request: web.Request) -> web.FileResponse:
        plan = view_of(request).area.floor_plan
        if not plan:
            raise _not_found("this area has no floor plan")
        # An SVG may carry scripts; opened by itself, it must not run them as this origin.
        policy = "sandbox; default-src data:; style-src 'unsafe-inline'"
        return web.FileResponse(plan.image, headers={"Content-Security-Policy": policy})

    return table


def _not_found(reason: str) -> web.HTTPNotFound:
    return web.HTTPNotFound(text=_dumps({"error": reason}), content_type="application/json")


async def _respond(
    document: documents.Document, content_type: str = "application/json"
) -> web.Response:
    members = []
    for key, value in document.items():
        if isinstance(value, Iterator):
            text = f"[{','.join([_dumps(item) async for item in paced(value)])}]"
        else:
            text = _dumps(value)
        members.append(f'"{key}":{text}')
    return web.Response(text=f"{{{','.join(members)}}}\n", content_type=content_type)
