"""Finds by how much the clock of a survey's track is ahead of that of its samples.

At the right offset, each sensor's level falls with the logarithm of its distance from the
transmitter. An offset scores n·ln(1 / (1 − r²)), where r is that correlation and n the number of
windows that it gives a place.
"""

import math
from collections.abc import Sequence

import numpy as np

from fusiond.arrays import Floats
from fusiond.calibration.track import Path
from fusiond.windows.window import Readings

_ZONE_S, _MOST_ZONES = 900.0, 4 * 26  # time zones differ by quarters of an hour
_NEAR_S, _NEAR_ZONE_S = 900.0, 120.0  # how far a clock may be off besides
_MOST_TRIED, _COARSE_READINGS, _FINE_READINGS = 6000, 3000, 30_000
_STRIDE_SHARE = 0.04  # of the track's width, that it moves between two offsets that are tried
_FEWEST_WINDOWS, _LEAST_R2 = 20, 0.1
_LEAD = 1.06  # over the score of no offset, or of a whole zone, which are far likelier

# The middle of a window, and its readings of the transmitter.
TimedReadings = tuple[float, Readings]


def find_offset_s(path: Path, heard: Sequence[TimedReadings], window_s: float) -> float:
    speeds_m_s = np.hypot(*np.diff(path.places_m, axis=0).T) / np.maximum(
        np.diff(path.times_s), 1e-3
    )
    if len(heard) < _FEWEST_WINDOWS or not speeds_m_s.any():
        return 0.0
    width_m = float(np.ptp(path.places_m, axis=0).max())
    speed_m_s = max(speeds_m_s.mean() / 2, float(np.median(speeds_m_s)))
    stride_s = min(max(_STRIDE_SHARE * width_m / speed_m_s, window_s / 2), _NEAR_ZONE_S / 4)
    scorer = _Scorer(path, heard, window_s, width_m)
    offsets_s = _offsets_s(path.times_s[[0, -1]], scorer.times_s[[0, -1]], stride_s)
    scores = np.array([scorer.score(offset_s, _COARSE_READINGS) for offset_s in offsets_s])
    best_s = offsets_s[scores.argmax()]
    offsets_s = best_s + np.linspace(-2, 2, 41) * max(stride_s, window_s)
    scores = np.array([scorer.score(offset_s, _FINE_READINGS) for offset_s in offsets_s])
    best_s = float(offsets_s[scores.argmax()])
    for round_s in 0.0, _ZONE_S * round(best_s / _ZONE_S):
        if scores.max() <= _LEAD * scorer.score(round_s, _FINE_READINGS):
            return round_s
    return round(best_s, 1)


def _offsets_s(track_s: Floats, samples_s: Floats, stride_s: float) -> Floats:
    """All at which the two spans overlap, or the likely ones if those are too many."""
    lowest_s, highest_s = track_s[0] - samples_s[1], track_s[1] - samples_s[0]
    if highest_s - lowest_s < _MOST_TRIED * stride_s:
        return np.arange(lowest_s, highest_s + stride_s, stride_s)
    zones_s = _ZONE_S * np.arange(-_MOST_ZONES, _MOST_ZONES + 1)
    # A clock that was never set is off by any time, but both were started at about the same one.
    centres_s = np.append(0.0, track_s - samples_s)
    offsets_s = np.concatenate(
        [
            np.add.outer(centres_s, np.arange(-_NEAR_S, _NEAR_S, stride_s)).ravel(),
            np.add.outer(zones_s[::4], np.arange(-_NEAR_ZONE_S, _NEAR_ZONE_S, stride_s)).ravel(),
            zones_s,
        ]
    )
    offsets_s = np.append(0.0, offsets_s[(offsets_s > lowest_s) & (offsets_s < highest_s)])
    return offsets_s[:: math.ceil(len(offsets_s) / _MOST_TRIED / 2)]


class _Scorer:
    def __init__(
        self, path: Path, heard: Sequence[TimedReadings], window_s: float, width_m: float
    ) -> None:
        self._path, self._slack_s, self._near_m2 = path, window_s / 2, (width_m / 50) ** 2
        self.times_s = np.array([time_s for time_s, _ in heard])
        self._sizes = np.array([len(readings.sensors) for _, readings in heard])
        self._firsts = np.cumsum(self._sizes) - self._sizes
        names = [name for _, readings in heard for name in readings.sensors]
        self._sensors = np.unique(names, return_inverse=True)[1]
        self._places_m = np.concatenate([readings.positions_m[:, :2] for _, readings in heard])
        self._rss_dbm = np.concatenate([readings.rss_dbm for _, readings in heard])

    def score(self, offset_s: float, most_readings: int) -> float:
        span_s = self._path.times_s[[0, -1]] - offset_s + (-self._slack_s, self._slack_s)
        first, end = self.times_s.searchsorted(span_s)
        stride = max(math.ceil((end - first) * self._sizes.mean() / most_readings), 1)
        windows = np.arange(first, end, stride)
        places_m, known = self._path.at(self.times_s[windows] + offset_s, self._slack_s)
        windows, sizes = windows[known], self._sizes[windows[known]]
        if len(windows) < _FEWEST_WINDOWS:
            return 0.0
        rows = np.arange(sizes.sum()) + np.repeat(
            self._firsts[windows] - sizes.cumsum() + sizes, sizes
        )
        squares_m2 = ((places_m[known].repeat(sizes, axis=0) - self._places_m[rows]) ** 2).sum(
            axis=1
        )
        sensors = self._sensors[rows]
        counts = np.maximum(np.bincount(sensors), 1)
        losses, levels = (
            each - (np.bincount(sensors, each) / counts)[sensors]
            for each in (np.log(squares_m2 + self._near_m2), self._rss_dbm[rows])
        )
        r2 = min(losses @ levels, 0.0) ** 2 / ((losses @ losses) * (levels @ levels) + 1e-9)
        return -stride * len(windows) * math.log(max(1 - r2, 1e-6)) if r2 > _LEAST_R2 else 0.0
