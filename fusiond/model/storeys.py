"""The storeys of a building. A link loses the same in each slab that it crosses."""

from dataclasses import dataclass

import numpy as np

from fusiond.arrays import Floats

_MOUNTED_M = 0.2  # a sensor may sit this far under its floor


@dataclass(frozen=True, slots=True, eq=False)
class Storeys:
    elevations_m: Floats  # of each floor, the lowest first
    transmitter_z_m: float = 0.0  # above the floor

    @property
    def heights_m(self) -> Floats:
        """Of a transmitter on each."""
        return self.elevations_m + self.transmitter_z_m

    def nearest(self, transmitters_z_m: Floats) -> Floats:
        storeys = np.abs(transmitters_z_m[:, None] - self.heights_m).argmin(axis=1)
        return np.asarray(storeys, dtype=np.float64)

    def of(self, heights_m: Floats) -> Floats:
        """The storey of a sensor at each height."""
        above = np.searchsorted(self.elevations_m, heights_m + _MOUNTED_M, side="right")
        return np.asarray(np.maximum(above - 1, 0), dtype=np.float64)


ONE_STOREY = Storeys(np.zeros(1))
