"""Learns a site from a survey, and chooses by cross-validation how much of it to use."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fusiond.calibration.assembly import assemble
from fusiond.calibration.diagnosis import Finding, examine, find_saturations_dbm
from fusiond.calibration.folds import visit_folds
from fusiond.calibration.mapping import draw_maps
from fusiond.calibration.path_loss import PathLossFit
from fusiond.calibration.survey import Indices, Survey, lay_out
from fusiond.calibration.trial import Trial, choose_visits, run_trial
from fusiond.errors import InputError
from fusiond.pipeline.calibrated_site import Calibration, Tuning
from fusiond.pipeline.scoring import Score

FEWEST_SPOTS = 30  # for maps
_TRIAL_WINDOWS = 800
_ELLIPSE_SCALES = (0.8, 3.0)
_MAP_SHARE = 0.65  # of the work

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


def learn(survey: Survey, progress: Progress = lambda _stage, _share: None) -> Lesson:
    dense = len(survey.spots()) >= FEWEST_SPOTS
    folds = visit_folds(survey)
    held_out = bool(folds.any())
    visits = choose_visits(survey, _TRIAL_WINDOWS)
    plain_share = 1 - _MAP_SHARE * (dense and held_out)

    def trial(stage: str, share: float, calibrations: list[Calibration | None]) -> Trial:
        return run_trial(survey, visits, folds, calibrations, lambda d: progress(stage, share * d))

    progress("fitting gains and floors", 0.0)
    fit = PathLossFit(survey, find_saturations_dbm(survey))
    calibration, findings = assemble(fit), examine(fit)
    plain = [_without_fold(survey, folds, n) or calibration for n in range(folds.max() + 1)]
    progress("testing without a calibration", 0.4 * plain_share)
    uncalibrated = trial("testing without a calibration", 0.3 * plain_share, [None]).score()
    without_maps = trial("testing gains and floors", 0.3 * plain_share, [*plain]).score()
    lesson = Lesson(survey, calibration, findings, held_out, uncalibrated, without_maps, None)
    if not (dense and held_out):
        return lesson

    drawn = draw_maps(fit, folds, lambda done: progress("drawing maps", 0.6 * _MAP_SHARE * done))
    *partial, whole = (assemble(fit, mapped) for mapped in drawn)
    tested = trial("testing the maps", 0.4 * _MAP_SHARE, [*partial])
    scale = float(np.clip(tested.ellipse_scale(), *_ELLIPSE_SCALES))
    with_maps = tested.score(scale)
    if _typical_error_m(with_maps) <= _typical_error_m(without_maps):
        calibration = replace(whole, tuning=Tuning(ellipse_scale=scale))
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


def _typical_error_m(score: Score) -> float:
    """Steadier than the median alone."""
    return float(np.mean([score.error_m(quantile) for quantile in (0.3, 0.4, 0.5, 0.6, 0.7)]))
