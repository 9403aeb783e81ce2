"""Samples a density over the plane, by adaptive multiple importance sampling.

The first points cover the bounds, and lie in rings of every size about a likely place. Each further
round draws from a Student's t that is fitted to the weights so far. All points are weighted against
the mixture of all rounds. They come from a lattice, so the result does not depend on chance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fusiond.estimator.links import weighing
from fusiond.estimator.problem import Bounds, Floats

_ENOUGH, _FEWEST_FITTED = 32.0, 4.0  # effective points
_MOST_ROUNDS = 12
_PLASTIC = 1.324717957244746  # its powers give an even sequence in two dimensions
_UNIT = (
    0.5 + np.arange(_MOST_ROUNDS * weighing.ROUND) * np.array([[1 / _PLASTIC], [_PLASTIC**-2]])
) % 1
DIRECTIONS = np.exp(2j * np.pi * _UNIT[1])
_STUDENT = np.sqrt(4 * ((1 - _UNIT[0]) ** -0.5 - 1))  # its radii, for four degrees
_LATTICE = np.vstack([_UNIT, DIRECTIONS.real, DIRECTIONS.imag, _STUDENT])

# From points as (2, N) to a table with a column for each point on each of any number of layers.
# Its first rows are x, y and the log density.
Weigh = Callable[[Floats], Floats]


class Spread(NamedTuple):
    """A mean and a covariance."""

    x_m: float
    y_m: float
    xx_m2: float
    xy_m2: float
    yy_m2: float

    @classmethod
    def of(cls, places_m: Floats, weights: Floats, centre_m: Floats | None = None) -> "Spread":
        centre_m = places_m @ weights if centre_m is None else centre_m
        offsets_m = places_m - centre_m[:, None]
        (xx_m2, xy_m2), (_, yy_m2) = ((offsets_m * weights) @ offsets_m.T).tolist()
        ridge_m2 = 1e-5 * (xx_m2 + yy_m2) + 1e-18
        x_m, y_m = centre_m.tolist()
        return cls(x_m, y_m, xx_m2 + ridge_m2, xy_m2, yy_m2 + ridge_m2)

    @property
    def determinant(self) -> float:
        return self.xx_m2 * self.yy_m2 - self.xy_m2**2

    def squares(self, places_m: Floats) -> Floats:
        """Mahalanobis's distances, squared."""
        east_m, north_m = places_m[0] - self.x_m, places_m[1] - self.y_m
        mixed = east_m * (self.yy_m2 * east_m - 2 * self.xy_m2 * north_m)
        squares: Floats = (mixed + self.xx_m2 * north_m * north_m) / self.determinant
        return squares


class Sampled(NamedTuple):
    table: Floats
    weights: Floats  # they sum to 1
    log_integral: float


def sample(
    weigh: Weigh, bounds_m: Bounds, likely_m: Floats, reach_m: float, start: Spread | None
) -> Sampled:
    """`reach_m` is the size of the smallest rings."""
    scene, spreads = np.array([*bounds_m, *likely_m.tolist(), reach_m]), [start] if start else []
    points_m, tables = np.empty((2, weighing.EVEN + weighing.RINGS + weighing.ROUND)), []
    for round_ in range(_MOST_ROUNDS):
        rows = np.array(spreads).reshape(-1, len(Spread._fields))
        if count := weighing.draw(_LATTICE, scene, rows, round_, points_m):
            tables.append(weigh(points_m[:, :count]))
        table = np.concatenate(tables, axis=1)
        logs, weights = np.empty(table.shape[1]), np.empty(table.shape[1])
        log_integral = weighing.reweigh(table, scene, rows, logs, weights)
        if weights @ weights < 1 / _ENOUGH:
            break
        spreads.append(Spread.of(table[:2], _flattened(logs, weights)))
    return Sampled(table, weights, log_integral)


def even_points_m(bounds_m: Bounds, count: int) -> Floats:
    """(2, count)"""
    lowest_m, highest_m = np.reshape(bounds_m, (2, 2, 1))
    points_m: Floats = lowest_m + _UNIT[:, :count] * (highest_m - lowest_m)
    return points_m


def gaussian_points_m(mean_m: Floats, covariance_m2: Floats, count: int) -> Floats:
    """(2, count), of equal weight."""
    unit = DIRECTIONS[:count] * np.sqrt(-2 * np.log1p(-_UNIT[0, :count]))
    variances_m2, axes = np.linalg.eigh(covariance_m2)
    points_m: Floats = axes * np.sqrt(np.abs(variances_m2)) @ np.array([unit.real, unit.imag])
    return points_m + mean_m[:, None]


def _flattened(logs: Floats, weights: Floats) -> Floats:
    """Until enough points count to fit a covariance."""
    if weights @ weights > 1 / _FEWEST_FITTED:
        best = np.sort(logs)[-2 * int(_FEWEST_FITTED) :]
        weights = np.exp(logs * min(-3 / min(best[0], -1e-9), 1.0))
        weights /= weights.sum()
    return weights
