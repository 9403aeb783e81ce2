"""The cases of each real set that is found."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.scoreboard.cases import WHOLE, Case, Moment, Options, Trial
from benchmarks.scoreboard.real.made_pairs import made_days
from benchmarks.scoreboard.real.sets import RealSet, Steps, find_sets, read_steps
from benchmarks.scoreboard.surveying import calibration
from fusiond.config.site import Area

_WITH_PAIRS = "powder"  # the set whose rows are split by the true count
_COUNTS = {0: "silent", 1: "singles", 2: "pairs"}
_QUICK_SURVEYS, _SLOW_SETS = {"flat"}, {"drive", "powder-grid"}
_QUICK_MADE_WINDOWS = 250  # of a day
_YEAR_S = 365 * 86_400.0


def cases(options: Options) -> list[Case]:
    sets = {name: each for folder in options.data for name, each in find_sets(folder).items()}
    return [
        case
        for name, real in sets.items()
        if real.train or options.split == "test"
        for case in _cases(name, real)
    ]


def _cases(name: str, real: RealSet) -> Iterator[Case]:
    def case(kind: str, about: str, trials: Any, quick: bool, **keys: Any) -> Case:
        bound = functools.partial(trials, name, real, **keys)
        return Case(f"{name}/{kind}", about, bound, real=True, quick=quick)

    yield case("plain", "", _recorded, quick=name not in _SLOW_SETS)
    if real.train:
        yield case("surveyed", "", _recorded, quick=name in _QUICK_SURVEYS, surveyed=True)
    if real.train and name == _WITH_PAIRS:
        about = "Surveyed, with the times a year later, so that no day's own gains apply."
        yield case("year-later", about, _recorded, quick=False, surveyed=True, later_s=_YEAR_S)
        about = "`train` with no survey, to develop on."
        yield case("train", about, _recorded, quick=False, split="train")
        about = (
            "To the middle half of each walk of `train`, another walk of its day is added in "
            "linear power. Only fixed sensors are kept, and each one's floor counts once."
        )
        yield case("made/plain", about, _made, quick=True)
        about = "The same with the survey, which has seen these very walks."
        yield case("made/surveyed", about, _made, quick=False, surveyed=True)


@functools.lru_cache(maxsize=2)
def _read(real: RealSet, folder: Path) -> list[tuple[Area, Steps]]:
    areas = real.areas
    return [(areas[key], steps) for key, steps in read_steps(areas, folder).items()]


def _calibration(name: str, real: RealSet, area: Area, options: Options) -> Any:
    def survey() -> tuple[Area, Steps]:
        return next(each for each in _read(real, real.train) if each[0].name == area.name)

    return calibration(f"{name}-{area.name}", survey, options)


def _recorded(
    name: str,
    real: RealSet,
    options: Options,
    surveyed: bool = False,
    later_s: float = 0.0,
    split: str | None = None,
) -> Iterator[Trial]:
    def part(truth: Sequence[Any] | None) -> str | None:
        if truth is None:
            return None
        return _COUNTS[len(truth)] if name == _WITH_PAIRS else WHOLE

    folder = real.train if (split or options.split) == "train" else real.test
    for area, steps in _read(real, folder):
        moments = [
            Moment(replace(x, start_s=x.start_s + later_s, end_s=x.end_s + later_s), part(y), y)
            for x, y in steps
        ]
        known = _calibration(name, real, area, options) if surveyed else None
        yield Trial(area, moments, known, ids=False)


def _made(name: str, real: RealSet, options: Options, surveyed: bool = False) -> Iterator[Trial]:
    for area, steps in _read(real, real.train):
        known = _calibration(name, real, area, options) if surveyed else None
        for day in made_days(area, steps):
            yield Trial(area, day[:_QUICK_MADE_WINDOWS] if options.quick else day, known, ids=False)
