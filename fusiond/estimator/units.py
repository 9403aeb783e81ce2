"""Between the caller's dB and metres and the kernels' points, which have no unit."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from fusiond.arrays import Floats
from fusiond.estimator.frame import Frame
from fusiond.model.units import NEPERS_PER_DB

SHADOWING_RANGE_DB = (1e-5, 16.0)  # the lower end stands for "noiseless"


class Emitters(Protocol):
    """Transmitters and their path loss. An `Estimate` is one, and so is a `Truth`."""

    @property
    def positions(self) -> Floats: ...
    @property
    def powers_dbm(self) -> Floats: ...
    @property
    def alpha(self) -> float: ...
    @property
    def attenuation_db_per_km(self) -> float: ...
    @property
    def shadowing_db(self) -> float: ...
    @property
    def floor_dbm(self) -> float | None: ...


class Truth(NamedTuple):
    positions: Floats  # (N, 2) metres
    powers_dbm: Floats  # (N,)
    alpha: float
    attenuation_db_per_km: float
    shadowing_db: float
    floor_dbm: float | None = None  # of every sensor that has none of its own


class Units(NamedTuple):
    frame: Frame
    zero_dbm: float  # the level that is 0 in the kernels
    # A transmitter's level is taken at this distance, for this α, after this path's attenuation.
    log_reference: float
    pivot: float
    reference_path: float

    @property
    def per_db_per_km(self) -> float:
        return NEPERS_PER_DB * abs(self.frame.axis) / 1000

    def level(self, level_dbm: float) -> float:
        return (level_dbm - self.zero_dbm) * NEPERS_PER_DB

    def power_at_zero_dbm(self, alpha: float, attenuation: float) -> float:
        """The level 1 m from a transmitter whose level in a point is 0."""
        spreading = (alpha - self.pivot) * self.log_reference + alpha * math.log(
            abs(self.frame.axis)
        )
        return self.zero_dbm + (spreading + attenuation * self.reference_path) / NEPERS_PER_DB

    def point(self, emitters: Emitters, most: int) -> list[float]:
        """The emitters as a point, with no more than the `most` strongest."""
        attenuation = emitters.attenuation_db_per_km * self.per_db_per_km
        floor = -1e9 if emitters.floor_dbm is None else self.level(emitters.floor_dbm)
        point = [emitters.alpha, attenuation, log_shadowing(emitters.shadowing_db), floor]
        zero_dbm = self.power_at_zero_dbm(emitters.alpha, attenuation)
        each = list(zip(emitters.powers_dbm.tolist(), emitters.positions.tolist(), strict=True))
        for power_dbm, (x_m, y_m) in each if len(each) <= most else sorted(each)[::-1][:most]:
            place = (complex(x_m, y_m) - self.frame.centre) / self.frame.axis
            point += place.real, place.imag, (power_dbm - zero_dbm) * NEPERS_PER_DB
        return point

    def emitters(self, point: list[float], count: int) -> Truth:
        alpha, attenuation, log_sigma, floor, *own = point
        x, y, level = np.reshape(own[: 3 * count], (count, 3)).T
        places = self.frame.centre + self.frame.axis * (x + 1j * y)
        return Truth(
            np.column_stack([places.real, places.imag]),
            self.power_at_zero_dbm(alpha, attenuation) + level / NEPERS_PER_DB,
            alpha,
            attenuation / self.per_db_per_km,
            math.exp(log_sigma) / NEPERS_PER_DB,
            self.zero_dbm + floor / NEPERS_PER_DB,
        )


def log_shadowing(shadowing_db: float) -> float:
    return math.log(max(shadowing_db, SHADOWING_RANGE_DB[0]) * NEPERS_PER_DB)
