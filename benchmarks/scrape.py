"""What a scrape of /metrics costs, and how long it keeps the event loop from other work.

python -m benchmarks.scrape [--areas 200] [--sensors 20]
"""

import argparse
import asyncio
import time
from collections.abc import Generator
from statistics import median
from types import SimpleNamespace, coroutine

from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from fusiond.service.board import Board
from fusiond.service.web.metrics import Collector
from testbed.boards import DELFT, area_view, board_of, publish, transmitter

SCRAPES = 20


@coroutine
def timed_scrape(collector: Collector) -> Generator[object, None, tuple[bytes, float, float]]:
    """The text, the CPU time that it took, and the most of that without a turn for others."""
    stretches = collector.scrape(time.time()).__await__()
    stretches_s = []
    while True:
        started_s = time.thread_time()
        try:
            pause = next(stretches)
        except StopIteration as done:
            stretches_s.append(time.thread_time() - started_s)
            return done.value, sum(stretches_s), max(stretches_s)
        stretches_s.append(time.thread_time() - started_s)
        yield pause


async def measure(board: Board) -> None:
    collector = Collector(board, started_s=time.time())
    texts, costs_s, stalls_s = zip(
        *[await timed_scrape(collector) for _ in range(SCRAPES)], strict=True
    )
    families = list(text_string_to_metric_families(texts[-1].decode()))
    started_s = time.thread_time()
    generate_latest(SimpleNamespace(collect=lambda: families))
    library_s = time.thread_time() - started_s

    series = sum(len(family.samples) for family in families)
    print(f"{series:,} series, {len(texts[-1]) / 1e6:.1f} MB; CPU time of {SCRAPES} scrapes:")
    print(f"  a scrape, median                 {1000 * median(costs_s):6.1f} ms")
    print(f"  its longest stretch, median      {1000 * median(stalls_s):6.1f} ms")
    print(f"  its longest stretch, worst       {1000 * max(stalls_s):6.1f} ms")
    print(f"  prometheus_client's writer alone {1000 * library_s:6.1f} ms, in one stretch")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--areas", type=int, default=200)
    parser.add_argument("--sensors", type=int, default=20)
    arguments = parser.parse_args()
    views = [
        # Each of another size, so that no two share their latitudes and longitudes.
        area_view(f"area-{index}", arguments.sensors, radius_m=500.0 + index, origin=DELFT)
        for index in range(arguments.areas)
    ]
    for view in views:
        publish(view, transmitter("t1"), transmitter("t2"))
    asyncio.run(measure(board_of(*views)))


if __name__ == "__main__":
    main()
