"""The routes under /api."""

import asyncio
import json
import time
from collections.abc import Iterator
from functools import partial

from aiohttp import web

from fusiond.errors import InputError
from fusiond.service.board import AreaView, Board
from fusiond.service.storage.history import Historian
from fusiond.service.web import documents, geojson, history, regions
from fusiond.service.web.connections import Connections
from fusiond.service.web.pacing import paced

_dumps = partial(json.dumps, allow_nan=False, separators=(",", ":"))


def routes(board: Board, historian: Historian, connections: Connections) -> web.RouteTableDef:
    table, shaping = web.RouteTableDef(), asyncio.Lock()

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
        plans, storey = view_of(request).area.floor_plans, request.query.get("storey")
        plan = next((each for each in plans if storey in (None, each.storey)), None)
        if not plan:
            raise _not_found("this area has no floor plan")
        # An SVG may carry scripts; opened by itself, it must not run them as this origin.
        policy = "sandbox; default-src data:; style-src 'unsafe-inline'"
        return web.FileResponse(plan.image, headers={"Content-Security-Policy": policy})

    @table.get("/api/areas/{area:[^/]+}/history")
    async def transmissions(request: web.Request) -> web.StreamResponse:
        area = view_of(request).area
        try:
            query, chosen = history.query_of(request, area), history.format_of(request, area)
            if chosen:
                return await history.download(request, historian, query, chosen, connections.touch)
            return await _respond(await history.page(request, historian, query))
        except InputError as error:
            raise _refusal(web.HTTPBadRequest, str(error)) from None
        except OSError as error:
            reason = f"the history cannot be read: {error}"
            raise _refusal(web.HTTPServiceUnavailable, reason) from None

    @table.get("/api/areas/{area:[^/]+}/region")
    async def region(request: web.Request) -> web.Response:
        view, wanted = view_of(request), request.query.get("id")
        report = view.report
        found = next((x for x in report.transmitters if x.id == wanted), None) if report else None
        if report is None or found is None:
            raise _not_found("no transmitter with this id is on the air")
        samples_m, bounds_m = report.samples_m.get(found.id), report.bounds_m or view.area.bounds
        async with shaping:  # one at a time, so that pages take little from the solver
            boxes = await asyncio.to_thread(regions.boxes_m, samples_m, bounds_m)
        return await _respond({"schema": documents.SCHEMA, "id": found.id, "boxes": boxes})

    return table


def _not_found(reason: str) -> web.HTTPException:
    return _refusal(web.HTTPNotFound, reason)


def _refusal(kind: type[web.HTTPException], reason: str) -> web.HTTPException:
    return kind(text=_dumps({"error": reason}), content_type="application/json")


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
