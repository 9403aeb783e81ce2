"""The chance that a transmitter is in each of an area's zones: its posterior's share there."""

import math
from collections.abc import Sequence

import numpy as np

from fusiond.arrays import Floats
from fusiond.config.site import Area, Zone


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
        self._elevations_m = np.array([area.storeys.get(x.storey or "", math.nan) for x in zones])

    def __bool__(self) -> bool:
        return bool(self._names)

    def chances(self, places_m: Floats, elevation_m: float) -> dict[str, float]:
        """From samples of equal weight, with x and y in their rows, on the storey of that floor."""
        (x_m, y_m), (x0_m, y0_m, x1_m, y1_m) = places_m[:, :, None], self._edges_m
        # A ray to the east crosses the edges of a zone an odd number of times if it starts inside.
        to_the_east = ((x0_m - x_m) * (y1_m - y0_m) > (y0_m - y_m) * (x1_m - x0_m)) == (y1_m > y0_m)
        crossed = ((y0_m > y_m) != (y1_m > y_m)) & to_the_east
        inside = np.logical_xor.reduceat(crossed, self._firsts, axis=1)
        inside &= ~(np.abs(elevation_m - self._elevations_m) > 1e-6)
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
