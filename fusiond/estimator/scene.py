"""A problem put into the kernels' units and memory."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fusiond.estimator.estimate import Estimate
from fusiond.estimator.kernels.layout import POINT, SHARED, Work, allocate
from fusiond.estimator.problem import Floats, Normal, Problem, Range

NEPERS_PER_DB = math.log(10) / 10
SHADOWING_RANGE_DB = (1e-5, 16.0)  # the lower end stands for "noiseless"
# Where nothing is known of σ: most likely a few dB, with Cauchy tails that reach 0.
USUAL_SHADOWING = Normal(math.log(4.0), 0.8)
FLOOR_SPREAD_DB = 1.0  # of a reading at the noise floor, unless σ is known to be less
MARGIN = 0.15  # of the sensors' longer side, where no bounds are given
POWER_WIDTH_DB = 40.0  # over which powers are thought to lie, where no range is given
ALL_SOURCES = 0b11111

Unknown = tuple[float, float, float, float, float, float, float]  # a row of layout.UNKNOWN


@dataclass(frozen=True, slots=True)
class Scene:
    """The kernels' places are the caller's, less `centre` and divided by `turn` (x + iy)."""

    problem: Problem
    work: Work
    order: NDArray[np.intp]  # the problem's rows that are in use, the loudest first
    centre: complex
    turn: complex
    reference_m: float  # a transmitter's level is that at this distance
    reference_path_m: float
    most: int

    def level_offset(self, alpha: float, attenuation: float) -> float:
        """What is added to a transmitter's level to give that at 1 m."""
        return alpha * math.log(self.reference_m) + attenuation * self.reference_path_m

    def set_start(self, start: Estimate) -> int:
        """Puts an estimate into POINT, at most its strongest transmitters; returns their count."""
        attenuation = start.attenuation_db_per_km * NEPERS_PER_DB / 1000
        shadowing_db = self.problem.shadowing_db
        if shadowing_db is None:
            shadowing_db = start.shadowing_db
        floor_dbm = start.floor_dbm
        if floor_dbm is None:
            floor_dbm = (self.problem.shared_floor_dbm or (0.0, 0.0))[0]
        point = [start.alpha, attenuation, _log_shadowing(shadowing_db), floor_dbm * NEPERS_PER_DB]
        offset = self.level_offset(start.alpha, attenuation)
        transmitters = list(zip(start.powers_dbm.tolist(), start.positions.tolist(), strict=True))
        if len(transmitters) > self.most:
            transmitters = sorted(transmitters, reverse=True)[: self.most]
        for power_dbm, (x_m, y_m) in transmitters:
            place = (complex(x_m, y_m) - self.centre) / self.turn
            point += place.real, place.imag, power_dbm * NEPERS_PER_DB - offset
        self.work.vectors[POINT, : len(point)] = point
        return len(transmitters)


def unknowns_without_prior(problem: Problem) -> tuple[int, int]:
    """How many unknowns the readings alone must fix: those shared, and those of a transmitter."""
    shared = _is_open(problem.alpha, problem.alpha_prior)
    shared += _is_open(problem.attenuation_db_per_km, problem.attenuation_prior)
    return shared, 2 + _is_open(problem.power_dbm or (0.0, 1.0), problem.power_prior)


def _is_open(limits: Range, prior: Normal | None) -> int:
    return int(limits[0] < limits[1] and prior is None)


def build_scene(problem: Problem) -> Scene:
    order = np.argsort(-problem.rss_dbm, kind="stable")
    noise_db = problem.reading_noise_db
    if noise_db is not None:
        order = order[np.isfinite(noise_db[order])]
    shared, each = unknowns_without_prior(problem)
    fewest, most = problem.transmitters
    most = min(most, max((len(order) - 1 - shared) // each, fewest, 1))
    work = allocate(len(order), most)
    sensors = work.sensors

    positions_m = problem.positions_m[order]
    places = positions_m[:, 0] + 1j * positions_m[:, 1]
    centre, turn, half_width_m, half_height_m = _frame(places, problem.bounds_m)
    places = (places - centre) / turn
    sensors["x"], sensors["y"], sensors["height"] = places.real, places.imag, positions_m[:, 2]
    levels = problem.rss_dbm[order] * NEPERS_PER_DB
    sensors["level"] = levels
    if noise_db is not None:
        sensors["noise"] = (noise_db[order] * NEPERS_PER_DB) ** 2
    if problem.saturated is not None:
        sensors["saturated"] = problem.saturated[order]
    floors, floor_spread_db = _floors(problem, order)
    sensors["floor"] = floors
    if fewest == 0 and np.any(floors == -math.inf):
        fewest = min(1, most)  # something must explain what a sensor without a floor hears

    span_m = 2 * max(half_width_m, half_height_m)
    # An open power is taken at a distance in the area's own scale, where it depends least on α.
    relative = problem.power_dbm is None and problem.power_prior is None
    reference_m, reference_path_m = (span_m / 4, span_m / 4) if relative else (1.0, 0.0)
    power = _power(problem, float(levels[-1]), float(levels[0]))
    transmitter = [
        (-half_width_m, half_width_m, span_m / 8, 2 * half_width_m, 0.0, 0.0, 0.0),
        (-half_height_m, half_height_m, span_m / 8, 2 * half_height_m, 0.0, 0.0, 0.0),
        power,
    ]
    work.unknowns[:SHARED] = _shared_unknowns(problem, span_m)
    work.unknowns[SHARED:].view(np.float64).reshape(most, 21)[:] = sum(transmitter, ())

    # A power that is confined to a few dB takes up little of a reading.
    narrow = problem.power_dbm is not None and problem.power_dbm[1] - problem.power_dbm[0] < 10
    fitted_each = 2 if narrow else each
    work.counts["fitted"] = [shared + fitted_each * count for count in range(most + 1)]
    if problem.log_count_prior is not None:
        work.counts["log_prior"] = np.maximum(problem.log_count_prior[: most + 1], -1e6)
    floor_variance = (floor_spread_db * NEPERS_PER_DB) ** 2
    work.state[0] = (
        *(reference_m, reference_path_m, span_m, floor_variance, problem.tail_degrees or 0.0),
        *(0.0, 0.0, 0.0),
        *(fewest, most, ALL_SOURCES, 20_200_101, 0, 0, 0),
    )
    return Scene(problem, work, order, centre, turn, reference_m, reference_path_m, most)


def _frame(
    places: NDArray[np.complex128], bounds_m: tuple[float, float, float, float] | None
) -> tuple[complex, complex, float, float]:
    """The centre, direction and half sides of the box that holds the transmitters."""
    if bounds_m is not None:
        x0, y0, x1, y1 = bounds_m
        return complex(x0 + x1, y0 + y1) / 2, 1 + 0j, (x1 - x0) / 2, (y1 - y0) / 2
    # The box lies along the sensors' longest axis, so that it turns when they do. A round layout
    # has no such axis, and takes the direction of its loudest sensor off the centre.
    centre = complex(places.sum()) / len(places)
    offsets = places - centre
    scatter, moment = float(np.vdot(offsets, offsets).real), complex(offsets @ offsets)
    if scatter <= 1e-18 * abs(centre) ** 2:
        return centre, 1 + 0j, 100.0, 100.0  # one spot has no scale of its own
    loudest = complex(offsets[np.argmax(abs(offsets) ** 2 > 1e-3 * scatter / len(places))])
    turn = moment**0.5 if abs(moment) > 1e-6 * scatter else loudest
    turn /= abs(turn) if (loudest / turn).real >= 0 else -abs(turn)
    turned = (offsets / turn).view(np.float64).reshape(-1, 2)
    (x0, y0), (x1, y1) = turned.min(axis=0).tolist(), turned.max(axis=0).tolist()
    longer_m = max(x1 - x0, y1 - y0)
    # Beside a line of sensors, the margin alone would leave hardly any room.
    half_width_m, half_height_m = (
        max(side_m / 2 + MARGIN * longer_m, longer_m / 2) for side_m in (x1 - x0, y1 - y0)
    )
    return centre + turn * complex(x0 + x1, y0 + y1) / 2, turn, half_width_m, half_height_m


def _floors(problem: Problem, order: NDArray[np.intp]) -> tuple[Floats | float, float]:
    """Each sensor's floor, and the spread in dB of a reading that lies at its floor."""
    spread_db = FLOOR_SPREAD_DB
    if problem.shadowing_db is not None:
        spread_db = min(spread_db, max(problem.shadowing_db, SHADOWING_RANGE_DB[0]))
    if problem.noise_floor_dbm is None:
        return (-math.inf if problem.shared_floor_dbm is None else math.nan), spread_db
    floors_dbm = problem.noise_floor_dbm[order]
    if problem.shared_floor_dbm is None:
        floors_dbm[np.isnan(floors_dbm)] = -math.inf
    if problem.reading_noise_db is None:
        # Transmitters only add, so readings below their floor show how much a floor scatters.
        below_db = floors_dbm - problem.rss_dbm[order]
        below_db = below_db[below_db > 0]
        if len(below_db):
            spread_db = max(spread_db, 1.5 * math.sqrt(below_db @ below_db / len(below_db)))
    return floors_dbm * NEPERS_PER_DB, spread_db


def _unknown(
    limits: Range, unit: float, scale: float, prior: Normal | None, degrees: float = 0.0
) -> Unknown:
    low, high = limits[0] * unit, limits[1] * unit
    if prior is None:
        return low, high, scale, high - low, 0.0, 0.0, 0.0
    deviation = max(prior.deviation * unit, 1e-9 * scale)
    width = min(high - low, deviation * math.sqrt(2 * math.pi))
    return low, high, scale, width, prior.mean * unit, deviation**-2, degrees


def _power(problem: Problem, quietest: float, loudest: float) -> Unknown:
    prior, limits = problem.power_prior, problem.power_dbm
    if limits is None and prior is None:
        return quietest - 25, loudest + 15, 2.0, POWER_WIDTH_DB * NEPERS_PER_DB, 0.0, 0.0, 0.0
    if limits is None:
        assert prior is not None
        limits = (prior.mean - 20 * prior.deviation, prior.mean + 20 * prior.deviation)
    return _unknown(limits, NEPERS_PER_DB, 2.0, prior)


def _log_shadowing(shadowing_db: float) -> float:
    return math.log(max(shadowing_db, SHADOWING_RANGE_DB[0]) * NEPERS_PER_DB)


def _shared_unknowns(problem: Problem, span_m: float) -> list[Unknown]:
    if problem.shadowing_db is None:
        low, high = map(_log_shadowing, SHADOWING_RANGE_DB)
        mean, deviation = problem.shadowing_prior or USUAL_SHADOWING
        prior = Normal(mean + math.log(NEPERS_PER_DB), deviation)
        shadowing = _unknown((low, high), 1.0, 3.0, prior, 0.0 if problem.shadowing_prior else 1.0)
    else:
        shadowing = _unknown((_log_shadowing(problem.shadowing_db),) * 2, 1.0, 3.0, None)
    return [
        _unknown(problem.alpha, 1.0, 0.5, problem.alpha_prior),
        _unknown(
            problem.attenuation_db_per_km,
            NEPERS_PER_DB / 1000,
            8 / span_m,
            problem.attenuation_prior,
        ),
        shadowing,
        _unknown(problem.shared_floor_dbm or (0.0, 0.0), NEPERS_PER_DB, 2.0, None),
    ]
