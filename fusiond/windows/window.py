"""What the sensors of one area heard during one window."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress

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

    def only(self, kept: NDArray[np.bool_]) -> "Readings":
        """Without poses and leaps."""
        arrays = self.positions_m[kept], self.rss_dbm[kept], self.sample_counts[kept]
        floors_dbm = None if self.floors_dbm is None else self.floors_dbm[kept]
        return Readings(tuple(compress(self.sensors, kept.tolist())), *arrays, floors_dbm)


@dataclass(frozen=True, slots=True)
class Spectrum:
    """Summed power by channel and sensor, both sorted by name. NaN: there is no such sample."""

    channels: tuple[str, ...]
    sensors: tuple[str, ...]
    positions_m: NDArray[np.float64]  # (K, 3)
    rss_dbm: NDArray[np.float64]  # (C, K)
    floors_dbm: NDArray[np.float64]  # (C, K)
    sample_counts: NDArray[np.int64]  # (C, K)
    # By row, for the channels whose samples brought a place or a bearing. As in `Readings`.
    poses: Mapping[int, NDArray[np.float64]] = field(default_factory=dict)

    def readings(self, row: int, floors_dbm: NDArray[np.float64] | None = None) -> Readings:
        """Of one channel. `floors_dbm` (K,) stand in place of those of its samples."""
        heard = np.isfinite(self.rss_dbm[row])
        floors_dbm = (self.floors_dbm[row] if floors_dbm is None else floors_dbm)[heard]
        return Readings(
            tuple(compress(self.sensors, heard.tolist())),
            self.positions_m[heard],
            self.rss_dbm[row, heard],
            self.sample_counts[row, heard],
            None if np.isnan(floors_dbm).all() else floors_dbm,
            self.poses.get(row),
        )

    def loudest(self) -> Readings:
        """Each sensor's highest level on any channel."""
        levels_dbm, counts = np.fmax.reduce(self.rss_dbm), self.sample_counts.max(axis=0)
        return Readings(self.sensors, self.positions_m, levels_dbm, counts)


@dataclass(frozen=True, slots=True)
class Window:
    start_s: float  # Unix seconds
    end_s: float
    anonymous: Readings | None = None  # summed power of whatever is on the air
    named: Mapping[str, Readings] = field(default_factory=dict)  # by transmitter, sorted
    impossible_dbm: Mapping[str, float] = field(default_factory=dict)  # by sensor; left out
    spectrum: Spectrum | None = None  # summed power that came with a channel

    @property
    def empty(self) -> bool:
        return self.anonymous is None and not self.named and self.spectrum is None
