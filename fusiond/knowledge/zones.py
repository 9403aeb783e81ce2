"""The chance that a transmitter is in each of an area's zones: its posterior's share there."""

import math
from collections.abc import Sequence

import numpy as np

from fusiond.config.site import Area, Bounds, Zone
from fusiond.estimator.links.sampling import gaussian_points_m
from fusiond.estimator.problem import Floats

_POINTS = 128
_QUANTILES = (np.arange(_POINTS) + 0.5) / _POINTS


class Zones:
    """A point that lies in several zones is in the smallest."""

    def __init__(self, area: Area) -> None:
        zones = sorted(area.zones, key=_size_m2)
        self._names = [zone.name for zone in zones]
        edges = [
            [(*ring[n - 1], *ring[n]) for ring in zone.rings for n in range(len(ring))]
            for zone in zones
        ]
        self._firsts = np.cumsum([0, *map(len, edges[:-1])])
        self._edges_m = np.array([edge for each in edges for edge in each]).reshape(-1, 4).T
        self._heights_m = np.array(
            [area.storeys.get(zone.storey or "", math.nan) + area.transmitter_z_m for zone in zones]
        )

    def __bool__(self) -> bool:
        return bool(self._names)

    def of_samples(self, places_m: Floats, weights: Floats) -> dict[str, float]:
        """`places_m` has x, y and z in its rows."""
        return self._shares(places_m[:, np.cumsum(weights).searchsorted(_QUANTILES)])

    def of_gaussian(
        self, mean_m: Floats, covariance_m2: Floats, z_m: float | None, bounds_m: Bounds
    ) -> dict[str, float]:
        points_m = gaussian_points_m(mean_m, covariance_m2, _POINTS)
        inside = ((bounds_m[:2] <= points_m.T) & (bounds_m[2:] >= points_m.T)).all(axis=1)
        points_m = points_m[:, inside] if inside.any() else mean_m[:, None]
        heights_m = np.full(points_m.shape[1], math.nan if z_m is None else z_m)
        return self._shares(np.vstack([points_m, heights_m]))

    def _shares(self, places_m: Floats) -> dict[str, float]:
        (x_m, y_m, z_m), (x0_m, y0_m, x1_m, y1_m) = places_m[:, :, None], self._edges_m
        # A ray to the east crosses the edges of a zone an odd number of times if it starts inside.
        to_the_east = ((x0_m - x_m) * (y1_m - y0_m) > (y0_m - y_m) * (x1_m - x0_m)) == (y1_m > y0_m)
        crossed = ((y0_m > y_m) != (y1_m > y_m)) & to_the_east
        inside = np.logical_xor.reduceat(crossed, self._firsts, axis=1)
        inside &= ~(np.abs(z_m - self._heights_m) > 1e-6)
        shares: dict[str, float] = {}
        counts = np.bincount(inside.argmax(axis=1)[inside.any(axis=1)])
        for name, count in zip(self._names, counts.tolist(), strict=False):
            if count:
                shares[name] = shares.get(name, 0.0) + count / len(inside)
        return shares


def _size_m2(zone: Zone) -> float:
    return max(map(_area_m2, zone.rings))


def _area_m2(ring: Sequence[tuple[float, float]]) -> float:
    x_m, y_m = np.transpose(ring) - np.reshape(ring[0], (2, 1))
    return abs(float(x_m @ np.roll(y_m, 1) - y_m @ np.roll(x_m, 1))) / 2
