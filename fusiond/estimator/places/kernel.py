"""The one compiled loop: the log-likelihood of many scenes.

The innermost loops run over the scenes and hold no call and no branch, so they are vectorised.
That is why the logarithm and the exponential are approximated here, and why look-ups, which
cannot be vectorised, have loops of their own.
"""

import numpy as np
from numpy.typing import NDArray

from fusiond.estimator.kernels.compiling import entry, kernel
from fusiond.estimator.places.maps import Singles

# A sensor's table has a row for each spread of the signal, and a column for each whole dB of its
# mean, relative to the reading.
LOWEST_DB, LEVELS = -72, 120
LEAST_SPREAD_DB, SPREADS_PER_OCTAVE, SPREADS = 1.0, 5, 22

_F = np.float32
_OCTAVE_DB = 10 * np.log10(2)
_MANTISSA = 2.0**23
# The sum of shadowed links is louder and more spread than first order says, by these shares of
# the gap between the power-weighted variance and the first-order one. They fit two equal links.
_SUM_LIFT_PER_DB, _SUM_WIDENING = 0.09, 0.25


@kernel
def _log2(value: np.float32) -> np.float32:
    """Within 0.008: the bits of a float are its logarithm, but for a bow in each octave."""
    rough = _F(_F(value).view(np.int32)) * _F(1 / _MANTISSA) - _F(127)
    part = rough - np.floor(rough)
    return _F(rough + _F(0.346) * part * (_F(1) - part))


@kernel
def _exp2(value: np.float32) -> np.float32:
    part = value - np.floor(value)
    bits = (value + _F(127) - _F(0.343) * part * (_F(1) - part)) * _F(_MANTISSA)
    return np.int32(bits).view(np.float32)


@kernel
def _add_links(
    transmitters: Singles,
    sensor: Singles,
    shadowings_db: Singles,
    variances_db2: Singles,
    alpha: float,
    attenuation_db_per_m: float,
    sums: Singles,
) -> None:
    """Adds each link's power p, its variance times p, and its variance times p², to `sums`."""
    slope, attenuation = _F(alpha / 2 * _OCTAVE_DB), _F(attenuation_db_per_m)
    x_m, y_m, height_m2, offset_db, own_db2 = sensor[0], sensor[1], sensor[2], sensor[3], sensor[4]
    xs_m, ys_m, powers_dbm = transmitters[0], transmitters[1], transmitters[2]
    power, weighted, squared = sums[0], sums[1], sums[2]
    for m in range(len(power)):
        east_m, north_m = xs_m[m] - x_m, ys_m[m] - y_m
        distance_m2 = east_m * east_m + north_m * north_m + height_m2
        loss_db = slope * _log2(distance_m2) + attenuation * np.sqrt(distance_m2)
        link_db = powers_dbm[m] + offset_db + shadowings_db[m] - loss_db
        link = _exp2(min(max(link_db, _F(-120)), _F(120)) * _F(1 / _OCTAVE_DB))
        link_db2 = link * (variances_db2[m] + own_db2)
        power[m] += link
        weighted[m] += link_db2
        squared[m] += link * link_db2


@kernel
def _place_in_table(sums: Singles, places: Singles) -> None:
    """The fraction of each place is how far it lies towards the next column."""
    power, weighted, squared = sums[0], sums[1], sums[2]
    for m in range(len(power)):
        first_order_db2 = squared[m] / (power[m] * power[m])
        gap_db2 = weighted[m] / power[m] - first_order_db2
        mean_db = _F(_OCTAVE_DB) * _log2(power[m]) + _F(_SUM_LIFT_PER_DB) * gap_db2
        sum_db2 = first_order_db2 + _F(_SUM_WIDENING) * gap_db2
        row = _log2(sum_db2 * _F(LEAST_SPREAD_DB**-2)) * _F(SPREADS_PER_OCTAVE / 2) + _F(0.5)
        row = np.floor(min(max(row, _F(0)), _F(SPREADS - 1)))
        column = min(max(mean_db - _F(LOWEST_DB), _F(0)), _F(LEVELS - 1.01))
        places[m] = row * _F(LEVELS) + column


@entry
def add_log_likelihoods(
    scenes: Singles,  # (N, 3, M): x, y and the level 1 m away
    cells: NDArray[np.uint32],  # (N, M)
    sensors: Singles,  # (K, 5): x, y, squared height, gain less reading, variance of its own
    layers: NDArray[np.intp],  # (K,)
    levels_db: Singles,
    variances_db2: Singles,
    alpha: float,
    attenuation_db_per_m: float,
    tables: Singles,  # (K, SPREADS * LEVELS)
    work: Singles,  # (5, M)
    totals: Singles,  # (M,)
) -> None:
    first, second, sums = work[0], work[1], work[2:]
    for k in range(len(sensors)):
        level_db, variance_db2, table = levels_db[layers[k]], variances_db2[layers[k]], tables[k]
        for m in range(len(totals)):
            work[2, m] = work[3, m] = work[4, m] = 0
        for n in range(len(scenes)):
            cell = cells[n]
            for m in range(len(totals)):
                first[m], second[m] = level_db[cell[m]], variance_db2[cell[m]]
            _add_links(scenes[n], sensors[k], first, second, alpha, attenuation_db_per_m, sums)
        _place_in_table(sums, first)
        for m in range(len(totals)):
            index = np.uint32(np.int32(first[m]))
            below, above = table[index], table[index + np.uint32(1)]
            totals[m] += below + (first[m] - np.floor(first[m])) * (above - below)
