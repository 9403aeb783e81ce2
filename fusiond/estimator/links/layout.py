"""Where a source's sensors stand, which of them share a mast, and where transmitters may be."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fusiond.estimator.antennas import FRONT_TO_BACK
from fusiond.estimator.problem import Floats

_MAST_M, _MAST_SHARE = 5.0, 0.01  # of the span: antennas nearer than both stand on one mast
_ROUTE_WORTH = 0.4  # since hills and districts shadow far more of a route than one building does
_NEIGHBOUR = 3  # the distance to which is a mast's spacing
_MOUNTED_M = 0.2  # a sensor may sit this far under its floor


@dataclass(frozen=True, slots=True, eq=False)
class Storeys:
    floors_m: Floats  # the lowest first
    transmitter_z_m: float = 0.0  # above the floor
    odds: Floats | None = None  # that a transmitter is on each; None: alike

    @property
    def heights_m(self) -> Floats:
        """Of a transmitter on each."""
        return self.floors_m + self.transmitter_z_m

    def nearest(self, transmitters_z_m: Floats) -> Floats:
        storeys = np.abs(transmitters_z_m[:, None] - self.heights_m).argmin(axis=1)
        return np.asarray(storeys, dtype=np.float64)

    def of(self, heights_m: Floats) -> Floats:
        """The storey of a sensor at each height."""
        above = np.searchsorted(self.floors_m, heights_m + _MOUNTED_M, side="right")
        return np.asarray(np.maximum(above - 1, 0), dtype=np.float64)


ONE_STOREY = Storeys(np.zeros(1))


@dataclass(frozen=True, slots=True, eq=False)
class Layout:
    positions_m: Floats  # (K, 3) of the antennas
    antennas: Floats | None  # (K, 3); None: none is directional
    storeys: Storeys
    mast_of: NDArray[np.intp]  # (K,)
    masts_m: Floats  # (M, 3)
    mast_storeys: Floats
    spacings_m: Floats  # (M,) how far round each mast transmitters are expected
    weights: Floats  # (M,) the share of its shadowing that is its own
    spacing_m: float  # their geometric mean
    roving: bool  # some of the masts are the places of a moving receiver

    @property
    def shared(self) -> bool:
        """Whether any mast has several antennas."""
        return len(self.masts_m) < len(self.positions_m)


def lay_out(
    positions_m: Floats,
    antennas: Floats | None,
    storeys: Storeys,
    span_m: float,
    correlation_m: Floats | None = None,
) -> Layout:
    """`correlation_m` is above 0 for the places of a moving receiver, which count as one if they
    lie that near each other."""
    if antennas is not None and not antennas[:, FRONT_TO_BACK].any():
        antennas = None
    levels = storeys.of(positions_m[:, 2])
    flat_m2 = _squares_m2(positions_m[:, :2])
    together = flat_m2 + (positions_m[:, 2:] - positions_m[:, 2]) ** 2 < 1e-6
    if antennas is not None:
        sectors = antennas[:, FRONT_TO_BACK] > 0
        near = flat_m2 <= min(_MAST_M, _MAST_SHARE * span_m) ** 2
        together |= near & (levels[:, None] == levels) & sectors[:, None] & sectors
    firsts, mast_of = np.unique(together.argmax(axis=1), return_inverse=True)
    masts_m = positions_m[firsts]
    distances_m = np.sqrt(_squares_m2(masts_m))
    spacings_m, weights = np.full(len(masts_m), span_m / 4), np.ones(len(masts_m))
    if len(masts_m) > 1:
        neighbour = min(_NEIGHBOUR, len(masts_m) - 1)
        spacings_m = np.partition(distances_m, neighbour, axis=1)[:, neighbour]
    if correlation_m is not None and (roving := correlation_m[firsts] > 0).any():
        reach_m = correlation_m[firsts][roving, None]
        correlations = np.exp(-distances_m[roving][:, roving] / reach_m)
        weights[roving] = _ROUTE_WORTH / correlations.sum(axis=1)
        spacings_m[roving] = np.maximum(spacings_m[roving], span_m / 8)
    spacings_m = np.maximum(spacings_m, 1e-4 * span_m)
    spacing_m = math.exp(float(np.log(spacings_m).mean()))
    return Layout(
        np.ascontiguousarray(positions_m),
        antennas,
        storeys,
        mast_of,
        masts_m,
        levels[firsts],
        spacings_m,
        weights,
        spacing_m,
        roving=bool(weights.min() < 1),
    )


def _squares_m2(places_m: Floats) -> Floats:
    return np.asarray(sum((axis[:, None] - axis) ** 2 for axis in places_m.T))
