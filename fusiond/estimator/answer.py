"""An estimate, read from the memory that the kernels solved a problem in."""

import math
from dataclasses import replace

import numpy as np

from fusiond.arrays import Floats
from fusiond.estimator.counts import count_probabilities, poisson_prior
from fusiond.estimator.doubts import judge
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.frame import Frame
from fusiond.estimator.kernels.evidence import RARITY
from fusiond.estimator.kernels.memory import COVARIANCE, MEAN, POINT, SHARED, X, Y
from fusiond.estimator.model import predicted_dbm
from fusiond.estimator.posing import Posed
from fusiond.model.units import NEPERS_PER_DB

BOX_VARIANCE = 1 / 12  # of a coordinate that may be anywhere in the box


def read_estimate(posed: Posed, count: int, warm: bool) -> Estimate:
    problem, work, units = posed.problem, posed.work, posed.units
    point, variance, covariance = work.vectors[: COVARIANCE + 1].tolist()
    best, covariances, widths = units.emitters(point, count), [], []
    # From fewer than three places, a whole circle or a mirror image fits however exact the levels.
    least_variance = 0.0 if posed.places >= 3 else BOX_VARIANCE
    for at in range(SHARED, SHARED + 3 * count, 3):
        xx, yy = variance[at + X] + least_variance, variance[at + Y] + least_variance
        widths.append(math.sqrt(abs(xx + yy) / 2 + math.hypot((xx - yy) / 2, covariance[at + X])))
        covariances.append(_covariance_m2(units.frame, xx, yy, covariance[at + X]))

    log_evidence, hiding = _log_evidence(posed), min(float(work.state[0]["hiding"]), 1.0)
    given_db, prior = problem.shadowing_db, poisson_prior(problem.transmitters, count)
    estimate = Estimate(
        positions=best.positions,
        powers_dbm=best.powers_dbm,
        covariances=np.array(covariances).reshape(count, 2, 2),
        alpha=best.alpha,
        attenuation_db_per_km=best.attenuation_db_per_km,
        shadowing_db=best.shadowing_db if given_db is None else given_db,
        count_probability=count_probabilities(log_evidence, hiding, prior),
        residuals_db=np.empty(len(problem.rss_dbm)),
        warm=warm,
        alpha_deviation=_deviation(variance[0]),
        attenuation_deviation_db_per_km=_deviation(variance[1]) / units.per_db_per_km,
        floor_dbm=None if problem.shared_floor_dbm is None else best.floor_dbm,
        log_evidence=log_evidence,
    )
    estimate.residuals_db[:] = problem.rss_dbm - _predictions_dbm(posed, estimate)
    status, reason = judge(posed, estimate, widths, _is_at_edge(posed, count))
    return replace(estimate, status=status, reason=reason) if reason else estimate


def _is_at_edge(posed: Posed, count: int) -> bool:
    limits = posed.work.unknowns["high"].tolist()
    mode = posed.work.mode_points[count, 0, POINT].tolist()
    firsts = range(SHARED, SHARED + 3 * count, 3)
    return any(abs(mode[at + axis]) >= limits[at + axis] for at in firsts for axis in (X, Y))


def _deviation(variance: float) -> float:
    return math.sqrt(variance) if variance > 1e-50 else 0.0  # below that, it was pinned


def _predictions_dbm(posed: Posed, estimate: Estimate) -> Floats:
    problem = posed.problem
    if len(posed.order) < len(problem.rss_dbm):  # the kernels never saw those that were set aside
        levels_dbm = predicted_dbm(estimate, problem.positions_m, problem.noise_floor_dbm)
    else:
        levels_dbm = np.empty(len(posed.order))
    levels_dbm[posed.order] = (
        posed.work.sensors[MEAN, : len(posed.order)] / NEPERS_PER_DB + posed.units.zero_dbm
    )
    return levels_dbm


def _log_evidence(posed: Posed) -> dict[int, float]:
    """With the constants that the kernels leave out, and without their odds against each more."""
    degrees = posed.problem.tail_degrees
    peak = 1 / math.sqrt(2 * math.pi)
    if degrees:
        peak = math.exp(math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2))
        peak /= math.sqrt(degrees * math.pi)
    constant = len(posed.order) * math.log(peak * NEPERS_PER_DB)
    fewest = posed.problem.transmitters[0]
    return {
        count: log_mass + constant - count * math.log(RARITY)
        for count, (_, _, log_mass, modes) in enumerate(posed.work.counts.tolist())
        if modes and count >= fewest
    }


def _covariance_m2(frame: Frame, xx: float, yy: float, xy: float) -> tuple[float, ...]:
    # A covariance is a circle, and an elongation that turns twice as fast as the frame.
    circle, long = (xx + yy) / 2 * abs(frame.axis) ** 2, complex((xx - yy) / 2, xy) * frame.axis**2
    return circle + long.real, long.imag, long.imag, circle - long.real
