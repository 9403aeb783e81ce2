"""Turns what a caller passed into a `Problem`, or says what is wrong with it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fusiond import limits
from fusiond.arrays import Floats
from fusiond.errors import InputError
from fusiond.estimator.problem import Range
from fusiond.model.antennas import ALL_ROUND, FRONT_TO_BACK, USUAL

FARTHEST_M = 1e9
LOUDEST_DB = 1e5
LARGEST_SHADOWING_DB = 30.0


def numbers(name: str, value: Any) -> Floats:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiuO" and not np.ma.is_masked(value):
            return array.astype(np.float64, copy=False)
        if array.dtype.kind in "fiu":
            return np.ma.filled(value.astype(np.float64), math.nan)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be real numbers, in rows of equal length")


def sensor_positions(value: Any) -> Floats:
    """As (K, 3)."""
    given = numbers("positions", value)
    if given.ndim != 2 or given.shape[1] not in (2, 3):
        raise InputError(f"positions must have the shape (K, 2) or (K, 3), not {given.shape}")
    usable = np.abs(given) < FARTHEST_M
    if not usable.all():
        row = int(np.argmin(usable.all(axis=1)))
        raise InputError(
            f"positions must be finite and below {FARTHEST_M:g} m: "
            f"row {row} is {given[row].tolist()}"
        )
    positions_m = np.zeros((len(given), 3))
    positions_m[:, : given.shape[1]] = given
    return positions_m


def levels(value: Any, sensors: int) -> Floats:
    rss_dbm = numbers("rss_dbm", value)
    if rss_dbm.shape != (sensors,):
        raise InputError(
            f"rss_dbm must have the shape ({sensors},), a level for each position, "
            f"not {rss_dbm.shape}"
        )
    if any(LOUDEST_DB < abs(level) < math.inf for level in rss_dbm.tolist()):
        raise InputError(f"rss_dbm must be levels in dB, from -{LOUDEST_DB:g} to {LOUDEST_DB:g}")
    return rss_dbm


def floors(value: Any, sensors: int) -> Floats | None:
    if value is None:
        return None
    floors_dbm = numbers("noise_floor_dbm", value)
    if floors_dbm.shape not in ((), (sensors,)):
        raise InputError(
            f"noise_floor_dbm must be a number or have the shape ({sensors},), "
            f"not {floors_dbm.shape}"
        )
    if not (floors_dbm < math.inf).all():
        raise InputError("noise_floor_dbm must be finite, or -inf for a sensor without a floor")
    return np.full(sensors, floors_dbm)


def antennas(value: Any, sensors: int) -> Floats | None:
    """As (K, 3), or None if none is directional."""
    if value is None:
        return None
    entries = value if isinstance(value, Sequence) else np.asarray(value, dtype=object).tolist()
    if not isinstance(entries, Sequence) or len(entries) != sensors:
        raise InputError(f"antennas must have {sensors} entries, one for each position")
    table = np.array([_antenna(f"antennas[{row}]", each) for row, each in enumerate(entries)])
    return table if table.size and table[:, FRONT_TO_BACK].any() else None


def _antenna(name: str, entry: Any) -> Sequence[float]:
    if isinstance(entry, Mapping):
        if "bearing_deg" not in entry or not entry.keys() <= USUAL.keys():
            raise InputError(f"{name} needs bearing_deg, and takes only {', '.join(USUAL)}")
        entry = [entry.get(key, usual) for key, usual in USUAL.items()]
    given = np.atleast_1d(numbers(name, math.nan if entry is None else entry))
    if given.ndim > 1 or not 1 <= len(given) <= len(USUAL):
        raise InputError(f"{name} must be ({', '.join(USUAL)}), or None")
    bearing_deg, beamwidth_deg, front_to_back_db = (
        given.tolist() + list(USUAL.values())[len(given) :]
    )
    if math.isnan(bearing_deg):
        return ALL_ROUND
    return (
        value_range(f"the bearing_deg of {name}", bearing_deg, -1e6, 1e6)[0] % 360,
        value_range(f"the beamwidth_deg of {name}", beamwidth_deg, 1, 360)[0],
        value_range(f"the front_to_back_db of {name}", front_to_back_db, 0, 100)[0],
    )


def value_range(name: str, value: Any, least: float, most: float) -> Range:
    """A number (known) or a pair (unknown between the two)."""
    ends = numbers(name, value)
    if ends.shape not in ((), (2,)):
        found = "is empty" if ends.size == 0 else f"has the shape {ends.shape}"
        raise InputError(f"{name} must be a number or a pair (low, high), but {found}")
    low, high = ends.tolist() if ends.ndim else (float(ends),) * 2
    if not (least <= low <= most and least <= high <= most):
        raise InputError(f"{name} must be finite and from {least:g} to {most:g}, not {value!r}")
    if low > high:
        raise InputError(f"{name} is reversed: {low:g} is above {high:g}")
    return low, high


def count_range(value: Any, has_floor: bool) -> tuple[int, int]:
    if value is None:
        return (0 if has_floor else 1), 4
    fewest, most = value_range("transmitters", value, 0, limits.MOST_TRANSMITTERS)
    if fewest % 1 or most % 1:
        raise InputError(f"transmitters must be whole numbers, not {value!r}")
    if most == 0 and not has_floor:
        raise InputError("transmitters is 0, which needs a noise_floor_dbm for every sensor")
    return int(fewest), int(most)


def shadowing(value: Any) -> float | None:
    if value is None:
        return None
    low, high = value_range("shadowing_db", value, 0, LARGEST_SHADOWING_DB)
    if low != high:
        raise InputError("shadowing_db must be one number, or None to have it estimated")
    return low


def box(value: Any) -> tuple[float, float, float, float] | None:
    if value is None:
        return None
    corners = numbers("bounds", value)
    if corners.shape != (4,):
        raise InputError(f"bounds must be (x0, y0, x1, y1), not of the shape {corners.shape}")
    x0, y0, x1, y1 = corners.tolist()
    if not all(abs(side) < FARTHEST_M for side in (x0, y0, x1, y1)):
        raise InputError(f"bounds must be finite and below {FARTHEST_M:g} m, not {value!r}")
    if x0 >= x1 or y0 >= y1:
        raise InputError(f"bounds are empty or reversed: (x0, y0, x1, y1) is {value!r}")
    return x0, y0, x1, y1
