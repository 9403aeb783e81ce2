"""The memory that the sampler works in.

A sample is a column: the unknowns of `propagation`, and then these for each transmitter.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusiond.arrays import Floats, Indices, Singles
from fusiond.compiled.compiling import brief_entry, kernel
from fusiond.compiled.lanes import SINGLES
from fusiond.estimator.posterior import links as link
from fusiond.estimator.posterior.links import Links
from fusiond.estimator.posterior.propagation import LOG_SHADOWING, SHARED
from fusiond.model.units import DB_PER_NEPER

# POWER is in dBm at 1 m. The whole part of STOREY is the storey. The last two are standard normal:
# the shadowing that links to one side share, as a cosine of the direction.
X, Y, POWER, STOREY, SHADOW_EAST, SHADOW_NORTH = range(6)
EACH = 6
CORRELATION, CARRIED, CLEAR, WEIGHT = range(4)  # rows of `sequence`
LEVEL, VARIANCE = range(2)  # planes of `levels`
# Rows of `own`: a transmitter's power, the prior density of its place, a mast's shadowing towards
# it with the share of that which is still unknown, and its share of the reading in hand.
OWN_POWER, OWN_DENSITY, OWN_SHADOWING, OWN_UNKNOWN, OWN_SHARE = range(5)

NEAR_SHARE = 0.8  # of the spacing squared: the reach of a place's prior about a mast
_ANY_LEVEL_DB = 9.0  # where none is known, its level is expected to be like the readings
_CLEAR, _SURELY_CLEAR = 0.7, 1.5  # nepers over the interference, from which a signal shows
# Readings along a route are alike for this share of their distance from the transmitter.
_ROUTE_CORRELATION = 0.25

Records = Any
_NUMBERS = """centre_x centre_y half_width half_height reference_m nearest_m usual_log_shadowing
level_dbm level_deviation least_dbm most_dbm map_west map_south map_cell_m masts_inside"""
_WHOLE_NUMBERS = "map_columns map_rows count random"
_GIVEN = np.dtype(
    [(x, "f8") for x in _NUMBERS.split()] + [(x, "i8") for x in _WHOLE_NUMBERS.split()], align=True
)


class Work(NamedTuple):
    given: Records  # (1,)
    table: Floats
    order: Indices  # of the links: those that share their shadowing follow each other
    # By link: its correlation with the one before, whether the next has any with it, whether it is
    # surely clear of its floor, and its weight in the mean level that stands for the power.
    sequence: Floats
    limits: Floats  # (2, SHARED)
    heights_m: Floats  # of a transmitter on each storey
    map_cells: NDArray[np.int32]
    map_levels_db: Singles
    map_variances: Singles
    map_densities: Singles
    levels: Singles  # (2, N, K, SINGLES): each link less its power, and its share of σ²
    own: Singles  # (5, N, SINGLES)
    cells: Indices  # (SINGLES,)


def allocate(links: Links, count: int) -> Work:
    table, (west_m, south_m, east_m, north_m) = links.table, links.bounds_m
    size, grid = table.shape[1], links.radio_map.grid
    sequence = np.zeros((WEIGHT + 1, size))
    order = _order(table, sequence)
    excesses = table[link.LEVEL] - table[link.INTERFERENCE]
    sequence[CLEAR] = excesses > _SURELY_CLEAR * (
        1 + table[link.GUESSED] + table[link.INTERFERENCE_VARIANCE]
    )
    clear = (table[link.SIDE] != link.BELOW) & (excesses > _CLEAR)
    weights = clear if clear.any() else np.arange(size) == table[link.LEVEL].argmax()
    sequence[WEIGHT] = weights / np.count_nonzero(weights)
    # The same draws in every solve would add their errors up in what is learned.
    levels = table[link.LEVEL, weights]
    seed = int(1e4 * (levels.max() * len(levels) - levels.sum()) + 0.37)
    given = np.empty(1, _GIVEN)
    given[0] = (
        *((west_m + east_m) / 2, (south_m + north_m) / 2),
        *((east_m - west_m) / 2, (north_m - south_m) / 2),
        *(links.spacing_m / 2, links.nearest_m, links.propagation.value(LOG_SHADOWING)),
        *(links.level_dbm or (mean_level_dbm(table, sequence), _ANY_LEVEL_DB)),
        *(links.power_dbm or (-1e9, 1e9)),
        *(
            grid.west_m,
            grid.south_m,
            grid.cell_m,
            _masts_inside(table, np.array(links.bounds_m, float)),
            grid.columns,
            grid.rows,
            count,
            seed,
        ),
    )
    return Work(
        given,
        table,
        order,
        sequence,
        links.propagation.limits,
        links.storeys.heights_m,
        *links.radio_map[1:],
        np.empty((2, count, size, SINGLES), np.float32),
        np.empty((OWN_SHARE + 1, count, SINGLES), np.float32),
        np.empty(SINGLES, np.intp),
    )


@kernel
def _student_cumulative(off_m: float, reach_m2: float) -> float:
    """Of four degrees."""
    return float(0.5 + off_m * (2 * off_m**2 + 3 * reach_m2) / (4 * (off_m**2 + reach_m2) ** 1.5))


@brief_entry
def _masts_inside(table: Floats, bounds_m: Floats) -> float:
    """How much of the prior about the masts that hear lies within the bounds."""
    total = 1e-9
    for k in range(table.shape[1]):
        reach_m2, share = NEAR_SHARE * table[link.SPACING, k] ** 2, 1.0
        for axis in link.X, link.Y:
            low_m, high_m = bounds_m[axis] - table[axis, k], bounds_m[axis + 2] - table[axis, k]
            share *= _student_cumulative(high_m, reach_m2) - _student_cumulative(low_m, reach_m2)
        total += share * (table[link.SIDE, k] != link.BELOW)
    return total


def mean_level_dbm(table: Floats, sequence: Floats) -> float:
    return DB_PER_NEPER * float(sequence[WEIGHT] @ (table[link.LEVEL] - table[link.GAIN]))


def size_of(count: int) -> int:
    return SHARED + EACH * count


def _order(table: Floats, sequence: Floats) -> Indices:
    """A mast's antennas from the loudest down, and a route as it was driven."""
    masts, mobile = table[link.MAST], table[link.MOBILE] > 0
    if len(set(masts.tolist())) == len(masts):
        return np.arange(len(masts))
    levels = np.where(table[link.SIDE] == link.BELOW, -math.inf, table[link.LEVEL])
    order = np.lexsort((np.where(mobile, 0, -levels), masts))
    before, after = order[:-1], order[1:]
    places = table[link.X] + 1j * table[link.Y]
    lengths_m = np.maximum(abs(places - places[levels.argmax()]), table[link.SPACING] / 20)
    apart = abs(places[after] - places[before]) / (_ROUTE_CORRELATION * lengths_m[after])
    shared = masts[after] == masts[before]
    sequence[CORRELATION, after] = shared * np.exp(-apart * mobile[after])
    sequence[CARRIED, before] = shared
    return order
