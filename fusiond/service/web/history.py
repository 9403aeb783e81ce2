"""The history route: pages of JSON, or a whole file to download."""

from collections.abc import AsyncIterator, Callable
from typing import Any
from urllib.parse import quote, urlencode

from aiohttp import web

from fusiond.config.site import Area
from fusiond.errors import InputError
from fusiond.formats.estimate import rfc3339
from fusiond.formats.history.entries import Entry
from fusiond.formats.history.export import FORMATS, Format, parse_span_ms, row
from fusiond.formats.history.store import Query
from fusiond.service.storage.history import Historian
from fusiond.service.web.documents import SCHEMA, Document
from fusiond.service.web.pacing import paced
from fusiond.text import quoted

_USUAL_PAGE, _LARGEST_PAGE = 1000, 5000


def query_of(request: web.Request, area: Area) -> Query:
    query = Query(area.name, *parse_span_ms(request.query.get("from"), request.query.get("to")))
    if after := request.query.get("after"):
        start_ms, _, id_ = after.partition(":")
        return query._replace(after=(_whole(start_ms, "after", 10**17), id_))
    return query


def format_of(request: web.Request, area: Area) -> Format | None:
    if (name := request.query.get("format", "json").lower()) == "json":
        return None
    if name not in FORMATS:
        raise InputError(f"format is json, {', '.join(FORMATS)}; not {quoted(name)}")
    FORMATS[name].check([area])
    return FORMATS[name]


def _whole(text: str, what: str, most: int) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 19 and int(text) <= most):
        raise InputError(f"{what} takes a whole number up to {most}, not {quoted(text)}")
    return int(text)


async def page(request: web.Request, historian: Historian, query: Query) -> Document:
    size = _whole(request.query.get("limit", str(_USUAL_PAGE)), "limit", _LARGEST_PAGE) or 1
    entries, following = await historian.page(query, size + 1), None
    if len(entries) > size:
        last = entries[size - 1]
        parameters = {**request.query, "after": f"{last.start_ms}:{last.id}"}
        following = f"/api/areas/{quote(query.area, safe='')}/history?{urlencode(parameters)}"
    transmissions = map(_described, entries[:size])
    return {"schema": SCHEMA, "area": query.area, "transmissions": transmissions, "next": following}


def _described(entry: Entry) -> dict[str, Any]:
    return row(entry) | {
        "first_heard": rfc3339(entry.first_heard_ms / 1000),
        "on_air": not entry.ended,
        "named": bool(entry.named),
        "z": entry.z_m,
        "storey": entry.storey,
        "trail": [[time_ms / 1000, x_m, y_m] for time_ms, x_m, y_m, *_ in entry.trail],
    }


async def download(
    request: web.Request,
    historian: Historian,
    query: Query,
    chosen: Format,
    progress: Callable[[web.Request], None],
) -> web.StreamResponse:
    name = quote(f"{query.area}.{request.query['format'].lower()}", safe="")
    response = web.StreamResponse(
        headers={
            "Content-Type": f"{chosen.content_type}; charset=utf-8",
            "Content-Disposition": f"attachment; filename*=UTF-8''{name}",
        }
    )
    async for text in _texts(historian, query, chosen):
        await response.prepare(request)  # after the first page, so that a failure has its status
        await response.write(text.encode())
        progress(request)
    return response


async def _texts(historian: Historian, query: Query, chosen: Format) -> AsyncIterator[str]:
    before = chosen.head
    while entries := await historian.page(query, _USUAL_PAGE):
        yield before + chosen.between.join([chosen.write(each) async for each in paced(entries)])
        query, before = query.past(entries[-1]), chosen.between
    yield (before if before is chosen.head else "") + chosen.tail
