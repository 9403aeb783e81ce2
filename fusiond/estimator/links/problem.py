"""One question about the links of a source, and the answer for one transmitter."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusiond.estimator.links.layout import Layout
from fusiond.estimator.places.maps import Maps, Spots
from fusiond.estimator.problem import Bounds, Floats, Normal, Range

BELOW, EXACT, ABOVE = -1.0, 0.0, 1.0  # where the signal lies, beside a link's level
EXACT_DB = 1e-4  # a σ that stands for none
_ATTENUATION_ACROSS_DB = 25.0


class Channel(NamedTuple):
    """What is believed of the propagation."""

    alpha: Normal
    attenuation_db_per_km: Normal
    log_shadowing: Normal  # ln of σ in dB
    slab_db: Normal
    log_pattern: Normal  # ln of the scatter in dB between the antennas of a mast
    log_lobe: Normal  # ln of the lobe's size, in units of σ

    def across(self, span_m: float) -> "Channel":
        """Sensors are put where they hear each other's surroundings, so the air takes little."""
        dry, deviation = self.attenuation_db_per_km
        deviation = min(deviation, 1000 * _ATTENUATION_ACROSS_DB / span_m) if span_m else deviation
        return self._replace(attenuation_db_per_km=Normal(dry, deviation))


UNKNOWN_CHANNEL = Channel(
    alpha=Normal(3.0, 1.0),
    attenuation_db_per_km=Normal(0.0, 30.0),
    log_shadowing=Normal(math.log(4.0), 0.8),
    slab_db=Normal(12.0, 8.0),
    log_pattern=Normal(math.log(2.0), 0.6),
    log_lobe=Normal(math.log(0.5), 0.4),
)


def given_log_shadowing(shadowing_db: float) -> Normal:
    return Normal(math.log(max(shadowing_db, EXACT_DB)), 0.0)


class PowerPrior(NamedTuple):
    """What is believed of a transmitter's level at some distance."""

    level_dbm: Normal
    distance_m: float = 1.0
    limits_dbm: Range = (-1e9, 1e9)

    @classmethod
    def within(cls, limits_dbm: Range) -> "PowerPrior":
        return cls(Normal(sum(limits_dbm) / 2, 1e3), 1.0, limits_dbm)


@dataclass(frozen=True, slots=True, eq=False)
class Links:
    """Arrays have an entry for each of the layout's antennas. Gains are taken off the levels."""

    layout: Layout
    levels_dbm: Floats
    sides: Floats
    listening: Floats  # of a bound: the chance that it holds, since the sensor was listening
    noise_db: Floats  # besides the shadowing
    bounds_m: Bounds
    channel: Channel
    alpha: Range = (1.0, 6.0)
    attenuation_db_per_km: Range = (0.0, 177.0)
    power: PowerPrior | None = None
    maps: Maps | None = None  # of the shadowing, whose own variance then adds to σ²
    layers: NDArray[np.intp] | None = None  # each antenna's, in the maps or the spots
    trust: float = 1.0  # the power to which the likelihood is raised, for the region
    spots: Spots | None = None


class Placed(NamedTuple):
    """The posterior of one transmitter."""

    place_m: Floats  # x and y, with the least expected error
    storey: int
    covariance_m2: Floats  # of the Gaussian whose 95% ellipse is that of the posterior
    power_dbm: float  # 1 m away
    channel: Channel
    log_evidence: float  # of the exact levels as a density over dB, and of the bounds
    predicted_dbm: Floats  # by antenna, at a few likely places: (places, antennas)
    samples_m: Floats  # (3, N): x, y and z
    weights: Floats  # of those, as the region has them
