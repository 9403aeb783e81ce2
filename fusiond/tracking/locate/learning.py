"""Hands what a solve has shown of the site to the area's knowledge.

A signature's contribution is replaced as long as its transmitters stand. Once one has moved beyond
its own uncertainty, the links are new: the old contribution stays in the pool, and another begins.
"""

import math

import numpy as np

from fusiond.estimator.problem import Normal
from fusiond.knowledge.extent import diagonal_m
from fusiond.knowledge.gains import Residuals
from fusiond.knowledge.path_loss import Evidence
from fusiond.knowledge.site import Contribution, SiteKnowledge
from fusiond.tracking.locate.question import Answer, Locator, Question

# A scene is new once a transmitter has moved by both of these.
_NEW_SCENE_SIGMAS = 1.0
_NEW_SCENE_SHARE = 0.03  # of the area's span
_FEWEST_SENSORS = 5  # fewer fit any power and any gains
_MOST_GAIN_SIGMAS = 2.0  # that one residual counts for


def is_new_scene(question: Question, answer: Answer, places_m: list[list[float]]) -> bool:
    span_m = diagonal_m(question.bounds_m)
    for fix in answer.scene.fixes:
        spread_m = math.sqrt((fix.xx_m2 + fix.yy_m2) / 2)
        far_m = max(_NEW_SCENE_SIGMAS * spread_m, _NEW_SCENE_SHARE * span_m)
        if all(math.dist((fix.x_m, fix.y_m), old) > far_m for old in places_m):
            return True
    return False


def contribute(
    site: SiteKnowledge, question: Question, answer: Answer, replaced: Contribution, weight: float
) -> Contribution:
    """`weight` is the chance that the count is right, since a wrong one bends all else."""
    estimate, time_s, learned = answer.estimate, question.time_s, site.learned
    ceilings_dbm = site.sensors.of(question.sensors, time_s).ceilings_dbm
    used = question.trusted & (question.hearing.rss_dbm < ceilings_dbm)
    weights = used * answer.shares**2
    spare = float(weights.sum()) - 3 * estimate.count
    new = Contribution(replaced.places_m or estimate.positions.tolist())
    if spare >= 1:
        log_shadowing = math.log(max(estimate.shadowing_db, 1e-6))
        posteriors = (
            Normal(estimate.alpha, estimate.alpha_deviation),
            Normal(estimate.attenuation_db_per_km, estimate.attenuation_deviation_db_per_km),
            Normal(log_shadowing, (question.log_shadowing.deviation**-2 + spare) ** -0.5),
        )
        priors = question.alpha, question.attenuation_db_per_km, question.log_shadowing
        new.path_loss = [
            Evidence.between(*each, time_s) for each in zip(priors, posteriors, strict=True)
        ]
        for evidence in new.path_loss:
            evidence.precision *= weight
    # Beside a second transmitter that stands, the gains would soak up its shadowing.
    if estimate.count == 1 and np.count_nonzero(used) >= _FEWEST_SENSORS and not site.maps:
        most_db = _MOST_GAIN_SIGMAS * estimate.shadowing_db
        residuals_db = np.clip(
            estimate.residuals_db / np.maximum(answer.shares, 0.3), -most_db, most_db
        )
        sums_db = weights * (residuals_db + question.gains_db)
        rows = zip(question.sensors, weights.tolist(), sums_db.tolist(), strict=True)
        new.residuals = {name: Residuals(scenes, sum_db) for name, scenes, sum_db in rows if scenes}
    site.learn_path_loss(time_s, new.path_loss, replaced.path_loss)
    learned.gains.learn(new.residuals, replaced.residuals, estimate.shadowing_db)
    return new


def learn_power(
    site: SiteKnowledge, locator: Locator, question: Question, answer: Answer, name: str
) -> None:
    """Once in a scene. A fit that was held to the learned power would only confirm it."""
    if (
        site.maps
        or answer.estimate.count != 1
        or answer.shares @ question.trusted < _FEWEST_SENSORS - 0.5
    ):
        return
    if question.power_dbm:
        answer = locator.locate(question._replace(power_dbm=None, counts=(1, 1)), answer.scene)
    scene, span_m = answer.scene, diagonal_m(question.bounds_m)
    site.learned.powers.learn(
        name, scene.fixes[0].power_dbm, scene.alpha, scene.attenuation_db_per_km, span_m / 4
    )
