"""Fits several transmitters to the power that the antennas read in sum.

Each link of a transmitter to a mast has one Gaussian shadowing, which reaches an antenna's reading
by that transmitter's share of it. The scale of all errors together is integrated out under σ's
prior. Many starts are improved at once by Levenberg and Marquardt's method, and the best one gives
the evidence by Laplace's.
"""

import math
from typing import NamedTuple

import numpy as np

from fusiond.estimator import antennas
from fusiond.estimator.links import kernel as at
from fusiond.estimator.links.masts import place_gains
from fusiond.estimator.links.posterior import prior_table
from fusiond.estimator.links.problem import ABOVE, BELOW, Links, PowerPrior
from fusiond.estimator.links.sampling import DIRECTIONS, even_points_m
from fusiond.estimator.problem import Floats, Normal
from fusiond.estimator.units import NEPERS_PER_DB as DB

# A point holds these, and then the x, y, level and storey of each transmitter.
ALPHA, ATTENUATION, SLAB, FLOOR = range(4)
SHARED = 4
X, Y, LEVEL, STOREY = range(4)
_ANY_POWER_DB, _ANY_FLOOR_DB = 15.0, 10.0
_CANDIDATES, _ADDED_STARTS, _SPLIT_STARTS = 96, 6, 3
_MOST_STEPS, _SETTLED_NATS = 20, 0.02
_LEAST_NOISE_DB = 1e-3
_FLOOR_DEGREES = 30.0  # how far a bare floor strays is known far better than σ is


class Floors(NamedTuple):
    """What each antenna would read without these transmitters."""

    levels_dbm: Floats  # NaN: one floor that is not known; -inf: nothing
    noise_db: Floats


class Fitted(NamedTuple):
    point: Floats
    covariance: Floats
    log_evidence: float
    links_dbm: Floats  # (N, K)
    floors_dbm: Floats
    shadowing_db: float

    @property
    def transmitters(self) -> Floats:
        return self.point[SHARED:].reshape(-1, 4)


class _Terms(NamedTuple):
    """Of S points."""

    nats: Floats
    hessians: Floats
    gradients: Floats
    links_dbm: Floats
    floors_dbm: Floats
    scales: Floats


class JointFit:
    def __init__(self, links: Links, floors: Floors) -> None:
        self._links, self._floors, layout = links, floors, links.layout
        levels_dbm, bounds_m = links.levels_dbm, np.reshape(links.bounds_m, (2, 2))
        self.power = links.power or PowerPrior(
            Normal(float(np.quantile(levels_dbm, 0.75)), _ANY_POWER_DB), layout.spacing_m / 2
        )
        table, self._unknown = prior_table(links, self.power), np.isnan(floors.levels_dbm)
        lowest_dbm = float(levels_dbm[self._unknown].min(initial=levels_dbm.max()))
        floor = lowest_dbm - _ANY_FLOOR_DB / 2, _ANY_FLOOR_DB, -1e9, 1e9
        self._shared_priors = np.vstack([table[[at.ALPHA, at.ATTENUATION, at.SLAB]], floor])
        # A Gaussian this wide is as dense in its middle as a place anywhere in the bounds.
        deviations_m = np.ptp(bounds_m, axis=0) / math.sqrt(2 * math.pi)
        places = np.column_stack([bounds_m.mean(axis=0), deviations_m, *bounds_m])
        self._own_priors = np.vstack([places, table[at.POWER], (0, 1, 0, 1e9)])
        self._shadowing_db = math.exp(links.channel.log_shadowing.mean)
        self._degrees = 0.5 * table[at.SHADOWING, at.DEVIATION] ** -2
        self._weights = layout.weights[layout.mast_of] * (links.sides != BELOW)

    def nothing(self) -> Fitted:
        return self.best([self._shared_priors[:, at.MEAN]])

    def point_of(self, channel: tuple[float, float], transmitters: Floats) -> Floats:
        """From α and the attenuation, and rows whose level is that 1 m away."""
        (alpha, attenuation), distance_m = channel, self.power.distance_m
        rows = transmitters.copy()
        rows[:, LEVEL] -= 10 * alpha * math.log10(distance_m) + attenuation * distance_m / 1000
        return np.concatenate([channel, self._shared_priors[SLAB:, at.MEAN], rows.ravel()])

    def powers_dbm(self, fitted: Fitted) -> Floats:
        (alpha, attenuation), distance_m = fitted.point[:SLAB], self.power.distance_m
        loss_db = 10 * alpha * math.log10(distance_m) + attenuation * distance_m / 1000
        powers_dbm: Floats = fitted.transmitters[:, LEVEL] + loss_db
        return powers_dbm

    def with_one_more(self, fewer: Fitted) -> list[Floats]:
        """Starts: the best places for another that is as loud as the readings allow, and splits."""
        links, layout = self._links, self._links.layout
        loudest = np.argsort(-links.levels_dbm)[np.arange(_CANDIDATES // 3) % len(links.levels_dbm)]
        beside = DIRECTIONS[: len(loudest)] * layout.spacing_m / 4
        places_m = np.hstack(
            [
                even_points_m(links.bounds_m, _CANDIDATES),
                layout.positions_m[loudest, :2].T + np.array([beside.real, beside.imag]),
            ]
        ).T
        nearest = ((places_m[:, None] - layout.masts_m[:, :2]) ** 2).sum(axis=2).argmin(axis=1)
        turn = np.arange(_CANDIDATES) % len(layout.storeys.floors_m)
        storeys = np.r_[turn, layout.mast_storeys[nearest[_CANDIDATES:]]]
        added = np.column_stack([places_m, np.zeros(len(places_m)), storeys])
        points = np.column_stack([np.tile(fewer.point, (len(added), 1)), added])
        room_db = links.levels_dbm - self._links_dbm(points)[0][:, -1]
        points[:, LEVEL - 4] = np.quantile(room_db, 0.15, axis=1)
        misfits = -self._terms(points, rough=True).nats
        starts = list(points[np.argsort(misfits)[:_ADDED_STARTS]])
        for n, row in enumerate(fewer.transmitters):
            for direction in DIRECTIONS[:_SPLIT_STARTS] * layout.spacing_m / 4:
                halves = row + np.outer((1, -1), (direction.real, direction.imag, 0, 0))
                halves[:, LEVEL] -= 3
                starts.append(np.r_[np.delete(fewer.point, SHARED + 4 * n + np.arange(4)), *halves])
        return starts

    def best(self, starts: list[Floats]) -> Fitted:
        priors = self._priors(len(starts[0]))
        points = np.clip(starts, priors[:, at.LOWEST], priors[:, at.HIGHEST])
        terms, damping = self._terms(points), np.full(len(points), 0.01)
        for _ in range(_MOST_STEPS):
            raised = terms.hessians * (1 + damping[:, None, None] * np.eye(len(priors)))
            steps = np.linalg.solve(raised, terms.gradients[..., None])[..., 0]
            trials = np.clip(points + steps, priors[:, at.LOWEST], priors[:, at.HIGHEST])
            tried = self._terms(trials)
            gains = tried.nats - terms.nats
            better = gains > 0
            points[better], damping = trials[better], damping * np.where(better, 0.2, 8.0)
            for old, new in zip(terms, tried, strict=True):
                old[better] = new[better]
            if np.all(np.where(better, gains < _SETTLED_NATS, damping > 3)):
                break
        best, count = int(terms.nats.argmax()), (len(priors) - SHARED) // 4
        deviations = priors[:, at.DEVIATION]
        scaled = terms.hessians[best] * np.outer(deviations, deviations)
        choices = math.lgamma(count + 1) - count * math.log(
            len(self._links.layout.storeys.floors_m)
        )
        return Fitted(
            points[best],
            np.linalg.inv(scaled) * np.outer(deviations, deviations),
            float(terms.nats[best] - 0.5 * np.linalg.slogdet(scaled)[1] + choices),
            terms.links_dbm[best],
            terms.floors_dbm[best],
            float(self._shadowing_db * math.sqrt(terms.scales[best])),
        )

    def _priors(self, size: int) -> Floats:
        return np.vstack([self._shared_priors, *[self._own_priors] * ((size - SHARED) // 4)])

    def _links_dbm(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """(S, N, K), its slopes by α, attenuation, slab loss, x and y, and a map's variance."""
        links, layout = self._links, self._links.layout
        rows = points[:, SHARED:].reshape(len(points), -1, 4, 1)
        alpha, attenuation, slab_db = points.T[:FLOOR, :, None, None]
        storeys, (x_m, y_m, z_m) = rows[:, :, STOREY], layout.positions_m.T
        east_m, north_m = rows[:, :, X] - x_m, rows[:, :, Y] - y_m
        heights_m = layout.storeys.heights_m[storeys.astype(np.intp)]
        near_m = 1e-3 * layout.spacing_m * min(self._shadowing_db, 4.0)
        distances_m = np.sqrt(east_m**2 + north_m**2 + (heights_m - z_m) ** 2 + near_m**2)
        fall = (alpha / DB / distances_m + attenuation / 1000) / distances_m
        slopes = np.array(
            [
                -10 * np.log10(distances_m / self.power.distance_m),
                (self.power.distance_m - distances_m) / 1000,
                -np.abs(storeys - layout.mast_storeys[layout.mast_of]),
                -fall * east_m,
                -fall * north_m,
            ]
        )
        if layout.antennas is not None:
            slopes[3:] -= antennas.loss_slopes(layout.antennas, east_m, north_m)
        gains_db, variances_db2 = (
            np.transpose(each + np.zeros((len(x_m), rows[..., 0, 0].size))).reshape(fall.shape)
            for each in place_gains(links, rows[:, :, :2, 0].reshape(-1, 2).T)
        )
        links_dbm = alpha * slopes[0] + attenuation * slopes[1] + slab_db * slopes[2]
        return links_dbm + rows[:, :, LEVEL] + gains_db, slopes, variances_db2

    def _terms(self, points: Floats, rough: bool = False) -> _Terms:
        """`rough` takes the antennas' errors as independent."""
        links, layout, weights = self._links, self._links.layout, self._weights
        links_dbm, slopes, mapped_db2 = self._links_dbm(points)
        floors_dbm = np.where(self._unknown, points[:, FLOOR, None], self._floors.levels_dbm)
        totals_dbm = summed_dbm(links_dbm, np.maximum(floors_dbm, -1e3))
        shares = np.exp((links_dbm - totals_dbm[:, None]) * DB)
        floor_shares = 1 - shares.sum(axis=1)
        residuals_db = links.levels_dbm - totals_dbm
        residuals_db[(links.sides == ABOVE) & (residuals_db < 0)] = 0

        own = [shares * slopes[3], shares * slopes[4], shares, 0 * shares]
        columns = [
            *(shares * slopes[:3]).sum(axis=2)[:, :, None],
            (floor_shares * self._unknown)[:, None],
            np.stack(own, axis=2).reshape(len(points), -1, len(weights)),
            residuals_db[:, None],
        ]
        rows = np.concatenate(columns, axis=1) * np.sqrt(weights)  # (S, unknowns + 1, K)
        pattern_db2 = math.exp(2 * links.channel.log_pattern.mean) * layout.shared
        variances_db2 = (shares**2 * (pattern_db2 + mapped_db2)).sum(axis=1) + _LEAST_NOISE_DB**2
        variances_db2 += (floor_shares * self._floors.noise_db) ** 2 + links.noise_db**2
        if rough or not layout.shared:
            variances_db2 += self._shadowing_db**2 * (shares**2).sum(axis=1)
            solved, log_size = rows / variances_db2[:, None], np.log(variances_db2) @ weights
        else:
            together = self._shadowing_db**2 * (layout.mast_of[:, None] == layout.mast_of)
            used = weights > 0
            covariances = shares.transpose(0, 2, 1) @ shares * (together * np.outer(used, used))
            covariances += np.where(used, variances_db2, 1.0)[:, None] * np.eye(len(weights))
            solved = np.linalg.solve(covariances, rows.transpose(0, 2, 1)).transpose(0, 2, 1)
            log_size = np.linalg.slogdet(covariances)[1] * weights[used].mean()
        products = rows @ solved.transpose(0, 2, 1)

        size, priors = float(weights.sum()), self._priors(points.shape[1])
        degrees = self._degrees if links_dbm.shape[1] else _FLOOR_DEGREES
        scales = (degrees + products[:, -1, -1]) / (degrees + size)
        gaps, precisions = priors[:, at.MEAN] - points, priors[:, at.DEVIATION] ** -2
        gaps[:, SHARED + STOREY :: 4] = 0
        nats = -0.5 * ((degrees + size) * np.log(scales) + log_size + gaps**2 @ precisions)
        nats -= 0.5 * (size * math.log(2 * math.pi * math.e) + math.log1p(size / degrees))
        products /= scales[:, None, None]
        hessians = products[:, :-1, :-1] + np.diag(precisions)
        gradients = products[:, :-1, -1] + gaps * precisions
        return _Terms(nats, hessians, gradients, links_dbm, floors_dbm, scales)


def summed_dbm(links_dbm: Floats, floors_dbm: Floats) -> Floats:
    """Of links as (..., N, K)."""
    signals = np.logaddexp.reduce(links_dbm * DB, axis=-2, initial=-np.inf)
    totals_dbm: Floats = np.logaddexp(signals, floors_dbm * DB) / DB
    return totals_dbm
