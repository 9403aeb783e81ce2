"""How far transmitters have gone since they were located, from how the levels have changed.

Shadowing is much the same a few steps further on, so it drops out of a level's change:

    change = ln(1 − share + share · signal(places + shifts) / signal(places)) + noise

`share` is the signal's part of the level at the solve. The noise is the shadowing that is new, and
is taken to be as large as the changes themselves. A shift is expected to be the last one, to within
its place's own covariance, so a transmitter that the sensors place badly is not thrown far. The
powers and the path loss stay as they were. Gauss–Newton steps take the transmitters in turn.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusiond.estimator.kernels.compiling import brief_entry, kernel
from fusiond.estimator.problem import Floats
from fusiond.estimator.units import NEPERS_PER_DB as DB

# Columns of the transmitters.
_X, _Y, _Z, _POWER_DBM, _XX, _XY, _YY, _LAST_EAST, _LAST_NORTH, _EAST, _NORTH = range(11)
_NOW_DBM, _THEN_DBM, _AGAINST_MW = range(3)  # rows of the levels
_SHARE, _SIGNAL_THEN, _LINKS = range(3)  # rows to work in. Each transmitter has one from the last
_SWEEPS = 2
_BLUR = 0.1  # of a place's variance: the level beside a sensor is no sharper than the place


class Shifts(NamedTuple):
    places_m: list[tuple[float, float]]  # where the transmitters are now
    deviations: float  # Mahalanobis's length of all the shifts together
    unexplained_db: float  # the most that is left of any sensor's change


def find_shifts(
    transmitters: Sequence[Sequence[float]],
    positions_m: Floats,
    levels: Sequence[Sequence[float]],
    alpha: float,
    attenuation_db_per_km: float,
) -> Shifts:
    """A transmitter has the x, y, z, power in dBm, xx, xy and yy of its solve, and its last shift.

    `levels` has three rows: each sensor's level in dBm now, that at the solve, and what else it
    hears in mW. A sensor whose level now is NaN is left out.
    """
    table = np.array([(*each, *each[_LAST_EAST:]) for each in transmitters])
    room = np.empty((_LINKS + len(table), len(positions_m)))
    per_m = attenuation_db_per_km * DB / 1000
    square, unexplained = _shift(table, positions_m, np.array(levels), alpha, per_m, room)
    places_m = [(row[_X] + row[_EAST], row[_Y] + row[_NORTH]) for row in table.tolist()]
    return Shifts(places_m, math.sqrt(abs(square)), unexplained / DB)


def warm_up() -> None:
    """Loads the compiled code."""
    find_shifts(
        [(1.0, 1.0, 0.0, 0.0, 1.0, 0.0, 1.0, 0.0, 0.0)], np.zeros((1, 3)), [[0.0]] * 3, 2.0, 0.0
    )


@kernel
def _path_m(
    one: Floats, east_m: float, north_m: float, sensor_m: Floats
) -> tuple[float, float, float]:
    """From the sensor to the place that is shifted so far: east, north, and the distance."""
    east_m, north_m = east_m + one[_X] - sensor_m[_X], north_m + one[_Y] - sensor_m[_Y]
    rest_m2 = (one[_Z] - sensor_m[_Z]) ** 2 + _BLUR * (one[_XX] + one[_YY]) + 1e-12
    return east_m, north_m, math.sqrt(east_m * east_m + north_m * north_m + rest_m2)


@kernel
def _link_mw(
    one: Floats, east_m: float, north_m: float, sensor_m: Floats, alpha: float, per_m: float
) -> float:
    distance_m = _path_m(one, east_m, north_m, sensor_m)[2]
    return math.exp(
        min(one[_POWER_DBM] * DB - alpha * math.log(distance_m) - per_m * distance_m, 300.0)
    )


@kernel
def _signal(room: Floats, k: int) -> float:
    signal_mw = 1e-150
    for row in range(_LINKS, len(room)):
        signal_mw += room[row, k]
    return signal_mw


@kernel
def _error(levels: Floats, room: Floats, k: int) -> tuple[float, float]:
    """What the shifts so far leave of a change, and its slope by the signal in mW."""
    per_mw = room[_SHARE, k] / room[_SIGNAL_THEN, k]
    ratio = 1 - room[_SHARE, k] + per_mw * _signal(room, k)
    return (levels[_NOW_DBM, k] - levels[_THEN_DBM, k]) * DB - math.log(ratio), per_mw / ratio


@kernel
def _precision(one: Floats) -> tuple[float, float, float]:
    ridge_m2 = 1e-6 * (one[_XX] + one[_YY]) + 1e-18
    xx_m2, yy_m2 = one[_XX] + ridge_m2, one[_YY] + ridge_m2
    determinant = xx_m2 * yy_m2 - one[_XY] ** 2
    return yy_m2 / determinant, -one[_XY] / determinant, xx_m2 / determinant


@brief_entry
def _shift(
    table: Floats, positions_m: Floats, levels: Floats, alpha: float, per_m: float, room: Floats
) -> tuple[float, float]:
    size, used, squares = len(positions_m), 0, 1e-12
    for k in range(size):
        room[_SHARE, k] = 0.0
        if levels[_NOW_DBM, k] > -math.inf:
            used += 1
            squares += ((levels[_NOW_DBM, k] - levels[_THEN_DBM, k]) * DB) ** 2
            against = levels[_AGAINST_MW, k] * math.exp(-levels[_THEN_DBM, k] * DB)
            room[_SHARE, k] = min(max(1 - against, 1e-6), 1 - 1e-12)
        room[_SIGNAL_THEN, k] = 1e-150
        for n in range(len(table)):
            room[_SIGNAL_THEN, k] += _link_mw(table[n], 0.0, 0.0, positions_m[k], alpha, per_m)
    square = unexplained = 0.0
    for sweep in range(_SWEEPS + 1):
        for n in range(len(table)):
            one, variance = table[n], squares / max(used, 1)
            xx, xy, yy = _precision(one)
            if sweep:
                _step(one, n, positions_m, levels, alpha, per_m, variance, room)
            if sweep == _SWEEPS:
                east_m, north_m = one[_EAST], one[_NORTH]
                square += east_m * (xx * east_m + 2 * xy * north_m) + yy * north_m * north_m
            for k in range(size):
                room[_LINKS + n, k] = _link_mw(
                    one, one[_EAST], one[_NORTH], positions_m[k], alpha, per_m
                )
    for k in range(size):
        if room[_SHARE, k]:
            unexplained = max(unexplained, abs(_error(levels, room, k)[0]))
    return square, unexplained


@kernel
def _step(
    one: Floats,
    n: int,
    positions_m: Floats,
    levels: Floats,
    alpha: float,
    per_m: float,
    variance: float,
    room: Floats,
) -> None:
    xx, xy, yy = _precision(one)
    east_m, north_m = one[_LAST_EAST] - one[_EAST], one[_LAST_NORTH] - one[_NORTH]
    east, north = xx * east_m + xy * north_m, xy * east_m + yy * north_m
    for k in range(len(positions_m)):
        if room[_SHARE, k]:
            east_m, north_m, distance_m = _path_m(one, one[_EAST], one[_NORTH], positions_m[k])
            error, per_mw = _error(levels, room, k)
            slope = -per_mw * room[_LINKS + n, k] * (alpha / distance_m + per_m) / distance_m
            weight, pull = slope * slope / variance, slope * error / variance
            xx, yy = xx + weight * east_m * east_m, yy + weight * north_m * north_m
            xy += weight * east_m * north_m
            east, north = east + pull * east_m, north + pull * north_m
    determinant = xx * yy - xy * xy
    one[_EAST] += (yy * east - xy * north) / determinant
    one[_NORTH] += (xx * north - xy * east) / determinant
