"""The negative log posterior of a point, with its gradient and Gauss–Newton Hessian."""

import math

from fusiond.arrays import Floats
from fusiond.compiled.compiling import inlined, kernel
from fusiond.compiled.lanes import (
    DOUBLES,
    Lanes,
    filled,
    if_above,
    larger,
    load,
    log,
    sqrt,
    store,
    total,
)
from fusiond.estimator.kernels import memory as at
from fusiond.estimator.kernels.memory import Records, Work
from fusiond.estimator.kernels.model import differentiate, predict


@inlined
def loss(square: Lanes, degrees: float) -> tuple[Lanes, Lanes]:
    """A squared score's cost and weight: Student's, or Gauss's for 0 degrees."""
    if degrees == 0:
        return 0.5 * square, filled(square, 1.0)
    return 0.5 * (degrees + 1) * log(1 + square / degrees), (degrees + 1) / (degrees + square)


@inlined
def prior_cost(unknown: Records, value: Lanes) -> Lanes:
    off = larger(value - unknown.prior_mean, unknown.prior_mean - value)
    off = larger(off - unknown.prior_flat, 0.0)
    return loss(off * off * unknown.prior_precision, unknown.prior_degrees)[0]


@inlined
def freedom(given: Records, count: int) -> int:
    """How many readings are left over once the unknowns are fitted."""
    return int(max(given.sensors - given.fitted_shared - given.fitted_each * count, 1))


@inlined
def free_share(given: Records, unknowns: Records, count: int) -> float:
    """The share of the variances' cost that counts. Less than all keeps a fitted σ unbiased."""
    if unknowns[at.LOG_SHADOWING].low == unknowns[at.LOG_SHADOWING].high:
        return 1.0
    return float(freedom(given, count) / given.sensors)


@kernel
def evaluate(work: Work, point: Floats, count: int) -> float:
    given, state, sensors = work.given[0], work.state[0], work.sensors
    predict(work.given, sensors, work.links, point, count)
    costs = misfits = log_variances = filled(load(sensors, (0, 0)), 0.0)
    for k in range(0, given.sensors, DOUBLES):
        variance, used = load(sensors, (at.SPREAD, k)), load(sensors, (at.USED, k))
        score = (load(sensors, (at.READING, k)) - load(sensors, (at.MEAN, k))) / sqrt(variance)
        # A saturated sensor has nothing against a prediction above its reading.
        counts = used * if_above(0.0, score * load(sensors, (at.SATURATED, k)), 0.0, 1.0)
        cost, weight = loss(score * score, given.degrees)
        store(sensors, (at.SCORE, k), score)
        store(sensors, (at.WEIGHT, k), counts * weight)
        costs += counts * cost
        misfits += counts * weight * score * score
        log_variances += used * log(variance)
    state.misfit, state.log_variances = total(misfits), total(log_variances)
    state.evaluations += 1
    result = total(costs) + 0.5 * free_share(given, work.unknowns, count) * state.log_variances
    for i in range(at.SHARED + 3 * count):
        unknown = work.unknowns[i]
        if unknown.prior_precision > 0:
            result += total(prior_cost(unknown, filled(costs, point[i]))) / DOUBLES
    return float(result)


@kernel
def linearise(work: Work, point: Floats, count: int) -> None:
    """The gradient and the Hessian's upper half, at the point that was evaluated last."""
    given, sensors, slopes, matrices = work.given[0], work.sensors, work.slopes, work.matrices
    size, share = at.SHARED + 3 * count, free_share(given, work.unknowns, count)
    differentiate(work.given, sensors, work.links, point, count, slopes)
    zero = expected = observed = filled(load(sensors, (0, 0)), 0.0)
    for k in range(0, given.sensors, DOUBLES):
        root, used = sqrt(load(sensors, (at.WEIGHT, k))), load(sensors, (at.USED, k))
        by_mean = root / sqrt(load(sensors, (at.SPREAD, k)))
        score = root * load(sensors, (at.SCORE, k))
        for i in range(size):
            mean, spread = by_mean * load(slopes, (0, i, k)), load(slopes, (1, i, k))
            row = mean + 0.5 * score * spread
            # From here on, plane 0 is the scores' Jacobian and plane 1 each one's gradient.
            store(slopes, (0, i, k), mean if i == at.LOG_SHADOWING else row)
            store(slopes, (1, i, k), 0.5 * share * used * spread - score * row)
            if i == at.LOG_SHADOWING:
                expected += share * used * spread
                observed += score * score * spread

    for i in range(size):
        unknown, slope = work.unknowns[i], zero
        columns = given.sensors if unknown.low < unknown.high else 0
        for k in range(0, columns, DOUBLES):
            slope += load(slopes, (1, i, k))
        work.vectors[at.GRADIENT, i] = total(slope)
        for j in range(i, size):
            product = zero
            for k in range(0, columns, DOUBLES):
                product += load(slopes, (0, i, k)) * load(slopes, (0, j, k))
            matrices[at.HESSIAN, i, j] = matrices[at.HESSIAN, j, i] = total(product)
        off, precision = point[i] - unknown.prior_mean, unknown.prior_precision
        if precision > 0 and abs(off) >= unknown.prior_flat:
            off -= math.copysign(unknown.prior_flat, off)
            if unknown.prior_degrees > 0:
                precision *= (unknown.prior_degrees + 1) / (
                    unknown.prior_degrees + off * off * precision
                )
            work.vectors[at.GRADIENT, i] += precision * off
            matrices[at.HESSIAN, i, i] += precision

    # With this logarithmic mean as its curvature, one step takes σ to the residuals' own spread.
    low, high = max(total(expected), 1e-9), max(total(observed), 1e-9)
    log_ratio = math.log(high / low)
    curvature = (high - low) / log_ratio if abs(log_ratio) > 1e-6 else low
    matrices[at.HESSIAN, at.LOG_SHADOWING, at.LOG_SHADOWING] += curvature
