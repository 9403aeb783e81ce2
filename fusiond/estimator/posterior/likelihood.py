"""The model's density, for the samples in the lanes of one block.

Given the places, the shadowing is integrated out. Links that share theirs are taken in turn, each
with what those before it have shown of it: a Kalman filter along a mast's antennas, or along a
route. Where σ is next to none, the readings' noise shrinks with it, so that readings which fit
exactly are believed exactly. A rare reading has nothing to do with the model.

The sampler does not move a transmitter's power but its mean level at the sensors that hear it.
The readings fix that whatever the place, so a step in the place needs none in the power.
"""

import math

from fusiond.arrays import Singles
from fusiond.compiled.compiling import inlined, kernel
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
)
from fusiond.estimator.posterior import links as link
from fusiond.estimator.posterior import memory as at
from fusiond.estimator.posterior.memory import EACH, Work
from fusiond.estimator.posterior.propagation import (
    ALPHA,
    ATTENUATION,
    FLOOR,
    LOG_FLOOR_SPREAD,
    LOG_PATTERN,
    LOG_SHADOWING,
    SHARED,
    SKEW,
    SLAB,
)
from fusiond.model.antennas import pattern_loss_db
from fusiond.model.link import path, path_loss
from fusiond.model.reading import (
    chance_above,
    density_if_clear,
    density_if_lost,
    error_density,
    sum_moments,
)
from fusiond.model.units import DB_PER_NEPER, NEPERS_PER_DB

_SIDE_SHADOWING = 0.5  # of σ: without it, many far and weak links would outvote the few near ones
_NEAR_FIELD = 0.01  # of the reference distance for each dB of σ, up to the next: levels stop rising
_NEAR_FIELD_DB = 4.0
_EXACT_DB = 0.1  # of σ
_OUTLIER_CHANCE, _OUTLIER_RANGE_DB = 0.01, 70.0
_OUTLIER = _OUTLIER_CHANCE / (_OUTLIER_RANGE_DB * NEPERS_PER_DB)
# Of the prior of a place: near the masts, and where a survey went. The rest is anywhere.
_NEAR_MASTS, _SURVEYED = 0.85, 0.7
_FEWEST_HEARING = 0.7  # sensors. A transmitter that none hears fits anything, and is not counted


@inlined
def shared(work: Work, block: Singles, index: int) -> Lanes:
    return smaller(larger(load(block, (index, 0)), work.limits[0, index]), work.limits[1, index])


@kernel
def _look_up(work: Work, block: Singles, n: int) -> bool:
    """Leaves the radio map's levels and variances in `levels`. Returns whether there is a map."""
    given, first = work.given[0], SHARED + EACH * n
    off = len(work.map_densities) - 1
    for lane in range(SINGLES if off else 0):
        column = (block[first + at.X, lane] + given.centre_x - given.map_west) / given.map_cell_m
        row = (block[first + at.Y, lane] + given.centre_y - given.map_south) / given.map_cell_m
        work.cells[lane] = off
        if 0 <= column < given.map_columns and 0 <= row < given.map_rows:
            storey = int(min(max(block[first + at.STOREY, lane], 0), len(work.map_cells) - 1))
            work.cells[lane] = work.map_cells[storey, int(row) * given.map_columns + int(column)]
        work.own[at.OWN_DENSITY, n, lane] = work.map_densities[work.cells[lane]]
    for k in range(len(work.order) if off else 0):
        layer = int(work.table[link.LAYER, k])
        for lane in range(SINGLES):
            work.levels[at.LEVEL, n, k, lane] = work.map_levels_db[work.cells[lane], layer]
            work.levels[at.VARIANCE, n, k, lane] = work.map_variances[work.cells[lane], layer]
    return off > 0


@kernel
def set_links(work: Work, block: Singles, n: int) -> Lanes:
    """Fills in `levels` and the prior of the place. Returns the mean level for a power of 0."""
    given, table, first = work.given[0], work.table, SHARED + EACH * n
    x, y = load(block, (first + at.X, 0)), load(block, (first + at.Y, 0))
    alpha, slab = shared(work, block, ALPHA), shared(work, block, SLAB) * NEPERS_PER_DB
    attenuation = shared(work, block, ATTENUATION) * (NEPERS_PER_DB / 1000)
    shadowing_db = exp(shared(work, block, LOG_SHADOWING))
    near = smaller(shadowing_db, _NEAR_FIELD_DB) * (_NEAR_FIELD * given.reference_m)
    if given.nearest_m:
        near = filled(x, given.nearest_m)
    side = shadowing_db * (_SIDE_SHADOWING * NEPERS_PER_DB)
    side_east = side * load(block, (first + at.SHADOW_EAST, 0))
    side_north = side * load(block, (first + at.SHADOW_NORTH, 0))
    storey = mean = nearness = filled(x, 0.0)
    z = filled(x, work.heights_m[0])
    for above in range(1, len(work.heights_m)):
        storey = if_above(load(block, (first + at.STOREY, 0)), above, above, storey)
        z = if_above(load(block, (first + at.STOREY, 0)), above, work.heights_m[above], z)
    mapped = _look_up(work, block, n)
    for k in range(len(work.order)):
        east, north = (
            x - (table[link.X, k] - given.centre_x),
            y - (table[link.Y, k] - given.centre_y),
        )
        up, slabs = z - table[link.Z, k], storey - table[link.STOREY, k]
        distance, log_distance = path(east, north, sqrt(up * up + near * near))
        level = table[link.GAIN, k] - path_loss(alpha, attenuation, distance, log_distance)
        level -= slab * larger(slabs, 0 - slabs)
        sideways, flat = (
            (side_east * east + side_north * north) / distance,
            east * east + north * north,
        )
        if table[link.BACK, k]:
            along = east * table[link.AXIS_EAST, k] + north * table[link.AXIS_NORTH, k]
            cosine = smaller(along / sqrt(flat + 1e-12), 1.0)
            level -= NEPERS_PER_DB * pattern_loss_db(
                cosine, table[link.BEAMWIDTH, k], table[link.BACK, k]
            )
        if mapped:
            level += NEPERS_PER_DB * load(work.levels, (at.LEVEL, n, k, 0))
            sideways *= sqrt(load(work.levels, (at.VARIANCE, n, k, 0)))
        else:
            store(work.levels, (at.VARIANCE, n, k, 0), filled(x, 1.0))
        store(work.levels, (at.LEVEL, n, k, 0), level + sideways)
        mean += work.sequence[at.WEIGHT, k] * (level + sideways - table[link.GAIN, k])
        reach_m2 = at.NEAR_SHARE * table[link.SPACING, k] ** 2  # of Student's t about the mast
        if table[link.SIDE, k] != link.BELOW:
            near_share = reach_m2 / (flat + reach_m2)
            nearness += near_share * near_share * near_share * (2 / reach_m2)
    anywhere = (1 - _NEAR_MASTS) / (4 * given.half_width * given.half_height)
    prior = anywhere + nearness * (_NEAR_MASTS / (math.pi * given.masts_inside))
    prior /= len(work.heights_m)
    if mapped and work.map_densities[0] >= 0:
        prior += _SURVEYED * (load(work.own, (at.OWN_DENSITY, n, 0)) - prior)
    store(work.own, (at.OWN_DENSITY, n, 0), prior)
    return mean * DB_PER_NEPER


@inlined
def signal(work: Work, k: int, shadowing: Lanes) -> tuple[Lanes, Lanes]:
    """The mean and variance of the sum of sensor k's links. Leaves each one's share of it."""
    own, count, correlation = work.own, work.given[0].count, work.sequence[at.CORRELATION, k]
    loudest, terms, squares, variance = (
        shadowing + link.NO_POWER,
        0 * shadowing,
        0 * shadowing,
        0 * shadowing,
    )
    for n in range(count):
        known, unknown = 0 * shadowing, filled(shadowing, 1.0)
        if correlation:
            known = correlation * load(own, (at.OWN_SHADOWING, n, 0))
            unknown += correlation * correlation * (load(own, (at.OWN_UNKNOWN, n, 0)) - 1)
        store(own, (at.OWN_SHADOWING, n, 0), known)
        store(own, (at.OWN_UNKNOWN, n, 0), unknown)
        level = load(own, (at.OWN_POWER, n, 0)) + load(work.levels, (at.LEVEL, n, k, 0)) + known
        if count == 1:
            store(own, (at.OWN_SHARE, n, 0), filled(level, 1.0))
            return level, shadowing * unknown * load(work.levels, (at.VARIANCE, n, k, 0))
        store(own, (at.OWN_SHARE, n, 0), level)
        loudest = larger(loudest, level)
    if count == 0:
        return loudest, variance
    for n in range(count):
        term = exp(load(own, (at.OWN_SHARE, n, 0)) - loudest)
        store(own, (at.OWN_SHARE, n, 0), term)
        terms += term
    for n in range(count):
        share = load(own, (at.OWN_SHARE, n, 0)) / terms
        store(own, (at.OWN_SHARE, n, 0), share)
        squares += share * share
        unknown = load(own, (at.OWN_UNKNOWN, n, 0)) * load(work.levels, (at.VARIANCE, n, k, 0))
        variance += share * unknown * shadowing
    variance = smaller(variance, 40.0)
    growth = if_above(variance, 1e-2, exp(variance) - 1, variance * (1 + 0.5 * variance))
    return sum_moments(loudest, terms, squares, variance, growth)


@inlined
def _learn_shadowing(work: Work, k: int, shadowing: Lanes, step: Lanes, precision: Lanes) -> None:
    own = work.own
    for n in range(work.given[0].count):
        unknown, share = load(own, (at.OWN_UNKNOWN, n, 0)), load(own, (at.OWN_SHARE, n, 0))
        covariance = share * unknown * shadowing * load(work.levels, (at.VARIANCE, n, k, 0))
        known = load(own, (at.OWN_SHADOWING, n, 0)) + covariance * step
        store(own, (at.OWN_SHADOWING, n, 0), known)
        store(
            own, (at.OWN_UNKNOWN, n, 0), unknown * larger(1 - covariance * share * precision, 0.0)
        )


@inlined
def _over_floor(
    work: Work,
    k: int,
    mean: Lanes,
    variance: Lanes,
    skew: Lanes,
    scale: Lanes,
    guess: tuple[Lanes, Lanes],
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """As the densities of `reading`, and then the chance that the sensor makes the signal out."""
    table, level = work.table, work.table[link.LEVEL, k]
    floor = table[link.INTERFERENCE, k] + table[link.GUESSED, k] * guess[0]
    floor_variance, noise = (
        scale * table[link.INTERFERENCE_VARIANCE, k],
        scale * table[link.NOISE, k] + 1e-12,
    )
    if table[link.GUESSED, k]:
        floor_variance *= guess[1]
    clear, step, precision = density_if_clear(
        level, mean, variance, floor, floor_variance, noise, skew
    )
    if work.sequence[at.CLEAR, k]:
        return clear, step, precision, filled(mean, 1.0)
    lost, lost_step, lost_precision = density_if_lost(
        level, mean, variance, floor, floor_variance, noise, skew
    )
    ratio = exp(smaller(2 * (mean - floor), 20.0))
    return (
        larger(clear, lost),
        if_above(clear, lost, step, lost_step),
        if_above(clear, lost, precision, lost_precision),
        ratio / (ratio + 4 * (floor_variance + noise)),
    )


@kernel
def log_likelihood(work: Work, block: Singles) -> Lanes:
    """Over nepers, once `set_links` has run and each transmitter's power is in `own`."""
    given, table, sequence = work.given[0], work.table, work.sequence
    log_shadowing = shared(work, block, LOG_SHADOWING)
    square_db2 = exp(2 * log_shadowing)
    scale, shadowing = smaller(square_db2 * _EXACT_DB**-2, 1.0), square_db2 * NEPERS_PER_DB**2
    gain_scale = square_db2 * math.exp(-2 * given.usual_log_shadowing)
    pattern = shadowing * exp(2 * shared(work, block, LOG_PATTERN))
    guess = load(block, (FLOOR, 0)) * NEPERS_PER_DB, exp(2 * shared(work, block, LOG_FLOOR_SPREAD))
    usual_skew = shared(work, block, SKEW)
    total, hearing, product = 0 * scale, 0 * scale, filled(scale, 1.0)
    for turn in range(len(work.order)):
        k = work.order[turn]
        mean, variance = signal(work, k, shadowing)
        level, skew = table[link.LEVEL, k], usual_skew * (1 - sequence[at.CORRELATION, k])
        variance += gain_scale * table[link.SCATTER, k]
        if table[link.BACK, k] or sequence[at.CORRELATION, k] + sequence[at.CARRIED, k]:
            variance += pattern
        spread = variance + scale * table[link.NOISE, k] + 1e-14
        if table[link.SIDE, k] == link.BELOW:
            product *= 1 - table[link.LISTENING, k] * chance_above(level, mean, sqrt(spread))
        elif table[link.SIDE, k] == link.ABOVE:
            product *= chance_above(level, mean, sqrt(spread)) + _OUTLIER_CHANCE
            hearing += 1
        else:
            if table[link.INTERFERENCE, k] > link.NO_POWER:
                chance, step, precision, heard = _over_floor(
                    work, k, mean, variance, skew, scale, guess
                )
            else:
                chance, precision = error_density(level - mean, spread, skew), 1 / spread
                step, heard = (level - mean) * precision, filled(mean, 1.0)
            product, hearing = product * (chance + _OUTLIER), hearing + heard
            if sequence[at.CARRIED, k]:
                sound = chance / (chance + _OUTLIER)
                _learn_shadowing(work, k, shadowing, sound * step, sound * precision)
        if turn % 4 == 3:  # one logarithm for four densities. The product of more could overflow
            total, product = total + log(product), filled(scale, 1.0)
    if given.count:
        hearing *= hearing * (1 / _FEWEST_HEARING**2)
        product *= hearing / (1 + hearing) + 1e-9
    return total + log(product)
