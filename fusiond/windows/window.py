"""What the sensors of one area heard during one window."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

ROW, X, Y, BEARING, LEVEL = range(5)  # the columns of a pose


@dataclass(frozen=True, slots=True)
class Readings:
    """One row for each of K ≥ 1 sensors, sorted by name. Levels are as read: no gain is taken off.

    A sensor's samples are averaged in dB. That is unbiased under log-normal shadowing, and the
    2.5 dB by which it reads low under Rayleigh fading is the same for any number of samples, so
    it shifts the power and no position. The bias of a linear mean would vary with that number.
    """

    sensors: tuple[str, ...]
    positions_m: NDArray[np.float64]  # (K, 3): x, y, z
    rss_dbm: NDArray[np.float64]  # (K,), finite
    sample_counts: NDArray[np.int64]  # (K,)
    floors_dbm: NDArray[np.float64] | None = None  # (K,) as the samples gave them, else NaN
    # The samples that brought a place or a bearing, one in each row. A bearing may be NaN.
    poses: NDArray[np.float64] | None = None
    leaps: Mapping[str, float] | None = None  # by sensor: the share of its steps that were leaps


@dataclass(frozen=True, slots=True)
class Window:
    start_s: float  # Unix seconds
    end_s: float
    anonymous: Readings | None = None  # summed power of whatever is on the air
    named: Mapping[str, Readings] = field(default_factory=dict)  # by transmitter, sorted
    impossible_dbm: Mapping[str, float] = field(default_factory=dict)  # by sensor; left out

    @property
    def empty(self) -> bool:
        return self.anonymous is None and not self.named
