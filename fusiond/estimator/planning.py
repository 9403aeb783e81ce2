"""What a layout of sensors can do before it is built: its errors, counts and weak spots."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusiond.arrays import Floats
from fusiond.estimator.api import solve
from fusiond.estimator.model import evaluate_model, link_levels_dbm
from fusiond.estimator.posterior.directional import solve_directional
from fusiond.estimator.posterior.propagation import UNKNOWN_LOG_PATTERN, UNKNOWN_LOG_SHADOWING
from fusiond.estimator.problem import Bounds, Problem, Range
from fusiond.estimator.units import Truth
from fusiond.model import antennas
from fusiond.model.units import NEPERS_PER_DB

APART = 0.15  # of the area's longer side: simulated transmitters stand no closer together
_COLUMNS = [4, 5, 6, 0, 1]  # of the model's Jacobians: x, y, power, α and attenuation
# By which an antenna misses its pattern.
_PATTERN_DB = math.exp(UNKNOWN_LOG_PATTERN.mean + UNKNOWN_LOG_SHADOWING.mean)
_PLACES_ALONG, _CANDIDATES_ALONG = 20, 15  # when choosing where to add a sensor


class Mountings(NamedTuple):
    """By sensor."""

    antennas: Floats
    mast_of: NDArray[np.intp]


@dataclass(frozen=True, slots=True)
class Plan:
    problem: Problem  # the sensors, and what the estimator is told; its readings are ignored
    channel: Truth  # what is assumed to be true, with the power of one transmitter
    region_m: Bounds  # where transmitters matter
    masts: Mountings | None = None  # None: no antenna is directional


class Addition(NamedTuple):
    place_m: Floats  # (2,)
    mean_error_m: float  # over the region, with this sensor and those before it


class Counting(NamedTuple):
    transmitters: int
    right: float  # the share of simulated windows with the right count
    median_error_m: float  # of each transmitter to the nearest estimate, in those windows


def cell_centres(region_m: Bounds, along: int) -> Floats:
    """(rows, columns, 2) of cells that are about square, `along` of them on the longer side."""
    x0, y0, x1, y1 = region_m
    step_m = max(x1 - x0, y1 - y0) / along
    axes = []
    for low, high in ((x0, x1), (y0, y1)):
        cells = max(round((high - low) / step_m), 1)
        axes.append(low + (high - low) * (np.arange(cells) + 0.5) / cells)
    return np.stack(np.meshgrid(*axes), axis=-1)


def predicted_errors_m(plan: Plan, places_m: Floats) -> Floats:
    """The median error of one transmitter at each of (..., 2) places, by the Cramér–Rao bound."""
    totals = [_information(plan, place).sum(axis=0) for place in places_m.reshape(-1, 2)]
    return _median_errors_m(plan, np.array(totals)).reshape(places_m.shape[:-1])


def suggest_sensors(plan: Plan, number: int) -> tuple[float, list[Addition]]:
    """The mean predicted error now, and one after another the places that lower it most."""
    places_m = cell_centres(plan.region_m, _PLACES_ALONG).reshape(-1, 2)
    totals = np.array([_information(plan, place).sum(axis=0) for place in places_m])
    now_m = float(_median_errors_m(plan, totals).mean())
    candidates_m = _candidates_m(plan.region_m)
    new = _with_usual_sensors(plan, candidates_m)
    gains = np.array([_information(new, place) for place in places_m]).swapaxes(0, 1)
    additions = []
    for _ in range(number):
        means_m = [float(_median_errors_m(plan, totals + gain).mean()) for gain in gains]
        best = int(np.argmin(means_m))
        totals += gains[best]
        additions.append(Addition(candidates_m[best], means_m[best]))
    return now_m, additions


def _with_usual_sensors(plan: Plan, places_m: Floats) -> Plan:
    """In place of its own. Where there are masts, each is like the one with most antennas."""
    problem, masts, size = plan.problem, plan.masts, len(places_m)
    if masts:
        fullest = masts.antennas[masts.mast_of == np.bincount(masts.mast_of).argmax()]
        masts = Mountings(np.tile(fullest, (size, 1)), np.arange(size).repeat(len(fullest)))
        places_m = places_m[masts.mast_of]
    heights_m = np.full(len(places_m), np.median(problem.positions_m[:, 2]))
    floors_dbm = problem.noise_floor_dbm
    if floors_dbm is not None:
        floors_dbm = np.full(len(places_m), np.sort(floors_dbm)[len(floors_dbm) // 2])
    positions_m = np.column_stack([places_m, heights_m])
    problem = replace(problem, positions_m=positions_m, noise_floor_dbm=floors_dbm)
    return replace(plan, problem=problem, masts=masts)


def _candidates_m(region_m: Bounds) -> Floats:
    """A grid that reaches the region's edges, where sensors often help most."""
    rows, columns, _ = cell_centres(region_m, _CANDIDATES_ALONG).shape
    x0, y0, x1, y1 = region_m
    grid = np.meshgrid(np.linspace(x0, x1, columns + 1), np.linspace(y0, y1, rows + 1))
    return np.stack(grid, axis=-1).reshape(-1, 2)


def _information(plan: Plan, place_m: Floats) -> Floats:
    """(K, 5, 5): what each sensor, or each mast, tells of a transmitter at that place."""
    truth, sensors = plan.channel._replace(positions=place_m[None]), plan.problem
    if plan.masts:
        return _mast_information(truth, sensors, plan.masts)
    prediction = evaluate_model(truth, sensors.positions_m, sensors.noise_floor_dbm)
    scores = prediction.jacobian[:, _COLUMNS] / prediction.deviation_db[:, None]
    spreads = prediction.log_variance_jacobian[:, _COLUMNS]
    return scores[:, :, None] * scores[:, None] + 0.5 * spreads[:, :, None] * spreads[:, None]


def _mast_information(truth: Truth, sensors: Problem, masts: Mountings) -> Floats:
    """The shadowing that a mast's antennas share is taken out by Sherman and Morrison's formula."""
    prediction = evaluate_model(truth, sensors.positions_m)
    east_m, north_m = (truth.positions - sensors.positions_m[:, :2]).T
    slopes = prediction.jacobian[:, _COLUMNS]
    slopes[:, :2] -= np.transpose(antennas.loss_slopes(masts.antennas, east_m, north_m))
    shares = np.ones(len(slopes))
    if sensors.noise_floor_dbm is not None:
        levels_dbm = prediction.links_dbm[0] - antennas.loss_db(masts.antennas, east_m, north_m)
        under_db = np.minimum(sensors.noise_floor_dbm - levels_dbm, 100.0)
        shares /= 1 + np.exp(under_db * NEPERS_PER_DB)
    deviations_db = np.hypot(shares * _PATTERN_DB, 1 - shares)
    scores = np.column_stack([slopes, np.ones(len(slopes))]) * (shares / deviations_db)[:, None]
    totals = np.zeros((masts.mast_of.max() + 1, 6, 6))
    np.add.at(totals, masts.mast_of, scores[:, :, None] * scores[:, None])
    shared = totals[:, :5, 5:] * totals[:, 5:, :5]
    shared /= totals[:, 5:, 5:] + max(truth.shadowing_db, 1e-3) ** -2
    return np.asarray(totals[:, :5, :5] - shared)


def _median_errors_m(plan: Plan, information: Floats) -> Floats:
    problem, (x0, y0, x1, y1) = plan.problem, plan.region_m
    ranges: list[Range] = [
        (x0, x1),
        (y0, y1),
        problem.power_dbm or (-100.0, 100.0),
        problem.alpha,
        problem.attenuation_db_per_km,
    ]
    # A range counts as a prior of the same variance. The ridge keeps noiseless sums invertible.
    total = information + np.diag([12 / max(high - low, 1e-9) ** 2 for low, high in ranges])
    covariances = np.linalg.inv(total * (1 + 1e-12 * np.eye(5)))[:, :2, :2]
    trace = covariances[:, 0, 0] + covariances[:, 1, 1]
    # The squared error is nearly χ², with 1 degree of freedom for a thin ellipse and 2 for a disc.
    degrees = trace**2 / (covariances**2).sum(axis=(1, 2))
    return np.asarray(np.sqrt(trace * (1 - 2 / (9 * degrees)) ** 3))


def simulate_counting(plan: Plan, count: int, trials: int) -> Counting:
    """Solves single windows with that many transmitters, at random in the region."""
    rng, errors_m = np.random.default_rng(count), []
    for _ in range(trials):
        places_m = _scatter(plan.region_m, count, rng)
        problem = replace(plan.problem, rss_dbm=_readings_dbm(plan, places_m, rng))
        estimate = solve_directional(problem, plan.masts.antennas) if plan.masts else solve(problem)
        if estimate.count == count:
            gaps_m = np.linalg.norm(places_m[:, None] - estimate.positions, axis=2)
            errors_m.append(gaps_m.min(axis=1))
    return Counting(count, len(errors_m) / trials, float(np.median(errors_m or [np.inf])))


def _scatter(region_m: Bounds, count: int, rng: np.random.Generator) -> Floats:
    low, high = np.array(region_m[:2]), np.array(region_m[2:])
    places_m, apart_m = np.empty((0, 2)), APART * (high - low).max()
    while len(places_m) < count:
        place_m = rng.uniform(low, high)
        if np.linalg.norm(places_m - place_m, axis=1).min(initial=np.inf) >= apart_m:
            places_m = np.vstack([places_m, place_m])
        else:
            apart_m *= 0.999  # or a crowd might never find room
    return places_m


def _readings_dbm(plan: Plan, places_m: Floats, rng: np.random.Generator) -> Floats:
    problem, channel = plan.problem, plan.channel
    truth = channel._replace(
        positions=places_m, powers_dbm=channel.powers_dbm.repeat(len(places_m))
    )
    levels_dbm = link_levels_dbm(truth, problem.positions_m)
    shadowing_db = channel.shadowing_db * rng.standard_normal(levels_dbm.shape)
    if masts := plan.masts:
        east_m, north_m = places_m.T[:, :, None] - problem.positions_m.T[:2, None]
        levels_dbm -= antennas.loss_db(masts.antennas, east_m, north_m)
        shadowing_db = rng.normal(shadowing_db[:, masts.mast_of], _PATTERN_DB)
    levels_dbm += shadowing_db
    if problem.noise_floor_dbm is not None:
        levels_dbm = np.vstack([levels_dbm, problem.noise_floor_dbm])
    return np.asarray(np.logaddexp.reduce(levels_dbm * NEPERS_PER_DB, axis=0) / NEPERS_PER_DB)
