"""The posterior of one transmitter: its place, its storey, its power, and the channel."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fusiond.estimator.ellipse import CONFIDENCE
from fusiond.estimator.kernels.lanes import DOUBLES
from fusiond.estimator.kernels.memory import whole_lanes
from fusiond.estimator.links import kernel as at
from fusiond.estimator.links import weighing
from fusiond.estimator.links.masts import Masts, place_gains
from fusiond.estimator.links.problem import BELOW, EXACT_DB, Channel, Links, Placed, Power
from fusiond.estimator.links.sampling import Sampled, Spread, sample
from fusiond.estimator.places.maps import Spots
from fusiond.estimator.problem import Bounds, Floats, Normal

# Rows of the sampled table. The kernel's results follow them.
_LOG_DENSITY, _Z, _STOREY, _LIKELIHOOD, _DIFFERENCES, _SPOT, _RESULTS = range(2, 9)
_PLACE = np.array([0, 1, _Z])
# A patchy network hears only what is near its masts. One that hears everything has no such bias.
_ANYWHERE = (0.05, 0.6)  # of the prior, in each of the two
_PATCHY_SHARE = 0.3  # of silent masts
_FEWEST_MASTS = 4
_OTHER_STOREYS = 2  # either side of the loudest sensor's
_ANY_POWER_DB = 30.0
_NEAR_SHARE = 0.005  # of the spacing, for each dB of σ: nearer than this, levels stop rising
_LIKELY_QUANTILES = (np.arange(8) + 0.5) / 8
_UNSURVEYED_ODDS = 4.0  # the region is drawn as if places off the survey were so much likelier
_MOST_SPOTS = 640  # the nearest to the loud sensors
_SPOT_LOG_DEVIATION = 0.25  # of σ
# The model is least true of the rare, far links that a few readings leave open. The region is
# therefore drawn as if there were this many more masts, which said nothing.
_DOUBTED_MASTS = 1.5
_BEARING_MASTS = 3.0  # what a difference between two antennas of a mast counts for in that
_COVARIANCE = np.array([[2, 3], [3, 4]])  # in a spread
_CELLS, _NEGLIGIBLE = 96, 0.003  # along each side of a shape, and of the heaviest sample
_NARROW_DB, _FINER, _IMPLAUSIBLE_NATS = 0.1, 8.0, 9.0


def place(links: Links, start: Spread | None = None) -> Placed:
    """Levels that fit far better than σ allows, as simulated ones may, get a σ that suits them."""
    chosen = fit = _annealed(links, start)
    if links.spots:
        channel = fit.placed().channel  # as it is anywhere, and not only at the spots
        fit.add_spots(links.spots)
        return fit.placed()._replace(channel=channel)
    usual_db = math.exp(links.channel.log_shadowing.mean)
    while links.channel.log_shadowing.deviation > 0 and fit.usual_db > EXACT_DB:
        squares_db2, spare = fit.least_squares()
        if spare < 1 or squares_db2 > spare * (fit.usual_db / 4) ** 2:
            break
        fit = _Fit(_scaled(fit.links, 1 / _FINER), fit.spread(_FINER**-0.5))
        squares_db2, spare = fit.least_squares()
        share = max(squares_db2, 1e-30) / max(spare, 1e-9) / usual_db**2
        if -spare / 2 * (1 + math.log(share)) > _IMPLAUSIBLE_NATS:  # Chernoff's bound on χ²
            chosen = fit
    return chosen.placed()


class Shape(NamedTuple):
    """The smallest region that holds a transmitter as surely as its ellipse does."""

    bounds_m: Bounds
    inside: np.ndarray  # by cell: rows from south to north, and columns from west to east


def shape(links: Links) -> Shape:
    return _annealed(links, None).shape()


def _annealed(links: Links, start: Spread | None) -> "_Fit":
    """A peak too narrow to be found from afar is approached through wider ones."""
    if links.channel.log_shadowing.mean < math.log(_NARROW_DB):
        start = _annealed(_scaled(links, _FINER), start).spread(_FINER**-0.5)
    return _Fit(links, start)


def _scaled(links: Links, factor: float) -> Links:
    """With all scatter so many times as large."""
    logs = links.channel.log_shadowing, links.channel.log_pattern
    shadowing, pattern = (Normal(mean + math.log(factor), deviation) for mean, deviation in logs)
    channel = links.channel._replace(log_shadowing=shadowing, log_pattern=pattern)
    return replace(links, channel=channel)


class _Fit:
    def __init__(self, links: Links, start: Spread | None) -> None:
        self.links, self._masts, layout = links, Masts(links), links.layout
        self.usual_db = math.exp(links.channel.log_shadowing.mean)
        heard_dbm = np.where(links.sides == BELOW, links.levels_dbm - 1e3, links.levels_dbm)
        loudest = int(heard_dbm.argmax())
        self._power = links.power or Power(
            Normal(float(links.levels_dbm[loudest]), _ANY_POWER_DB), layout.spacing_m
        )
        self._near_m2 = (_NEAR_SHARE * layout.spacing_m * min(self.usual_db, 4.0)) ** 2
        self._priors = prior_table(links, self._power)
        storey, floors = int(layout.mast_storeys[layout.mast_of[loudest]]), layout.storeys.floors_m
        self._storeys = np.arange(len(floors))[max(storey - _OTHER_STOREYS, 0) :][
            : min(storey, _OTHER_STOREYS) + 1 + _OTHER_STOREYS
        ]
        self._silent_share = self._masts.table[:, at.SIDE].tolist().count(BELOW) / len(
            layout.masts_m
        )
        few = len(layout.masts_m) < _FEWEST_MASTS or layout.weights.min() < 1
        self._patchiness = 1.0 if few else min(self._silent_share / _PATCHY_SHARE, 1.0)
        self._terms = np.empty((len(layout.masts_m), at.TERMS, DOUBLES))
        self._system = np.empty((at.TERMS + 1, at.TERMS + 1, DOUBLES))
        powers = 10 ** ((heard_dbm - heard_dbm[loudest]) / 10)
        self._centroid_m = centroid_m = powers @ layout.positions_m[:, :2] / powers.sum()
        self._reach_m = 0.5 * float(layout.spacings_m[layout.mast_of[loudest]])
        self._sampled: Sampled = sample(
            self._weigh, links.bounds_m, centroid_m, layout.spacing_m / 8, start
        )

    def _weigh(self, points_m: Floats) -> Floats:
        links, storeys, size = self.links, self.links.layout.storeys, points_m.shape[1]
        places = np.zeros((4, whole_lanes(size * len(self._storeys))))
        for layer, storey in enumerate(self._storeys.tolist()):
            part = places[:, layer * size : (layer + 1) * size]
            part[:2], part[at.STOREY] = points_m, storey
            part[at.Z] = storeys.heights_m[storey]
        table = self._table(places, self._priors)
        west_m, south_m, east_m, north_m = links.bounds_m
        anywhere = _ANYWHERE[1] + self._patchiness * (_ANYWHERE[0] - _ANYWHERE[1])
        prior = (1 - anywhere) * table[_RESULTS + at.NEARNESS]
        prior += anywhere / ((east_m - west_m) * (north_m - south_m))
        prior /= len(storeys.floors_m)
        if storeys.odds is not None:
            prior *= (storeys.odds / storeys.odds.mean())[places[at.STOREY].astype(np.intp)]
        table[_LOG_DENSITY] = table[_LIKELIHOOD] + np.log(prior)
        return table[:, : size * len(self._storeys)]

    def _table(self, places: Floats, priors: Floats, spots: np.ndarray | None = None) -> Floats:
        """All rows but the density."""
        reduced = self._masts.at(places, spots)
        table = np.empty((_RESULTS + at.RESULTS, places.shape[1]))
        at.weigh_places(
            places,
            self._masts.table,
            reduced.levels,
            priors,
            self._power.distance_m,
            self._near_m2,
            self._terms,
            self._system,
            table[_RESULTS:],
        )
        table[:2], table[_Z : _STOREY + 1] = places[:2], places[at.Z :]
        table[_LIKELIHOOD] = np.fmax(table[_RESULTS + at.NATS] + reduced.nats, -1e300)
        table[_DIFFERENCES], table[_SPOT] = reduced.squares_db2, -1 if spots is None else spots
        return table

    def add_spots(self, spots: Spots) -> None:
        """It is at one of those, with the shadowing that is known there, or else anywhere."""
        links, (table, weights, log_evidence) = self.links, self._sampled
        storeys, places_m = (
            links.layout.storeys.nearest(spots.places_m[:, 2]),
            spots.places_m[:, :2],
        )
        inside = ((places_m >= links.bounds_m[:2]) & (places_m <= links.bounds_m[2:])).all(axis=1)
        rows = np.flatnonzero(inside & (spots.chances > 0))
        if not len(rows):
            return
        if len(rows) > _MOST_SPOTS:
            squares = Spread.of(table[:2], weights).squares(places_m[rows].T)
            chances = np.bincount(table[_STOREY].astype(np.intp), weights, int(storeys.max()) + 1)
            squares -= 2 * np.log(chances[storeys[rows].astype(np.intp)] + 1e-9)
            rows = rows[np.argpartition(squares, _MOST_SPOTS)[:_MOST_SPOTS]]
        filled = np.resize(rows, whole_lanes(len(rows)))
        known = Normal(math.log(max(spots.shadowing_db, 1.0)), _SPOT_LOG_DEVIATION)
        known_links = replace(links, channel=links.channel._replace(log_shadowing=known))
        places = np.vstack([spots.places_m[filled].T, storeys[filled]])
        added = self._table(places, prior_table(known_links, self._power), filled)[:, : len(rows)]
        log_anywhere = log_evidence + math.log(max(1 - spots.chances.sum(), 1e-9))
        logs = np.append(
            np.log(weights + 1e-300) + log_anywhere,
            added[_LIKELIHOOD] + np.log(spots.chances[rows]),
        )
        log_evidence = float(np.logaddexp.reduce(logs))
        self._sampled = Sampled(
            np.hstack([table, added]), np.exp(logs - log_evidence), log_evidence
        )

    def spread(self, scale: float = 1.0) -> Spread:
        table, weights, _ = self._sampled
        best_m = table[:2, table[_LIKELIHOOD].argmax()]
        x_m, y_m, *covariance = Spread.of(table[:2], weights, best_m)
        return Spread(x_m, y_m, *(scale**2 * each for each in covariance))

    def least_squares(self) -> tuple[float, float]:
        """At the best place, and their degrees of freedom."""
        best = self._sampled.table[:, self._sampled.table[_LIKELIHOOD].argmax()]
        squares_db2 = best[_RESULTS + at.SQUARES] + best[_DIFFERENCES]
        return float(squares_db2), float(best[_RESULTS + at.SPARE] + self._masts.differences - 2)

    def placed(self) -> Placed:
        table, weights, log_evidence = self._sampled
        storey, on_storey = int(self._storeys[0]), weights
        if len(self._storeys) > 1:
            storey = int(np.bincount(table[_STOREY].astype(np.intp), weights).argmax())
            on_storey = weights * (table[_STOREY] == storey)
        place_m, (means, variances) = np.empty(2), (both := np.empty((2, len(table))))
        weighing.geometric_median(
            table, on_storey * self._hedge() if self._silent_share else on_storey, place_m
        )
        weighing.moments(table, weights, both)
        term_means = means[_RESULTS : _RESULTS + at.TERMS]
        variances = (
            variances[_RESULTS : _RESULTS + at.TERMS]
            + means[_RESULTS + at.TERMS : _RESULTS + 2 * at.TERMS]
        )
        level_dbm, alpha, attenuation = term_means[: at.SLAB].tolist()
        distance_m = self._power.distance_m
        loss_db = 10 * alpha * math.log10(distance_m) + attenuation * distance_m / 1000
        likely = weights.cumsum().searchsorted(_LIKELY_QUANTILES)
        return Placed(
            place_m,
            storey,
            self._region_m2(place_m, doubted := self._doubted_weights()),
            level_dbm + loss_db,
            self._channel(means, variances),
            log_evidence,
            self._predicted_dbm(table.take(likely, axis=1)),
            table.take(_PLACE, axis=0),
            doubted,
        )

    def _hedge(self) -> Floats:
        """Where most masts are silent, the terrain decides who hears, and the model knows none. The
        one place that is given then leans towards the loud masts. The region does not."""
        offsets_m = self._sampled.table[:2] - self._centroid_m[:, None]
        hedge: Floats = (1 + (offsets_m**2).sum(axis=0) / self._reach_m**2) ** -self._silent_share
        return hedge

    def _doubt_nats(self, table: Floats) -> Floats:
        """What doubt about the model adds to the log density of each place."""
        heard = float(self.links.layout.weights @ (self._masts.table[:, at.SIDE] != BELOW))
        heard += _BEARING_MASTS * self._masts.differences + 1e-9
        trust = self.links.trust * heard / (heard + _DOUBTED_MASTS)
        shortfalls: Floats = np.minimum(table[_LIKELIHOOD].max() - table[_LIKELIHOOD], 50.0)
        return shortfalls * (1 - trust)

    def _doubted_weights(self) -> Floats:
        table, weights, _ = self._sampled
        weights = weights * np.exp(self._doubt_nats(table))
        if self.links.spots:
            weights[table[_SPOT] < 0] *= _UNSURVEYED_ODDS
        weights /= weights.sum()
        return weights

    def shape(self) -> Shape:
        table, weights = self._sampled.table, self._doubted_weights()
        likely_m = table[:2, weights > _NEGLIGIBLE * weights.max()]
        margin_m = 0.15 * np.ptp(likely_m, axis=1).max() + 1e-3
        lowest_m = np.maximum(likely_m.min(axis=1) - margin_m, self.links.bounds_m[:2])
        highest_m = np.minimum(likely_m.max(axis=1) + margin_m, self.links.bounds_m[2:])
        axes_m = np.linspace(lowest_m, highest_m, 2 * _CELLS + 1)[1::2].T
        table = self._weigh(np.reshape(np.meshgrid(*axes_m), (2, -1)))
        logs = table[_LOG_DENSITY] + self._doubt_nats(table)
        masses = np.exp(logs - logs.max()).reshape(-1, _CELLS, _CELLS).sum(axis=0)
        heaviest = np.sort(masses, axis=None)[::-1]
        least = heaviest[np.cumsum(heaviest).searchsorted(CONFIDENCE * masses.sum())]
        return Shape((*lowest_m.tolist(), *highest_m.tolist()), masses >= least)

    def _region_m2(self, place_m: Floats, weights: Floats) -> Floats:
        spread = np.empty(len(Spread._fields))
        spread[:2] = place_m
        weighing.region(self._sampled.table, weights, spread, np.empty(len(weights)))
        covariance_m2: Floats = spread.take(_COVARIANCE)
        if self.links.spots:
            covariance_m2 += self.links.spots.blur_m**2 * np.eye(2)
        return covariance_m2

    def _channel(self, means: Floats, variances: Floats) -> Channel:
        prior, results = self.links.channel, means[_RESULTS:].tolist()
        terms = [Normal(*each) for each in zip(results, np.sqrt(variances).tolist(), strict=False)]
        lobe_db = math.exp(prior.log_lobe.mean) * self.usual_db
        lobes = terms[at.LOBE_EAST :]
        told = sum(max(1 - (each.deviation / lobe_db) ** 2, 0.0) for each in lobes)
        shadowing = _log_scale(prior.log_shadowing, results[at.SQUARES], results[at.SPARE])
        return Channel(
            terms[at.ALPHA],
            terms[at.ATTENUATION],
            shadowing,
            terms[at.SLAB],
            _log_scale(prior.log_pattern, float(means[_DIFFERENCES]), self._masts.differences),
            _log_scale(prior.log_lobe, sum(x.mean**2 for x in lobes) / self.usual_db**2, told),
        )

    def _predicted_dbm(self, columns: Floats) -> Floats:
        links, layout, terms = self.links, self.links.layout, columns[_RESULTS:, :, None]
        offsets_m = columns.take(_PLACE, axis=0)[:, :, None] - layout.positions_m.T[:, None]
        distances_m = np.sqrt((offsets_m**2).sum(axis=0) + self._near_m2)
        slabs = np.abs(columns[_STOREY, :, None] - layout.mast_storeys[layout.mast_of])
        predicted_dbm: Floats = (
            terms[at.POWER]
            - 10 * terms[at.ALPHA] * np.log10(distances_m / self._power.distance_m)
            - terms[at.ATTENUATION] * (distances_m - self._power.distance_m) / 1000
            - terms[at.SLAB] * slabs
            + (terms[at.LOBE_EAST : at.TERMS] * offsets_m[:2]).sum(axis=0) / distances_m
        )
        if layout.antennas is not None or links.layers is not None:
            gains_db, _ = place_gains(links, columns, columns[_SPOT].astype(np.intp))
            predicted_dbm += np.transpose(gains_db)
        return predicted_dbm


def prior_table(links: Links, power: Power) -> Floats:
    """As the kernel takes it."""
    channel, unbounded = links.channel, (-1e9, 1e9)
    lobe = 0.0, math.exp(channel.log_lobe.mean + channel.log_shadowing.mean)
    terms = (
        (*power.level_dbm, *power.limits_dbm),
        (*channel.alpha, *links.alpha),
        (*channel.attenuation_db_per_km, *links.attenuation_db_per_km),
        (*channel.slab_db, 0.0, 1e9),
        (*lobe, *unbounded),
        (*lobe, *unbounded),
    )
    priors = [
        (min(max(mean, low), high), max(min(deviation, (high - low) / 12**0.5), 1e-7), low, high)
        for mean, deviation, low, high in terms
    ]
    mean, deviation = channel.log_shadowing
    return np.array([*priors, (mean, max(deviation, 0.01), *unbounded)])


def _log_scale(prior: Normal, squares: float, degrees: float) -> Normal:
    """The belief in ln of a deviation, after so many squares of it."""
    if not prior.deviation:
        return prior
    before, degrees = 0.5 * prior.deviation**-2, max(degrees, 0.0)
    variance = (before * math.exp(2 * prior.mean) + squares) / (before + degrees)
    return Normal(0.5 * math.log(variance), (2 * (before + degrees)) ** -0.5)
