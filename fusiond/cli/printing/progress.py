"""Progress bars, on standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NoReturn

from tqdm import tqdm

from fusiond.formats.recorded import PASSES


@contextlib.contextmanager
def stages_shown() -> Iterator[Callable[[str, float], None]]:
    """Gives a function that takes the stage's name, and the share of the whole just done."""
    with tqdm(
        total=1.0,
        bar_format="{percentage:3.0f}%|{bar:30}| {elapsed} {desc}",
        leave=False,
        mininterval=0.2 if sys.stderr.isatty() else 10,
    ) as bar:

        def progress(stage: str, share: float) -> None:
            if stage != bar.desc:
                bar.set_description_str(stage)
            bar.update(min(share, 1 - bar.n))

        yield progress


def reading_bar(path: Path) -> "tqdm[NoReturn]":
    return tqdm(
        total=PASSES * path.stat().st_size if path.is_file() else None,
        bar_format="{l_bar}{bar}| {elapsed}, {remaining} left",
        delay=2,
        leave=not sys.stderr.isatty(),
        # In a log, only a long replay shows any, and then rarely.
        mininterval=0.1 if sys.stderr.isatty() else 15,
        maxinterval=60,
    )
