"""Calibrates as `fusiond calibrate` does."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.scoreboard.cases import Options
from fusiond.calibration.file import load_calibration, save_calibration
from fusiond.calibration.learning import learn
from fusiond.calibration.quiet import reference_levels_dbm
from fusiond.calibration.survey import Visit, lay_out
from fusiond.config.site import Area
from fusiond.tracking.scoring import TruePlace
from fusiond.windows.window import Window

Steps = Sequence[tuple[Window, Sequence[TruePlace] | None]]  # None: the truth is not known

_made: dict[str, Any] = {}  # by this process


def calibration(name: str, survey: Callable[[], tuple[Area, Steps]], options: Options) -> Any:
    """As it is read from its file. The survey is asked for only if there is none of that name."""
    if name not in _made:
        with tempfile.TemporaryDirectory() as scratch:
            path = (options.calibrations or Path(scratch)) / f"{name.replace('/', '-')}.calibration"
            if not path.exists():
                save_calibration(_learned(*survey()), path)
            _made[name] = load_calibration(path)
    return _made[name]


def _learned(area: Area, steps: Steps) -> Any:
    visits = [Visit(window, truth) for window, truth in steps if truth is not None]
    levels_dbm = reference_levels_dbm([visit.window for visit in visits], area)
    return replace(learn(lay_out(area, visits)).calibration, references_dbm=levels_dbm)
