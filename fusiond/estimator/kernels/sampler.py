"""Samples the posterior of one count, where it is too far from a Gaussian for Laplace's method.

Each lane is a Metropolis chain in single precision. The chains start at the modes, in proportion
to their evidence, and step by their own mode's covariance.
"""

import math

from fusiond.compiled.compiling import inlined, kernel
from fusiond.compiled.draws import exponentials, normals
from fusiond.compiled.lanes import (
    SINGLES,
    Lanes,
    exp,
    filled,
    if_above,
    larger,
    load,
    log,
    smaller,
    sqrt,
    store,
    total,
)
from fusiond.estimator.kernels import memory as at
from fusiond.estimator.kernels.cost import loss, prior_cost
from fusiond.estimator.kernels.evidence import BEND
from fusiond.estimator.kernels.memory import (
    BLOCK,
    BLOCK_SENSORS,
    CURRENT,
    FACTORS,
    KEPT,
    PROPOSED,
    SCRATCH,
    SNAPSHOTS,
    Work,
)
from fusiond.estimator.kernels.model import link_level
from fusiond.estimator.kernels.modes import copy_mode, revisit
from fusiond.model.link import path
from fusiond.model.reading import add_floor, sum_moments

ACCEPTANCE = 0.25  # the share of accepted steps at which a random walk mixes best


@inlined
def block_moments(work: Work, count: int, first: int, size: int, shadowing: Lanes) -> None:
    """Leaves the signal's mean and variance at `size` sensors from `first` in the BLOCK planes.

    Three short loops keep the processor busier than one whose every step waits for the last.
    """
    given, sensors, chains = work.given[0], work.sensors, work.chains
    alpha = load(chains, (PROPOSED, at.ALPHA, 0))
    attenuation = load(chains, (PROPOSED, at.ATTENUATION, 0))
    for n in range(count):
        i = at.SHARED + 3 * n
        x, y = load(chains, (PROPOSED, i + at.X, 0)), load(chains, (PROPOSED, i + at.Y, 0))
        power = load(chains, (PROPOSED, i + at.LEVEL, 0))
        for j in range(size):
            east, north = x - sensors[at.X, first + j], y - sensors[at.Y, first + j]
            distance, log_distance = path(east, north, filled(x, sensors[at.HEIGHT, first + j]))
            level = link_level(given, power, alpha, attenuation, distance, log_distance)
            store(chains, (BLOCK + j, 3 + n, 0), level)
    for j in range(size):
        loudest, terms = filled(alpha, -math.inf), filled(alpha, 0.0)
        for n in range(count):
            loudest = larger(loudest, load(chains, (BLOCK + j, 3 + n, 0)))
        squares = terms
        for n in range(count if count > 1 else 0):
            term = exp(load(chains, (BLOCK + j, 3 + n, 0)) - loudest)
            terms += term
            squares += term * term
        store(chains, (BLOCK + j, 0, 0), loudest)
        store(chains, (BLOCK + j, 1, 0), squares if count > 1 else shadowing)
        store(chains, (BLOCK + j, 2, 0), terms)
    growth = if_above(shadowing, 1e-2, exp(shadowing) - 1, shadowing * (1 + 0.5 * shadowing))
    for j in range(size if count > 1 else 0):
        loudest, terms = load(chains, (BLOCK + j, 0, 0)), load(chains, (BLOCK + j, 2, 0))
        concentration = load(chains, (BLOCK + j, 1, 0)) / (terms * terms)
        mean, variance = sum_moments(loudest, terms, concentration, shadowing, growth)
        store(chains, (BLOCK + j, 0, 0), mean)
        store(chains, (BLOCK + j, 1, 0), variance)


@kernel
def proposed_cost(work: Work, count: int) -> Lanes:
    """As `evaluate`, for the PROPOSED point of every chain."""
    given, sensors, chains = work.given[0], work.sensors, work.chains
    shadowing = exp(2 * load(chains, (PROPOSED, at.LOG_SHADOWING, 0)))
    cost, product = filled(shadowing, 0.0), filled(shadowing, 1.0)
    for k in range(given.sensors):
        j = k % BLOCK_SENSORS
        if j == 0:
            block_moments(work, count, k, min(BLOCK_SENSORS, given.sensors - k), shadowing)
        mean, variance = load(chains, (BLOCK + j, 0, 0)), load(chains, (BLOCK + j, 1, 0))
        if given.has_floor:
            floor = load(chains, (PROPOSED, at.FLOOR, 0)) * sensors[at.SHARES_FLOOR, k]
            floor += sensors[at.OWN_FLOOR, k]
            floor_variance = shadowing * (given.floor_growth * sensors[at.SHARES_FLOOR, k])
            floor_variance += sensors[at.FLOOR_NOISE, k]
            mean, variance, _ = add_floor(mean, variance, floor, floor_variance)
        variance += sensors[at.NOISE, k]
        residual = sensors[at.READING, k] - mean
        if sensors[at.SATURATED, k]:
            residual = larger(residual, 0.0)
        cost += loss(residual * residual / variance, given.degrees)[0]
        product *= variance
        if k % 3 == 2:  # one logarithm for three variances; the product of more could underflow
            cost, product = cost + 0.5 * log(product), filled(cost, 1.0)
    for i in range(at.SHARED + 3 * count):
        unknown = work.unknowns[i]
        if unknown.prior_precision > 0:
            cost += prior_cost(unknown, load(chains, (PROPOSED, i, 0)))
    return cost + 0.5 * log(product)


@kernel
def seed_chains(work: Work, count: int) -> None:
    tally, size = work.counts[count], at.SHARED + 3 * count
    point, mode, covered = work.vectors[at.POINT], -1, 0.0
    for lane in range(SINGLES):
        before = mode
        while covered < (lane + 0.5) / SINGLES and mode + 1 < tally.modes:
            mode += 1
            covered += math.exp(work.modes[count, mode].log_evidence - tally.log_mass)
        if mode != before:
            revisit(work, count, mode, BEND)
        for i in range(size):
            work.chains[CURRENT, i, lane] = point[i]
            for j in range(i, size):
                work.chains[FACTORS + i, j, lane] = work.matrices[at.FACTOR, i, j]


@kernel
def run_chains(work: Work, count: int, stride: int) -> None:
    """Takes a snapshot every `stride` steps, after half as many again to forget the start."""
    chains, size = work.chains, at.SHARED + 3 * count
    zero = filled(load(chains, (CURRENT, 0, 0)), 0.0)
    cost, reach = zero + 1e30, zero + 2 / math.sqrt(3 * count + 2)
    for step in range(-stride * SNAPSHOTS // 2, stride * SNAPSHOTS):
        first = step == -stride * SNAPSHOTS // 2
        length = zero + 1 if first else reach * exp(0.5 * normals(work.state))
        outside = zero
        for i in range(size - 1, -1, -1):
            unknown, move = work.unknowns[i], zero
            if unknown.low < unknown.high:
                move = normals(work.state)
                for j in range(size - 1, i, -1):
                    move -= load(chains, (FACTORS + i, j, 0)) * load(chains, (SCRATCH, j, 0))
                move *= load(chains, (FACTORS + i, i, 0))
            store(chains, (SCRATCH, i, 0), move)
            value = load(chains, (CURRENT, i, 0)) + length * move
            inside = smaller(larger(value, unknown.low), unknown.high)
            outside += (value - inside) * (value - inside)
            store(chains, (PROPOSED, i, 0), inside)
        proposed = proposed_cost(work, count)
        allowed = cost + exponentials(work.state)
        if not first:
            allowed = if_above(outside, 0.0, -math.inf, allowed)
        for i in range(size):
            new, old = load(chains, (PROPOSED, i, 0)), load(chains, (CURRENT, i, 0))
            store(chains, (CURRENT, i, 0), if_above(allowed, proposed, new, old))
        if step < 0:
            reach *= if_above(allowed, proposed, 1 + 0.2 * (1 - ACCEPTANCE), 1 - 0.2 * ACCEPTANCE)
        elif step % stride == stride - 1:
            for i in range(size):
                store(chains, (KEPT + step // stride, i, 0), load(chains, (CURRENT, i, 0)))
        cost = if_above(allowed, proposed, proposed, cost)


@kernel
def align(work: Work, count: int) -> None:
    """Swaps transmitters within each sample until they lie as those of POINT do."""
    chains, point, size = work.chains, work.vectors[at.POINT], at.SHARED + 3 * count
    for plane in range(KEPT, KEPT + SNAPSHOTS):
        for a in range(at.SHARED, size, 3):
            for b in range(a + 3, size, 3):
                agreement = filled(load(chains, (plane, a, 0)), 0.0)
                for axis in range(2):
                    apart = load(chains, (plane, a + axis, 0)) - load(chains, (plane, b + axis, 0))
                    agreement += apart * (point[a + axis] - point[b + axis])
                for i in range(3):
                    one, other = load(chains, (plane, a + i, 0)), load(chains, (plane, b + i, 0))
                    store(chains, (plane, a + i, 0), if_above(0.0, agreement, other, one))
                    store(chains, (plane, b + i, 0), if_above(0.0, agreement, one, other))


@kernel
def centre(work: Work, count: int) -> None:
    """Moves POINT to the samples' mean, in which far samples count less.

    Repeated, this finds the middle of the main cloud, where a plain mean would fall between two.
    """
    chains, point, size = work.chains, work.vectors[at.POINT], at.SHARED + 3 * count
    weights = distances = zero = filled(load(chains, (KEPT, 0, 0)), 0.0)
    for snapshot in range(SNAPSHOTS):
        square = zero
        for i in range(at.SHARED, size, 3):
            for axis in range(2):
                off = load(chains, (KEPT + snapshot, i + axis, 0)) - point[i + axis]
                square += off * off
        store(chains, (SCRATCH, snapshot, 0), square)
        distances += sqrt(square)
    typical = total(distances) / (SNAPSHOTS * SINGLES) + 1e-9
    for snapshot in range(SNAPSHOTS):
        weight = exp(load(chains, (SCRATCH, snapshot, 0)) * (-1.5 / (typical * typical)))
        store(chains, (SCRATCH, snapshot, 0), weight)
        weights += weight
    for i in range(size):
        pull = zero
        for snapshot in range(SNAPSHOTS):
            off = load(chains, (KEPT + snapshot, i, 0)) - point[i]
            pull += off * load(chains, (SCRATCH, snapshot, 0))
        moved = point[i] + total(pull) / total(weights)
        point[i] = min(max(moved, work.unknowns[i].low), work.unknowns[i].high)


@kernel
def sample(work: Work, count: int, stride: int) -> None:
    """Puts the posterior's centre into POINT, and its spread into VARIANCE and COVARIANCE."""
    chains, vectors, size = work.chains, work.vectors, at.SHARED + 3 * count
    seed_chains(work, count)
    run_chains(work, count, stride)
    copy_mode(work, count, 0, -1)
    for _ in range(5):
        align(work, count)
        centre(work, count)
    # Short chains have not reached the tails. The benchmark's coverage checks this allowance.
    widening = 1 + (0.9 + 1.8 * min(count, 4)) / math.sqrt(stride * SNAPSHOTS)
    for i in range(size):
        squares = products = filled(load(chains, (KEPT, 0, 0)), 0.0)
        after = min(i + 1, size - 1)
        for plane in range(KEPT, KEPT + SNAPSHOTS):
            off = load(chains, (plane, i, 0)) - vectors[at.POINT, i]
            squares += off * off
            products += off * (load(chains, (plane, after, 0)) - vectors[at.POINT, after])
        free = work.unknowns[i].low < work.unknowns[i].high
        vectors[at.VARIANCE, i] = (
            free * widening * total(squares) / (SNAPSHOTS * SINGLES) + 1e-14 * free
        )
        vectors[at.COVARIANCE, i] = widening * total(products) / (SNAPSHOTS * SINGLES)
