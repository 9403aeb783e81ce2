"""What the daemon's benchmarks share: real processes, a cheap publisher, and Linux's /proc."""

import contextlib
import os
import socket
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from testbed.programs import Mosquitto, Processes


@contextlib.contextmanager
def broker_and_processes() -> Iterator[tuple[Mosquitto, Processes]]:
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder), quiet=True) as processes:
        yield Mosquitto(processes).start(), processes


def _framed(kind: int, body: bytes) -> bytes:
    head, length = bytearray([kind]), len(body)
    while length > 127:
        head.append(length % 128 | 128)
        length //= 128
    return bytes([*head, length]) + body


def packet(topic: str, payload: bytes) -> bytes:
    """An MQTT PUBLISH at QoS 0. Encoded ahead, so that publishing takes next to no CPU."""
    return _framed(0x30, len(topic).to_bytes(2) + topic.encode() + payload)


@contextlib.contextmanager
def publisher(port: int) -> Iterator[socket.socket]:
    with socket.create_connection(("127.0.0.1", port)) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.sendall(_framed(0x10, b"\0\4MQTT\4\2\0\0\0\0"))
        connection.recv(4)
        yield connection


def sleep_until(time_s: float) -> None:
    time.sleep(max(time_s - time.time(), 0))


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
