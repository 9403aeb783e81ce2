"""Where a sensor node is, as gpsd says in its JSON protocol."""

import json
import socket
import threading
import time
from collections.abc import Callable
from typing import Self

_WATCH = b'?WATCH={"enable":true,"json":true};\n'
_FRESH_S = 3.0  # a car has gone 50 m by then
_PATIENCE_S, _PAUSE_S = 5.0, 1.0
_LINE_BYTES = 1 << 16
_WITH_A_FIX = (2, 3)  # modes


class Gpsd:
    """It connects again whenever gpsd goes away."""

    def __init__(self, host: str, port: int, tell: Callable[[str], None]) -> None:
        self._address, self._tell = (host, port), tell
        self._fix: tuple[float, tuple[float, float]] | None = None  # when, and where
        self._state = ""
        self._tried, self._over = threading.Event(), threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._run, daemon=True).start()
        self._tried.wait(_PATIENCE_S)
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()

    def lat_lon(self) -> tuple[float, float] | None:
        """None while there is no fresh fix."""
        if (fix := self._fix) and time.monotonic() - fix[0] < _FRESH_S:
            self._report("has a fix")
            return fix[1]
        if not self._state.startswith("cannot"):
            self._report("has no fix, and levels are left out until it has")
        return None

    def _run(self) -> None:
        while not self._over.is_set():
            try:
                self._watch()
            except (OSError, UnicodeError) as error:
                self._report(f"cannot be reached, and levels are left out until it is: {error}")
            self._tried.set()
            self._over.wait(_PAUSE_S)

    def _watch(self) -> None:
        with socket.create_connection(self._address, _PATIENCE_S) as connection:
            connection.sendall(_WATCH)
            connection.settimeout(None)
            self._state = "" if self._state.startswith("cannot") else self._state
            with connection.makefile("rb") as lines:
                while line := lines.readline(_LINE_BYTES):
                    if lat_lon := _position(line):
                        self._fix = time.monotonic(), lat_lon
                        self._tried.set()

    def _report(self, state: str) -> None:
        if state != self._state:
            self._state = state
            self._tell("gpsd at {}:{} {}".format(*self._address, state))


def _position(line: bytes) -> tuple[float, float] | None:
    try:
        report = json.loads(line)
        if report["class"] != "TPV" or report["mode"] not in _WITH_A_FIX:
            return None
        lat, lon = float(report["lat"]), float(report["lon"])
    except (ValueError, LookupError, TypeError, RecursionError):
        return None
    return (lat, lon) if abs(lat) <= 90 and abs(lon) <= 180 else None
