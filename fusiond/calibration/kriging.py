"""Gaussian-process regression of one sensor's shadowing on the transmitter's place.

The covariance is a sum of fixed shapes, and maximum likelihood says how much of each a site has.
Three fall off with distance, as round a building. Three are polar about the sensor: whatever
stands near it shades a whole sector, and so does its antenna's pattern. One more term is private
to each place, and one is shared by all of a session.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve, cholesky, solve_triangular

from fusiond.arrays import Floats, Indices, Singles

_REACHES = (1 / 80, 1 / 25, 1 / 8)  # of the site's scale
_SECTORS = ((0.12, 1.0), (0.7, 2.0), (np.inf, 1.5))  # reach in radians, and in ln(distance)
_NEAREST = 1 / 100
_SHAPES = len(_REACHES) + len(_SECTORS)
PRIVATE, SESSION = _SHAPES, _SHAPES + 1
_ROUNDS = 12
_NEGLIGIBLE_SHARE = 0.01
_SAMPLE_SIZE, _SAMPLE_LAYERS = 350, 16


@dataclass(frozen=True, slots=True, eq=False)
class Layer:
    """One sensor's measured shadowing. Places are in units of the site's scale."""

    sensor: Floats | None  # None: the layer is no one sensor's, and has no polar part
    places: Floats  # (P, 3): x, y and the storey
    sessions: Indices
    folds: Indices
    values_db: Floats
    noises_db2: Floats
    gain_db2: float  # the variance of an offset that all its values share

    def select(self, rows: Indices | NDArray[np.bool_]) -> "Layer":
        columns = ("places", "sessions", "folds", "values_db", "noises_db2")
        return replace(self, **{name: getattr(self, name)[rows] for name in columns})

    def shapes(self, places: Floats, wanted: Floats) -> Iterator[tuple[int, Singles]]:
        """The correlations between these places and the layer's, for each shape that is wanted."""
        apart = _distances(places, self.places)
        elsewhere = np.zeros((), np.float32)  # no shadow reaches another storey
        if places[:, 2].any() or self.places[:, 2].any():
            elsewhere = np.float32(1e3) * (abs(places[:, 2:] - self.places[:, 2]) > 0.5)
            apart += elsewhere
        for index, reach in enumerate(_REACHES):
            if wanted[index]:
                yield index, np.exp(apart * np.float32(-1 / reach))
        if self.sensor is None:
            return
        (bearings, ranges), (own_bearings, own_ranges) = map(self._polar, (places, self.places))
        turn, stretch = _distances(bearings, own_bearings), abs(ranges[:, None] - own_ranges)
        stretch += elsewhere
        for index, (across, along) in enumerate(_SECTORS, start=len(_REACHES)):
            if wanted[index]:
                yield index, np.exp(turn * np.float32(-1 / across) - stretch / np.float32(along))

    def covariance(self, places: Floats, variances_db2: Floats) -> Singles:
        total = np.zeros((len(places), len(self.places)), np.float32)
        for index, shape in self.shapes(places, variances_db2):
            shape *= np.float32(variances_db2[index])
            total += shape
        return total

    def _polar(self, places: Floats) -> tuple[Floats, Singles]:
        assert self.sensor is not None
        offsets = places[:, :2] - self.sensor
        ranges = np.sqrt((offsets**2).sum(axis=1) + _NEAREST**2)
        return offsets / ranges[:, None], np.log(ranges).astype(np.float32)


def _distances(one: Floats, other: Floats) -> Singles:
    a, b = ((each - other[0]).astype(np.float32) for each in (one, other))
    apart: Singles = np.sqrt((a[:, None, 0] - b[:, 0]) ** 2 + (a[:, None, 1] - b[:, 1]) ** 2)
    return apart


def fit_variances(layers: Sequence[Layer], total_db2: float) -> Floats:
    """Of each term, by fixed-point maximum likelihood on a sample of the best-measured layers."""
    random = np.random.default_rng(0)
    samples = []
    for layer in sorted(layers, key=lambda each: -(1 / each.noises_db2).sum())[:_SAMPLE_LAYERS]:
        good = np.flatnonzero(layer.noises_db2 <= max(np.median(layer.noises_db2), 2 * total_db2))
        layer = layer.select(random.permutation(good)[:_SAMPLE_SIZE])
        size = len(layer.places)
        terms = np.zeros((_SHAPES + 2, size, size), np.float32)
        for index, shape in layer.shapes(layer.places, np.ones(_SHAPES)):
            terms[index] = shape
        terms[PRIVATE] = np.eye(size)
        if layer.sensor is not None and np.ptp(layer.sessions):
            terms[SESSION] = layer.sessions[:, None] == layer.sessions
        samples.append((layer, terms))
    variances_db2 = np.full(_SHAPES + 2, total_db2 / _SHAPES)
    for _ in range(_ROUNDS):
        seen, expected = np.zeros((2, len(variances_db2)))
        for layer, terms in samples:
            covariance = np.tensordot(variances_db2.astype(np.float32), terms, 1)
            inverse = np.linalg.inv(covariance + np.diag(layer.noises_db2) + layer.gain_db2)
            weights = (inverse @ layer.values_db).astype(np.float32)
            seen += terms @ weights @ weights
            expected += terms.reshape(len(terms), -1) @ inverse.astype(np.float32).ravel()
        variances_db2 *= np.clip(seen / np.maximum(expected, 1e-12), 0, 10)
    least_db2 = _NEGLIGIBLE_SHARE * variances_db2[:SESSION].sum()
    variances_db2[variances_db2 < least_db2] = 0
    variances_db2[PRIVATE] = max(variances_db2[PRIVATE], least_db2, 1e-3)
    return variances_db2


class Kriging:
    """A layer's posterior, from those of its rows that are `used`."""

    def __init__(
        self, layer: Layer, variances_db2: Floats, own: Singles, used: NDArray[np.bool_]
    ) -> None:
        """`own` is the layer's covariance with its own places."""
        self._layer, self._variances_db2, self._used = layer, variances_db2, used
        sessions = layer.sessions[used]
        covariance = own[np.ix_(used, used)] + variances_db2[SESSION] * (
            sessions[:, None] == sessions
        )
        covariance += layer.gain_db2 + np.diag(layer.noises_db2[used] + variances_db2[PRIVATE])
        self._root = cholesky(covariance, lower=True, check_finite=False)
        self._weights = np.zeros(len(used))
        self._weights[used] = cho_solve((self._root, True), layer.values_db[used])

    def levels_db(self, across: Singles) -> Floats:
        """At the places whose covariance with the layer's is `across`. Gains are apart."""
        return np.asarray(across @ self._weights.astype(np.float32), np.float64)

    def gains_db(self, session_count: int) -> Floats:
        drifts = np.bincount(self._layer.sessions, self._weights, session_count)
        gains_db: Floats = self._variances_db2[SESSION] * drifts
        gains_db += self._layer.gain_db2 * self._weights.sum()
        return gains_db

    def variances_db2(self, across: Singles) -> Floats:
        """Of level and gain together, in a typical session."""
        sessions = max(len(np.unique(self._layer.sessions[self._used])), 1)
        shared_db2 = self._layer.gain_db2 + self._variances_db2[SESSION] / sessions
        explained = solve_triangular(
            self._root.astype(np.float32),
            across[:, self._used].T + np.float32(shared_db2),
            lower=True,
            check_finite=False,
        )
        left_db2 = self._variances_db2[:SESSION].sum() + shared_db2 - (explained**2).sum(axis=0)
        variances_db2: Floats = np.maximum(left_db2, self._variances_db2[PRIVATE])
        return variances_db2
