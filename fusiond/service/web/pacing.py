"""Long answers share the event loop with ingest and publishing, so they are made in slices."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from typing import TypeVar

SLICE_S = 0.003

T = TypeVar("T")


async def paced(items: Iterable[T]) -> AsyncIterator[T]:
    """The items, leaving the loop to others for a slice after each slice of work on them.

    `sleep(0)` would not do: it gives others one turn, in which the MQTT client reads one packet.
    """
    started_s = time.perf_counter()
    for item in items:
        yield item
        if time.perf_counter() - started_s > SLICE_S:
            await asyncio.sleep(SLICE_S)
            started_s = time.perf_counter()
