"""The distinct minima that have been found for each count, and what they add up to."""

import math

from fusiond.arrays import Floats
from fusiond.compiled.compiling import kernel
from fusiond.estimator.kernels.cost import evaluate, linearise
from fusiond.estimator.kernels.evidence import BEND, weigh
from fusiond.estimator.kernels.memory import (
    COVARIANCE,
    LOG_SHADOWING,
    MODES_KEPT,
    POINT,
    SHARED,
    VARIANCE,
    Work,
    X,
    Y,
)

# Laplace's volumes are rough, so where σ is known, the best mode's penalised cost has a say in the
# count too. The two figures make the stated probabilities match simulated ones.
FIT_SHARE, FIT_PENALTY = 0.35, 0.8


@kernel
def copy_mode(work: Work, count: int, mode: int, without: int) -> None:
    """Copies a mode into POINT. If `without` is one of its transmitters, the last replaces it."""
    point, source = work.vectors[POINT], work.mode_points[count, mode, POINT]
    for i in range(SHARED + 3 * count):
        point[i] = source[i]
    if without >= 0:
        for i in range(3):
            point[SHARED + 3 * without + i] = source[SHARED + 3 * (count - 1) + i]


@kernel
def revisit(work: Work, count: int, mode: int, bend: float) -> None:
    """Makes a mode the current point again, with its variances and Cholesky factor."""
    copy_mode(work, count, mode, -1)
    cost = evaluate(work, work.vectors[POINT], count)
    linearise(work, work.vectors[POINT], count)
    weigh(work, count, cost, bend)


@kernel
def partner(point: Floats, at: int, other: Floats, count: int) -> int:
    """Where in `other` the transmitter nearest to the one at `at` is."""
    best, least = SHARED, math.inf
    for there in range(SHARED, SHARED + 3 * count, 3):
        east, north = other[there + X] - point[at + X], other[there + Y] - point[at + Y]
        if east * east + north * north < least:
            best, least = there, east * east + north * north
    return best


@kernel
def holds(mode: Floats, other: Floats, count: int) -> bool:
    """Whether `other` has a transmitter within a standard deviation of each of the mode's."""
    point = mode[POINT]
    for at in range(SHARED, SHARED + 3 * count, 3):
        there = partner(point, at, other, count)
        east, north = other[there + X] - point[at + X], other[there + Y] - point[at + Y]
        xx, yy, xy = mode[VARIANCE, at + X], mode[VARIANCE, at + Y], mode[COVARIANCE, at + X]
        if east * east * yy - 2 * east * north * xy + north * north * xx > xx * yy - xy * xy:
            return False
    return True


@kernel
def keep(work: Work, count: int, cost: float, log_evidence: float) -> None:
    """Files the minimum at POINT, unless it is known or among the least probable."""
    modes, points, tally = work.modes[count], work.mode_points[count], work.counts[count]
    vectors, size = work.vectors, SHARED + 3 * count
    misfit = work.state[0].misfit
    unit = max(1.0, misfit / work.given[0].sensors)
    slot = -1
    for m in range(tally.modes):
        if (
            (unit > 10 and abs(cost - modes[m].cost) < 0.01 * unit)  # its variances mean nothing
            or holds(points[m], vectors[POINT], count)
            or holds(vectors, points[m, POINT], count)
        ):
            if cost > modes[m].cost - 0.01:
                return
            slot = m
            break
    if slot < 0:
        if tally.modes == MODES_KEPT and log_evidence < modes[MODES_KEPT - 1].log_evidence:
            return
        tally.modes = min(tally.modes + 1, MODES_KEPT)
        slot = tally.modes - 1

    while True:  # move the free slot to its place in the order
        if slot > 0 and modes[slot - 1].log_evidence < log_evidence:
            source = slot - 1
        elif slot + 1 < tally.modes and modes[slot + 1].log_evidence > log_evidence:
            source = slot + 1
        else:
            break
        modes[slot] = modes[source]
        for row in range(3):
            for i in range(size):
                points[slot, row, i] = points[source, row, i]
        slot = source
    modes[slot].cost, modes[slot].misfit, modes[slot].log_evidence = cost, misfit, log_evidence
    modes[slot].faintest = work.state[0].faintest
    for row in range(3):
        for i in range(size):
            points[slot, row, i] = vectors[row, i]

    total = 0.0
    for m in range(tally.modes):
        total += math.exp(modes[m].log_evidence - modes[0].log_evidence)
    tally.log_evidence = tally.log_mass = modes[0].log_evidence + math.log(total)
    shadowing = work.unknowns[LOG_SHADOWING]
    if shadowing.low == shadowing.high and work.given[0].degrees == 0:
        tally.log_evidence -= FIT_SHARE * modes[0].cost + FIT_PENALTY * count


@kernel
def best_count(work: Work) -> int:
    """The most probable of the allowed counts that have been fitted, or -1."""
    best, most = -1, -math.inf
    for count in range(work.given[0].fewest, work.given[0].most + 1):
        tally = work.counts[count]
        if tally.modes > 0 and tally.log_evidence + tally.log_prior > most:
            best, most = count, tally.log_evidence + tally.log_prior
    return best


@kernel
def blend(work: Work, count: int) -> None:
    """Puts the best mode into POINT, with variances that take in the other modes too."""
    modes, points, vectors = work.modes[count], work.mode_points[count], work.vectors
    size, point = SHARED + 3 * count, work.vectors[POINT]
    # Along a thin ridge the other unknowns make up for the model's curvature.
    revisit(work, count, 0, 0.01 * BEND)
    for i in range(size):
        for row in (VARIANCE, COVARIANCE):
            points[0, row, i], vectors[row, i] = vectors[row, i], 0.0
    for m in range(work.counts[count].modes):
        weight = math.exp(modes[m].log_evidence - work.counts[count].log_mass)
        mode = points[m]
        for i in range(SHARED):
            off = mode[POINT, i] - point[i]
            vectors[VARIANCE, i] += weight * (mode[VARIANCE, i] + off * off)
        for at in range(SHARED, size, 3):
            there = at if m == 0 else partner(point, at, mode[POINT], count)
            east = mode[POINT, there + X] - point[at + X]
            north = mode[POINT, there + Y] - point[at + Y]
            vectors[VARIANCE, at + X] += weight * (mode[VARIANCE, there + X] + east * east)
            vectors[VARIANCE, at + Y] += weight * (mode[VARIANCE, there + Y] + north * north)
            vectors[COVARIANCE, at + X] += weight * (mode[COVARIANCE, there + X] + east * north)
