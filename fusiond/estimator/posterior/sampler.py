"""Sequential Monte Carlo from a proposal q to the posterior π, through q^(1 − β) · π^β.

Each step raises β as far as leaves 40% of the samples effective. They are then resampled, and
moved by preconditioned Crank–Nicolson steps about their own Gaussian, which cost nothing in the
unknowns that the readings leave alone. The product of the mean weights is the evidence.

The proposal is a mixture of two Student's t: one round the last belief or a mode, and a wide one
for what those have missed.
"""

import math
from typing import NamedTuple

from fusiond.arrays import Floats, Indices, Singles
from fusiond.compiled.compiling import entry, inlined, kernel
from fusiond.compiled.draws import exponentials, normals, uniform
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
from fusiond.compiled.reference import by_reference
from fusiond.estimator.posterior import links as link
from fusiond.estimator.posterior import memory as at
from fusiond.estimator.posterior.likelihood import log_likelihood, set_links, shared, signal
from fusiond.estimator.posterior.memory import EACH, Work
from fusiond.estimator.posterior.propagation import ALPHA, ATTENUATION, LOG_SHADOWING, SHARED
from fusiond.model.link import path_loss
from fusiond.model.units import DB_PER_NEPER, NEPERS_PER_DB

NEAR, WIDE, FITTED = range(3)  # the proposal's parts, and the samples' own Gaussian
PLACE_X, PLACE_Y, PRIOR_X, PRIOR_Y, PRIOR_XX, PRIOR_XY, PRIOR_YY = range(7)  # of `tracks`

_NEVER = -1e30
_DEGREES = 12  # of the proposal
_EFFECTIVE_SHARE, _MOST_STEPS = 0.4, 60
_SHORTEST_MOVE = 0.07  # as a share of an independent draw
_PEAK = 0.3796  # of Student's t of five degrees
_POWER_SPREAD_DB = 5.5  # of the transmitters that share a band, under the loudest
_POWER_SLACK_DB = 1.0  # by which a power may press against its limits
_ANY_POWER, _ANY_POWER_DB = 0.1, 20.0  # a transmitter may be nothing like the others
_JUMP_CHANCE = 0.002  # that a transmitter is nowhere near its track


class Cloud(NamedTuple):
    """A sample has D unknowns, and then ln q and ln π."""

    samples: Singles  # (blocks, D + 2, SINGLES)
    spare: Singles  # the same
    trial: Singles  # (2, D + 2, SINGLES)
    free: Indices  # the unknowns that are not given, and that matter
    gaussians: Floats  # (3, F + 1, F) over those: a Cholesky factor, and the mean
    log_peaks: Floats  # (2,) of the proposal's parts
    # By transmitter: a place that tells it from the others, and the Gaussian that its past gives.
    tracks: Floats
    weights: Singles  # (blocks, SINGLES)
    mirror: Floats  # x and y on the line of the sensors, cos 2θ and sin 2θ. Empty if there is none


@inlined
def _student(score: Lanes) -> Lanes:
    """The density of five degrees."""
    tail = larger(5 / (5 + score * score), 1e-6)
    return _PEAK * tail * tail * tail


@kernel
def _log_posterior(work: Work, cloud: Cloud, block: Singles) -> Lanes:
    given, count = work.given[0], work.given[0].count
    result = outside = filled(load(block, (0, 0)), 0.0)
    loudest_dbm = filled(result, -1e9)
    # The proposal has left its wide part's scores, and that part has the shared unknowns' prior.
    for a in range(len(cloud.free)):
        if cloud.free[a] < SHARED:
            result += log(
                _student(load(cloud.trial[1], (a, 0))) * (1 / cloud.gaussians[WIDE, a, a])
            )
    per_m = shared(work, block, ATTENUATION) * (NEPERS_PER_DB / 1000)
    loss = path_loss(
        shared(work, block, ALPHA), per_m, given.reference_m, math.log(given.reference_m)
    )
    for n in range(count):
        first, track = SHARED + EACH * n, cloud.tracks[n]
        wanted_dbm = load(block, (first + at.POWER, 0)) - set_links(work, block, n)
        power_dbm = smaller(larger(wanted_dbm, given.least_dbm), given.most_dbm)
        store(work.own, (at.OWN_POWER, n, 0), power_dbm * NEPERS_PER_DB)
        loudest_dbm = larger(loudest_dbm, power_dbm)
        slack = (wanted_dbm - power_dbm) * (1 / _POWER_SLACK_DB)
        east, north = (
            load(block, (first + at.SHADOW_EAST, 0)),
            load(block, (first + at.SHADOW_NORTH, 0)),
        )
        result -= 0.5 * (slack * slack + east * east + north * north) + math.log(2 * math.pi)

        x, y = load(block, (first + at.X, 0)), load(block, (first + at.Y, 0))
        east, north = x - track[PRIOR_X], y - track[PRIOR_Y]
        square = east * (track[PRIOR_XX] * east + 2 * track[PRIOR_XY] * north)
        tail = 6 / (6 + square + track[PRIOR_YY] * north * north)
        past = larger(tail * tail, 1e-6)
        result += log(load(work.own, (at.OWN_DENSITY, n, 0)) * larger(past * past, _JUMP_CHANCE))
        storey = load(block, (first + at.STOREY, 0))
        outside = larger(outside, larger(0 - storey, storey - len(work.heights_m)))
        outside = larger(outside, larger(x, 0 - x) - given.half_width)
        outside = larger(outside, larger(y, 0 - y) - given.half_height)
        # Of the orders in which the same transmitters can be listed, one stands for all.
        result += math.log(n + 1)
        for other in range(n):
            east = x - load(block, (SHARED + EACH * other + at.X, 0))
            north = y - load(block, (SHARED + EACH * other + at.Y, 0))
            east *= cloud.tracks[other, PLACE_X] - track[PLACE_X]
            outside = larger(
                outside, east + north * (cloud.tracks[other, PLACE_Y] - track[PLACE_Y])
            )
    if count and given.most_dbm - given.least_dbm > 1e8:
        score = (loudest_dbm - loss * DB_PER_NEPER - given.level_dbm) / given.level_deviation
        result += log(
            (1 - _ANY_POWER) * _student(score) / given.level_deviation
            + _ANY_POWER * _student(score * (given.level_deviation / _ANY_POWER_DB)) / _ANY_POWER_DB
        )
        for n in range(count if count > 1 else 0):
            off_db = load(work.own, (at.OWN_POWER, n, 0)) * DB_PER_NEPER - loudest_dbm
            result += log(_student(off_db / _POWER_SPREAD_DB) / _PEAK)
        result += (count - 1) * math.log(2 * _PEAK / _POWER_SPREAD_DB) - math.log(count)
    else:
        result -= count * math.log(given.most_dbm - given.least_dbm + 2.5 * _POWER_SLACK_DB)
    result += log_likelihood(work, block)
    return if_above(outside, 0.0, _NEVER, if_above(result, _NEVER, result, _NEVER))


@kernel
def _whiten(gaussian: Floats, free: Indices, block: Singles, scores: Singles) -> Lanes:
    """Returns the sum of the scores' squares."""
    squares = filled(load(block, (0, 0)), 0.0)
    for a in range(len(free)):
        score = load(block, (free[a], 0)) - gaussian[len(free), a]
        for c in range(a):
            score -= gaussian[a, c] * load(scores, (c, 0))
        score *= 1 / gaussian[a, a]
        store(scores, (a, 0), score)
        squares += score * score
    return squares


@kernel
def _colour(gaussian: Floats, free: Indices, scores: Singles, block: Singles) -> None:
    for a in range(len(free)):
        value = gaussian[a, a] * load(scores, (a, 0))
        for c in range(a):
            value += gaussian[a, c] * load(scores, (c, 0))
        store(block, (free[a], 0), value + gaussian[len(free), a])


@kernel
def _log_proposal(cloud: Cloud, block: Singles) -> Lanes:
    power = -0.5 * (_DEGREES + len(cloud.free))
    near = _whiten(cloud.gaussians[NEAR], cloud.free, block, cloud.trial[1])
    wide = _whiten(cloud.gaussians[WIDE], cloud.free, block, cloud.trial[1])
    near = cloud.log_peaks[NEAR] + power * log(1 + near * (1 / _DEGREES))
    wide = cloud.log_peaks[WIDE] + power * log(1 + wide * (1 / _DEGREES))
    return larger(near, wide) + log(1 + exp(smaller(near - wide, wide - near)))


@kernel
def _evaluate(work: Work, cloud: Cloud, block: Singles) -> None:
    store(block, (len(block) - 2, 0), _log_proposal(cloud, block))
    store(block, (len(block) - 1, 0), _log_posterior(work, cloud, block))


@kernel
def _origin(work: Work, i: int) -> float:
    """Single precision needs places that are small, which those of a map projection are not."""
    own = (i - SHARED) % EACH if i >= SHARED else -1
    return float(
        work.given[0].centre_x if own == at.X else work.given[0].centre_y if own == at.Y else 0.0
    )


@kernel
def _factorise(covariance: Floats, free: Indices, gaussian: Floats) -> None:
    """Cholesky's method. What rounding has left nothing of is given a little."""
    for a in range(len(free)):
        for c in range(a + 1):
            rest = covariance[free[a], free[c]]
            for k in range(c):
                rest -= gaussian[a, k] * gaussian[c, k]
            if c < a:
                gaussian[a, c] = rest / gaussian[c, c]
            else:
                least = (2e-7 * gaussian[len(free), a]) ** 2 + 1e-4 * covariance[free[a], free[a]]
                gaussian[a, a] = math.sqrt(max(rest, 0.0) + least + 1e-20)


@kernel
def _propose(work: Work, cloud: Cloud, starts: Floats, wide_share: float, powers: bool) -> None:
    free, size, block = cloud.free, starts.shape[2], cloud.trial[0]
    for i in range(size):
        store(block, (i, 0), filled(load(block, (i, 0)), starts[NEAR, size, i] - _origin(work, i)))
    for n in range(work.given[0].count * powers):
        starts[NEAR, size, SHARED + EACH * n + at.POWER] += (
            total(set_links(work, block, n)) / SINGLES
        )
    for part in range(2):
        gaussian, half = cloud.gaussians[part], 0.5 * len(free)
        for a in range(len(free)):
            gaussian[len(free), a] = starts[part, size, free[a]] - _origin(work, free[a])
        _factorise(starts[part], free, gaussian)
        peak = math.lgamma(_DEGREES / 2 + half) - math.lgamma(_DEGREES / 2)
        for a in range(len(free)):
            peak -= math.log(math.sqrt(math.pi * _DEGREES) * gaussian[a, a])
        cloud.log_peaks[part] = peak + math.log(wide_share if part == WIDE else 1 - wide_share)
    for b in range(len(cloud.samples)):
        block, gamma = cloud.samples[b], exponentials(work.given)
        for _ in range(_DEGREES // 2 - 1):
            gamma += exponentials(work.given)
        for i in range(size):
            store(block, (i, 0), filled(gamma, starts[WIDE, size, i]))
        for a in range(len(free)):
            store(cloud.trial[1], (a, 0), sqrt(_DEGREES / 2 / gamma) * normals(work.given))
        _colour(
            cloud.gaussians[WIDE if b < wide_share * len(cloud.samples) else NEAR],
            free,
            cloud.trial[1],
            block,
        )
        _evaluate(work, cloud, block)


@kernel
def _weigh(cloud: Cloud, step: float) -> tuple[float, float]:
    """For so much more of β: the logarithm of the mean weight, and the effective samples."""
    samples, last, top = cloud.samples, cloud.samples.shape[1] - 1, _NEVER
    for b in range(len(samples)):
        for lane in range(SINGLES):
            top = max(top, samples[b, last, lane] - samples[b, last - 1, lane])
    sums = squares = filled(load(samples, (0, 0, 0)), 0.0)
    for b in range(len(samples)):
        target = load(samples, (b, last, 0))
        weight = exp(step * (target - load(samples, (b, last - 1, 0)) - top))
        weight = if_above(target, 0.5 * _NEVER, weight, 1e-15)
        store(cloud.weights, (b, 0), weight)
        sums, squares = sums + weight, squares + weight * weight
    return step * top + math.log(total(sums) / cloud.weights.size), total(sums) ** 2 / total(
        squares
    )


@kernel
def _resample(work: Work, cloud: Cloud) -> None:
    """Systematically. Copies of one sample go to different blocks."""
    samples, blocks, sums = cloud.samples, len(cloud.samples), 0.0
    for b in range(blocks):
        sums += total(load(cloud.weights, (b, 0)))
    stride, source = sums / cloud.weights.size, -1
    behind = stride * uniform(work.given) + 1e-30
    for target in range(cloud.weights.size):
        while behind > 0 and source + 1 < cloud.weights.size:
            source += 1
            behind -= cloud.weights[source // SINGLES, source % SINGLES]
        behind += stride
        for i in range(samples.shape[1]):
            cloud.spare[target % blocks, i, target // blocks] = samples[
                source // SINGLES, i, source % SINGLES
            ]
    for b in range(blocks):
        for i in range(samples.shape[1]):
            store(samples, (b, i, 0), load(cloud.spare, (b, i, 0)))


@kernel
def _fit_gaussian(cloud: Cloud, moments: Floats) -> None:
    samples, free, gaussian = cloud.samples, cloud.free, cloud.gaussians[FITTED]
    for a in range(len(free)):
        first, sums = samples[0, free[a], 0], filled(load(samples, (0, 0, 0)), 0.0)
        for b in range(len(samples)):
            sums += load(samples, (b, free[a], 0)) - first
        gaussian[len(free), a] = first + total(sums) / cloud.weights.size
        for c in range(a + 1):
            products = 0 * sums
            for b in range(len(samples)):
                off = load(samples, (b, free[a], 0)) - gaussian[len(free), a]
                products += off * (load(samples, (b, free[c], 0)) - gaussian[len(free), c])
            moments[free[a], free[c]] = moments[free[c], free[a]] = (
                total(products) / cloud.weights.size
            )
    _factorise(moments, free, gaussian)


@kernel
def _move(work: Work, cloud: Cloud, block: Singles, beta: float) -> None:
    trial, scores, last = cloud.trial[0], cloud.trial[1], len(block) - 1
    length = larger(exp(-0.7 * exponentials(work.given)), _SHORTEST_MOVE)
    kept = sqrt(1 - length * length)
    odds = exponentials(work.given) - 0.5 * _whiten(
        cloud.gaussians[FITTED], cloud.free, block, scores
    )
    for a in range(len(cloud.free)):
        score = kept * load(scores, (a, 0)) + length * normals(work.given)
        store(scores, (a, 0), score)
        odds += 0.5 * score * score
    for i in range(last - 1):
        store(trial, (i, 0), load(block, (i, 0)))
    _colour(cloud.gaussians[FITTED], cloud.free, scores, trial)
    _evaluate(work, cloud, trial)
    odds += (1 - beta) * (load(trial, (last - 1, 0)) - load(block, (last - 1, 0)))
    odds += beta * (load(trial, (last, 0)) - load(block, (last, 0)))
    for i in range(last + 1):
        store(block, (i, 0), if_above(odds, 0.0, load(trial, (i, 0)), load(block, (i, 0))))


@kernel
def _reflect(work: Work, cloud: Cloud, block: Singles, n: int) -> None:
    """Offers a transmitter its mirror image, which no short step would reach. Barker's rule."""
    trial, last, first, mirror = cloud.trial[0], len(block) - 1, SHARED + EACH * n, cloud.mirror
    for i in range(last - 1):
        store(trial, (i, 0), load(block, (i, 0)))
    for i in first + at.X, first + at.SHADOW_EAST:
        x, y = mirror[0] * (i == first), mirror[1] * (i == first)
        east, north = load(block, (i, 0)) - x, load(block, (i + 1, 0)) - y
        store(trial, (i, 0), x + mirror[2] * east + mirror[3] * north)
        store(trial, (i + 1, 0), y + mirror[3] * east - mirror[2] * north)
    _evaluate(work, cloud, trial)
    odds = log(exponentials(work.given) / exponentials(work.given))
    odds += load(trial, (last, 0)) - load(block, (last, 0))
    for i in range(last + 1):
        store(block, (i, 0), if_above(odds, 0.0, load(trial, (i, 0)), load(block, (i, 0))))


@entry
def draw(
    memory: Work,
    room: Cloud,
    starts: Floats,  # (2, D + 1, D): the covariance and the mean of each part of the proposal
    wide_share: float,
    powers: bool,  # the near mean has powers in place of levels
    moves: int,  # in each step
    result: Floats,  # (D, samples): is filled from the posterior, with powers
    moments: Floats,  # (D + 1, D), all 0: is filled with its covariance and mean, with levels
) -> float:
    """Returns the log evidence."""
    work: Work = by_reference(memory)
    cloud: Cloud = by_reference(room)
    given, beta, log_evidence = work.given[0], 0.0, 0.0
    _propose(work, cloud, starts, wide_share, powers)
    for steps in range(1, _MOST_STEPS + 1):
        step, wanted = 1 - beta, _EFFECTIVE_SHARE * _weigh(cloud, 0.0)[1]
        gain, effective = _weigh(cloud, step)
        while effective < wanted and step > 1e-9 and steps < _MOST_STEPS:
            step *= 0.7
            gain, effective = _weigh(cloud, step)
        beta, log_evidence = beta + step, log_evidence + gain
        _resample(work, cloud)
        for turn in range(moves):
            if turn % 2 == 0:
                _fit_gaussian(cloud, moments)
            for b in range(len(cloud.samples)):
                _move(work, cloud, cloud.samples[b], beta)
        if beta > 1 - 1e-12:
            break
    for n in range(given.count if len(cloud.mirror) else 0):
        for b in range(len(cloud.samples)):
            _reflect(work, cloud, cloud.samples[b], n)
    _fit_gaussian(cloud, moments)
    for b in range(len(cloud.samples)):
        block = cloud.samples[b]
        for i in range(len(result)):
            moments[len(result), i] += (
                _origin(work, i) + total(load(block, (i, 0))) / SINGLES
            ) / len(cloud.samples)
        for n in range(given.count):
            i = SHARED + EACH * n + at.POWER
            power_dbm = load(block, (i, 0)) - set_links(work, block, n)
            store(block, (i, 0), smaller(larger(power_dbm, given.least_dbm), given.most_dbm))
        for i in range(len(result)):
            for lane in range(SINGLES):
                result[i, b * SINGLES + lane] = _origin(work, i) + block[i, lane]
    return log_evidence


@entry
def predict(memory: Work, samples: Floats, block: Singles, result: Floats) -> None:
    """For each link of the table, over SINGLES samples: the signal's mean, its variance with the
    shadowing, how much it changes for each metre that a transmitter moves, and its variance
    without the shadowing."""
    work: Work = by_reference(memory)
    given, table = work.given[0], work.table
    for i in range(len(samples)):
        for lane in range(SINGLES):
            block[i, lane] = samples[i, lane] - _origin(work, i)
    for n in range(given.count):
        set_links(work, block, n)
        power_dbm = load(block, (SHARED + EACH * n + at.POWER, 0))
        store(work.own, (at.OWN_POWER, n, 0), power_dbm * NEPERS_PER_DB)
    alpha, per_km = shared(work, block, ALPHA), shared(work, block, ATTENUATION) * NEPERS_PER_DB
    shadowing = exp(2 * shared(work, block, LOG_SHADOWING)) * NEPERS_PER_DB**2
    for k in range(len(work.order)):
        work.sequence[at.CORRELATION, k] = 0.0
        level, variance = signal(work, k, shadowing)
        result[0, k] = total(level) / SINGLES
        off, slope = level - result[0, k], 0 * level
        result[3, k] = total(off * off) / SINGLES
        result[1, k] = total(variance) / SINGLES + result[3, k]
        for n in range(given.count):
            east = load(block, (SHARED + EACH * n + at.X, 0)) - (table[link.X, k] - given.centre_x)
            north = load(block, (SHARED + EACH * n + at.Y, 0)) - (table[link.Y, k] - given.centre_y)
            distance = sqrt(east * east + north * north + (0.1 * given.reference_m) ** 2)
            slope += load(work.own, (at.OWN_SHARE, n, 0)) * (alpha / distance + per_km / 1000)
        result[2, k] = total(slope) / SINGLES
