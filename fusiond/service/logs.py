"""Logging: readable on a terminal, one JSON object a line anywhere else."""

import contextlib
import logging
import sys
import time
from collections.abc import Hashable
from typing import Any

import structlog


class _Stderr:
    def write(self, line: str) -> None:
        with contextlib.suppress(OSError):  # a log on a full disk must stop nothing
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    debug = info = warning = error = critical = write


class _FromLibraries(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        cause = repr(record.exc_info[1]) if record.exc_info else None
        structlog.get_logger().warning(
            "library_message", library=record.name, message=record.getMessage(), cause=cause
        )


def configure_logging(level: str = "info") -> None:
    renderers: list[Any] = [
        structlog.processors.format_exc_info,
        structlog.processors.JSONRenderer(),
    ]
    if sys.stderr.isatty():
        # Values are shown by repr, so a name from the wire cannot drive the terminal; and
        # tracebacks are plain, since the rich kind prints local variables, passwords among them.
        plain = structlog.dev.plain_traceback
        renderers = [structlog.dev.ConsoleRenderer(repr_native_str=True, exception_formatter=plain)]
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            *renderers,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _Stderr(),
        cache_logger_on_first_use=True,
    )
    logging.basicConfig(level=logging.WARNING, handlers=[_FromLibraries()], force=True)
    logging.captureWarnings(True)


class Throttle:
    """Lets each of a fixed set of events through once a minute, so that a fault fills no disk."""

    def __init__(self) -> None:
        self._next_s: dict[Hashable, float] = {}

    def allows(self, event: Hashable) -> bool:
        now_s = time.monotonic()
        if now_s < self._next_s.get(event, now_s):
            return False
        self._next_s[event] = now_s + 60
        return True
