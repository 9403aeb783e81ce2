"""A month of transmissions in the history: the file's size, and the time of a night's query."""

import random
import tempfile
from contextlib import closing
from pathlib import Path
from time import perf_counter

from fusiond.formats.history.entries import Entry
from fusiond.formats.history.export import FORMATS
from fusiond.formats.history.store import EVER_MS, Store

COUNT, DAY_MS, FIRST_MS = 100_000, 86_400_000, 1_800_000_000_000


def main():
    rng, entries = random.Random(0), []
    for start_ms in sorted(FIRST_MS + rng.randrange(30 * DAY_MS) for _ in range(COUNT)):
        head = (
            start_ms,
            "yard",
            f"t{rng.randrange(200)}",
            start_ms + rng.randrange(30_000),
            FIRST_MS,
        )
        x, y, *rest = (rng.uniform(0, 90) for _ in range(8))
        entries.append(
            Entry(*head, True, False, False, "446.00625M", x, y, None, *rest, None, "dock")
        )
    print("| as CSV | transmissions | s |\n|---|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        with closing(Store(path := Path(folder) / "history.sqlite")) as store:
            store.write(entries)
        night_ms = FIRST_MS + 15 * DAY_MS
        for name, span_ms in ("a night", (night_ms, night_ms + DAY_MS // 2)), ("all", (0, EVER_MS)):
            began_s = perf_counter()
            with closing(Store(path, read_only=True)) as store:
                rows = [FORMATS["csv"].write(each) for each in store.entries(["yard"], *span_ms)]
            print(f"| {name} | {len(rows):,} | {perf_counter() - began_s:.2f} |")
        print(f"\nThe file has {path.stat().st_size / 1e6:.0f} MB.")


if __name__ == "__main__":
    main()
