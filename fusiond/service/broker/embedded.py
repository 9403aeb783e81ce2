"""A broker of our own: rumqttd, which iotcore runs as a child process."""

import asyncio
import contextlib
import json
import socket
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path

import iotcore
import structlog

from fusiond import limits
from fusiond.config.secrets import broker_password
from fusiond.config.site import Broker
from fusiond.errors import Failure, InputError

log = structlog.get_logger()

# rumqttd keeps a log of past messages for each subscribed filter, by default a gigabyte.
_SETTINGS = """
id = 0

[router]
max_connections = 10000
max_outgoing_packet_count = 200
max_segment_size = 262144
max_segment_count = 8

[v4.1]
name = "fusiond"
listen = {listen}
next_connection_delay_ms = 1

[v4.1.connections]
connection_timeout_ms = 60000
max_payload_size = {payload_bytes}
max_inflight_count = 100
dynamic_filters = true
"""


@contextlib.asynccontextmanager
async def embedded_broker(broker: Broker) -> AsyncIterator[None]:
    """Runs it, and starts it again should it die."""
    child = await asyncio.to_thread(_start, broker)

    async def supervise() -> None:
        nonlocal child
        while True:
            await asyncio.sleep(1)
            if not child.is_running:
                log.error("embedded_broker_died")
                child.stop()
                try:
                    child = await asyncio.to_thread(_start, broker)
                except (Failure, InputError) as error:
                    log.error("embedded_broker_failed", cause=str(error))
                    await asyncio.sleep(10)

    supervisor = asyncio.create_task(supervise())
    try:
        yield
    finally:
        supervisor.cancel()
        child.stop()


def _start(broker: Broker) -> iotcore.Broker:
    try:
        # In a private folder, and only until it is read: it may hold the password.
        with tempfile.TemporaryDirectory(prefix="fusiond-") as folder:
            path = Path(folder) / "broker.toml"
            path.write_text(_settings(broker), encoding="utf-8")
            return iotcore.Broker(config_path=str(path)).start(timeout=30)
    except (OSError, RuntimeError) as error:
        raise Failure(
            f"cannot start the embedded broker at {broker.url}: {error}. "
            "If a broker runs there already, set embedded = false"
        ) from None


def _settings(broker: Broker) -> str:
    listen = f"[{broker.host}]" if ":" in broker.host else socket.gethostbyname(broker.host)
    # Twice our limit, so that a payload just past it is counted, not only disconnected.
    text = _SETTINGS.format(
        listen=json.dumps(f"{listen}:{broker.port}"), payload_bytes=2 * limits.PAYLOAD_BYTES
    )
    if broker.username is None:
        return text
    password = broker_password(broker)
    if not password or not password.isprintable():
        raise InputError("the embedded broker has a username but no printable password")
    name, secret = (json.dumps(word, ensure_ascii=False) for word in (broker.username, password))
    return f"{text}auth = {{ {name} = {secret} }}\n"
