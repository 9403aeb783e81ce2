"""Writes files off the event loop, such that a slow or full disk stops nothing else."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import structlog

from fusiond.service.board import Board
from fusiond.service.logs import Throttle

log = structlog.get_logger()

_MOST_WAITING = 2_000  # ten seconds of recording 200 areas


class Disk:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._thread = ThreadPoolExecutor(1, "disk")
        self._room = threading.Semaphore(_MOST_WAITING)
        self._throttle = Throttle()
        board.write_failures.update(state=0, recording=0)  # so that no scrape sees it grow

    def write(self, what: str, action: Callable[[], None]) -> None:
        """Runs the action in its turn; `what` is "state" or "recording"."""
        if self._room.acquire(blocking=False):
            self._thread.submit(self._attempt, what, action)
        else:
            self._failed(what, "the disk is too slow")

    def drain(self, timeout_s: float) -> None:
        done = threading.Event()
        self._thread.submit(done.set)
        self._thread.shutdown(wait=done.wait(timeout_s))

    def _attempt(self, what: str, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:
            self._failed(what, str(error))
        finally:
            self._room.release()

    def _failed(self, what: str, cause: str) -> None:
        self._board.write_failures[what] += 1
        if self._throttle.allows(what):
            log.error("write_failed", what=what, cause=cause)
