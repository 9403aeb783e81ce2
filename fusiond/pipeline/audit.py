"""Tells a broken sensor from a transmitter beside it.

A fit bends to a sensor that reads far too high, or puts a weak transmitter next to it, and so
leaves no residual to give it away. Such a sensor is tried: the window is solved again with its
reading made vague, and the two accounts are compared by their evidence.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusiond.estimator.api import solve
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.model import link_levels_dbm
from fusiond.estimator.problem import Floats, Problem
from fusiond.pipeline.counting import first_log_prior
from fusiond.pipeline.health import FEWEST_JUDGES, outlier_limit_db

_FAULT_NATS = 2.0  # against a given sensor's being broken
_LONE_FAULT_NATS = 0.0  # the same, if it alone hears some transmitter
_WITNESS_DB = 3.0
_JUMPED_FAULT_NATS = 0.0  # the same, if its level has just jumped while the others stood
_MOST_JUMPED_SHARE = 0.125
_FAULT_DB = 20.0  # the spread of a broken sensor's error
_ODD_SIGMAS = 2.0
_DOMINANT_DB = 8.0  # by which a transmitter's loudest sensor leads the next
_FAR_DB = 10.0  # a residual or a jump that is worth a trial
_NOISELESS_DB = 0.1


class Verdict(NamedTuple):
    outliers: dict[int, bool]  # by row that was tried
    problem: Problem  # with the outliers set aside
    estimate: Estimate


def in_use(problem: Problem) -> NDArray[np.bool_]:
    return np.isfinite(_noise_db(problem))


def suspects(problem: Problem, estimate: Estimate) -> list[int]:
    """Rows that lie far from the fit, or that a transmitter leans on; the likeliest first."""
    firm = _noise_db(problem) < _FAULT_DB
    if np.count_nonzero(firm) < FEWEST_JUDGES:
        return []
    sizes_db = np.where(firm, np.abs(estimate.residuals_db), 0.0)
    if sizes_db.max() < _NOISELESS_DB:
        return []
    odd = sizes_db > max(_ODD_SIGMAS * estimate.shadowing_db, _FAR_DB / 2)
    scores = {row: 2 * float(sizes_db[row]) for row in np.flatnonzero(odd).tolist()}
    for links_dbm in link_levels_dbm(estimate, problem.positions_m):
        second, first = np.argsort(np.where(firm, links_dbm, -np.inf))[-2:].tolist()
        if (lead_db := float(links_dbm[first] - links_dbm[second])) > _DOMINANT_DB:
            scores[first] = max(scores.get(first, 0.0), lead_db)
    return sorted(scores, key=lambda row: -scores[row])


def try_suspect(problem: Problem, estimate: Estimate, row: int) -> Verdict | None:
    """The better account of the window, if that is one in which this row is broken.

    Two broken sensors shield each other by swelling σ, so the next suspect is tried with it.
    """
    fair = _unprejudiced(problem)
    nats = _LONE_FAULT_NATS if _sole_witness(problem, estimate, row) else _FAULT_NATS
    vague = _with_noise(fair, [row], _FAULT_DB)
    without = solve(vague, estimate)
    if verdict := _convict(fair, estimate, without, [row], nats):
        return verdict
    if abs(without.residuals_db[row]) < _FAR_DB or not (others := suspects(vague, without)):
        return None
    rows = [row, others[0]]
    without = solve(_with_noise(fair, rows, _FAULT_DB), without)
    return _convict(fair, estimate, without, rows, nats + _FAULT_NATS)


def try_jumps(
    problem: Problem, previous: Estimate | None, jumps_db: Mapping[int, float]
) -> Verdict | None:
    """The same for one or two levels that have jumped far while the others stood."""
    if not jumps_db:
        return None
    used = in_use(problem)
    rows = [row for row, jump_db in jumps_db.items() if abs(jump_db) > _FAR_DB and used[row]]
    sensor_count = np.count_nonzero(used)
    if (
        not 0 < len(rows) <= max(2, _MOST_JUMPED_SHARE * sensor_count)
        or len(jumps_db) > len(rows) + 1
        or sensor_count - len(rows) < FEWEST_JUDGES
    ):
        return None
    fair = _unprejudiced(problem)
    without = solve(_with_noise(fair, rows, _FAULT_DB), previous)
    verdict = _convict(fair, solve(fair, previous), without, rows, _JUMPED_FAULT_NATS)
    return verdict and verdict._replace(problem=_with_noise(problem, rows, math.inf))


def appeal(problem: Problem, estimate: Estimate) -> Verdict | None:
    """Takes back rows that were set aside for reading high, if a transmitter explains them."""
    high = np.isinf(_noise_db(problem)) & (estimate.residuals_db > _FAR_DB / 2)
    rows = np.flatnonzero(high).tolist()
    if len(rows) < 2:
        return None
    fair = _unprejudiced(problem)
    vague, trusting = _with_noise(fair, rows, _FAULT_DB), _with_noise(fair, rows, 1.0)
    trusted = solve(trusting, estimate)
    if (
        _nats(fair, trusted) < _nats(fair, solve(vague, estimate))
        or np.abs(trusted.residuals_db[rows]).max() > _FAR_DB
    ):
        return None
    return Verdict(dict.fromkeys(rows, False), trusting, trusted)


def _convict(
    problem: Problem, estimate: Estimate, without: Estimate, rows: list[int], nats: float
) -> Verdict | None:
    least_db = outlier_limit_db(without.shadowing_db)
    if (
        _nats(problem, without) - _nats(problem, estimate) < nats
        or np.abs(without.residuals_db[rows]).min() < least_db
    ):
        return None
    return Verdict(dict.fromkeys(rows, True), _with_noise(problem, rows, math.inf), without)


def _sole_witness(problem: Problem, estimate: Estimate, row: int) -> bool:
    """Whether some transmitter gives this sensor, and no other, most of what it reads."""
    heard = link_levels_dbm(estimate, problem.positions_m) > problem.rss_dbm - _WITNESS_DB
    heard &= in_use(problem)
    return bool(np.any(heard[:, row] & (heard.sum(axis=1) == 1)))


def _unprejudiced(problem: Problem) -> Problem:
    """The count that is held may itself be the broken sensor's doing."""
    return replace(problem, log_count_prior=np.array(first_log_prior(problem.transmitters[1])))


def _with_noise(problem: Problem, rows: list[int], noise_db: float) -> Problem:
    noises_db = _noise_db(problem).copy()
    noises_db[rows] = noise_db
    return replace(problem, reading_noise_db=noises_db)


def _noise_db(problem: Problem) -> Floats:
    assert problem.reading_noise_db is not None
    return problem.reading_noise_db


def _nats(problem: Problem, estimate: Estimate) -> float:
    assert problem.log_count_prior is not None
    evidence = estimate.log_evidence.get(estimate.count, 0.0) - 0.916 * estimate.count
    return float(evidence + problem.log_count_prior[estimate.count])
