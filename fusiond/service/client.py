"""aiomqtt's client, with the four changes that a busy, long-lived daemon needs.

They use its private hooks, which is one reason why its major version is pinned.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable
from typing import Any

import aiomqtt
from paho.mqtt import client as paho

Dispatch = Callable[[str, bytes, bool], None]  # topic, payload, and whether it was retained
_READ_FOR_S = 0.002  # at a stretch, before the event loop gets its turn


class Client(aiomqtt.Client):
    def __init__(self, host: str, port: int, dispatch: Dispatch, **options: Any) -> None:
        super().__init__(host, port, **options)
        self._dispatch = dispatch
        self._received = 0

    def _on_message(self, client: paho.Client, userdata: Any, message: paho.MQTTMessage) -> None:
        """Queues nothing: it is twice as fast, and no backlog can build up in memory."""
        self._received += 1
        with contextlib.suppress(UnicodeDecodeError):  # a topic that no broker should pass on
            self._dispatch(message.topic, message.payload, message.retain)

    def _on_socket_open(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        """Reads many messages for each turn of the event loop, where aiomqtt reads one."""

        def read() -> None:
            deadline_s = time.monotonic() + _READ_FOR_S
            while True:
                received = self._received
                client.loop_read()
                # What TLS has decrypted already does not wake the event loop again.
                decrypted = hasattr(client.socket(), "pending") and sock.pending()
                if not decrypted and (self._received == received or time.monotonic() > deadline_s):
                    return

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_reader(sock.fileno(), self._guarded, read)
                self._misc_task = asyncio.create_task(self._misc_loop())

        self._loop.call_soon_threadsafe(watch)

    def _on_socket_register_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        """aiomqtt would watch a socket that has closed meanwhile, or another with its number."""

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), self._guarded, client.loop_write)

        self._loop.call_soon_threadsafe(watch)

    def _guarded(self, action: Callable[[], object]) -> None:
        try:
            action()
        except Exception as error:
            if not self._disconnected.done():
                self._disconnected.set_exception(error)
            self._client._sock_close()

    def close(self) -> None:
        """aiomqtt leaves the socket open when a broker takes the connection and never answers."""
        self._client._sock_close()
        if self._disconnected.done() and not self._disconnected.cancelled():
            self._disconnected.exception()  # seen, so that asyncio does not log it
