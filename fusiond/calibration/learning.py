"""Learns a site from a survey, and chooses by cross-validation how much of it to use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fusiond.calibration.assembly import assemble
from fusiond.calibration.diagnosis import Finding, examine, find_saturations_dbm
from fusiond.calibration.folds import visit_folds
from fusiond.calibration.mapping import draw_maps
from fusiond.calibration.path_loss import PathLossFit
from fusiond.calibration.survey import Indices, Survey, lay_out
from fusiond.calibration.trial import Outcomes, choose_visits, run_trial, score
from fusiond.calibration.tuning import tune
from fusiond.errors import InputError
from fusiond.knowledge.calibration import Calibration
from fusiond.tracking.scoring import Score

FEWEST_SPOTS = 30  # for maps
# With this many places, no one of them sways a gain, and a fit without it would be the same.
_SPOTS_THAT_DILUTE = 300
_TESTED_READINGS, _TUNED_READINGS = 20_000, 50_000

Progress = Callable[[str, float], None]  # the stage, and the share of the whole just done


@dataclass(frozen=True, slots=True)
class Lesson:
    survey: Survey
    calibration: Calibration
    findings: list[Finding]
    held_out: bool  # False: the scores are of the very places that were learned from
    uncalibrated: Score
    without_maps: Score
    with_maps: Score | None

    @property
    def expected(self) -> Score:
        """Of the calibration that is written."""
        return self.with_maps if self.calibration.maps and self.with_maps else self.without_maps


def learn(survey: Survey, progress: Progress = lambda _stage, _share: None) -> Lesson:
    folds = visit_folds(survey)
    held_out = bool(folds.any())
    dense = held_out and len(survey.spots()) >= FEWEST_SPOTS
    plain_share = 0.25 if dense else 1.0  # of the work

    def trial(
        stage: str, share: float, calibrations: Sequence[Calibration | None], readings: int
    ) -> Outcomes:
        visits = choose_visits(survey, readings * len(survey.visits) // len(survey.rss_dbm))
        progress(stage, 0.0)
        return run_trial(survey, visits, folds, calibrations, lambda d: progress(stage, share * d))

    def tested(stage: str, share: float, calibrations: Sequence[Calibration | None]) -> Score:
        return score(trial(stage, share, calibrations, _TESTED_READINGS))

    progress("fitting gains and floors", 0.0)
    fit = PathLossFit(survey, find_saturations_dbm(survey))
    if (hearing := len(np.unique(survey.reading_sensors[fit.heard().slopes > 0.7]))) < 3:
        raise InputError(
            f"only {hearing} sensors of area {survey.area.name} rise above their floors with the "
            "survey's transmitters; were they on the air, and in the sensors' band?"
        )
    calibration, findings = assemble(fit), examine(fit)
    plain = [calibration]
    if held_out and len(survey.spots()) < _SPOTS_THAT_DILUTE:
        plain = [_without_fold(survey, folds, n) or calibration for n in range(folds.max() + 1)]
    progress("fitting gains and floors", 0.3 * plain_share)
    uncalibrated = tested("testing without a calibration", 0.4 * plain_share, [None])
    without_maps = tested("testing gains and floors", 0.3 * plain_share, plain)
    lesson = Lesson(survey, calibration, findings, held_out, uncalibrated, without_maps, None)
    if not dense:
        return lesson

    drawn = draw_maps(fit, folds, lambda done: progress("drawing maps", 0.3 * done))
    mapped = [assemble(fit, each) for each in drawn]
    tuning = tune(trial("tuning ellipses and counts", 0.33, mapped[:-1], _TUNED_READINGS))
    *partial, whole = (replace(each, tuning=tuning) for each in mapped)
    with_maps = tested("testing the maps", 0.12, partial)
    if typical_error_m(with_maps) <= typical_error_m(without_maps):
        calibration = whole
    return replace(lesson, calibration=calibration, with_maps=with_maps)


def _without_fold(survey: Survey, folds: Indices, fold: int) -> Calibration | None:
    """None if nothing can be learned from the rest."""
    try:
        rest = lay_out(
            survey.area, [v for v, n in zip(survey.visits, folds, strict=True) if n != fold]
        )
    except InputError:
        return None
    return assemble(PathLossFit(rest, find_saturations_dbm(rest)))


def typical_error_m(scored: Score) -> float:
    """Steadier than the median alone."""
    return float(np.mean([scored.error_m(quantile) for quantile in (0.3, 0.4, 0.5, 0.6, 0.7)]))
