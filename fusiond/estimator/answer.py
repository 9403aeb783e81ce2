"""An estimate, read from the memory that the kernels solved a scene in."""

import math

import numpy as np

from fusiond.estimator.estimate import Estimate
from fusiond.estimator.kernels.memory import COVARIANCE, LEVEL, MEAN, POINT, SHARED, X, Y
from fusiond.estimator.kernels.search import BAD
from fusiond.estimator.model import predicted_dbm
from fusiond.estimator.problem import Floats
from fusiond.estimator.scene import Scene, unknowns_without_prior
from fusiond.estimator.units import NEPERS_PER_DB

BOX_VARIANCE = 1 / 12  # of a coordinate that may be anywhere in the box
WIDE = 0.15  # of the box: a standard deviation that puts most of the area into the ellipse


def read_estimate(scene: Scene, count: int, warm: bool) -> Estimate:
    problem, work, units, frame = scene.problem, scene.work, scene.units, scene.units.frame
    point, variance, covariance = work.vectors[: COVARIANCE + 1].tolist()
    alpha, attenuation, log_shadowing, floor = point[:SHARED]
    zero_dbm = units.power_at_zero_dbm(alpha, attenuation)
    positions, powers_dbm, covariances = [], [], []
    widest, at_edge = 0.0, False
    x_limit, y_limit = work.unknowns["high"][SHARED : SHARED + 2].tolist() or (0, 0)
    mode = work.mode_points[count, 0, POINT].tolist()
    # From fewer than three places, a whole circle or a mirror image fits however exact the levels.
    least_variance = 0.0 if scene.places >= 3 else BOX_VARIANCE
    for at in range(SHARED, SHARED + 3 * count, 3):
        place = frame.centre + frame.axis * complex(point[at + X], point[at + Y])
        at_edge |= abs(mode[at + X]) >= x_limit or abs(mode[at + Y]) >= y_limit
        positions.append((place.real, place.imag))
        powers_dbm.append(zero_dbm + point[at + LEVEL] / NEPERS_PER_DB)
        # A covariance is a circle, and an elongation that turns twice as fast as the frame.
        circle = (variance[at + X] + variance[at + Y]) / 2
        long = complex(variance[at + X] - circle, covariance[at + X])
        circle += least_variance
        widest = max(widest, circle + abs(long))
        circle, long = circle * abs(frame.axis) ** 2, long * frame.axis**2
        covariances.append((circle + long.real, long.imag, long.imag, circle - long.real))

    log_evidence, count_probability = _weigh_counts(scene, count)
    status, reason = _judge(scene, count, math.sqrt(widest), at_edge)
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
        count_probability=count_probability,
        residuals_db=np.empty(len(problem.rss_dbm)),
        status=status,
        reason=reason,
        warm=warm,
        alpha_deviation=_deviation(variance[0]),
        attenuation_deviation_db_per_km=_deviation(variance[1]) / units.per_db_per_km,
        floor_dbm=None
        if problem.shared_floor_dbm is None
        else units.zero_dbm + floor / NEPERS_PER_DB,
        log_evidence=log_evidence,
    )
    estimate.residuals_db[:] = problem.rss_dbm - _predictions_dbm(scene, estimate)
    return estimate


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


def _weigh_counts(scene: Scene, best: int) -> tuple[dict[int, float], dict[int, float]]:
    """The log evidence of each count that was fitted, and the probability of each allowed one."""
    fewest, most = scene.problem.transmitters
    counts = scene.work.counts.tolist()
    top = counts[best][0] + counts[best][1]
    log_evidence, weights = {}, dict.fromkeys(range(fewest, most + 1), 0.0)
    for count, (log_prior, evidence, _, modes) in enumerate(counts):
        if modes and count >= fewest:
            log_evidence[count] = evidence
            weights[count] = math.exp(log_prior + evidence - top)
    total = sum(weights.values())
    return log_evidence, {count: weight / total for count, weight in weights.items()}


def _judge(scene: Scene, count: int, widest: float, at_edge: bool) -> tuple[str, str | None]:
    state, sensors = scene.work.state[0], scene.places
    fewest, most = scene.problem.transmitters
    shared, each = unknowns_without_prior(scene.problem)
    unknowns = shared + each * max(count, 1)
    if sensors <= unknowns and most > 0:
        needed = f"at least {unknowns + 1} sensors in different places are needed"
        return "ambiguous", f"{needed}, and the window has {sensors}"
    if state["strain"] > BAD:
        return "bad_fit", "the readings are further from the best fit than the shadowing explains"
    if widest > WIDE:
        return "ambiguous", "places far apart explain the readings about equally well"
    if at_edge:
        return (
            "ambiguous",
            "a transmitter fits best on the bounds, and may be beyond them",
        )
    if count == most > max(fewest, 1):
        return "count_at_limit", f"{count} transmitters is the upper limit, and there may be more"
    return "ok", None
