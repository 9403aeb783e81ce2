"""The threads that solve windows. The compiled kernels release the GIL.

Quick solves are taken in turn. Slow ones have threads of their own, which go to the area that has
had least of them. A solve that turns out slow gives up its thread's place, so none waits for it.
"""

import asyncio
import itertools
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from queue import PriorityQueue, SimpleQueue
from typing import Any

SLOW_S = 0.1
_CORES = os.cpu_count() or 2
_QUICK_THREADS, _SLOW_THREADS = 2, min(max(_CORES - 1, 1), 4)  # more wait for the GIL
_MOST_RELIEVED = 16  # threads that run on after they have given up their place


@dataclass(order=True, slots=True)
class Task:
    served_s: float
    number: int
    work: Callable[[], Any] = field(compare=False)
    # Is given the result, or the exception, on the event loop.
    done: Callable[[Any], None] = field(compare=False)
    slow: bool = False
    started_s: float | None = None
    relieved: bool = False
    finished: bool = False


class SolverPool:
    def __init__(self) -> None:
        self._queues = SimpleQueue[Task](), PriorityQueue[Task]()  # the quick, and the slow
        self._numbers = itertools.count()
        self._running: dict[int, Task] = {}
        self._lock = threading.Lock()
        self._finished: deque[tuple[Task, Any]] = deque()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._waking = False
        self.served_s = 0.0  # what the slow area whose turn it is has had

    def submit(
        self, work: Callable[[], Any], done: Callable[[Any], None], served_s: float | None = None
    ) -> Task:
        """Work that is known to be slow comes with the time that its area has had so far."""
        if self._loop is None:
            self._loop = asyncio.get_running_loop()
            for slow in [False] * _QUICK_THREADS + [True] * _SLOW_THREADS:
                self._add_thread(slow)
        task = Task(served_s or 0.0, next(self._numbers), work, done, slow=served_s is not None)
        self._queues[task.slow].put(task)
        return task

    @property
    def busy(self) -> bool:
        return bool(self._running) or not self._queues[False].empty()

    def review(self, steady_s: float) -> None:
        running = list(self._running.values())
        if sum(task.relieved for task in running) < _MOST_RELIEVED:
            for task in running:
                if not task.slow and steady_s - (task.started_s or steady_s) > SLOW_S:
                    self.relieve(task)

    def relieve(self, task: Task) -> None:
        """Another thread takes the place of its own, since a thread cannot be stopped."""
        with self._lock:
            if task.number in self._running and not task.relieved:
                task.relieved = True
                self._add_thread(task.slow)

    def _add_thread(self, slow: bool) -> None:
        threading.Thread(target=self._serve, args=[slow], name="solver", daemon=True).start()

    def _serve(self, slow: bool) -> None:
        while self._run(self._queues[slow].get()):
            pass

    def _run(self, task: Task) -> bool:
        """Returns whether this thread is to go on."""
        task.started_s, self._running[task.number] = time.monotonic(), task
        self.served_s = max(self.served_s, task.served_s)
        try:
            result = task.work()
        except Exception as error:
            result = error
        with self._lock:
            del self._running[task.number]
            task.finished = True
        self._finished.append((task, result))
        if not self._waking and self._loop and not self._loop.is_closed():
            self._waking = True  # one wake for all that finish meanwhile
            self._loop.call_soon_threadsafe(self._hand_over)
        return not task.relieved

    def _hand_over(self) -> None:
        self._waking = False
        for _ in range(len(self._finished)):
            task, result = self._finished.popleft()
            task.done(result)
