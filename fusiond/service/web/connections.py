"""Bounds HTTP connections in number and in time, so that they cannot use up the open files."""

import asyncio
import time

from aiohttp import web
from aiohttp.typedefs import Handler

MOST_CONNECTIONS = 128
IDLE_S = 30.0


class Connections:
    def __init__(self) -> None:
        # When each last made progress. Those that have asked for nothing are the first to go.
        self._active_s: dict[web.RequestHandler, tuple[bool, float]] = {}

    def admit(self, server: web.Server) -> web.RequestHandler:
        if len(self._active_s) >= MOST_CONNECTIONS:
            self._forget_closed()
        opened = [each for each in self._active_s if each.transport]
        opened.sort(key=self._active_s.__getitem__)
        for each in opened[: max(len(self._active_s) + 1 - MOST_CONNECTIONS, 0)]:
            self._drop(each)
        handler = server()
        self._active_s[handler] = False, time.monotonic()
        return handler

    def touch(self, request: web.BaseRequest) -> None:
        if request.protocol in self._active_s:
            self._active_s[request.protocol] = True, time.monotonic()

    @web.middleware
    async def middleware(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        self.touch(request)
        return await handler(request)

    async def expire(self) -> None:
        while True:
            await asyncio.sleep(IDLE_S / 6)
            self._forget_closed()
            for each, (_, active_s) in list(self._active_s.items()):
                if time.monotonic() - active_s > IDLE_S:
                    self._drop(each)

    def _forget_closed(self) -> None:
        """A new one gets its transport in the loop's next turn."""
        now_s, entries = time.monotonic(), self._active_s.items()
        self._active_s = {
            each: (spoke, at_s)
            for each, (spoke, at_s) in entries
            if each.transport or not (spoke or now_s - at_s > 1)
        }

    def _drop(self, handler: web.RequestHandler) -> None:
        del self._active_s[handler]
        if handler.transport:
            handler.transport.abort()
