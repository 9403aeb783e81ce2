"""Learns a site from a survey, and chooses by cross-validation how much of it to use."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fusiond.arrays import Indices
from fusiond.calibration.assembly import assemble, floors_alone
from fusiond.calibration.diagnosis import SensorFault, bounds_reached, examine, find_saturations_dbm
from fusiond.calibration.folds import return_share, visit_folds
from fusiond.calibration.mapping import draw_maps, grid_choices
from fusiond.calibration.path_loss import PathLossFit
from fusiond.calibration.survey import Survey, lay_out
from fusiond.calibration.trial import Outcomes, choose_visits, run_trial, score
from fusiond.calibration.tuning import tune_ellipses
from fusiond.errors import InputError
from fusiond.site.calibration import Calibration
from fusiond.tracking.scoring import Score

FEWEST_SPOTS = 30  # for maps
UNCALIBRATED, GAINS, MAPS = "uncalibrated", "gains and floors", "with shadowing maps"
# With this many places, no one of them sways a gain, and a fit without it would be the same.
_SPOTS_THAT_DILUTE = 300
_TESTED_READINGS = 20_000
_MOST_TESTED_WINDOWS = 2000
_TIE, _TAIL_TIE = 1.05, 1.2  # a trial tells no more than this apart
# A trial never meets a place that is on the maps, where they take at least this much off the error.
_KNOWN_PLACE_GAIN = 0.25
# For names, a grid is less cautious than spots where the survey did not go, and has to earn that.
_GRID_LEAD = 0.85

Progress = Callable[[str, float], None]  # the stage, and the share of the whole just done


class Tried(NamedTuple):
    calibration: Calibration
    score: Score


@dataclass(frozen=True, slots=True)
class SurveyResult:
    survey: Survey
    calibration: Calibration
    findings: list[SensorFault]
    warnings: list[str]
    held_out: bool  # False: the scores are of the very places that were learned from
    scores: dict[str, Score]
    written: str  # which of those

    @property
    def expected(self) -> Score:
        return self.scores[self.written]


def learn(survey: Survey, progress: Progress = lambda _stage, _share: None) -> SurveyResult:
    folds = visit_folds(survey)
    held_out = bool(folds.any())
    grids = grid_choices(survey) if held_out and len(survey.spots()) >= FEWEST_SPOTS else []
    trials = _Trials(survey, folds, progress, 1 / (1 + 3 * len(grids)))
    fit = PathLossFit(survey, find_saturations_dbm(survey), trials.stage("fitting gains", 0.2))
    if (hearing := len(np.unique(survey.reading_sensors[fit.heard().slopes > 0.7]))) < 3:
        raise InputError(
            f"only {hearing} sensors of area {survey.area.name} rise above their floors with the "
            "survey's transmitters; were they on the air, and in the sensors' band?"
        )
    gains = trials.of_gains(assemble(fit))
    bare = floors_alone(gains.calibration)
    tried = {UNCALIBRATED: Tried(bare, trials.of_nothing()), GAINS: gains}
    for on_grid in grids:
        mapped = trials.of_maps(fit, on_grid)
        if MAPS not in tried or _ratio(mapped.score, tried[MAPS].score) < _GRID_LEAD:
            tried[MAPS] = mapped
    scores = {label: each.score for label, each in tried.items()}
    written = _best(scores, return_share(survey))
    calibration = tried[written].calibration
    return SurveyResult(
        survey, calibration, examine(fit), bounds_reached(fit), held_out, scores, written
    )


def _best(scores: dict[str, Score], returns: float) -> str:
    """The fullest that is as good as any before it, in the middle and in the tail."""
    best = UNCALIBRATED
    for label, each in scores.items():
        tail_m = _TAIL_TIE * scores[UNCALIBRATED].error_m(0.9)
        known = 1 - returns * _KNOWN_PLACE_GAIN * (label == MAPS)
        ratios = (known * _ratio(each, scores[other]) for other in (best, UNCALIBRATED))
        if max(ratios) <= _TIE and not each.error_m(0.9) > tail_m:
            best = label
    return best


def _ratio(one: Score, other: Score) -> float:
    """Of their typical errors, which are steadier than the medians alone."""
    errors_m = [sum(x.error_m(q) for q in (0.3, 0.4, 0.5, 0.6, 0.7)) + 1e-9 for x in (one, other)]
    if math.isinf(min(errors_m)):
        return (one.missed + 1) / (other.missed + 1)
    return errors_m[0] / errors_m[1]


class _Trials:
    """`share` is that of the whole work which the plain fit and its trials take."""

    def __init__(self, survey: Survey, folds: Indices, progress: Progress, share: float) -> None:
        self._survey, self._folds, self._progress, self._share = survey, folds, progress, share

    def stage(self, name: str, weight: float) -> Callable[[float], None]:
        self._progress(name, 0.0)
        return lambda done: self._progress(name, self._share * weight * done)

    def _run(
        self, calibrations: Sequence[Calibration | None], advance: Callable[[float], None]
    ) -> Outcomes:
        survey = self._survey
        windows = _TESTED_READINGS * len(survey.visits) // len(survey.rss_dbm)
        visits = choose_visits(survey, min(windows, _MOST_TESTED_WINDOWS))
        return run_trial(survey, visits, self._folds, calibrations, advance)

    def of_nothing(self) -> Score:
        return score(self._run([None], self.stage("testing without a calibration", 0.3)))

    def of_gains(self, whole: Calibration) -> Tried:
        survey, folds, partial = self._survey, self._folds, [whole]
        advance = self.stage("fitting without each fold", 0.2)
        if folds.any() and len(survey.spots()) < _SPOTS_THAT_DILUTE:
            partial = [
                _without_fold(survey, folds, n, lambda x: advance(x / (folds.max() + 1))) or whole
                for n in range(folds.max() + 1)
            ]
        else:
            advance(1.0)
        return self._scaled(whole, self._run(partial, self.stage("testing gains and floors", 0.3)))

    def of_maps(self, fit: PathLossFit, on_grid: bool) -> Tried:
        drawn = draw_maps(fit, self._folds, self.stage("drawing maps", 1.2), on_grid)
        *partial, whole = (assemble(fit, each) for each in drawn)
        return self._scaled(whole, self._run(partial, self.stage("testing the maps", 1.8)))

    def _scaled(self, whole: Calibration, outcomes: Outcomes) -> Tried:
        if len(self._survey.spots()) < FEWEST_SPOTS or not self._folds.any():
            return Tried(whole, score(outcomes))
        tuning = tune_ellipses(outcomes)
        return Tried(replace(whole, tuning=tuning), score(outcomes, tuning.ellipse_scale))


def _without_fold(
    survey: Survey, folds: Indices, fold: int, advance: Callable[[float], None]
) -> Calibration | None:
    """None if nothing can be learned from the rest."""
    try:
        rest = lay_out(
            survey.area, [v for v, n in zip(survey.visits, folds, strict=True) if n != fold]
        )
    except InputError:
        return None
    return assemble(PathLossFit(rest, find_saturations_dbm(rest), advance))
