"""Finds the sets in a folder, and reads them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from fusiond.config.reader import load_site
from fusiond.config.site import Area
from fusiond.formats.recorded import read_windows
from fusiond.formats.truth import read_truth
from fusiond.tracking.scoring import TruePlace
from fusiond.windows.batch import window_index
from fusiond.windows.window import Window

Steps = list[tuple[Window, list[TruePlace] | None]]  # None: the truth of a window is not known


class RealSet(NamedTuple):
    site: Path
    test: Path
    train: Path | None

    @property
    def areas(self) -> Mapping[str, Area]:
        return load_site(self.site).areas


def find_sets(folder: Path) -> dict[str, RealSet]:
    """A set is a folder with a site file. A folder within it that has `test` is another split."""
    sites = [*folder.glob("site.toml"), *sorted(folder.glob("*/site.toml"))]
    return dict(each for site in sites for each in _splits(site))


def _splits(site: Path) -> Iterator[tuple[str, RealSet]]:
    home = site.resolve().parent
    for split in home, *sorted(each.parent for each in home.glob("*/test")):
        test = split / "test" if (split / "test").is_dir() else split
        if table(test, "samples").is_file() and table(test, "truth").is_file():
            train = split / "train" if (split / "train").is_dir() else None
            yield "-".join(split.relative_to(home.parent).parts), RealSet(site, test, train)


def table(folder: Path, name: str) -> Path:
    packed = folder / f"{name}.csv.gz"
    return packed if packed.is_file() else folder / f"{name}.csv"


def read_steps(areas: Mapping[str, Area], folder: Path) -> dict[str, Steps]:
    truth, steps = read_truth(table(folder, "truth"), areas), defaultdict(list)
    for name, window in read_windows(table(folder, "samples"), areas):
        index = window_index(window.start_s, areas[name].window_s)
        steps[name].append((window, truth[name].get(index)))
    return dict(steps)
