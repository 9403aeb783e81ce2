"""systemd's notification protocol. Without NOTIFY_SOCKET it does nothing."""

import contextlib
import os
import socket
import time


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watchdog_us = os.environ.get("WATCHDOG_USEC", "")
        self._watchdog_s = int(watchdog_us) / 1e6 if watchdog_us.isdigit() else None
        self._fed_s = 0.0

    def send(self, *fields: str) -> None:
        if self._address:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                with contextlib.suppress(OSError):
                    sender.sendto("\n".join(fields).encode(), self._address)

    def reloading(self) -> None:
        self.send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def feed_watchdog(self, steady_s: float) -> None:
        if self._watchdog_s and steady_s - self._fed_s >= self._watchdog_s / 4:
            self._fed_s = steady_s
            self.send("WATCHDOG=1")
