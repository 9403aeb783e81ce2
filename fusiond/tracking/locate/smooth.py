"""Locates a signature with the log-distance model, by `auto` or `grid`."""

import math
from dataclasses import replace

import numpy as np

from fusiond.estimator import api
from fusiond.estimator.problem import Problem
from fusiond.knowledge.path_loss import LOG_SHADOWING
from fusiond.knowledge.site import SiteKnowledge
from fusiond.tracking.locate.fix import Scene
from fusiond.tracking.locate.question import INDEPENDENCE, Answer, Question

_TAIL_DEGREES = 8.0  # of the Student-t loss: measured shadowing has heavier tails than a Gaussian
_TAIL_VARIANCE = _TAIL_DEGREES / (_TAIL_DEGREES - 2)
_FLOOR_REACH_DB = 60.0  # under the lowest level: a floor down there is as good as none
_FLOOR_SPREAD = 0.5  # between the floors that are not known, in units of the shadowing
_LEAST_SHADOWING_DB = 1.0  # under it, σ is left to the estimator's prior, which reaches noiseless


class SmoothLocator:
    averages = True

    def __init__(self, site: SiteKnowledge) -> None:
        self._site = site

    def warm_up(self) -> None:
        api.warm_up(grid=self._site.area.method == "grid")

    def locate(self, question: Question, last: Scene | None) -> Answer:
        problem = self._pose(question)
        estimate = api.solve(problem, last.as_estimate() if last else None)
        scene = Scene.from_estimate(estimate)
        if estimate.shadowing_db != problem.shadowing_db:
            # A fitted σ is the scale of Student's t, which is less than its deviation.
            shadowing_db = math.sqrt(_TAIL_VARIANCE) * estimate.shadowing_db
            widening = _TAIL_VARIANCE * _widening(question, shadowing_db)
            estimate = replace(
                estimate, covariances=widening * estimate.covariances, shadowing_db=shadowing_db
            )
        if (scale := self._site.tuning.ellipse_scale) != 1:
            estimate = replace(estimate, covariances=scale**2 * estimate.covariances)
        assert problem.noise_floor_dbm is not None
        floors_dbm = np.where(
            np.isnan(problem.noise_floor_dbm), estimate.floor_dbm or -1e9, problem.noise_floor_dbm
        )
        above_db = np.maximum(problem.rss_dbm - estimate.residuals_db - floors_dbm, 0.0)
        return Answer(estimate, scene, 1 - 10 ** (-above_db / 10))

    def _pose(self, question: Question) -> Problem:
        area, hearing = self._site.area, question.hearing
        specs = self._site.specs(question.sensors, question.time_s)
        gains_db = specs.gains_db + question.gains_db
        rss_dbm, floors_dbm = hearing.rss_dbm - gains_db, hearing.against_dbm - gains_db
        shared_dbm, saturated = None, hearing.rss_dbm >= specs.ceilings_dbm
        floors_dbm[np.isnan(floors_dbm) & question.clear] = -math.inf
        if sharing_dbm := sorted(rss_dbm[np.isnan(floors_dbm)].tolist()):
            shared_dbm = sharing_dbm[0] - _FLOOR_REACH_DB, sharing_dbm[len(sharing_dbm) // 2] + 1
        log_scale = question.log_shadowing.mean - math.log(_TAIL_VARIANCE) / 2
        learned = question.log_shadowing.deviation < 0.9 * LOG_SHADOWING.first.deviation
        known = learned and log_scale > math.log(_LEAST_SHADOWING_DB)
        return Problem(
            positions_m=question.positions_m - (0.0, 0.0, area.transmitter_z_m),
            rss_dbm=rss_dbm,
            transmitters=question.counts,
            power_dbm=area.power_dbm,
            alpha=area.alpha,
            attenuation_db_per_km=area.attenuation_db_per_km,
            shadowing_db=area.shadowing_db,
            noise_floor_dbm=floors_dbm,
            bounds_m=question.bounds_m,
            method=area.method,
            shared_floor_dbm=shared_dbm,
            floor_spread=_FLOOR_SPREAD,
            floor_noise_db=hearing.against_noise_db,
            reading_noise_db=np.where(question.trusted, hearing.noise_db, math.inf),
            saturated=saturated if saturated.any() else None,
            tail_degrees=_TAIL_DEGREES,
            alpha_prior=question.alpha,
            attenuation_prior=question.attenuation_db_per_km,
            power_prior=question.power_dbm,
            shadowing_prior=question.log_shadowing._replace(mean=log_scale) if known else None,
            log_count_prior=question.log_count_prior,
            thorough=question.thorough,
        )


def _widening(question: Question, shadowing_db: float) -> float:
    """Of a covariance, for the errors that leave no residual.

    Neighbouring sensors err alike. And gains that were learned from fixes have taken up the part
    of those fixes' errors that lasts, which lies along three of the sensors' dimensions.
    """
    sensors = len(question.gains_db)
    gains_db2 = float(question.gains_db @ question.gains_db) / sensors
    return (1 + 3 / sensors * gains_db2 / max(shadowing_db**2, 1.0)) / INDEPENDENCE
