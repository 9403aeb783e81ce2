"""Averages fast fading out of each sensor's level, and notices when the scene has changed.

Each level is a random walk seen through fading, followed by a Kalman filter. The fading is
learned from second differences, which steady motion leaves alone, and the walk's step from how
far the readings keep to one side. Shadowing is the same in every window, so it passes through:
what remains of the fading is handed on as the level's deviation, and shadowing is not.
"""

import math
from dataclasses import dataclass, field

from fusiond.pipeline.stored import Amount, Count
from fusiond.pipeline.window import Readings

_MEMORY_S = 40.0  # of a level that stands still
_MEMORY_WINDOWS = 40
_FADING_WINDOWS = 30
_POOLED_WINDOWS = 3  # the weight of the other sensors' fading in a new sensor's own
_DRIFT_WEIGHT = 0.3
_DRIFT_VARIANCE = _DRIFT_WEIGHT / (2 - _DRIFT_WEIGHT)  # of a running mean of unit noise
_JUMP_SIGMAS = 3.5
_TINY_DB2 = 1e-18


@dataclass(slots=True)
class Level:
    mean_dbm: float
    heard_s: float
    last_dbm: float
    variance_share: Amount = 1.0  # of the mean, in units of the fading's
    step_db: float = 0.0  # between its last two readings
    fading_db2: Amount = 0.0
    drift_db: float = 0.0  # a running mean of read minus expected
    surprise_db: float = 0.0  # the last reading's jump, until the next one bears it out
    windows: Count = 1


@dataclass(slots=True)
class Levels:
    levels: dict[str, Level] = field(default_factory=dict)
    fading_db2: Amount = 0.0  # the mean over the sensors
    motion: Amount = 0.0  # the drift of all levels, over what fading alone would give
    risen: Count = 0  # sensors whose level jumped in the last window
    fallen: Count = 0

    def update(
        self, time_s: float, readings: Readings, longest_s: float
    ) -> tuple[list[float], list[float]]:
        """Each row's smoothed level in dBm, and the deviation that fading leaves in it."""
        rows = zip(
            readings.sensors,
            readings.rss_dbm.tolist(),
            readings.sample_counts.tolist(),
            strict=True,
        )
        levels, known = [], []
        for name, rss_dbm, sample_count in rows:
            level = self.levels.get(name)
            if level is None or time_s - level.heard_s > longest_s:
                level = self.levels[name] = Level(rss_dbm, time_s, rss_dbm)
            elif sample_count:
                known.append((level, rss_dbm))
            levels.append(level)
        self.risen = self.fallen = 0
        if known:
            self._filter(time_s, known)
        if len(self.levels) > 2 * len(levels):
            self.levels = dict(zip(readings.sensors, levels, strict=True))
        return [level.mean_dbm for level in levels], [
            math.sqrt(level.variance_share * (level.fading_db2 or self.fading_db2))
            for level in levels
        ]

    def _filter(self, time_s: float, known: list[tuple[Level, float]]) -> None:
        changed = self._notice_change(known)
        drift = fading_db2 = 0.0
        for level, rss_dbm in known:
            self._follow(level, rss_dbm, time_s, changed)
            drift += min(level.drift_db**2 / (level.fading_db2 + _TINY_DB2), 2.0)
            fading_db2 += level.fading_db2
        weight = min(len(known) / len(self.levels), 1.0)
        self.fading_db2 += weight * (fading_db2 / len(known) - self.fading_db2)
        self.motion += weight * (drift / len(known) / _DRIFT_VARIANCE - self.motion)

    def _notice_change(self, known: list[tuple[Level, float]]) -> bool:
        misfit = 0.0
        for level, rss_dbm in known:
            if level.windows > 3:
                error_db = rss_dbm - level.mean_dbm
                variance_db2 = (1 + level.variance_share) * level.fading_db2 + _TINY_DB2
                square = error_db**2 / variance_db2
                if square > _JUMP_SIGMAS**2:
                    square = min(square, 20.0)
                    self.risen += error_db > 0
                    self.fallen += error_db < 0
                misfit += square
        # One sensor alone cannot pass this: it may have hit a deep fade.
        return misfit > len(known) + max(4.5 * math.sqrt(2 * len(known)), 20.0)

    def _follow(self, level: Level, rss_dbm: float, time_s: float, changed: bool) -> None:
        step_db = rss_dbm - level.last_dbm
        fading_db2 = level.fading_db2
        if level.windows > 1:
            seen_db2 = (step_db - level.step_db) ** 2 / 6
            if level.windows > 3:  # a jump is no fading
                seen_db2 = min(seen_db2, 6 * max(fading_db2, 0.3 * self.fading_db2) + 1e-6)
            fading_db2 += (seen_db2 - fading_db2) / min(level.windows - 1, _FADING_WINDOWS)
            if level.windows < _FADING_WINDOWS and self.fading_db2:
                fading_db2 += (self.fading_db2 - fading_db2) * _POOLED_WINDOWS / level.windows**2
        error_db = rss_dbm - level.mean_dbm
        square = error_db**2 / (fading_db2 + _TINY_DB2)
        share = level.variance_share + max(
            ((time_s - level.heard_s) / _MEMORY_S) ** 2, _MEMORY_WINDOWS**-2
        )
        surprised = square > _JUMP_SIGMAS**2 * (1 + share)
        if changed or level.windows < 2 or (surprised and error_db * level.surprise_db > 0):
            share += square + 0.5
            level.drift_db = level.surprise_db = 0.0
        else:
            level.surprise_db = error_db if surprised else 0.0
            if surprised:
                error_db *= _JUMP_SIGMAS * math.sqrt((1 + share) / square)
            level.drift_db += _DRIFT_WEIGHT * (error_db - level.drift_db)
            own = level.drift_db**2 / (fading_db2 + _TINY_DB2) - 5 * _DRIFT_VARIANCE
            share += 0.3 * max(own, 0.0) + 0.05 * max(self.motion - 1.7, 0.0)
        level.variance_share = share / (1 + share)
        level.mean_dbm += level.variance_share * error_db
        level.heard_s, level.last_dbm, level.step_db = time_s, rss_dbm, step_db
        level.fading_db2 = fading_db2
        level.windows += 1
