"""Publishes a fleet's steps, each message when it is due."""

import heapq
import queue
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from sensor_sim.step import Message, Step
from sensor_sim.table import ScenarioError

PORTS = {"mqtt": 1883, "mqtts": 8883}
PATIENCE_S = 10.0
NOTICEABLE_LAG_S = 0.5  # fusiond's default wait for stragglers


def parse_url(url: str) -> tuple[str, int, bool, str | None]:
    """The host, the port, whether to use TLS, and the user."""
    try:
        parts = urlsplit(url)
        port = parts.port or PORTS[parts.scheme]
        if parts.scheme not in PORTS or not parts.hostname:
            raise ValueError
    except (KeyError, ValueError):
        raise ScenarioError("--mqtt takes mqtt://[USER@]HOST[:PORT], or mqtts://...") from None
    if parts.password is not None:
        raise ScenarioError("other users can read a command line: use --password-file")
    return parts.hostname, port, parts.scheme == "mqtts", parts.username and unquote(parts.username)


@contextmanager
def connected(url: str, password: str | None, ca_file: Path | None) -> Iterator[Client]:
    """A client that has been let in. After that it reconnects by itself."""
    host, port, tls, user = parse_url(url)
    client = Client(CallbackAPIVersion.VERSION2)
    if user:
        client.username_pw_set(user, password)
    if tls:
        try:
            client.tls_set(str(ca_file) if ca_file else None)
        except OSError as error:
            raise ScenarioError(f"{ca_file}: {error.strerror}") from None
    answers: queue.SimpleQueue[ReasonCode] = queue.SimpleQueue()
    client.on_connect = lambda _client, _data, _flags, answer, _properties: answers.put(answer)
    client.reconnect_delay_set(max_delay=5)
    try:
        client.connect(host, port)
    except (OSError, UnicodeError) as error:
        raise ConnectionError(f"cannot reach {url}: {error}") from None
    client.loop_start()
    try:
        try:
            answer = answers.get(timeout=PATIENCE_S)
        except queue.Empty:
            raise ConnectionError(f"{url} does not answer in MQTT; does it want TLS?") from None
        if answer.is_failure:
            raise ConnectionError(f"{url} refused the connection: {answer}")
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def publish(client: Client, steps: Iterable[Step], *, batched: bool) -> None:
    """While the broker is away, messages are lost, as a cheap sensor's would be."""
    sent = None
    warned = False
    for message in _in_order(steps, batched):
        early_s = message.due_s - time.time()
        if early_s > 0:
            time.sleep(early_s)
        elif -early_s > NOTICEABLE_LAG_S and not warned:
            warned = True
            print("sensor-sim: falling behind; try --batch or a lower --speed", file=sys.stderr)
        sent = client.publish(message.topic, message.payload)
    if sent is not None:
        with suppress(RuntimeError):  # the broker is away
            sent.wait_for_publish(PATIENCE_S)


def _in_order(steps: Iterable[Step], batched: bool) -> Iterator[Message]:
    pending: list[Message] = []
    for step in steps:
        fresh = step.messages(batched=batched)
        pending = list(heapq.merge(pending, fresh, key=lambda message: message.due_s))
        yield from (message for message in pending if message.due_s < step.end_s)
        pending = [message for message in pending if message.due_s >= step.end_s]
    yield from pending
