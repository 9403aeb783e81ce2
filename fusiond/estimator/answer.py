"""An estimate, read from the memory that the kernels solved a scene in."""

import math
from dataclasses import replace

import numpy as np

from fusiond.estimator.counts import count_probabilities, poisson_prior
from fusiond.estimator.doubts import judge
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.frame import Frame
from fusiond.estimator.kernels.evidence import RARITY
from fusiond.estimator.kernels.memory import COVARIANCE, DISPLACED, LEVEL, MEAN, POINT, SHARED, X, Y
from fusiond.estimator.model import predicted_dbm
from fusiond.estimator.problem import Floats
from fusiond.estimator.scene import Scene
from fusiond.estimator.units import NEPERS_PER_DB

BOX_VARIANCE = 1 / 12  # of a coordinate that may be anywhere in the box


def read_estimate(scene: Scene, count: int, warm: bool) -> Estimate:
    problem, work, units, frame = scene.problem, scene.work, scene.units, scene.units.frame
    point, variance, covariance = work.vectors[: COVARIANCE + 1].tolist()
    alpha, attenuation, log_shadowing, floor = point[:SHARED]
    zero_dbm = units.power_at_zero_dbm(alpha, attenuation)
    displaced = work.vectors[DISPLACED].tolist()
    positions, powers_dbm, covariances, displacements = [], [], [], []
    widths, at_edge = [], False
    x_limit, y_limit = work.unknowns["high"][SHARED : SHARED + 2].tolist() or (0, 0)
    mode = work.mode_points[count, 0, POINT].tolist()
    # From fewer than three places, a whole circle or a mirror image fits however exact the levels.
    least_variance = 0.0 if scene.places >= 3 else BOX_VARIANCE
    for at in range(SHARED, SHARED + 3 * count, 3):
        place = frame.centre + frame.axis * complex(point[at + X], point[at + Y])
        at_edge |= abs(mode[at + X]) >= x_limit or abs(mode[at + Y]) >= y_limit
        positions.append((place.real, place.imag))
        powers_dbm.append(zero_dbm + point[at + LEVEL] / NEPERS_PER_DB)
        xx, yy = variance[at + X] + least_variance, variance[at + Y] + least_variance
        widths.append(math.sqrt(abs(xx + yy) / 2 + math.hypot((xx - yy) / 2, covariance[at + X])))
        covariances.append(_covariance_m2(frame, xx, yy, covariance[at + X]))
        displacements.append(_covariance_m2(frame, *displaced[at : at + 3]))

    log_evidence, hiding = _log_evidence(scene), min(float(work.state[0]["hiding"]), 1.0)
    rival = None if problem.log_count_prior is None else _rival(scene, count + 1)
    displacements_m2 = np.array(displacements).reshape(count, 2, 2)
    if rival and count and count in log_evidence:
        # One more is either hidden, or the rival's.
        odds = math.exp(min(log_evidence[count + 1] - log_evidence[count], 50))
        gaps_m = rival.positions[:, None] - positions
        gaps_m = gaps_m[(gaps_m**2).sum(axis=2).argmin(axis=0), range(count)]
        share = odds / (odds + (count + 1) * hiding + 1e-300)
        displacements_m2 += share * (gaps_m[:, :, None] * gaps_m[:, None] - displacements_m2)
    shadowing_db = problem.shadowing_db
    estimate = Estimate(
        positions=np.array(positions).reshape(count, 2),
        powers_dbm=np.array(powers_dbm),
        covariances=np.array(covariances).reshape(count, 2, 2),
        alpha=alpha,
        attenuation_db_per_km=attenuation / units.per_db_per_km,
        shadowing_db=math.exp(log_shadowing) / NEPERS_PER_DB
        if shadowing_db is None
        else shadowing_db,
        count_probability=count_probabilities(
            log_evidence, hiding, poisson_prior(problem.transmitters, count)
        ),
        residuals_db=np.empty(len(problem.rss_dbm)),
        warm=warm,
        alpha_deviation=_deviation(variance[0]),
        attenuation_deviation_db_per_km=_deviation(variance[1]) / units.per_db_per_km,
        floor_dbm=None
        if problem.shared_floor_dbm is None
        else units.zero_dbm + floor / NEPERS_PER_DB,
        log_evidence=log_evidence,
        hiding=hiding,
        rival=rival,
        displacements=displacements_m2,
    )
    estimate.residuals_db[:] = problem.rss_dbm - _predictions_dbm(scene, estimate)
    status, reason = judge(scene, estimate, widths, at_edge)
    return replace(estimate, status=status, reason=reason) if reason else estimate


def _rival(scene: Scene, count: int) -> Estimate | None:
    work, units, frame = scene.work, scene.units, scene.units.frame
    if count > scene.most or not work.counts[count]["modes"]:
        return None
    point = work.mode_points[count, 0, POINT, : SHARED + 3 * count]
    alpha, attenuation, log_shadowing, floor = point[:SHARED].tolist()
    places = frame.centre + frame.axis * (point[SHARED + X :: 3] + 1j * point[SHARED + Y :: 3])
    zero_dbm = units.power_at_zero_dbm(alpha, attenuation)
    return Estimate(
        positions=places.view(float).reshape(count, 2),
        powers_dbm=zero_dbm + point[SHARED + LEVEL :: 3] / NEPERS_PER_DB,
        covariances=np.zeros((count, 2, 2)),
        alpha=alpha,
        attenuation_db_per_km=attenuation / units.per_db_per_km,
        shadowing_db=math.exp(log_shadowing) / NEPERS_PER_DB,
        floor_dbm=units.zero_dbm + floor / NEPERS_PER_DB,
        count_probability={},
        residuals_db=np.empty(0),
    )


def _deviation(variance: float) -> float:
    return math.sqrt(variance) if variance > 1e-50 else 0.0  # below that, it was pinned


def _predictions_dbm(scene: Scene, estimate: Estimate) -> Floats:
    problem = scene.problem
    if len(scene.order) < len(problem.rss_dbm):  # the kernels never saw those that were set aside
        levels_dbm = predicted_dbm(estimate, problem.positions_m, problem.noise_floor_dbm)
    else:
        levels_dbm = np.empty(len(scene.order))
    levels_dbm[scene.order] = (
        scene.work.sensors[MEAN, : len(scene.order)] / NEPERS_PER_DB + scene.units.zero_dbm
    )
    return levels_dbm


def _log_evidence(scene: Scene) -> dict[int, float]:
    """With the constants that the kernels leave out, and without their odds against each more."""
    degrees = scene.problem.tail_degrees
    peak = 1 / math.sqrt(2 * math.pi)
    if degrees:
        peak = math.exp(math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2))
        peak /= math.sqrt(degrees * math.pi)
    constant = len(scene.order) * math.log(peak * NEPERS_PER_DB)
    fewest = scene.problem.transmitters[0]
    return {
        count: log_mass + constant - count * math.log(RARITY)
        for count, (_, _, log_mass, modes) in enumerate(scene.work.counts.tolist())
        if modes and count >= fewest
    }


def _covariance_m2(frame: Frame, xx: float, yy: float, xy: float) -> tuple[float, ...]:
    # A covariance is a circle, and an elongation that turns twice as fast as the frame.
    circle, long = (xx + yy) / 2 * abs(frame.axis) ** 2, complex((xx - yy) / 2, xy) * frame.axis**2
    return circle + long.real, long.imag, long.imag, circle - long.real
