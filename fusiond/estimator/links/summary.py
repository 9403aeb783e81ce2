"""What is said of a posterior: one place, the region round it, and the channel.

The model is least true of the rare, far links that a few readings leave open. The region is
therefore drawn as if there were some more masts, which said nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from fusiond.estimator.ellipse import CONFIDENCE
from fusiond.estimator.kernels.compiling import brief_entry
from fusiond.estimator.links import kernel as at
from fusiond.estimator.links import weighing
from fusiond.estimator.links.masts import place_gains
from fusiond.estimator.links.posterior import (
    DIFFERENCES,
    LIKELIHOOD,
    LOG_DENSITY,
    RESULTS,
    SPOT,
    STOREY,
    Posterior,
    Z,
)
from fusiond.estimator.links.problem import BELOW, Channel, Placed
from fusiond.estimator.links.sampling import Spread
from fusiond.estimator.problem import Bounds, Floats, Normal

_PLACE = np.array([0, 1, Z])
_LIKELY_QUANTILES = (np.arange(8) + 0.5) / 8
_UNSURVEYED_ODDS = 4.0  # the region is drawn as if places off the survey were so much likelier
_DOUBTED_MASTS = 1.5
_BEARING_MASTS = 3.0  # what a difference between two antennas of a mast counts for in that
_COVARIANCE = np.array([[2, 3], [3, 4]])  # in a spread
_CELLS, _NEGLIGIBLE = 96, 0.003  # along each side of a shape, and of the heaviest sample


class Shape(NamedTuple):
    """The smallest region that holds a transmitter as surely as its ellipse does."""

    bounds_m: Bounds
    inside: np.ndarray  # by cell: rows from south to north, and columns from west to east


def placed(posterior: Posterior) -> Placed:
    table, weights, log_evidence = posterior.sampled
    storey, pulls = posterior.storeys[0], weights
    if len(posterior.storeys) > 1:
        storey = int(np.bincount(table[STOREY].astype(np.intp), weights).argmax())
        pulls = weights * (table[STOREY] == storey)
    place_m, moments = np.empty(2), np.empty((2, len(table)))
    weighing.geometric_median(
        table, pulls * _hedge(posterior) if posterior.silent_share else pulls, place_m
    )
    weighing.moments(table, weights, moments)
    means, variances = moments.tolist()
    level_dbm, alpha, attenuation = means[RESULTS : RESULTS + at.SLAB]
    distance_m, doubted = posterior.power.distance_m, _doubted_weights(posterior)
    loss_db = 10 * alpha * math.log10(distance_m) + attenuation * distance_m / 1000
    likely = weights.cumsum().searchsorted(_LIKELY_QUANTILES)
    return Placed(
        place_m,
        storey,
        _region_m2(posterior, place_m, doubted),
        level_dbm + loss_db,
        _channel(posterior, means, variances),
        log_evidence,
        _predicted_dbm(posterior, table.take(likely, axis=1)),
        table.take(_PLACE, axis=0),
        doubted,
    )


def shape(posterior: Posterior) -> Shape:
    table, weights = posterior.sampled.table, _doubted_weights(posterior)
    likely_m, bounds_m = table[:2, weights > _NEGLIGIBLE * weights.max()], posterior.links.bounds_m
    margin_m = 0.15 * np.ptp(likely_m, axis=1).max() + 1e-3
    lowest_m = np.maximum(likely_m.min(axis=1) - margin_m, bounds_m[:2])
    highest_m = np.minimum(likely_m.max(axis=1) + margin_m, bounds_m[2:])
    axes_m = np.linspace(lowest_m, highest_m, 2 * _CELLS + 1)[1::2].T
    table = posterior.weigh(np.reshape(np.meshgrid(*axes_m), (2, -1)))
    masses = np.exp(table[LOG_DENSITY] - table[LOG_DENSITY].max())
    weighing.temper(table[LIKELIHOOD].copy(), 1 - _trust(posterior), masses)
    masses = masses.reshape(-1, _CELLS, _CELLS).sum(axis=0)
    heaviest = np.sort(masses, axis=None)[::-1]
    least = heaviest[np.cumsum(heaviest).searchsorted(CONFIDENCE * masses.sum())]
    return Shape((*lowest_m.tolist(), *highest_m.tolist()), masses >= least)


def _hedge(posterior: Posterior) -> Floats:
    """Where most masts are silent, the terrain decides who hears, and the model knows none. The
    one place that is given then leans towards the loud masts. The region does not."""
    squares_m2 = ((posterior.sampled.table[:2] - posterior.centroid_m[:, None]) ** 2).sum(axis=0)
    hedge: Floats = (1 + squares_m2 / posterior.reach_m**2) ** -posterior.silent_share
    return hedge


def _trust(posterior: Posterior) -> float:
    """The power to which the likelihood is raised."""
    masts = posterior.masts
    heard: float = sum(row[at.WEIGHT] for row in masts.table.tolist() if row[at.SIDE] != BELOW)
    heard += _BEARING_MASTS * masts.differences + 1e-9
    return posterior.links.trust * heard / (heard + _DOUBTED_MASTS)


def _doubted_weights(posterior: Posterior) -> Floats:
    table, weights = posterior.sampled.table, posterior.sampled.weights.copy()
    if posterior.links.spots:
        weights[table[SPOT] < 0] *= _UNSURVEYED_ODDS
    weighing.temper(table[LIKELIHOOD], 1 - _trust(posterior), weights)
    return weights


def _region_m2(posterior: Posterior, place_m: Floats, weights: Floats) -> Floats:
    spread = np.empty(len(Spread._fields))
    spread[:2] = place_m
    weighing.region(posterior.sampled.table, weights, spread, np.empty(len(weights)))
    covariance_m2: Floats = spread.take(_COVARIANCE)
    if spots := posterior.links.spots:
        covariance_m2 += spots.blur_m**2 * np.eye(2)
    return covariance_m2


def _channel(posterior: Posterior, means: list[float], variances: list[float]) -> Channel:
    prior, results = posterior.links.channel, means[RESULTS:]
    # A term's variance is that between the places, and that at each.
    terms = [
        Normal(results[j], math.sqrt(max(variances[RESULTS + j] + results[at.TERMS + j], 0.0)))
        for j in range(at.TERMS)
    ]
    lobe_db = math.exp(prior.log_lobe.mean) * posterior.usual_db
    lobes = terms[at.LOBE_EAST :]
    told = sum(max(1 - (each.deviation / lobe_db) ** 2, 0.0) for each in lobes)
    shadowing = _log_scale(prior.log_shadowing, results[at.SQUARES], results[at.SPARE])
    return Channel(
        terms[at.ALPHA],
        terms[at.ATTENUATION],
        shadowing,
        terms[at.SLAB],
        _log_scale(prior.log_pattern, means[DIFFERENCES], posterior.masts.differences),
        _log_scale(prior.log_lobe, sum(x.mean**2 for x in lobes) / posterior.usual_db**2, told),
    )


def _predicted_dbm(posterior: Posterior, columns: Floats) -> Floats:
    links, layout = posterior.links, posterior.links.layout
    predicted_dbm = np.empty((columns.shape[1], len(layout.positions_m)))
    storeys, reference_m = layout.mast_storeys.take(layout.mast_of), posterior.power.distance_m
    _predict(columns, layout.positions_m, storeys, reference_m, posterior.near_m2, predicted_dbm)
    if layout.antennas is not None or links.layers is not None:
        gains_db, _ = place_gains(links, columns, columns[SPOT].astype(np.intp))
        predicted_dbm += np.transpose(gains_db)
    return predicted_dbm


@brief_entry
def _predict(
    columns: Floats,
    positions_m: Floats,
    storeys: Floats,
    reference_m: float,
    near_m2: float,
    predicted_dbm: Floats,
) -> None:
    for n in range(columns.shape[1]):
        for k in range(len(positions_m)):
            east_m, north_m = columns[0, n] - positions_m[k, 0], columns[1, n] - positions_m[k, 1]
            up_m = columns[Z, n] - positions_m[k, 2]
            distance_m = math.sqrt(east_m * east_m + north_m * north_m + up_m * up_m + near_m2)
            lobe_db = columns[RESULTS + at.LOBE_EAST, n] * east_m / distance_m
            lobe_db += columns[RESULTS + at.LOBE_NORTH, n] * north_m / distance_m
            predicted_dbm[n, k] = (
                columns[RESULTS + at.POWER, n]
                - 10 * columns[RESULTS + at.ALPHA, n] * math.log10(distance_m / reference_m)
                - columns[RESULTS + at.ATTENUATION, n] * (distance_m - reference_m) / 1000
                - columns[RESULTS + at.SLAB, n] * abs(columns[STOREY, n] - storeys[k])
                + lobe_db
            )


def _log_scale(prior: Normal, squares: float, degrees: float) -> Normal:
    """The belief in ln of a deviation, after so many squares of it."""
    if not prior.deviation:
        return prior
    before, degrees = 0.5 * prior.deviation**-2, max(degrees, 0.0)
    variance = (before * math.exp(2 * prior.mean) + squares) / (before + degrees)
    return Normal(0.5 * math.log(variance), (2 * (before + degrees)) ** -0.5)
