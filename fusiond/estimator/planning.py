"""What a layout of sensors can do before it is built: its errors, counts and weak spots."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fusiond.estimator.api import solve
from fusiond.estimator.model import Truth, evaluate_model, link_levels_dbm
from fusiond.estimator.problem import Bounds, Floats, Problem, Range
from fusiond.estimator.units import NEPERS_PER_DB

APART = 0.15  # of the area's longer side: simulated transmitters stand no closer together
_COLUMNS = [4, 5, 6, 0, 1]  # of the model's Jacobians: x, y, power, α and attenuation
_PLACES_ALONG, _CANDIDATES_ALONG = 20, 15  # when choosing where to add a sensor


@dataclass(frozen=True, slots=True)
class Plan:
    problem: Problem  # the sensors, and what the estimator is told; its readings are ignored
    channel: Truth  # what is assumed to be true, with the power of one transmitter
    region_m: Bounds  # where transmitters matter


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
    totals = [
        _information(plan, plan.problem, place).sum(axis=0) for place in places_m.reshape(-1, 2)
    ]
    return _median_errors_m(plan, np.array(totals)).reshape(places_m.shape[:-1])


def suggest_sensors(plan: Plan, number: int) -> tuple[float, list[Addition]]:
    """The mean predicted error now, and one after another the places that lower it most."""
    problem = plan.problem
    places_m = cell_centres(plan.region_m, _PLACES_ALONG).reshape(-1, 2)
    totals = np.array([_information(plan, problem, place).sum(axis=0) for place in places_m])
    now_m = float(_median_errors_m(plan, totals).mean())

    # A new sensor is like the usual one of those that are there.
    candidates_m = _candidates_m(plan.region_m)
    heights_m = np.full(len(candidates_m), np.median(problem.positions_m[:, 2]))
    floors_dbm = problem.noise_floor_dbm
    if floors_dbm is not None:
        floors_dbm = np.full(len(candidates_m), np.sort(floors_dbm)[len(floors_dbm) // 2])
    new = replace(
        problem, positions_m=np.column_stack([candidates_m, heights_m]), noise_floor_dbm=floors_dbm
    )
    gains = np.array([_information(plan, new, place) for place in places_m]).swapaxes(0, 1)
    additions = []
    for _ in range(number):
        means_m = [float(_median_errors_m(plan, totals + gain).mean()) for gain in gains]
        best = int(np.argmin(means_m))
        totals += gains[best]
        additions.append(Addition(candidates_m[best], means_m[best]))
    return now_m, additions


def _candidates_m(region_m: Bounds) -> Floats:
    """A grid that reaches the region's edges, where sensors often help most."""
    rows, columns, _ = cell_centres(region_m, _CANDIDATES_ALONG).shape
    x0, y0, x1, y1 = region_m
    grid = np.meshgrid(np.linspace(x0, x1, columns + 1), np.linspace(y0, y1, rows + 1))
    return np.stack(grid, axis=-1).reshape(-1, 2)


def _information(plan: Plan, sensors: Problem, place_m: Floats) -> Floats:
    """(K, 5, 5): what each sensor tells of a transmitter at that place."""
    truth = plan.channel._replace(positions=place_m[None])
    prediction = evaluate_model(truth, sensors.positions_m, sensors.noise_floor_dbm)
    scores = prediction.jacobian[:, _COLUMNS] / prediction.deviation_db[:, None]
    spreads = prediction.log_variance_jacobian[:, _COLUMNS]
    return scores[:, :, None] * scores[:, None] + 0.5 * spreads[:, :, None] * spreads[:, None]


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
        estimate = solve(replace(plan.problem, rss_dbm=_readings_dbm(plan, places_m, rng)))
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
    levels_dbm += channel.shadowing_db * rng.standard_normal(levels_dbm.shape)
    if problem.noise_floor_dbm is not None:
        levels_dbm = np.vstack([levels_dbm, problem.noise_floor_dbm])
    return np.asarray(np.logaddexp.reduce(levels_dbm * NEPERS_PER_DB, axis=0) / NEPERS_PER_DB)
