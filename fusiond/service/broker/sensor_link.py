"""A sensor node's connection to the broker: it publishes while it can, and never blocks."""

import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion

from fusiond.config.secrets import broker_password
from fusiond.config.site import Broker
from fusiond.service.broker.tls import tls_context

_PATIENCE_S = 5.0
_LONGEST_BACKOFF_S = 5


class SensorLink:
    """What is read during an outage is dropped: its window will have closed."""

    def __init__(self, broker: Broker, tell: Callable[[str], None]) -> None:
        self.published = 0
        self._broker = broker
        self._tell = tell
        self._state = ""
        self._tried = threading.Event()
        self._last: MQTTMessageInfo | None = None
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.username_pw_set(broker.username, broker_password(broker))
        if context := tls_context(broker):
            client.tls_set_context(context)
        client.reconnect_delay_set(max_delay=_LONGEST_BACKOFF_S)
        client.on_connect = self._on_answer
        client.on_connect_fail = lambda *_: self._report(f"cannot be reached: {sys.exception()}")
        client.on_disconnect = self._on_disconnect

    def __enter__(self) -> Self:
        self._client.connect_async(self._broker.host, self._broker.port, self._broker.keepalive_s)
        self._client.loop_start()
        self._tried.wait(_PATIENCE_S)  # so that a short input is not over before we are in
        return self

    def __exit__(self, *_: object) -> None:
        if self._last is not None:
            with suppress(RuntimeError):  # the broker is away
                self._last.wait_for_publish(_PATIENCE_S)
        self._client.on_disconnect = None
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic: str, payload: str) -> None:
        if self._client.is_connected():
            self._last = self._client.publish(topic, payload)
            self.published += 1

    def _on_answer(self, _client: Client, _data: Any, _flags: Any, answer: Any, _: Any) -> None:
        self._report(f"refuses us: {answer}" if answer.is_failure else "is connected")

    def _on_disconnect(self, *_: object) -> None:
        if not self._state.startswith("refuses"):
            self._report("has hung up")

    def _report(self, state: str) -> None:
        if state != self._state:
            self._state = state
            self._tell(f"{self._broker.url} {state}")
        self._tried.set()
