"""The negative log posterior of a point, with its gradient and Gauss–Newton Hessian."""

import math

from fusiond.estimator.kernels.compiling import kernel
from fusiond.estimator.kernels.layout import GRADIENT, HESSIAN, LOG_SHADOWING, SHARED, Work
from fusiond.estimator.kernels.model import differentiate, predict
from fusiond.estimator.problem import Floats


@kernel
def loss(square: float, degrees: float) -> tuple[float, float]:
    """A squared score's cost and weight: Student's, or Gauss's for 0 degrees."""
    if degrees == 0:
        return 0.5 * square, 1.0
    return 0.5 * (degrees + 1) * math.log(1 + square / degrees), (degrees + 1) / (degrees + square)


@kernel
def free_share(work: Work, count: int) -> float:
    """The share of the readings that is left to tell σ, once the other unknowns are fitted.

    Counting only that share of the variances' cost keeps a fitted σ from coming out too small.
    """
    shadowing = work.unknowns[LOG_SHADOWING]
    if shadowing.low == shadowing.high:
        return 1.0
    return float(max(1 - work.counts[count].fitted / len(work.sensors), 0.05))


@kernel
def evaluate(work: Work, point: Floats, count: int) -> float:
    state, sensors = work.state[0], work.sensors
    predict(work.state, sensors, work.links, point, count)
    cost = misfit = log_variances = 0.0
    product = 1.0  # of variances: one logarithm serves many sensors
    for k in range(len(sensors)):
        sensor = sensors[k]
        sensor.score = (sensor.level - sensor.mean) / math.sqrt(sensor.variance)
        if sensor.saturated and sensor.score < 0:
            sensor.score = sensor.weight = 0.0
        else:
            part, sensor.weight = loss(sensor.score * sensor.score, state.degrees)
            cost += part
            misfit += sensor.weight * sensor.score * sensor.score
        product *= sensor.variance
        if k % 16 == 15:
            log_variances += math.log(product)
            product = 1.0
    log_variances += math.log(product)
    for i in range(SHARED + 3 * count):
        unknown = work.unknowns[i]
        if unknown.prior_precision > 0:
            off = point[i] - unknown.prior_mean
            cost += loss(off * off * unknown.prior_precision, unknown.prior_degrees)[0]
    state.misfit, state.log_variances = misfit, log_variances
    state.evaluations += 1
    return cost + 0.5 * free_share(work, count) * log_variances


@kernel
def linearise(work: Work, point: Floats, count: int) -> None:
    """The gradient and the Hessian's lower half, at the point that was evaluated last."""
    sensors, slopes, matrices = work.sensors, work.slopes, work.matrices
    size, share = SHARED + 3 * count, free_share(work, count)
    differentiate(work.state, sensors, work.links, point, count, slopes)
    gradient = work.vectors[GRADIENT]
    for i in range(size):
        gradient[i] = 0.0
    expected = observed = 0.0
    for k in range(len(sensors)):
        sensor = sensors[k]
        root = math.sqrt(sensor.weight)
        by_mean, score = root / math.sqrt(sensor.variance), root * sensor.score
        shadowing_row = by_mean * slopes[0, LOG_SHADOWING, k]
        expected += share * slopes[1, LOG_SHADOWING, k]
        observed += score * score * slopes[1, LOG_SHADOWING, k]
        for i in range(size):
            # From here on, slopes[0] is the Jacobian of the weighted scores, negated.
            slopes[0, i, k] = by_mean * slopes[0, i, k] + 0.5 * score * slopes[1, i, k]
            gradient[i] += 0.5 * share * slopes[1, i, k] - score * slopes[0, i, k]
        slopes[0, LOG_SHADOWING, k] = shadowing_row

    for i in range(size):
        unknown = work.unknowns[i]
        for j in range(i + 1):
            total = 0.0
            if unknown.low < unknown.high and work.unknowns[j].low < work.unknowns[j].high:
                for k in range(len(sensors)):
                    total += slopes[0, i, k] * slopes[0, j, k]
            matrices[HESSIAN, i, j] = total
        if unknown.prior_precision > 0:
            off = point[i] - unknown.prior_mean
            weight = loss(off * off * unknown.prior_precision, unknown.prior_degrees)[1]
            gradient[i] += weight * unknown.prior_precision * off
            matrices[HESSIAN, i, i] += weight * unknown.prior_precision

    # With this logarithmic mean as its curvature, one step takes σ to the residuals' own spread.
    expected, observed = max(expected, 1e-9), max(observed, 1e-9)
    log_ratio = math.log(observed / expected)
    curvature = (observed - expected) / log_ratio if abs(log_ratio) > 1e-6 else expected
    matrices[HESSIAN, LOG_SHADOWING, LOG_SHADOWING] += curvature
