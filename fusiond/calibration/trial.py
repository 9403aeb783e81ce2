"""Puts held-out parts of a survey through the real pipeline."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fusiond.arrays import Indices
from fusiond.calibration.survey import Survey
from fusiond.site.calibration import Calibration
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.report import Report
from fusiond.tracking.scoring import Score, TruePlace

_RUN_WINDOWS = 30  # long enough for a track to settle


Outcomes = list[tuple[Sequence[TruePlace], Report]]


def score(outcomes: Outcomes, ellipse_scale: float = 1.0) -> Score:
    total = Score()
    for truth, report in outcomes:
        found = (x._replace(ellipse=x.ellipse.times(ellipse_scale)) for x in report.transmitters)
        total.add(truth, list(found))
    return total


def choose_visits(survey: Survey, about: int) -> list[int]:
    """Runs of windows, spread evenly over the survey."""
    runs = math.ceil(len(survey.visits) / _RUN_WINDOWS)
    chosen = np.unique(np.linspace(0, runs - 1, max(about // _RUN_WINDOWS, 4)).round())
    return np.flatnonzero(np.isin(np.arange(len(survey.visits)) // _RUN_WINDOWS, chosen)).tolist()


def run_trial(
    survey: Survey,
    visits: Sequence[int],
    visit_folds: Indices,
    calibrations: Sequence[Calibration | None],
    advance: Callable[[float], None],
) -> Outcomes:
    """Each window is solved with its fold's calibration, and the tracks are handed on."""
    solvers = [AreaSolver(survey.area, calibration) for calibration in calibrations]
    outcomes = []
    last = None
    for previous, index in zip([-2, *visits], visits, strict=False):
        solver = solvers[visit_folds[index] % len(solvers)]
        if last is None or index != previous + 1:
            solver.reset()
        elif solver is not last:
            solver.restore(last.snapshot())
        window, truth = survey.visits[index]
        outcomes.append((truth, solver.solve(window)))
        last = solver
        advance(1 / len(visits))
    return outcomes
