"""How much probability lies round a minimum, and how widely it is spread: Laplace's method."""

import math

from fusiond.estimator.kernels.cholesky import PINNED, factorise, solve_lower
from fusiond.estimator.kernels.compiling import kernel
from fusiond.estimator.kernels.cost import free_share
from fusiond.estimator.kernels.layout import (
    COVARIANCE,
    DIAGONAL,
    FACTOR,
    GRADIENT,
    POINT,
    SHARED,
    STEP,
    TARGET,
    VARIANCE,
    Work,
    X,
    Y,
)

TAU = 2 * math.pi
# A transmitter counts in full once its absence would raise χ² by well over this much.
NOTICEABLE = 10.0


@kernel
def weigh(work: Work, count: int, cost: float) -> float:
    """The log evidence of the minimum at POINT. Fills in VARIANCE and COVARIANCE."""
    vectors, sensors, size = work.vectors, work.sensors, SHARED + 3 * count
    diagonal = vectors[DIAGONAL]
    log_evidence = -cost - 0.5 * (1 - free_share(work, count)) * work.state[0].log_variances
    for i in range(size):
        unknown = work.unknowns[i]
        diagonal[i] = PINNED
        if unknown.low < unknown.high:
            # No peak is wider than its range, nor than 1 / slope where it leans on a bound.
            extent = unknown.high - unknown.low
            diagonal[i] = TAU / (extent * extent)
            if vectors[POINT, i] == unknown.low or vectors[POINT, i] == unknown.high:
                diagonal[i] += TAU * vectors[GRADIENT, i] * vectors[GRADIENT, i]

    for n in range(count):
        nearest, presence = math.inf, 0.0
        for k in range(len(sensors)):
            sensor, link = sensors[k], work.links[n, k]
            nearest = min(nearest, link.distance)
            share = link.share * sensor.signal_share
            presence += sensor.weight * share * share / (sensor.variance * (1.000001 - share))
        # A ridge that circles a sensor is no longer than the circle.
        diagonal[SHARED + 3 * n + X] += 1 / (TAU * nearest * nearest)
        diagonal[SHARED + 3 * n + Y] += 1 / (TAU * nearest * nearest)
        # Any number of unheard transmitters fit the readings, and none of them is counted.
        # The n + 1 makes up the count! orders in which the same ones can be listed.
        ratio = presence * presence / (NOTICEABLE * NOTICEABLE)
        log_evidence += math.log((n + 1) * (1e-6 + ratio) / (1 + ratio))

    factorise(work.matrices, diagonal, size)
    column, before = vectors[STEP], vectors[TARGET]
    for i in range(size):
        if diagonal[i] != PINNED:
            width = math.sqrt(TAU) * work.matrices[FACTOR, i, i]
            log_evidence += math.log(width / work.unknowns[i].width)
        for j in range(size):
            before[j], column[j] = column[j], 1.0 if j == i else 0.0
        solve_lower(work.matrices, column, size)
        variance = covariance = 0.0
        for j in range(i, size):
            variance += column[j] * column[j]
            covariance += column[j] * before[j]
        vectors[VARIANCE, i], vectors[COVARIANCE, max(i - 1, 0)] = variance, covariance
    return float(log_evidence)


@kernel
def strain(work: Work, count: int, misfit: float) -> float:
    """How far χ² is above what chance gives, in standard deviations (Wilson and Hilferty)."""
    freedom = max(len(work.sensors) - work.counts[count].fitted, 1.0)
    variance = 2 / (9 * freedom)
    return float(((misfit / freedom) ** (1 / 3) - 1 + variance) / math.sqrt(variance))
