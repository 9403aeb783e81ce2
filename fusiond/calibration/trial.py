"""Puts held-out parts of a survey through the real pipeline."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fusiond.calibration.survey import Indices, Survey
from fusiond.pipeline.area import AreaSolver
from fusiond.pipeline.calibrated_site import Calibration
from fusiond.pipeline.report import CONFIDENCE, Report, Transmitter
from fusiond.pipeline.scoring import Score, TruePlace, match

_RUN_WINDOWS = 40  # long enough for a track to settle


@dataclass(frozen=True, slots=True)
class Trial:
    outcomes: list[tuple[Sequence[TruePlace], Report]]

    def score(self, ellipse_scale: float = 1.0) -> Score:
        score = Score()
        for truth, report in self.outcomes:
            score.add(truth, [_scaled(each, ellipse_scale) for each in report.transmitters])
        return score

    def ellipse_scale(self) -> float:
        """The factor by which the ellipses would have held the truth as often as they claim."""
        factors = [
            _factor_to_hold(place, found)
            for truth, report in self.outcomes
            for place, found in match(truth, report.transmitters)
            if found and len(truth) == len(report.transmitters)
        ]
        return float(np.quantile(factors, CONFIDENCE)) if factors else 1.0


def choose_visits(survey: Survey, about: int) -> list[int]:
    """Runs of windows, spread evenly over the survey."""
    runs = math.ceil(len(survey.visits) / _RUN_WINDOWS)
    chosen = np.unique(np.linspace(0, runs - 1, math.ceil(about / _RUN_WINDOWS)).round())
    return np.flatnonzero(np.isin(np.arange(len(survey.visits)) // _RUN_WINDOWS, chosen)).tolist()


def run_trial(
    survey: Survey,
    visits: Sequence[int],
    visit_folds: Indices,
    calibrations: Sequence[Calibration | None],
    advance: Callable[[float], None],
) -> Trial:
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
    return Trial(outcomes)


def _scaled(transmitter: Transmitter, scale: float) -> Transmitter:
    ellipse = transmitter.ellipse
    return transmitter._replace(
        ellipse=ellipse._replace(major_m=scale * ellipse.major_m, minor_m=scale * ellipse.minor_m)
    )


def _factor_to_hold(place: TruePlace, found: Transmitter) -> float:
    major_m, minor_m, bearing_deg = found.ellipse
    offset = complex(place.y_m - found.y_m, place.x_m - found.x_m)
    turned = offset * np.exp(-1j * math.radians(bearing_deg))
    return math.hypot(turned.real / max(major_m, 1e-9), turned.imag / max(minor_m, 1e-9))
