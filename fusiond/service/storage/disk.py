"""Writes files off the event loop, such that a slow or full disk stops nothing else."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import structlog

from fusiond.service.board import FILES, Board
from fusiond.service.logs import Throttle

log = structlog.get_logger()

_MOST_WAITING = 5_000  # windows of a recording


def replace_file(path: Path, text: str) -> None:
    """Whole or not at all."""
    draft = path.with_suffix(".draft")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class Disk:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._thread = ThreadPoolExecutor(1, "disk")
        self._room = threading.Semaphore(_MOST_WAITING)
        self._throttle = Throttle()
        self._latest: dict[object, Callable[[], None]] = {}
        self._lock = threading.Lock()
        board.write_failures.update(dict.fromkeys(FILES, 0))  # so that no scrape sees it grow

    def write(self, what: str, action: Callable[[], None], key: object = None) -> None:
        """Runs the action in its turn. It replaces one with the same key that still waits."""
        if key is not None:
            with self._lock:
                waits, self._latest[key] = key in self._latest, action
            if not waits:
                self._thread.submit(self._attempt_latest, what, key)
        elif self._room.acquire(blocking=False):
            self._thread.submit(self._attempt, what, action)
            self._thread.submit(self._room.release)
        else:
            self.failed(what, "the disk is too slow")

    def _attempt_latest(self, what: str, key: object) -> None:
        with self._lock:
            action = self._latest.pop(key)
        self._attempt(what, action)

    def drain(self, timeout_s: float) -> None:
        done = threading.Event()
        self._thread.submit(done.set)
        self._thread.shutdown(wait=done.wait(timeout_s))

    def _attempt(self, what: str, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:
            self.failed(what, str(error))

    def failed(self, what: str, cause: str) -> None:
        self._board.write_failures[what] += 1
        if self._throttle.allows(what):
            log.error("write_failed", what=what, cause=cause)
