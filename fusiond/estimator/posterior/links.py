"""One problem for the sampler: a table with a column for each link, and the priors.

Levels are in nepers and as read, and their variances in square nepers.
"""

import math
from typing import NamedTuple

import numpy as np

from fusiond.arrays import Floats, Indices
from fusiond.estimator.posterior.propagation import Propagation
from fusiond.estimator.problem import Bounds, Normal, Range
from fusiond.model import antennas as antenna
from fusiond.model.maps import BLANK_MAP, RadioMap
from fusiond.model.storeys import ONE_STOREY, Storeys

# Where the antenna is, and how it hears. MAST is shared by the links that share their shadowing.
X, Y, Z, STOREY, SPACING, MAST, MOBILE, AXIS_EAST, AXIS_NORTH, BEAMWIDTH, BACK = range(11)
LAYER, GAIN = 11, 12  # its radio map, and how much too high it reads
# What it read. SIDE says whether the signal is AT that level, or the level only bounds it.
# LISTENING is the chance that a silence means anything. SCATTER adds to the shadowing, and NOISE
# to the reading.
LEVEL, SIDE, LISTENING, SCATTER, NOISE = range(13, 18)
# What else it hears: its floor and other transmitters. Where GUESSED is 1, that has the error
# which all guessed floors share.
INTERFERENCE, INTERFERENCE_VARIANCE, GUESSED = range(18, 21)
ROWS = 21
BELOW, AT, ABOVE = -1.0, 0.0, 1.0
NO_POWER = -1e4  # as a level

_MAST_M, _MAST_SHARE = 5.0, 0.01  # of the span: antennas nearer than both stand on one mast
_NEIGHBOUR = 3  # the distance to which is a mast's spacing
_AT_ONCE = 256  # sensors whose distances to all others are held in memory


class Links(NamedTuple):
    table: Floats  # (ROWS, K)
    propagation: Propagation
    bounds_m: Bounds
    spacing_m: float  # between masts. A transmitter's level is that at half of it
    level_dbm: Normal | None = None  # None: any that suits the readings
    power_dbm: Range | None = None  # the limits of the level 1 m away
    storeys: Storeys = ONE_STOREY
    radio_map: RadioMap = BLANK_MAP
    nearest_m: float = 0.0  # closer to a sensor than this, levels stop rising


def lay_out(
    positions_m: Floats,
    antennas: Floats | None,
    storeys: Storeys,
    span_m: float,
    sensors: Indices | None = None,
) -> Floats:
    """A table with no readings. Links with one number in `sensors` are of a mobile receiver."""
    size = len(positions_m)
    table = np.zeros((ROWS, size))
    table[:STOREY], table[STOREY] = positions_m.T, storeys.of(positions_m[:, 2])
    table[BEAMWIDTH], table[INTERFERENCE], table[LISTENING] = 360.0, NO_POWER, 1.0
    if antennas is not None:
        bearings = np.radians(antennas[:, antenna.BEARING])
        table[AXIS_EAST], table[AXIS_NORTH] = np.sin(bearings), np.cos(bearings)
        table[BEAMWIDTH : BACK + 1] = antennas[:, antenna.BEAMWIDTH :].T
    sectors, same_m = table[BACK] > 0, min(_MAST_M, _MAST_SHARE * span_m)
    for first in range(0, size, _AT_ONCE):
        part = slice(first, first + _AT_ONCE)
        flat_m2 = _squares_m2(table[:Z, part], table[:Z])
        together = flat_m2 + (table[Z, part, None] - table[Z]) ** 2 < 1e-6
        if sectors.any():
            level = table[STOREY, part, None] == table[STOREY]
            together |= (flat_m2 <= same_m**2) & level & sectors[part, None] & sectors
        table[MAST, part] = together.argmax(axis=1)
    if sensors is not None:
        _, firsts, of, counts = np.unique(sensors, True, True, True)
        table[MOBILE] = mobile = counts[of] > 1
        table[MAST, mobile] = size + firsts[of][mobile]
    table[SPACING] = _spacings_m(table, span_m)
    return table


def spacing_m(table: Floats) -> float:
    return math.exp(float(np.log(table[SPACING]).mean()))


def _spacings_m(table: Floats, span_m: float) -> Floats:
    masts_m = table[:STOREY, np.unique(table[MAST], return_index=True)[1]]
    if (neighbour := min(_NEIGHBOUR, masts_m.shape[1] - 1)) < 1:
        return np.full(table.shape[1], span_m / 4)
    squares_m2 = [
        np.partition(_squares_m2(table[:STOREY, at : at + _AT_ONCE], masts_m), neighbour)[
            :, neighbour
        ].copy()
        for at in range(0, table.shape[1], _AT_ONCE)
    ]
    spacings_m: Floats = np.maximum(np.sqrt(np.concatenate(squares_m2)), 1e-4 * span_m)
    return spacings_m


def _squares_m2(some_m: Floats, others_m: Floats) -> Floats:
    return np.asarray(sum((a[:, None] - b) ** 2 for a, b in zip(some_m, others_m, strict=True)))
