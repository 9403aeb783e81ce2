"""The HTTP server and its routes. None of them changes anything."""

import os
import socket
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from fusiond.errors import Failure
from fusiond.service.board import Board
from fusiond.service.web import metrics

SHUTDOWN_S = 0.1  # what an answer in progress may still take


@asynccontextmanager
async def serve(board: Board, host: str, port: int) -> AsyncIterator[int]:
    """Serves the board, and yields the port that it bound. Port 0 is any free one."""
    runner = web.AppRunner(_application(board), access_log=None, shutdown_timeout=SHUTDOWN_S)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            raise Failure(
                f"cannot serve HTTP on {host}:{port}: {_cause(error)}. "
                "Choose another address with `listen` under [http] in the site file."
            ) from error
        yield runner.addresses[0][1]
    finally:
        await runner.cleanup()


def _cause(error: OSError | UnicodeError) -> str:
    if isinstance(error, socket.gaierror | UnicodeError):
        return "no such host"
    return os.strerror(error.errno).lower() if error.errno else "not an address of this machine"


def _application(board: Board) -> web.Application:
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

    application = web.Application()
    application.router.add_get("/metrics", scrape)
    application.router.add_get("/healthz", health)
    application.router.add_get("/readyz", readiness)
    return application


def _why_not_ready(board: Board) -> str:
    reasons = []
    if board.broker_problem or not board.broker_connected:
        reasons.append(board.broker_problem or f"connecting to {board.site.broker.url}")
    if not board.solver_loaded:
        reasons.append("loading the solver")
    return "; ".join(reasons)
