"""One question for the estimator, already checked."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusiond.arrays import Floats

Range = tuple[float, float]  # equal ends: known
Bounds = tuple[float, float, float, float]  # x0, y0, x1, y1


class Normal(NamedTuple):
    mean: float
    deviation: float


@dataclass(frozen=True, slots=True)
class Problem:
    positions_m: Floats  # (K, 3): x, y and height above the transmitters
    rss_dbm: Floats  # (K,), gains taken off
    transmitters: tuple[int, int] = (1, 4)
    power_dbm: Range | None = None  # None: wide
    alpha: Range = (1.0, 6.0)
    attenuation_db_per_km: Range = (0.0, 177.0)
    shadowing_db: float | None = None  # None: unknown
    noise_floor_dbm: Floats | None = None  # (K,); -inf: it has none; NaN: the shared one
    bounds_m: Bounds | None = None  # None: the sensors' box and a margin
    method: str = "auto"

    # What a stream knows and a single window does not.
    shared_floor_dbm: Range | None = None  # of one unknown floor, for sensors with none given
    floor_spread: float = 0.0  # of the sensors' floors about that one, as a multiple of σ
    floor_noise_db: Floats | None = None  # (K,) of a reading at its floor; None: about 1 dB
    reading_noise_db: Floats | None = None  # (K,) fading and unknown gain; inf: set aside
    saturated: NDArray[np.bool_] | None = None  # (K,) the reading is only a lower bound
    tail_degrees: float | None = None  # of a Student-t loss; None: Gaussian
    alpha_prior: Normal | None = None
    attenuation_prior: Normal | None = None
    power_prior: Normal | None = None
    shadowing_prior: Normal | None = None  # of ln(shadowing_db), where that is unknown
