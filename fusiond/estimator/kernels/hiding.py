"""The chance that one more transmitter would go unnoticed beside those of the best fit.

It is the mean, over where such a transmitter may be and how strong, of its likelihood ratio
against the fit without it. A transmitter hides in a corner without sensors, behind a louder one,
or close beside one whose place and power give way to it. That giving way is followed to first
order: with a the scores that the newcomer adds, r the fit's own, J their Jacobian and H the
Hessian, the unknowns shift by H⁻¹Jᵀa, what stays to be seen is χ² = aᵀa − aᵀJH⁻¹Jᵀa, and

    ln ratio = rᵀa − χ² / 2

A newcomer with a χ² well over NOTICEABLE is left out here. It is the search's to find.
"""

import math

import numpy as np

from fusiond.compiled.compiling import kernel
from fusiond.compiled.lanes import DOUBLES, exp, filled, load, log, sqrt, store, total
from fusiond.estimator.kernels import memory as at
from fusiond.estimator.kernels.cholesky import solve_lower
from fusiond.estimator.kernels.evidence import BEND, NOTICEABLE
from fusiond.estimator.kernels.memory import Work
from fusiond.estimator.kernels.model import link_level
from fusiond.estimator.kernels.modes import revisit
from fusiond.model.link import path
from fusiond.model.units import NEPERS_PER_DB

# Transmitters that share a band are taken to differ in power by about this much.
POWER_SPREAD_DB = 4.0
PLAIN = 100 * NOTICEABLE  # before any giving way: no fit makes up for so much

# x and y in the unit square, and a power. Roberts' sequence spreads them more evenly than chance.
_EVEN = (0.5 + np.arange(128)[:, None] * 1.2207440846 ** -np.arange(1.0, 4)) % 1
NEWCOMERS = (_EVEN - 0.5) * (1, 1, math.sqrt(12) * POWER_SPREAD_DB * NEPERS_PER_DB)


@kernel
def add_newcomer(work: Work, x: float, y: float, level: float) -> tuple[float, float]:
    """Leaves a in ADDED, and returns aᵀa and rᵀa."""
    given, sensors, point = work.given[0], work.sensors, work.vectors[at.POINT]
    squares = agreement = filled(load(sensors, (0, 0)), 0.0)
    for k in range(0, given.sensors, DOUBLES):
        east, north = load(sensors, (at.X, k)) - x, load(sensors, (at.Y, k)) - y
        distance, log_distance = path(east, north, load(sensors, (at.HEIGHT, k)))
        link = link_level(
            given, level, point[at.ALPHA], point[at.ATTENUATION], distance, log_distance
        )
        root = sqrt(load(sensors, (at.WEIGHT, k)))
        rise = log(1 + exp(link - load(sensors, (at.MEAN, k))))
        added = root * rise / sqrt(load(sensors, (at.SPREAD, k)))
        store(sensors, (at.ADDED, k), added)
        squares += added * added
        agreement += added * root * load(sensors, (at.SCORE, k))
    return total(squares), total(agreement)


@kernel
def weigh_hidden(work: Work, count: int) -> None:
    """Sets the state's `hiding`."""
    point, shift, size = work.vectors[at.POINT], work.vectors[at.STEP], at.SHARED + 3 * count
    x, y, level = work.unknowns[at.SHARED], work.unknowns[at.SHARED + 1], work.unknowns[size - 1]
    revisit(work, count, 0, BEND)
    weights = 0.0
    for m in range(len(NEWCOMERS)):
        like = point[at.SHARED + 3 * (m % count) + at.LEVEL] + NEWCOMERS[m, at.LEVEL]
        seen, agreement = add_newcomer(
            work,
            x.width * NEWCOMERS[m, at.X],
            y.width * NEWCOMERS[m, at.Y],
            min(max(like, level.low), level.high),
        )
        if not seen < PLAIN:
            continue
        for i in range(size):
            products = filled(load(work.sensors, (0, 0)), 0.0)
            for k in range(0, work.given[0].sensors, DOUBLES):
                products += load(work.slopes, (0, i, k)) * load(work.sensors, (at.ADDED, k))
            shift[i] = total(products)
        solve_lower(work.matrices, shift, size)
        for i in range(size):
            seen -= shift[i] * shift[i]
        weights += math.exp(agreement - 0.5 * seen) / (1 + (seen / NOTICEABLE) ** 2)
    work.state[0].hiding = weights / len(NEWCOMERS)
