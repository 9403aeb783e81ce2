"""The threads that solve windows. The compiled kernels release the GIL."""

import asyncio
import os
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")
# At least two, so that one stuck solve blocks no other area; past four they only wait for the GIL.
_THREADS = min(max(os.cpu_count() or 2, 2), 4)


class SolverPool:
    def __init__(self) -> None:
        self._executor: Executor = ThreadPoolExecutor(_THREADS, "solver")

    def submit(self, work: Callable[[], Result]) -> asyncio.Future[Result]:
        return asyncio.wrap_future(self._executor.submit(work))

    def replace_threads(self) -> None:
        """For when one is stuck: a thread cannot be killed. The old ones finish their queue."""
        self._executor.shutdown(wait=False)
        self._executor = ThreadPoolExecutor(_THREADS, "solver")

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
