"""One question about the links of a source, and the answer for one transmitter."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusiond.estimator.links.layout import Layout
from fusiond.estimator.places.maps import Maps
from fusiond.estimator.problem import Bounds, Floats, Normal, Range

BELOW, EXACT, ABOVE = -1.0, 0.0, 1.0  # where the signal lies, beside a link's level


class Channel(NamedTuple):
    """What is believed of the propagation."""

    alpha: Normal
    attenuation_db_per_km: Normal
    log_shadowing: Normal  # ln of σ in dB
    slab_db: Normal
    log_pattern: Normal  # ln of the scatter in dB between the antennas of a mast
    log_lobe: Normal  # ln of the lobe's size, in units of σ


class Power(NamedTuple):
    """What is believed of a transmitter's level at some distance."""

    level_dbm: Normal
    distance_m: float = 1.0
    limits_dbm: Range = (-1e9, 1e9)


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
    power: Power | None = None
    maps: Maps | None = None  # of the shadowing, whose own variance then adds to σ²
    layers: NDArray[np.intp] | None = None  # each antenna's, in the maps
    trust: float = 1.0  # the power to which the likelihood is raised, for the region


class Placed(NamedTuple):
    """The posterior of one transmitter."""

    place_m: Floats  # x and y, with the least expected error
    storey: int
    covariance_m2: Floats  # of the Gaussian whose 95% ellipse is that of the posterior
    power_dbm: float  # 1 m away
    channel: Channel
    log_evidence: float  # of the exact levels as a density over dB, and of the bounds
    predicted_dbm: Floats  # by antenna, at a few likely places: (places, antennas)
