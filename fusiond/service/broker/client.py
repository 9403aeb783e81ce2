"""aiomqtt's client, with the changes that a busy, long-lived daemon needs.

They use its private hooks and paho's, so both are capped at the versions that were tested.
"""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from typing import Any

import aiomqtt
from paho.mqtt import client as paho

from fusiond.config.site import Broker
from fusiond.service.broker.frames import Dispatch, Frames

_CHUNK_BYTES = 1 << 15  # more than a TLS record, which is then never left half read
# aiomqtt's own messages repeat what we log, and one is written for each queued publish.
QUIET = logging.Logger("mqtt", logging.CRITICAL)


def own_host(broker: Broker) -> str:
    """Loopback, for an embedded broker that listens on every address."""
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(broker.host, broker.host)


class Client(aiomqtt.Client):
    """Messages go straight to `dispatch`. Nothing is queued, so no backlog can fill the memory."""

    def __init__(
        self,
        host: str,
        port: int,
        dispatch: Dispatch,
        acknowledge: Callable[[int], None],
        **options: Any,
    ) -> None:
        super().__init__(host, port, **options)
        self._dispatch = dispatch
        self._acknowledge = acknowledge
        self._frames = Frames(dispatch, self._hand_to_paho)
        self._for_paho = b""
        self.behind_since_s: float | None = None  # while each read leaves more to be read
        self._receive = self._client._sock_recv
        self._client._sock_recv = self._receive_for_paho  # type: ignore[method-assign]

    def post(self, topic: str, payload: bytes, retain: bool) -> int:
        """Publishes at QoS 1. `acknowledge` is later given the packet id returned."""
        return self._client.publish(topic, payload, qos=1, retain=retain).mid

    def _on_publish(
        self, client: paho.Client, userdata: Any, mid: int, *rest: Any, **named: Any
    ) -> None:
        super()._on_publish(client, userdata, mid, *rest, **named)
        self._loop.call_soon(self._acknowledge, mid)  # paho holds a lock that `post` needs

    def _read(self) -> None:
        began_s = self._loop.time()
        with contextlib.suppress(BlockingIOError):
            chunk = self._receive(_CHUNK_BYTES)
            if not chunk:
                raise ConnectionError("the broker closed the connection")
            self._frames.feed(chunk)
            if len(chunk) == _CHUNK_BYTES:
                self.behind_since_s = self.behind_since_s or began_s
                return
        self.behind_since_s = None

    def _hand_to_paho(self, packet: bytes) -> None:
        self._for_paho = packet
        self._client.loop_read()

    def _receive_for_paho(self, bufsize: int) -> bytes:
        if not self._for_paho:
            raise BlockingIOError
        taken, self._for_paho = self._for_paho[:bufsize], self._for_paho[bufsize:]
        return taken

    def _on_message(self, client: paho.Client, userdata: Any, message: paho.MQTTMessage) -> None:
        """For a broker that sends at a higher QoS than was asked for."""
        self._dispatch(message.topic, bytes(message.payload), message.retain)

    def _on_socket_open(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_reader(sock.fileno(), self._guarded, self._read)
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
            # While connecting, aiomqtt would wait out its timeout.
            waiter = self._disconnected if self._connected.done() else self._connected
            if not waiter.done():
                waiter.set_exception(aiomqtt.MqttError(str(error)))
            self._client._sock_close()

    def close(self) -> None:
        """aiomqtt leaves the socket open when a broker takes the connection and never answers."""
        self._client._sock_close()
        if self._disconnected.done() and not self._disconnected.cancelled():
            self._disconnected.exception()  # seen, so that asyncio does not log it
