"""The HTTP server and its routes. None of them changes anything."""

import asyncio
import os
import socket
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from functools import partial
from pathlib import Path

from aiohttp import web

from fusiond.errors import Failure
from fusiond.service.board import Board
from fusiond.service.storage.history import Historian
from fusiond.service.web import api, metrics
from fusiond.service.web.connections import Connections

SHUTDOWN_S = 0.1  # what an answer in progress may still take
_BACKLOG = 128
STATIC = Path(__file__).parent / "static"

HEADERS = {
    # Only our own scripts run, whatever a name holds. Images may be street tiles from elsewhere.
    "Content-Security-Policy": "default-src 'self'; img-src * data:; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",  # so that an upgrade never mixes old scripts with new
}


@asynccontextmanager
async def serve(board: Board, host: str, port: int, historian: Historian) -> AsyncIterator[int]:
    """Serves the board, and yields the port that it bound. Port 0 is any free one."""
    connections, loop = Connections(), asyncio.get_running_loop()
    application = _application(board, historian, connections)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=SHUTDOWN_S)
    await runner.setup()
    assert runner.server
    admit = partial(connections.admit, runner.server)
    expiry = loop.create_task(connections.expire())
    try:
        try:
            server = await loop.create_server(admit, host, port, backlog=_BACKLOG)
        except (OSError, UnicodeError) as error:
            raise Failure(
                f"cannot serve HTTP on {host}:{port}: {_cause(error)}. "
                "Choose another address with `listen` under [http] in the site file."
            ) from error
        with closing(server):
            yield server.sockets[0].getsockname()[1]
    finally:
        expiry.cancel()
        await runner.cleanup()


def _cause(error: OSError | UnicodeError) -> str:
    if isinstance(error, socket.gaierror | UnicodeError):
        return "no such host"
    return os.strerror(error.errno).lower() if error.errno else "not an address of this machine"


def _application(board: Board, historian: Historian, connections: Connections) -> web.Application:
    collector = metrics.Collector(board, started_s=time.time())

    async def scrape(_: web.Request) -> web.Response:
        body = await collector.scrape(time.time())
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    async def health(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(_: web.Request) -> web.Response:
        if board.ready:
            return web.Response(text="ready\n")
        return web.Response(status=503, text=f"not ready: {_why_not_ready(board)}\n")

    async def page(_: web.Request) -> web.FileResponse:
        return web.FileResponse(STATIC / "index.html")

    application = web.Application(middlewares=[connections.middleware])
    application.on_response_prepare.append(_add_headers)
    application.router.add_get("/", page)
    application.router.add_static("/static", STATIC)
    application.router.add_routes(api.routes(board, historian, connections))
    application.router.add_get("/metrics", scrape)
    application.router.add_get("/healthz", health)
    application.router.add_get("/readyz", readiness)
    return application


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in HEADERS.items():
        response.headers.setdefault(name, value)


def _why_not_ready(board: Board) -> str:
    if not board.solver_loaded:
        return "loading the solver"
    return board.broker_problem or f"connecting to {board.site.broker.url}"
