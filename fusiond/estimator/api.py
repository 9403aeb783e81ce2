"""The estimator's front door: `locate` for callers, `solve` for problems already checked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fusiond.errors import InputError
from fusiond.estimator import checks
from fusiond.estimator.answer import read_estimate
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.kernels.search import CONCLUDE, SEARCH, search
from fusiond.estimator.model import predicted_dbm
from fusiond.estimator.posing import Posed, pose, unknowns_without_prior
from fusiond.estimator.posterior.directional import solve_directional
from fusiond.estimator.problem import Problem
from fusiond.estimator.units import SHADOWING_RANGE_DB

METHODS = ("auto", "grid")
TOUCHING, NEAR = 3e-4, 3e-3  # distances to a sensor, in sides of the search box


def locate(
    positions: ArrayLike,
    rss_dbm: ArrayLike,
    *,
    transmitters: ArrayLike | None = None,
    power_dbm: ArrayLike | None = None,
    alpha: ArrayLike = (1, 6),
    attenuation_db_per_km: ArrayLike = (0, 177),
    shadowing_db: float | None = None,
    noise_floor_dbm: ArrayLike | None = None,
    bounds: ArrayLike | None = None,
    method: str = "auto",
    previous: Estimate | None = None,
    antennas: Sequence[Any] | ArrayLike | None = None,
) -> Estimate:
    """Counts and locates the transmitters that K sensors hear together.

    Of the ranges, a number means known and a pair (low, high) means unknown between the two.

    Args:
        positions: (K, 2) metres, or (K, 3) with each sensor's height above the transmitters.
        rss_dbm: (K,) levels. A sensor with NaN or an infinity is left out and gets a residual of
            NaN, except that -inf from a sensor with a floor is taken as a reading of that floor.
        transmitters: how many. By default 1 to 4, or 0 to 4 if every sensor has a floor.
        power_dbm: the level 1 m from a transmitter. By default any.
        alpha: the path loss exponent.
        attenuation_db_per_km: the loss that grows with distance, as from rain.
        shadowing_db: σ of each link; 0 is noiseless. By default it is estimated.
        noise_floor_dbm: one for all or (K,), with -inf for a sensor that has none.
        bounds: (x0, y0, x1, y1) of the transmitters. By default the sensors' box and a margin.
        method: "auto", or "grid" for the heuristic of Zandi and Mathar.
        previous: an estimate of the same area to start from.
        antennas: for each sensor (bearing_deg, beamwidth_deg, front_to_back_db), a dict with those
            keys, a bearing alone, or None if it hears all round. The others default to 60 and 20.

    Raises:
        ValueError: an argument is wrong, or the sensors are too few. The message says which.
    """
    positions_m = checks.sensor_positions(positions)
    levels_dbm = checks.levels(rss_dbm, len(positions_m))
    floors_dbm = checks.floors(noise_floor_dbm, len(positions_m))
    if method not in METHODS:
        raise InputError(f"method must be 'auto' or 'grid', not {method!r}")
    if previous is not None and not isinstance(previous, Estimate):
        raise InputError(f"previous must be an Estimate or None, not a {type(previous).__name__}")

    patterns = checks.antennas(antennas, len(positions_m))

    heard = np.isfinite(levels_dbm)
    complete = bool(heard.all())
    if not complete:
        if floors_dbm is not None:
            levels_dbm = np.where(levels_dbm == -np.inf, floors_dbm, levels_dbm)
            heard = np.isfinite(levels_dbm)
            floors_dbm = floors_dbm[heard]
        positions_m, levels_dbm = positions_m[heard], levels_dbm[heard]
    has_floor = floors_dbm is not None and bool(np.isfinite(floors_dbm).all())
    problem = Problem(
        positions_m,
        levels_dbm,
        checks.count_range(transmitters, has_floor),
        None if power_dbm is None else checks.value_range("power_dbm", power_dbm, -1e4, 1e4),
        checks.value_range("alpha", alpha, 0, 20),
        checks.value_range("attenuation_db_per_km", attenuation_db_per_km, 0, 1e7),
        checks.shadowing(shadowing_db),
        floors_dbm,
        checks.box(bounds),
        method,
    )
    if patterns is None:
        _require_enough_sensors(problem, has_floor, len(heard))
        estimate = solve(problem, previous)
    elif len(levels_dbm) > 3 * (problem.transmitters[0] - 1) and len(levels_dbm):
        estimate = solve_directional(problem, patterns[heard], previous)
    else:
        raise InputError(f"too few antennas with a finite level: {len(levels_dbm)}")
    if complete:
        return estimate
    residuals_db = np.full(len(heard), np.nan)
    residuals_db[heard] = estimate.residuals_db
    return replace(estimate, residuals_db=residuals_db)


def _require_enough_sensors(problem: Problem, has_floor: bool, given: int) -> None:
    shared, each = unknowns_without_prior(problem)
    fewest = max(problem.transmitters[0], 0 if has_floor else 1)
    unknowns = shared + each * fewest if fewest else 0
    usable = len(problem.rss_dbm)
    if usable <= unknowns:
        left_out = f" with a finite level (of {given})" if usable < given else ""
        raise InputError(
            f"too few sensors: {usable}{left_out}, but {fewest} transmitter(s) and the path loss "
            f"make {unknowns} unknowns, which need at least {unknowns + 1}"
        )


def solve(problem: Problem, previous: Estimate | None = None) -> Estimate:
    """Solves a problem with finite positions and levels, and at least one sensor in use."""
    given_db = problem.shadowing_db
    if given_db is None:
        return _solve(problem, previous)
    # Readings that scatter more than σ allows would get spare transmitters and tiny ellipses.
    loose = None
    if previous is not None and previous.status == "bad_fit":  # as it is likely to be again
        loose = _solve(replace(problem, shadowing_db=None), previous)
    if loose is None or loose.shadowing_db < 1.5 * max(given_db, SHADOWING_RANGE_DB[0]):
        estimate = _solve(problem, loose or previous)
        if estimate.status != "bad_fit":
            return estimate
        loose = loose or _solve(replace(problem, shadowing_db=None), previous)
    reason = (
        f"the readings scatter by about {loose.shadowing_db:.2g} dB round the best fit, "
        f"which the given shadowing of {given_db:g} dB does not explain"
    )
    return replace(loose, status="bad_fit", reason=reason)


def _solve(problem: Problem, previous: Estimate | None) -> Estimate:
    posed, count = _search(problem, previous)
    if posed.work.state[0]["closest"] >= TOUCHING or posed.places < 3:
        return read_estimate(posed, count, previous is not None)
    # A transmitter right on a sensor makes a peak too narrow to find or weigh, so that rounding
    # decides where a search ends. Where the other sensors put it there by themselves, they will do.
    loudest = np.arange(len(problem.rss_dbm)) == posed.order[0]
    noise_db = 0.0 if problem.reading_noise_db is None else problem.reading_noise_db
    others = replace(problem, reading_noise_db=np.where(loudest, np.inf, noise_db))
    estimate = read_estimate(*_search(others, previous), previous is not None)
    squares_m2 = ((estimate.positions - problem.positions_m[loudest, :2]) ** 2).sum(axis=1)
    squares_m2 += np.trace(estimate.covariances, axis1=1, axis2=2)
    if np.any(squares_m2 < (NEAR * abs(posed.units.frame.axis)) ** 2):
        return estimate
    posed, count = _search(_in_far_field(posed), previous)
    return read_estimate(posed._replace(problem=problem), count, previous is not None)


def _in_far_field(posed: Posed) -> Problem:
    """The problem as if the transmitter on its loudest sensor stood a little way off.

    The fit that found it there has bent α to reach the reading, and is no guide to the level a
    little way off. That comes from how the other levels fall with the distance.
    """
    problem, row, others = posed.problem, posed.order[0], posed.order[1:]
    distances_m = np.linalg.norm(problem.positions_m[others] - problem.positions_m[row], axis=1)
    spreading_db = 10 * np.log10(np.maximum(distances_m / (NEAR * abs(posed.units.frame.axis)), 1))
    levels_dbm, offsets_db = problem.rss_dbm[others], spreading_db - spreading_db.mean()
    alpha = np.clip(-(offsets_db @ levels_dbm) / (offsets_db @ offsets_db + 1e-9), *problem.alpha)
    rss_dbm = problem.rss_dbm.copy()
    rss_dbm[row] = min(rss_dbm[row], np.median(levels_dbm + alpha * spreading_db))
    return replace(problem, rss_dbm=rss_dbm)


def _search(problem: Problem, previous: Estimate | None) -> tuple[Posed, int]:
    posed = pose(problem)
    start_count = -1 if previous is None else posed.set_start(previous)
    if problem.method == "grid":
        from fusiond.estimator.grid import search_grids  # its libraries take seconds to import

        search_grids(posed, start_count)
        count = search(posed.work, -1, CONCLUDE)
    else:
        count = search(posed.work, start_count, SEARCH)
    if count < 0:
        raise InputError("no transmitters within the given ranges give these readings a likelihood")
    return posed, count


def warm_up(grid: bool = False) -> None:
    """Loads all compiled code, compiling it on the first start, and if asked the grid method."""
    positions_m = np.array([(x, y, 0.0) for x in (0, 40, 100) for y in (0, 70, 100)])
    rss_dbm = -20 * np.log10(np.hypot(positions_m[:, 0] - 30, positions_m[:, 1] - 30))
    problem = Problem(positions_m, rss_dbm, (1, 1), method="grid" if grid else "auto")
    predicted_dbm(solve(problem), positions_m)
