"""Reads an abrupt change of the levels: was a transmitter switched, and where?

Shadowing is the same before and after, so the difference tells what no single window can.
"""

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from fusiond.estimator.api import solve
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.problem import Problem
from fusiond.pipeline.fix import Scene, fixes_of
from fusiond.pipeline.levels import Smoothed

_LEAST_DB = 5.0
_SURE_DB = 12.0
_EQUAL_SIGMAS = 2.5
_EQUAL_SHARE = 0.35  # of the sensors


class Change(Enum):
    ON = auto()
    OFF = auto()
    PATH_LOSS = auto()
    OTHER = auto()  # a jump of place or of power


def is_abrupt(smoothed: Smoothed) -> bool:
    """Whether the levels have jumped by more than motion and deep fades account for."""
    if not smoothed.changed:
        return False
    first, second, third, *_ = [
        *sorted(map(abs, smoothed.jumps_db.values()), reverse=True),
        0,
        0,
        0,
    ]
    return (first > _LEAST_DB and third > _LEAST_DB / 2) or (
        first > _SURE_DB and second > _LEAST_DB
    )


def classify(smoothed: Smoothed, fading_db: float) -> Change:
    way = smoothed.direction
    if not way:
        return Change.OTHER
    jumps = sorted(((way * db, row) for row, db in smoothed.jumps_db.items()), reverse=True)
    equal_db = jumps[1][0] - _EQUAL_SIGMAS * fading_db - 0.1
    if jumps[0][0] < equal_db + 2 * (_EQUAL_SIGMAS * fading_db + 0.1) and sum(
        jump_db > equal_db for jump_db, _ in jumps
    ) >= max(4, _EQUAL_SHARE * len(smoothed.rss_dbm)):
        return Change.OTHER
    # A transmitter moves the sensors near it most, and the weather those far from it.
    on_dbm = [
        dbm - min(smoothed.jumps_db.get(row, 0.0), 0.0) for row, dbm in enumerate(smoothed.rss_dbm)
    ]
    most_moved_dbm = max(on_dbm[row] for _, row in jumps[:3])
    if len(jumps) > len(on_dbm) / 2 and most_moved_dbm < sorted(on_dbm)[len(on_dbm) // 2]:
        return Change.PATH_LOSS
    return Change.ON if way > 0 else Change.OFF


def start_after(change: Change, problem: Problem, smoothed: Smoothed, scene: Scene) -> Estimate:
    """The last scene with the switched transmitter put in or taken out, as a warm start.

    That transmitter is located by itself: the levels without it serve as each sensor's floor.
    """
    before_dbm = problem.rss_dbm.copy()
    for row, jump_db in smoothed.jumps_db.items():
        before_dbm[row] -= jump_db
    alone = replace(
        problem,
        rss_dbm=np.maximum(problem.rss_dbm, before_dbm),
        noise_floor_dbm=np.minimum(problem.rss_dbm, before_dbm),
        shared_floor_dbm=None,
        transmitters=(1, 1),
        log_count_prior=None,
        alpha=(scene.alpha, scene.alpha),
        attenuation_db_per_km=(scene.attenuation_db_per_km, scene.attenuation_db_per_km),
        method="auto",
    )
    (fix,) = fixes_of(solve(alone))
    fixes = [*scene.fixes, fix]
    if change is Change.OFF:
        fixes = sorted(scene.fixes, key=fix.distance_m)[1:]
    return replace(scene, fixes=fixes).as_estimate()
