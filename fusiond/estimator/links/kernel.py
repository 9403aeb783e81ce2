"""The compiled loop: how well each of many places explains the masts' levels.

At a given place the level is linear in the power, α, the attenuation, the slab loss and the lobe.
Those are fitted, together with σ, by reweighted least squares, and integrated out by Laplace's
method. The shadowing is Student's t, with a scale that is smaller above its mode than below. The
chance of passing a bound is logistic. Each lane of a register holds one place.
"""

import math

from fusiond.estimator.kernels.compiling import entry, inlined, kernel
from fusiond.estimator.kernels.lanes import (
    DOUBLES,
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
from fusiond.estimator.problem import Floats

X, Y, Z, STOREY = range(4)  # rows of the places, and the first columns of the masts
SIDE, LISTENING, WEIGHT, SPACING = range(4, 8)
POWER, ALPHA, ATTENUATION, SLAB, LOBE_EAST, LOBE_NORTH = range(6)
TERMS = 6
SHADOWING = TERMS  # a further row of the priors, for ln σ
MEAN, DEVIATION, LOWEST, HIGHEST = range(4)  # their columns
# Rows of the results, after each term's mean and then each one's variance.
NATS, NEARNESS, SCALE, SQUARES, SPARE = range(2 * TERMS, 2 * TERMS + 5)
RESULTS = 2 * TERMS + 5

ABOVE, BELOW, MODE = 0.75, 1.15, 0.35  # the shadowing's two scales, and its mode, in units of σ
BOUND_SCALE = 0.6  # of the logistic, in units of σ
_DEGREES = 20.0
_LOG_NORMALISER = 0.24  # ln of Student's constant over two
_STEPS = 4
_DB = 10 / math.log(10)


@inlined
def _set_terms(
    places: Floats, p: int, masts: Floats, reference_m: float, near_m2: float, terms: Floats
) -> Lanes:
    """Each mast's slope by each term. Returns the density of a place near the masts."""
    x, y, z = load(places, (X, p)), load(places, (Y, p)), load(places, (Z, p))
    nearness, total_weight, log_reference = filled(x, 0.0), 0.0, math.log(reference_m)
    for m in range(len(masts)):
        east, north, up = x - masts[m, X], y - masts[m, Y], z - masts[m, Z]
        flat = east * east + north * north
        square = flat + up * up + near_m2
        distance, slabs = sqrt(square), load(places, (STOREY, p)) - masts[m, STOREY]
        store(terms, (m, POWER, 0), filled(x, 1.0))
        store(terms, (m, ALPHA, 0), _DB * (log_reference - 0.5 * log(square)))
        store(terms, (m, ATTENUATION, 0), (reference_m - distance) * 1e-3)
        store(terms, (m, SLAB, 0), smaller(slabs, 0 - slabs))
        store(terms, (m, LOBE_EAST, 0), east / distance)
        store(terms, (m, LOBE_NORTH, 0), north / distance)
        reach = 0.5 * masts[m, SPACING]
        wide = flat + reach * reach
        nearness += masts[m, WEIGHT] * reach / (wide * sqrt(wide))
        total_weight += masts[m, WEIGHT]
    return nearness / (2 * math.pi * total_weight)


@inlined
def _exact(
    residual: Lanes, noise: Lanes, scale: Lanes, step: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """A level's log density, the slope and curvature of that, and its weighted square."""
    error, above, below = residual - MODE * scale, ABOVE * scale, BELOW * scale
    above, below = above * above + noise, below * below + noise
    variance = if_above(error, 0.0, above, below)
    # The first step is Gaussian, since it starts far off.
    tail = 1 + error * error * (step > 0) / (_DEGREES * variance)
    curvature, nats = (1 + 1 / _DEGREES) / (variance * tail), filled(error, 0.0)
    if step == _STEPS - 1:
        nats -= (_DEGREES + 1) / 2 * log(tail) + log(sqrt(above) + sqrt(below)) + _LOG_NORMALISER
    return nats, curvature * error, curvature, curvature * error * error


@inlined
def _bound(
    residual: Lanes, noise: Lanes, scale: Lanes, side: float, listening: float, step: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The same for a bound, as a chance."""
    width = BOUND_SCALE * sqrt(scale * scale + noise)
    broken = 1 / (1 + exp(smaller(residual * (0 - side) / width, 50.0)))
    chance, nats = 1 - listening * broken, filled(residual, 0.0)
    change = listening * broken * (1 - broken) / (chance * width)
    if step == _STEPS - 1:
        nats = log(chance)
    return nats, side * change, change * (1 - broken) / width, side * change * residual


@kernel
def _sweep(system: Floats, priors: Floats) -> Lanes:
    """Turns the matrix into minus its inverse and the last column into the step. The corner is
    then minus twice the step's gain. Returns the determinant, over that of the priors."""
    determinant = filled(load(system, (0, 0, 0)), 1.0)
    for j in range(TERMS):
        pivot = larger(load(system, (j, j, 0)), priors[j, DEVIATION] ** -2)
        inverse = 1 / pivot
        determinant *= pivot * priors[j, DEVIATION] ** 2
        for i in range(TERMS + 1):
            if i != j:
                factor = load(system, (i, j, 0)) * inverse
                for k in range(TERMS + 1):
                    entry_ = load(system, (i, k, 0)) - factor * load(system, (j, k, 0))
                    store(system, (i, k, 0), entry_)
                store(system, (i, j, 0), factor)
        for k in range(TERMS + 1):
            store(system, (j, k, 0), load(system, (j, k, 0)) * inverse)
        store(system, (j, j, 0), 0 - inverse)
    return determinant


@kernel
def _take_step(system: Floats, priors: Floats, results: Floats, p: int) -> Lanes:
    """Within the limits. Returns how many of the terms the readings have had to fix."""
    fixed = filled(load(system, (0, 0, 0)), 0.0)
    for j in range(TERMS):
        variance = 0 - load(system, (j, j, 0))
        store(results, (j, p), load(results, (j, p)) + load(system, (j, TERMS, 0)))
        store(results, (TERMS + j, p), variance)
        fixed += 1 - variance * priors[j, DEVIATION] ** -2
    for j in range(LOBE_EAST):
        value, own = load(results, (j, p)), smaller(load(system, (j, j, 0)), -1e-30)
        beyond = value - smaller(larger(value, priors[j, LOWEST]), priors[j, HIGHEST])
        for i in range(TERMS):
            store(results, (i, p), load(results, (i, p)) - load(system, (i, j, 0)) / own * beyond)
        store(system, (TERMS, TERMS, 0), load(system, (TERMS, TERMS, 0)) - beyond * beyond / own)
    return fixed


@kernel
def _gather(
    masts: Floats,
    levels: Floats,
    column: int,
    terms: Floats,
    system: Floats,
    results: Floats,
    p: int,
    step: int,
) -> tuple[Lanes, Lanes]:
    """Adds the masts to the normal equations. Returns their nats and their weighted squares."""
    scale = load(results, (SCALE, p))
    all_nats = all_squares = filled(scale, 0.0)
    for m in range(len(masts)):
        side, weight = masts[m, SIDE], masts[m, WEIGHT]
        if side and not (step and masts[m, LISTENING]):
            continue
        residual, noise = load(levels, (0, m, column)), load(levels, (1, m, column))
        for j in range(TERMS):
            residual -= load(terms, (m, j, 0)) * load(results, (j, p))
        if side:
            parts = _bound(residual, noise, scale, side, masts[m, LISTENING], step)
        else:
            parts = _exact(residual, noise, scale, step)
        nats, slope, curvature, square = parts
        all_nats += weight * nats
        all_squares += weight * square
        for i in range(TERMS):
            term = weight * load(terms, (m, i, 0))
            store(system, (i, TERMS, 0), load(system, (i, TERMS, 0)) + term * slope)
            term *= curvature
            for j in range(i, TERMS):
                store(system, (i, j, 0), load(system, (i, j, 0)) + term * load(terms, (m, j, 0)))
    return all_nats, all_squares


@entry
def weigh_places(
    places: Floats,  # (4, P), in whole lanes
    masts: Floats,  # (M, 8)
    levels: Floats,  # (2, M, P or DOUBLES): each mast's level, and the variance of its noise
    priors: Floats,  # (TERMS + 1, 4)
    reference_m: float,  # the distance at which the power is taken
    near_m2: float,
    terms: Floats,  # (M, TERMS, DOUBLES), room to work in
    system: Floats,  # (TERMS + 1, TERMS + 1, DOUBLES), the same
    results: Floats,  # (RESULTS, P)
) -> None:
    usual, degrees = math.exp(priors[SHADOWING, MEAN]), 0.5 * priors[SHADOWING, DEVIATION] ** -2
    exact = 0.0
    for m in range(len(masts)):
        exact += masts[m, WEIGHT] * (masts[m, SIDE] == 0)
    for p in range(0, places.shape[1], DOUBLES):
        nearness = _set_terms(places, p, masts, reference_m, near_m2, terms)
        zero = filled(nearness, 0.0)
        store(results, (NEARNESS, p), nearness)
        store(results, (SCALE, p), zero + usual)
        for j in range(TERMS):
            store(results, (j, p), zero + priors[j, MEAN])
        for step in range(_STEPS):
            for i in range(TERMS + 1):
                for j in range(TERMS + 1):
                    store(system, (i, j, 0), zero)
            column = p % levels.shape[2]
            nats, squares = _gather(masts, levels, column, terms, system, results, p, step)
            for i in range(TERMS):
                precision, gap = priors[i, DEVIATION] ** -2, priors[i, MEAN] - load(results, (i, p))
                store(system, (i, i, 0), load(system, (i, i, 0)) + precision)
                store(system, (i, TERMS, 0), load(system, (i, TERMS, 0)) + precision * gap)
                nats -= 0.5 * precision * gap * gap
                for j in range(i + 1, TERMS + 1):
                    store(system, (j, i, 0), load(system, (i, j, 0)))
            determinant = _sweep(system, priors)
            spare = exact - _take_step(system, priors, results, p)
            scale, corner = load(results, (SCALE, p)), load(system, (TERMS, TERMS, 0))
            squares = larger(squares + corner, 0.0) * scale * scale
            if step == _STEPS - 1:
                ratio = usual / scale
                nats += degrees * (log(ratio) + 0.5 * (1 - ratio * ratio))
                store(results, (NATS, p), nats - 0.5 * (corner + log(determinant)))
                store(results, (SQUARES, p), squares)
                store(results, (SPARE, p), spare)
            elif step:
                variance = (degrees * usual * usual + squares) / (degrees + larger(spare, 0.0))
                store(results, (SCALE, p), sqrt(variance))
