"""A problem put into the kernels' units and memory."""

import math
import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusiond.arrays import Floats
from fusiond.estimator.frame import Frame, frame_of_bounds, frame_of_sensors
from fusiond.estimator.kernels import memory as at
from fusiond.estimator.kernels.memory import Work, allocate
from fusiond.estimator.problem import Normal, Problem, Range
from fusiond.estimator.units import (
    SHADOWING_RANGE_DB,
    Emitters,
    Units,
    log_shadowing,
)
from fusiond.model.units import NEPERS_PER_DB

# Where nothing is known of σ: most likely a few dB, with Cauchy tails that reach 0.
USUAL_SHADOWING = Normal(math.log(4.0), 0.8)
FLOOR_SPREAD_DB = 1.0  # of a reading at the noise floor, unless σ is known to be less
POWER_WIDTH_DB = 40.0  # over which powers are thought to lie, where no range is given
# Where no bounds are given, in sides of the sensors' box: how far beyond it a transmitter may be,
# and the distance over which that becomes unlikely.
MARGIN, OUTSIDE_DEVIATION = 0.5, 0.06
TAIL_DEGREES = 5.0  # of Student's t, in a prior of the power or the attenuation
NARROW_POWER_DB = 10.0  # a power that is confined to less takes up little of a reading

Unknown = tuple[float, ...]  # a row of memory.UNKNOWN


class Posed(NamedTuple):
    problem: Problem
    work: Work
    units: Units
    order: NDArray[np.intp]  # the problem's rows that are in use, the loudest first
    places: int  # different ones among those rows
    most: int  # transmitters that the sensors are enough for

    def set_start(self, start: Emitters) -> int:
        """Puts the start into POINT, and returns its count."""
        point = self.units.point(start, self.most)
        self.work.vectors[at.POINT, : len(point)] = point
        return (len(point) - at.SHARED) // 3


def unknowns_without_prior(problem: Problem) -> tuple[int, int]:
    """How many unknowns the readings alone must fix: those shared, and those of a transmitter."""
    shared = _is_open(problem.alpha, problem.alpha_prior)
    shared += _is_open(problem.attenuation_db_per_km, problem.attenuation_prior)
    return shared, 2 + _is_open(problem.power_dbm or (0.0, 1.0), problem.power_prior)


def most_transmitters(problem: Problem, sensor_count: int) -> int:
    """For which there are more sensors than unknowns."""
    shared, each = unknowns_without_prior(problem)
    return max((sensor_count - 1 - shared) // each, 0)


def highest_count(problem: Problem, sensor_count: int) -> int:
    """That a solve tries: within the problem's range, and as far as the sensors suffice."""
    fewest, most = problem.transmitters
    return min(most, max(most_transmitters(problem, sensor_count), fewest, 1))


def _is_open(limits: Range, prior: Normal | None) -> int:
    return int(limits[0] < limits[1] and prior is None)


def pose(problem: Problem) -> Posed:
    levels_dbm = problem.rss_dbm.tolist()  # numpy's sort would let go of the GIL
    order = np.array(sorted(range(len(levels_dbm)), key=levels_dbm.__getitem__, reverse=True))
    if problem.reading_noise_db is not None:
        order = order[np.isfinite(problem.reading_noise_db[order])]
    size = len(order)
    shared, each = unknowns_without_prior(problem)
    fewest, most = problem.transmitters[0], highest_count(problem, size)
    work = allocate(size, most)

    sensors = work.sensors[:, :size]
    units = _place_sensors(problem, order, sensors)
    has_floor = problem.noise_floor_dbm is not None or problem.shared_floor_dbm is not None
    if has_floor:
        _set_floors(problem, order, sensors, units)
    if fewest == 0 and (not has_floor or sensors[at.OWN_FLOOR].min() == -math.inf):
        fewest = min(1, most)  # something must explain what a sensor without a floor hears

    frame = units.frame
    unknowns = _shared_unknowns(problem, units) + most * (
        *_coordinate(frame.half_width, problem.bounds_m is not None),
        *_coordinate(frame.half_height, problem.bounds_m is not None),
        *_power(problem, units, float(sensors[at.READING, -1])),
    )
    struct.pack_into(f"{len(unknowns)}d", work.unknowns.base, 0, *unknowns)
    if problem.power_dbm and problem.power_dbm[1] - problem.power_dbm[0] < NARROW_POWER_DB:
        each = 2
    path_loss = units.log_reference, units.pivot, units.reference_path
    noise = problem.floor_spread**2, problem.tail_degrees or 0.0
    counting = size, has_floor, fewest, most, fewest < problem.transmitters[1], shared, each
    work.given[0] = (*path_loss, *noise, *counting)
    places = len(set(zip(*sensors[: at.HEIGHT].tolist(), strict=True)))
    return Posed(problem, work, units, order, places, most)


def _place_sensors(problem: Problem, order: NDArray[np.intp], sensors: Floats) -> Units:
    x_m, y_m, heights_m = problem.positions_m.T
    places = (x_m + 1j * y_m)[order]
    if problem.bounds_m is None:
        frame = frame_of_sensors(places)
    else:
        frame = frame_of_bounds(problem.bounds_m, complex(places[0]))
    places = (places - frame.centre) / frame.axis
    sensors[at.X], sensors[at.Y] = places.real, places.imag
    sensors[at.HEIGHT] = heights_m[order] / abs(frame.axis)
    levels_dbm = problem.rss_dbm[order]
    units = _units(problem, frame, float(levels_dbm[0]))
    sensors[at.READING] = (levels_dbm - units.zero_dbm) * NEPERS_PER_DB
    sensors[at.USED] = 1.0
    if problem.reading_noise_db is not None:
        sensors[at.NOISE] = (problem.reading_noise_db[order] * NEPERS_PER_DB) ** 2
    if problem.saturated is not None:
        sensors[at.SATURATED] = problem.saturated[order]
    return units


def _units(problem: Problem, frame: Frame, loudest_dbm: float) -> Units:
    pivot = (problem.alpha[0] + problem.alpha[1]) / 2
    if problem.power_dbm is None and problem.power_prior is None:
        # An open power is taken at a distance of the area's own, where it depends least on α.
        return Units(frame, loudest_dbm, math.log(0.25), pivot, 0.25)
    return Units(frame, loudest_dbm, -math.log(abs(frame.axis)), pivot, 0.0)


def _set_floors(problem: Problem, order: NDArray[np.intp], sensors: Floats, units: Units) -> None:
    floors = np.full(len(order), math.nan)
    if problem.noise_floor_dbm is not None:
        floors = (problem.noise_floor_dbm[order] - units.zero_dbm) * NEPERS_PER_DB
    if problem.floor_noise_db is not None:
        sensors[at.FLOOR_NOISE] = (problem.floor_noise_db[order] * NEPERS_PER_DB) ** 2
    elif not problem.floor_spread:
        spread_db = FLOOR_SPREAD_DB
        if problem.shadowing_db is not None:
            spread_db = min(spread_db, max(problem.shadowing_db, SHADOWING_RANGE_DB[0]))
        # Transmitters only add, so readings below their floor show how much a floor scatters.
        below = floors - sensors[at.READING]
        if len(below := below[below > 0]):
            spread_db = max(spread_db, 1.5 * math.sqrt((below * below).mean()) / NEPERS_PER_DB)
        sensors[at.FLOOR_NOISE] = (spread_db * NEPERS_PER_DB) ** 2
    unknown = np.isnan(floors)
    if problem.shared_floor_dbm is not None:
        sensors[at.SHARES_FLOOR] = unknown
    floors[unknown] = -math.inf if problem.shared_floor_dbm is None else 0.0
    sensors[at.OWN_FLOOR] = floors


def _unknown(
    limits: Range,
    prior: Normal | None,
    zero: float,
    unit: float,
    scale: float,
    degrees: float = 0.0,
) -> Unknown:
    low, high = (limits[0] - zero) * unit, (limits[1] - zero) * unit
    if prior is None:
        return low, high, scale, high - low, 0.0, 0.0, 0.0, 0.0
    deviation = max(prior.deviation * unit, 1e-6 * scale)
    width = min(high - low, deviation * math.sqrt(2 * math.pi))
    return low, high, scale, width, (prior.mean - zero) * unit, 0.0, deviation**-2, degrees


def _coordinate(half: float, bounded: bool) -> Unknown:
    if bounded:
        return -half, half, 0.125, 2 * half, 0.0, 0.0, 0.0, 0.0
    # A loud transmitter outside the sensors often fits as well as a quiet one among them.
    width = 2 * half + 2.8 * OUTSIDE_DEVIATION
    return -half - MARGIN, half + MARGIN, 0.125, width, 0.0, half, OUTSIDE_DEVIATION**-2, 2.0


def _power(problem: Problem, units: Units, quietest: float) -> Unknown:
    prior, limits = problem.power_prior, problem.power_dbm
    if limits is None:
        if prior is None:
            shift = units.pivot * units.log_reference
            return (
                quietest - 25 + shift,
                15 + shift,
                2.0,
                POWER_WIDTH_DB * NEPERS_PER_DB,
                0.0,
                0.0,
                0.0,
                0.0,
            )
        limits = (prior.mean - 20 * prior.deviation, prior.mean + 20 * prior.deviation)
    return _unknown(
        limits, prior, units.power_at_zero_dbm(0.0, 0.0), NEPERS_PER_DB, 2.0, TAIL_DEGREES
    )


def _shared_unknowns(problem: Problem, units: Units) -> tuple[float, ...]:
    if problem.shadowing_db is None:
        limits = math.log(SHADOWING_RANGE_DB[0]), math.log(SHADOWING_RANGE_DB[1])
        prior = problem.shadowing_prior or USUAL_SHADOWING
        degrees = float(not problem.shadowing_prior)
        shadowing = _unknown(limits, prior, -math.log(NEPERS_PER_DB), 1.0, 3.0, degrees)
    else:
        shadowing = _unknown((log_shadowing(problem.shadowing_db),) * 2, None, 0.0, 1.0, 3.0)
    floor_dbm = problem.shared_floor_dbm or (units.zero_dbm, units.zero_dbm)
    return (
        *_unknown(problem.alpha, problem.alpha_prior, 0.0, 1.0, 0.5),
        *_unknown(
            problem.attenuation_db_per_km,
            problem.attenuation_prior,
            0.0,
            units.per_db_per_km,
            8.0,
            TAIL_DEGREES,
        ),
        *shadowing,
        *_unknown(floor_dbm, None, units.zero_dbm, NEPERS_PER_DB, 2.0),
    )
