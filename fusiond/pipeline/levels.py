"""Averages fast fading out of each sensor's level, and notices when the scene has changed.

Each level is a random walk seen through fading, followed by a Kalman filter. The fading is
learned from second differences, which steady motion leaves alone, and the walk's step from how
far the readings keep to one side. Shadowing is the same in every window, so it passes through:
only what remains of the fading is handed on as the level's deviation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fusiond.stored import Amount, Ordinal
from fusiond.windows.window import Readings

_MEMORY_S = 40.0  # of a level that stands still
_MEMORY_WINDOWS = 40
_FADING_WINDOWS = 30
_YOUNG_WINDOWS = 12  # until then a sensor leans on the fading of the others
_MOST_FADING_DB2 = 7.0**2  # Rayleigh's is 5.6 dB
_DRIFT_WEIGHT = 0.3
_DRIFT_VARIANCE = _DRIFT_WEIGHT / (2 - _DRIFT_WEIGHT)  # of a running mean of unit noise
# Squared drifts that fading alone hardly reaches: of one level, and the mean over all.
_STILL_DRIFT = 5.0
_STILL_MOTION = 1.7
_WALK_PER_DRIFT = 0.15
_JUMP_SQUARE = 3.3**2
_MOST_SQUARE = 20.0  # that one sensor adds to a change: alone, it may have hit a deep fade
_CHANGE_SIGMAS = 3.0
_LEAST_FADING_SHARE = 0.3  # of the mean: a sensor on its floor fades once a signal reaches it
_DOUBTED_S = 10.0  # a lone jump waits for a second reading only if that comes this soon
_STALE_DB = 20.0  # the deviation of a level that was last read before the scene changed
_CALM_SHARE = 0.2
_TINY_DB2 = 1e-18


@dataclass(slots=True)
class Level:
    mean_dbm: float
    heard_s: float
    last_dbm: float
    fading_db2: Amount
    variance_share: Amount = 0.0  # of the mean, in units of the fading's
    step_db: float = 0.0  # between its last two readings
    drift_db: float = 0.0  # a running mean of read minus expected
    surprise_db: float = 0.0  # the last reading's jump, until the next one bears it out
    windows: Ordinal = 1
    stale: bool = False


class Smoothed(NamedTuple):
    rss_dbm: list[float]  # by row
    noise_db: list[float]  # the deviation that fading leaves in it
    changed: bool  # the scene is another than in the last window
    direction: int  # 1 if the levels only rose, -1 if they only fell, else 0
    jumps_db: dict[int, float]  # by row, of the levels that have jumped


_Fresh = list[tuple[int, Level, float]]  # a row, its level and its new reading


@dataclass(slots=True)
class Levels:
    levels: dict[str, Level] = field(default_factory=dict)
    fading_db2: Amount = 0.0  # the mean over the sensors
    motion: Amount = 0.0  # the drift of all levels, over what fading alone would give
    switched: bool = False  # the last window had a direction

    def update(self, time_s: float, readings: Readings, longest_s: float) -> Smoothed:
        """A level that was not read for `longest_s` starts anew."""
        levels, fresh = [], []
        rss_dbm, counts = readings.rss_dbm.tolist(), readings.sample_counts.tolist()
        for row, name in enumerate(readings.sensors):
            level = self.levels.get(name)
            if level is None or time_s - level.heard_s > longest_s:
                level = self.levels[name] = Level(
                    rss_dbm[row], time_s, rss_dbm[row], self.fading_db2
                )
            elif counts[row]:
                fresh.append((row, level, rss_dbm[row]))
            levels.append(level)
        if len(self.levels) > 2 * len(levels) + 16:
            self.levels = dict(zip(readings.sensors, levels, strict=True))
        changed, direction, jumps_db = False, 0, {}
        if fresh:
            self._notice_calm(fresh)
            changed, direction = _notice_change(
                fresh, _LEAST_FADING_SHARE * self.fading_db2 + _TINY_DB2
            )
            if not (direction or self.switched):
                self._learn_fading(fresh)
            self.switched = direction != 0
            jumps_db = self._filter(time_s, fresh, changed)
        if direction:
            for level in self.levels.values():
                level.stale = level.heard_s < time_s
        return Smoothed(
            [level.mean_dbm for level in levels],
            [
                _STALE_DB if level.stale else math.sqrt(level.variance_share * level.fading_db2)
                for level in levels
            ],
            changed,
            direction,
            jumps_db,
        )

    def calm(self, names: Sequence[str]) -> list[bool]:
        """Which of these sensors fade far less than the others do."""
        fadings_db2 = [self.levels[name].fading_db2 for name in names]
        limit_db2 = _CALM_SHARE * sorted(fadings_db2)[-1 - len(names) // 6]
        return [fading_db2 < limit_db2 for fading_db2 in fadings_db2]

    def _notice_calm(self, fresh: _Fresh) -> None:
        """A calm window shows that what was taken for fading was motion or a change of scene."""
        if len(fresh) < 6:
            return
        steps_db2 = bends_db2 = 0.0
        for _, level, rss_dbm in fresh:
            step_db = rss_dbm - level.last_dbm
            steps_db2 += step_db * step_db
            bends_db2 += (step_db - level.step_db) ** 2
        seen_db2 = min(steps_db2 / 2, bends_db2 / 6) / len(fresh)
        young = fresh[0][1].windows < 4
        if seen_db2 < (0.1 if young else 0.02) * self.fading_db2:
            self.fading_db2 = 2 * seen_db2
            for level in self.levels.values():
                level.fading_db2 = min(level.fading_db2, self.fading_db2)

    def _learn_fading(self, fresh: _Fresh) -> None:
        total_db2 = 0.0
        for _, level, rss_dbm in fresh:
            step_db = rss_dbm - level.last_dbm
            if level.windows == 1:
                level.fading_db2 = step_db**2 / 2
            else:
                seen_db2 = (step_db - level.step_db) ** 2 / 6
                most_db2 = 7 * level.fading_db2 + self.fading_db2 + 1e-4  # more is a jump
                if seen_db2 > most_db2:
                    seen_db2 = most_db2
                windows = level.windows + 1 if level.windows < _FADING_WINDOWS else _FADING_WINDOWS
                level.fading_db2 += (seen_db2 - level.fading_db2) / windows
            total_db2 += level.fading_db2
        weight = len(fresh) / len(self.levels) if self.fading_db2 else 1.0
        self.fading_db2 += weight * (total_db2 / len(fresh) - self.fading_db2)
        self.fading_db2 = min(self.fading_db2, _MOST_FADING_DB2)
        for _, level, _ in fresh:
            if level.windows < _YOUNG_WINDOWS:
                level.fading_db2 += (self.fading_db2 - level.fading_db2) / level.windows**1.3
            elif level.fading_db2 > _MOST_FADING_DB2:
                level.fading_db2 = _MOST_FADING_DB2

    def _filter(self, time_s: float, fresh: _Fresh, changed: bool) -> dict[int, float]:
        jumps_db = {}
        drift = 0.0
        walk = _MEMORY_WINDOWS**-2 + _WALK_PER_DRIFT * max(self.motion - _STILL_MOTION, 0.0)
        for row, level, rss_dbm in fresh:
            precision = 1 / (level.fading_db2 + _TINY_DB2)
            error_db, age_s = rss_dbm - level.mean_dbm, time_s - level.heard_s
            square = error_db * error_db * precision
            share = level.variance_share + walk + (age_s / _MEMORY_S) ** 2
            surprised = square > _JUMP_SQUARE * (1 + share)
            if level.windows == 1 or level.stale:
                # Two readings cannot tell fading from a change, so the newer stands alone.
                level.mean_dbm, error_db, level.stale = rss_dbm, 0.0, False
                share = 0.0 if level.windows == 1 else 1e3
            elif changed or (
                surprised and (error_db * level.surprise_db > 0 or age_s > _DOUBTED_S)
            ):
                share += square if level.windows > 2 else 1 + square
                level.drift_db = level.surprise_db = 0.0
                if surprised:
                    jumps_db[row] = error_db
                    # A level that has left its floor fades more than it did there.
                    level.fading_db2 = max(level.fading_db2, self.fading_db2)
                    level.windows = min(level.windows, _YOUNG_WINDOWS // 2)
            else:
                level.surprise_db = error_db if surprised else 0.0
                if surprised:  # held back until the next reading bears it out
                    error_db = 0.0
                level.drift_db += _DRIFT_WEIGHT * (error_db - level.drift_db)
                own = level.drift_db * level.drift_db * precision / _DRIFT_VARIANCE
                drift += own if own < 2 * _STILL_DRIFT else 2 * _STILL_DRIFT
                if own > _STILL_DRIFT:
                    share += _WALK_PER_DRIFT * (own - _STILL_DRIFT)
                if level.windows == 2:
                    share += 1
            level.variance_share = share / (1 + share)
            level.mean_dbm += level.variance_share * error_db
            level.step_db = rss_dbm - level.last_dbm
            level.heard_s, level.last_dbm = time_s, rss_dbm
            level.windows += 1
        self.motion += len(fresh) / len(self.levels) * (drift / len(fresh) - self.motion)
        return jumps_db


def _notice_change(fresh: _Fresh, least_db2: float) -> tuple[bool, int]:
    rise = fall = count = 0.0
    for _, level, rss_dbm in fresh:
        if level.windows > 1 and not level.stale:
            error_db = rss_dbm - level.mean_dbm
            # The fading that a single step has shown is itself uncertain.
            share = level.variance_share if level.windows > 2 else 3.0
            fading_db2 = level.fading_db2 if level.fading_db2 > least_db2 else least_db2
            square = error_db * error_db / ((1 + share) * fading_db2)
            count += 1
            if error_db > 0:
                rise += square if square < _MOST_SQUARE else _MOST_SQUARE
            else:
                fall += square if square < _MOST_SQUARE else _MOST_SQUARE
    # Under fading alone, each of the two sums has a mean of K / 2 and a variance of 5 K / 4.
    rise, fall = rise - count / 2, fall - count / 2
    if max(rise, fall) <= _CHANGE_SIGMAS * math.sqrt(1.25 * count) + _MOST_SQUARE:
        return False, 0
    return True, (fall < rise / 4) - (rise < fall / 4)
