"""Where the sampler begins: the modes that the least-squares search finds for each count.

The search knows no antennas, storeys or maps, and the sampler makes up for that. But only the
search finds a peak as narrow as that of noiseless readings, or one of many transmitters.
"""

import math

import numpy as np

from fusiond.arrays import Floats
from fusiond.estimator.kernels import memory as mode
from fusiond.estimator.kernels.search import FIND, search
from fusiond.estimator.posing import Posed, pose
from fusiond.estimator.posterior import links as link
from fusiond.estimator.posterior import memory as at
from fusiond.estimator.posterior.belief import Start
from fusiond.estimator.posterior.links import Links
from fusiond.estimator.posterior.propagation import (
    ALPHA,
    ATTENUATION,
    EXACT_DB,
    FLOOR,
    LOG_SHADOWING,
    SHARED,
)
from fusiond.estimator.problem import Normal, Problem
from fusiond.estimator.units import Truth
from fusiond.model.units import DB_PER_NEPER

_FEWEST_MASTS = 5  # fewer fit exactly in many ways
_TAIL_DEGREES = 4.0  # so that a faulty sensor does not draw the mode to itself
_MOST_MASTS = 200  # the loudest
_FLOOR_DEVIATIONS, _NO_FLOOR_DB = 3.0, 90.0  # above its guess, and below


def find_modes(
    links: Links, counts: tuple[int, int], method: str, previous: Floats | None
) -> dict[int, Start]:
    """By count. `previous` has samples of the last belief: its α, β and N are the start."""
    table = links.table[:, links.table[link.SIDE] != link.BELOW]
    table = table[:, np.argsort(table[link.GAIN] - table[link.LEVEL], kind="stable")]
    masts = np.where(table[link.MOBILE], -1 - np.arange(table.shape[1]), table[link.MAST])
    table = table[:, np.sort(np.unique(masts, return_index=True)[1])[:_MOST_MASTS]]
    if table.shape[1] < _FEWEST_MASTS:
        return {}
    guess_dbm = _guessed_floor_dbm(table)
    posed = pose(_problem(links, table, counts, method, guess_dbm))
    start_count = -1 if previous is None else posed.set_start(_emitters(links, previous, guess_dbm))
    if method == "grid":
        from fusiond.estimator.grid import search_grids  # its libraries take seconds to import

        search_grids(posed, start_count)
    else:
        search(posed.work, start_count, FIND)
    return {
        count: _start(links, posed, count, table, guess_dbm)
        for count in range(max(counts[0], 1), posed.most + 1)
        if posed.work.counts[count]["modes"]
    }


def _guessed_floor_dbm(table: Floats) -> float | None:
    """Where most floors have one guess. Those that differ are taken as they are."""
    guesses = (table[link.INTERFERENCE] - table[link.GAIN])[table[link.GUESSED] > 0]
    alike = len(guesses) and np.median(abs(guesses - np.median(guesses))) < 0.1
    return DB_PER_NEPER * float(np.median(guesses)) if alike else None


def _problem(
    links: Links, table: Floats, counts: tuple[int, int], method: str, guess_dbm: float | None
) -> Problem:
    mean, covariance, limits = links.propagation
    alpha, attenuation, _, *_, floor, _ = map(Normal, mean.tolist(), covariance.diagonal() ** 0.5)
    positions_m = table[: link.STOREY].T.copy()
    positions_m[:, 2] -= links.storeys.heights_m[int(table[link.STOREY, 0])]
    floors_dbm = DB_PER_NEPER * (table[link.INTERFERENCE] - table[link.GAIN])
    floors_dbm[table[link.INTERFERENCE] <= link.NO_POWER] = -math.inf
    floors_dbm[(table[link.GUESSED] > 0) & (guess_dbm is not None)] = math.nan
    reach_db, given = _FLOOR_DEVIATIONS * floor.deviation, np.ptp(limits[:, LOG_SHADOWING]) == 0
    return Problem(
        positions_m,
        DB_PER_NEPER * (table[link.LEVEL] - table[link.GAIN]),
        (max(counts[0], 1), counts[1]),
        links.power_dbm,
        (limits[0, ALPHA], limits[1, ALPHA]),
        (limits[0, ATTENUATION], limits[1, ATTENUATION]),
        links.propagation.shadowing_db if given else None,
        None if (floors_dbm == -math.inf).all() else floors_dbm,
        links.bounds_m,
        method,
        None if guess_dbm is None else (guess_dbm - _NO_FLOOR_DB, guess_dbm + reach_db),
        floor_spread=0.5,
        floor_noise_db=DB_PER_NEPER
        * np.sqrt(table[link.INTERFERENCE_VARIANCE])
        * ~np.isnan(floors_dbm),
        saturated=table[link.SIDE] == link.ABOVE,
        tail_degrees=_TAIL_DEGREES,
        alpha_prior=alpha,
        attenuation_prior=attenuation,
    )


def _emitters(links: Links, samples: Floats, floor_dbm: float | None) -> Truth:
    mean = samples.mean(axis=1)
    shared, own = mean[:SHARED].clip(*links.propagation.limits), mean[SHARED:].reshape(-1, at.EACH)
    path_loss = shared[ALPHA], shared[ATTENUATION], math.exp(shared[LOG_SHADOWING])
    return Truth(own[:, : at.POWER], own[:, at.POWER], *path_loss, floor_dbm)


def _start(links: Links, posed: Posed, count: int, table: Floats, guess_dbm: float | None) -> Start:
    units, size = posed.units, mode.SHARED + 3 * count
    point, variances = posed.work.mode_points[count, 0, : mode.COVARIANCE, :size]
    found = units.emitters(point.tolist(), count)
    shadowing_db = max(found.shadowing_db, EXACT_DB)
    deviations = np.sqrt(np.abs(variances)) * shadowing_db / found.shadowing_db
    shared, spreads = links.propagation.mean.copy(), links.propagation.covariance.diagonal() ** 0.5
    shared[: LOG_SHADOWING + 1] = found.alpha, found.attenuation_db_per_km, math.log(shadowing_db)
    # The proposal has no correlations, so it keeps to steps that change a level by about σ.
    per_km = deviations[mode.ATTENUATION] / units.per_db_per_km
    spreads[ALPHA] = min(spreads[ALPHA], deviations[mode.ALPHA] + 1e-6, shadowing_db / 4)
    spreads[ATTENUATION] = min(
        spreads[ATTENUATION], per_km + 1e-6, 1000 * shadowing_db / links.spacing_m
    )
    if guess_dbm is not None and found.floor_dbm is not None:
        shared[FLOOR] = found.floor_dbm - guess_dbm
        spreads[FLOOR] = min(shadowing_db, spreads[FLOOR])
    own, own_spreads = np.zeros((count, at.EACH)), np.ones((count, at.EACH))
    own[:, : at.POWER], own[:, at.POWER] = found.positions, found.powers_dbm
    nearest = ((found.positions[:, :, None] - table[: link.Z]) ** 2).sum(axis=1).argmin(axis=1)
    own[:, at.STOREY], own_spreads[:, at.STOREY] = table[link.STOREY, nearest] + 0.5, 0.5
    widths = deviations[mode.SHARED :].reshape(count, 3)[:, :2].max(axis=1, keepdims=True)
    widths_m = widths * abs(units.frame.axis) + 1e-6
    own_spreads[:, : at.POWER] = np.minimum(widths_m, shadowing_db * links.spacing_m / 10)
    own_spreads[:, at.POWER] = shadowing_db * count / 2
    return Start.round(np.append(shared, own), np.append(spreads, own_spreads), is_mode=True)
