"""The posterior of one transmitter, as weighted samples of its place and storey."""

import math
from dataclasses import replace
from operator import mul

import numpy as np

from fusiond.estimator.kernels.lanes import DOUBLES
from fusiond.estimator.kernels.memory import whole_lanes
from fusiond.estimator.links import kernel as at
from fusiond.estimator.links.masts import Masts
from fusiond.estimator.links.problem import BELOW, Links, PowerPrior
from fusiond.estimator.links.sampling import Sampled, Spread, sample
from fusiond.estimator.places.maps import Spots
from fusiond.estimator.problem import Floats, Normal

# Rows of the sampled table. The kernel's results follow them.
LOG_DENSITY, Z, STOREY, LIKELIHOOD, DIFFERENCES, SPOT, RESULTS = range(2, 9)
# A patchy network hears only what is near its masts. One that hears everything has no such bias.
_ANYWHERE = (0.05, 0.6)  # of the prior, in each of the two
_PATCHY_SHARE = 0.3  # of silent masts
_FEWEST_MASTS = 4
_OTHER_STOREYS = 2  # either side of the loudest sensor's
_ANY_POWER_DB = 30.0
_NEAR_SHARE = 0.005  # of the spacing, for each dB of σ: nearer than this, levels stop rising
_MOST_SPOTS = 640  # the nearest to the loud sensors
_SPOT_LOG_DEVIATION = 0.25  # of σ


class Posterior:
    def __init__(self, links: Links, start: Spread | None) -> None:
        self.links, self.masts, layout = links, Masts(links), links.layout
        self.usual_db = math.exp(links.channel.log_shadowing.mean)
        rows = zip(links.levels_dbm.tolist(), links.sides.tolist(), strict=True)
        heard_dbm = [level_dbm - 1e3 * (side == BELOW) for level_dbm, side in rows]
        loudest = heard_dbm.index(max(heard_dbm))
        self.power = links.power or PowerPrior(
            Normal(float(links.levels_dbm[loudest]), _ANY_POWER_DB), layout.spacing_m
        )
        self.near_m2 = (_NEAR_SHARE * layout.spacing_m * min(self.usual_db, 4.0)) ** 2
        self._priors = prior_table(links, self.power)
        storey, floors = int(layout.mast_storeys[layout.mast_of[loudest]]), layout.storeys.floors_m
        self.storeys = range(
            max(storey - _OTHER_STOREYS, 0), min(storey + _OTHER_STOREYS + 1, len(floors))
        )
        sides = self.masts.table[:, at.SIDE].tolist()
        self.silent_share = sides.count(BELOW) / len(sides)
        few = len(layout.masts_m) < _FEWEST_MASTS or layout.roving
        self._patchiness = 1.0 if few else min(self.silent_share / _PATCHY_SHARE, 1.0)
        self._terms = np.empty((len(layout.masts_m), at.TERMS, DOUBLES))
        self._system = np.empty((at.TERMS + 1, at.TERMS + 1, DOUBLES))
        powers = [10 ** ((each - heard_dbm[loudest]) / 10) for each in heard_dbm]
        xs_m, ys_m, _ = layout.positions_m.T.tolist()
        x_m, y_m = (sum(map(mul, powers, axis_m)) / sum(powers) for axis_m in (xs_m, ys_m))
        self.centroid_m = centroid_m = np.array([x_m, y_m])
        self.reach_m = 0.5 * float(layout.spacings_m[layout.mast_of[loudest]])
        self.sampled: Sampled = sample(
            self.weigh, links.bounds_m, centroid_m, layout.spacing_m / 8, start
        )

    def weigh(self, points_m: Floats) -> Floats:
        links, storeys, size = self.links, self.links.layout.storeys, points_m.shape[1]
        places = np.zeros((4, whole_lanes(size * len(self.storeys))))
        for layer, storey in enumerate(self.storeys):
            part = places[:, layer * size : (layer + 1) * size]
            part[:2], part[at.STOREY] = points_m, storey
            part[at.Z] = storeys.heights_m[storey]
        table = self._table(places, self._priors)
        west_m, south_m, east_m, north_m = links.bounds_m
        anywhere = _ANYWHERE[1] + self._patchiness * (_ANYWHERE[0] - _ANYWHERE[1])
        even_per_m2 = anywhere / ((east_m - west_m) * (north_m - south_m))
        prior = (1 - anywhere) / len(storeys.floors_m) * table[RESULTS + at.NEARNESS]
        prior += even_per_m2 / len(storeys.floors_m)
        if storeys.odds is not None:
            prior *= (storeys.odds / storeys.odds.mean())[places[at.STOREY].astype(np.intp)]
        table[LOG_DENSITY] = table[LIKELIHOOD] + np.log(prior)
        return table[:, : size * len(self.storeys)]

    def _table(self, places: Floats, priors: Floats, spots: np.ndarray | None = None) -> Floats:
        """All rows but the density."""
        reduced = self.masts.at(places, spots)
        table = np.empty((RESULTS + at.RESULTS, places.shape[1]))
        at.weigh_places(
            places,
            self.masts.table,
            reduced.levels,
            priors,
            self.power.distance_m,
            self.near_m2,
            self._terms,
            self._system,
            table[RESULTS:],
        )
        table[:2], table[Z : STOREY + 1] = places[:2], places[at.Z :]
        table[LIKELIHOOD] = np.fmax(table[RESULTS + at.NATS] + reduced.nats, -1e300)
        table[DIFFERENCES], table[SPOT] = reduced.squares_db2, -1 if spots is None else spots
        return table

    def add_spots(self, spots: Spots) -> None:
        """It is at one of those, with the shadowing that is known there, or else anywhere."""
        links, (table, weights, log_evidence) = self.links, self.sampled
        places_m = spots.places_m[:, :2]
        storeys = links.layout.storeys.nearest(spots.places_m[:, 2])
        inside = ((places_m >= links.bounds_m[:2]) & (places_m <= links.bounds_m[2:])).all(axis=1)
        rows = np.flatnonzero(inside & (spots.chances > 0))
        if not len(rows):
            return
        if len(rows) > _MOST_SPOTS:
            squares = Spread.of(table[:2], weights).squares(places_m[rows].T)
            chances = np.bincount(table[STOREY].astype(np.intp), weights, int(storeys.max()) + 1)
            squares -= 2 * np.log(chances[storeys[rows].astype(np.intp)] + 1e-9)
            rows = rows[np.argpartition(squares, _MOST_SPOTS)[:_MOST_SPOTS]]
        filled = np.resize(rows, whole_lanes(len(rows)))
        known = Normal(math.log(max(spots.shadowing_db, 1.0)), _SPOT_LOG_DEVIATION)
        known_links = replace(links, channel=links.channel._replace(log_shadowing=known))
        places = np.vstack([spots.places_m[filled].T, storeys[filled]])
        added = self._table(places, prior_table(known_links, self.power), filled)[:, : len(rows)]
        log_anywhere = log_evidence + math.log(max(1 - spots.chances.sum(), 1e-9))
        logs = np.append(
            np.log(weights + 1e-300) + log_anywhere,
            added[LIKELIHOOD] + np.log(spots.chances[rows]),
        )
        log_evidence = float(np.logaddexp.reduce(logs))
        self.sampled = Sampled(np.hstack([table, added]), np.exp(logs - log_evidence), log_evidence)

    def spread(self, scale: float = 1.0) -> Spread:
        table, weights, _ = self.sampled
        best_m = table[:2, table[LIKELIHOOD].argmax()]
        x_m, y_m, *covariance = Spread.of(table[:2], weights, best_m)
        return Spread(x_m, y_m, *(scale**2 * each for each in covariance))

    def least_squares(self) -> tuple[float, float]:
        """At the best place, and their degrees of freedom."""
        best = self.sampled.table[:, self.sampled.table[LIKELIHOOD].argmax()]
        squares_db2 = best[RESULTS + at.SQUARES] + best[DIFFERENCES]
        return float(squares_db2), float(best[RESULTS + at.SPARE] + self.masts.differences - 2)


def prior_table(links: Links, power: PowerPrior) -> Floats:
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
