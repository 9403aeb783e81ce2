"""What is scored. A case makes trials, a trial is one solver's life, and its windows fall into
parts. Each part of a case is a row of the table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from fusiond.config.site import Area
from fusiond.tracking.report import Report
from fusiond.tracking.scoring import TruePlace
from fusiond.windows.window import Window

WHOLE = ""  # the part of a case that has only one


class Options(NamedTuple):
    data: tuple[Path, ...] = ()
    seed: int = 0
    quick: bool = False
    cold: bool = False
    split: str = "test"
    times: int = 1  # so many times the usual number of sites
    calibrations: Path | None = None


class Moment(NamedTuple):
    window: Window
    part: str | None = None  # None: it is solved, and not scored
    truth: Sequence[TruePlace] | None = None  # on the air throughout. None: no count is right
    switching: Sequence[TruePlace] = ()  # on for a part of it: to list one is right, and not to


Solved = Sequence[tuple[Moment, Report]]  # the scored windows of one part of a trial
Extras = Callable[[Solved], Mapping[str, Sequence[float]]]  # by figure, values to be averaged


@dataclass(frozen=True, slots=True)
class Trial:
    area: Area
    moments: Sequence[Moment]
    calibration: Any = None  # as `AreaSolver` takes it
    extras: Extras | None = None
    ids: bool = True  # a name in the truth means one radio throughout


class Case(NamedTuple):
    name: str
    about: str
    trials: Callable[[Options], Iterable[Trial]]
    real: bool = False
    quick: bool = True  # it is in the quick cut


def row_name(case: str, part: str) -> str:
    return f"{case}/{part}" if part else case
