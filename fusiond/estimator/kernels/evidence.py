"""How much probability lies round a minimum, and how widely it is spread: Laplace's method."""

import math

from fusiond.compiled.compiling import kernel
from fusiond.compiled.lanes import DOUBLES, filled, load, total
from fusiond.estimator.kernels import memory as at
from fusiond.estimator.kernels.cholesky import PINNED, factorise, solve_lower
from fusiond.estimator.kernels.cost import free_share, freedom
from fusiond.estimator.kernels.memory import Records, Work

TAU = 2 * math.pi
# A transmitter counts in full once its absence would raise χ² by well over this much.
NOTICEABLE = 10.0
RARITY = 0.4  # the prior odds of each further transmitter
RING = 0.02  # of the box: the sampler copes with wider rings
BEND = 0.675  # a Gaussian of precision BEND·c has the area of exp(−(c·x²)² / 8)


@kernel
def weigh(work: Work, count: int, cost: float, bend: float) -> float:
    """The log evidence of the minimum at POINT. Fills in VARIANCE, COVARIANCE and FACTOR."""
    given, state, vectors, sensors = work.given[0], work.state[0], work.vectors, work.sensors
    point, diagonal, size = vectors[at.POINT], vectors[at.DIAGONAL], at.SHARED + 3 * count
    log_evidence = -cost - 0.5 * (1 - free_share(given, work.unknowns, count)) * state.log_variances
    for i in range(size):
        unknown = work.unknowns[i]
        diagonal[i] = PINNED
        if unknown.low < unknown.high:
            # No peak is wider than its range, nor than 1 / slope where it leans on a bound.
            extent = unknown.high - unknown.low
            diagonal[i] = TAU / (extent * extent)
            if point[i] == unknown.low or point[i] == unknown.high:
                diagonal[i] += TAU * vectors[at.GRADIENT, i] * vectors[at.GRADIENT, i]

    least_presence = math.inf
    for n in range(count):
        bends = presences = filled(load(sensors, (0, 0)), 0.0)
        for k in range(0, given.sensors, DOUBLES):
            share = load(work.links, (at.SHARE, n, k)) * load(sensors, (at.SIGNAL_SHARE, k))
            weight = load(sensors, (at.WEIGHT, k)) / load(sensors, (at.SPREAD, k))
            presences += weight * share * share / (1.000001 - share)
            inverse = 1 / load(work.links, (at.DISTANCE, n, k))
            fall = point[at.ALPHA] * inverse + point[at.ATTENUATION]
            curvature = share * fall * (inverse + (1 - share) * fall)
            bends += weight * curvature * curvature
        # Where the Hessian is flat, as between two transmitters in one place or round a sensor,
        # the model's curvature still ends the peak.
        for axis in range(2):
            diagonal[at.SHARED + 3 * n + axis] += bend * math.sqrt(total(bends))
        # Any number of unheard transmitters fit the readings, and none of them is counted.
        # The n + 1 makes up the count! orders in which the same ones can be listed.
        presence = total(presences)
        ratio = (presence / NOTICEABLE) * (presence / NOTICEABLE)
        log_evidence += math.log(RARITY * (n + 1) * (1e-6 + ratio) / (1 + ratio))
        if presence < least_presence:
            least_presence, state.faintest = presence, n

    factorise(work.matrices, diagonal, size)
    column, before = vectors[at.STEP], vectors[at.TARGET]
    for i in range(size):
        if diagonal[i] != PINNED:
            width = math.sqrt(TAU) * work.matrices[at.FACTOR, i, i]
            log_evidence += math.log(width / work.unknowns[i].width)
        for j in range(size):
            before[j], column[j] = column[j], 1.0 if j == i else 0.0
        solve_lower(work.matrices, column, size)
        variance = covariance = 0.0
        for j in range(i, size):
            variance += column[j] * column[j]
            covariance += column[j] * before[j]
        vectors[at.VARIANCE, i], vectors[at.COVARIANCE, max(i - 1, 0)] = variance, covariance
    return float(log_evidence)


@kernel
def allow_for_rings(work: Work, count: int) -> None:
    """Widens VARIANCE where a sensor gives a transmitter's distance and no other its direction.

    Neither a Gaussian nor a short chain gets round such a ring. Also notes how close the loudest
    sensor is to a transmitter.
    """
    sensors, links, point = work.sensors, work.links, work.vectors[at.POINT]
    work.state[0].closest = math.inf
    for n in range(count):
        radius, own, precision = math.inf, 0.0, 0.0
        for k in range(work.given[0].sensors):
            distance = links[at.DISTANCE, n, k]
            slope = links[at.SHARE, n, k] * sensors[at.SIGNAL_SHARE, k]
            slope *= point[at.ALPHA] / distance + point[at.ATTENUATION]
            part = slope * slope / sensors[at.SPREAD, k]
            if distance < radius:
                radius, own, part = distance, part, own
            precision += part
        for axis in range(2):
            ring = radius * radius * math.exp(-radius * radius * precision)
            work.vectors[at.VARIANCE, at.SHARED + 3 * n + axis] += ring * (radius < RING)
        if sensors[at.SATURATED, 0] == 0:
            work.state[0].closest = min(work.state[0].closest, links[at.DISTANCE, n, 0])


@kernel
def strain(given: Records, count: int, misfit: float) -> float:
    """How far χ² is above what chance gives, in standard deviations (Wilson and Hilferty)."""
    degrees = freedom(given, count)
    variance = 2 / (9 * degrees)
    return float(((misfit / degrees) ** (1 / 3) - 1 + variance) / math.sqrt(variance))
