"""Keeps the readings in which a transmission starts or ends from being taken for a signature.

A sweep is a mean over some time. At each start and end, every sensor therefore has one reading
that holds only a part of the signal, and the sensors have it in one of two windows. The first of
those is held back, and of the second only the sensors that are past their own are used. Where edges
have proved clean, nothing is held back.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from fusiond.stored import Amount, Count
from fusiond.windows.window import Readings

_JUMP_STEPS, _LEAST_JUMP_DB, _STEP_WEIGHT = 3.0, 3.0, 0.1
_JUMP_DB, _COMMON_DB = 8.0, 3.0  # more in a start's second window, at one sensor or in the mean
_CLEAR_DB = 3.0  # over its floor
_FOLLOWING_WINDOWS = 2.5  # within which a reading follows straight on the last
_RAGGED_SHARE, _MOST_EDGES = 0.1, 50


@dataclass(slots=True)
class Raggedness:
    """Of an area's sensors."""

    edges: Count = 0
    share: Amount = 0.25  # of starts that took more than one window; the first counts as a guess

    def note(self, ragged: bool) -> None:
        self.edges = min(self.edges + 1, _MOST_EDGES)
        self.share += (ragged - self.share) / (self.edges + 1)


@dataclass(slots=True)
class Edges:
    """Of one channel."""

    last: dict[str, list[float]] = field(default_factory=dict)  # by sensor: the time, and the level
    jumps_db: dict[str, float] = field(default_factory=dict)  # in the first window of an edge
    began_s: float | None = None  # that window
    held: bool = False
    step_db2: Amount = 2.5**2  # the mean square of a level's steps, while nothing switches
    windows: Count = 0  # of the edge so far

    def __post_init__(self) -> None:
        if any(len(each) != 2 for each in self.last.values()):
            raise ValueError("a channel's last level is incomplete")

    def wake(self, quiet_s: float, readings: Readings) -> None:
        floors_dbm = [] if readings.floors_dbm is None else readings.floors_dbm.tolist()
        rows = zip(readings.sensors, floors_dbm, strict=False)
        self.last = {name: [quiet_s, dbm] for name, dbm in rows if math.isfinite(dbm)}
        self.windows = 0

    def sift(
        self, time_s: float, window_s: float, readings: Readings, raggedness: Raggedness
    ) -> Readings | None:
        """The readings to use, if any."""
        sensors = readings.sensors
        rss_dbm = readings.rss_dbm
        oldest_s = time_s - _FOLLOWING_WINDOWS * window_s
        self.last = {name: each for name, each in self.last.items() if each[0] >= oldest_s}
        before_dbm = np.array([self.last.get(name, (0, math.nan))[1] for name in sensors])
        self.last |= {name: [time_s, x] for name, x in zip(sensors, rss_dbm.tolist(), strict=True)}
        steps_db = np.nan_to_num(rss_dbm - before_dbm)
        usual_db = math.sqrt(self.step_db2)
        jumped = np.abs(steps_db) > max(_JUMP_STEPS * usual_db, _LEAST_JUMP_DB)
        if -steps_db.sum() > _JUMP_STEPS * max(usual_db, 1.0) * math.sqrt(len(steps_db)):
            jumped |= steps_db < -usual_db
        if (
            not (self.windows or 2 * jumped.sum() > len(jumped))
            and (moved_db := steps_db[steps_db != 0]).size
        ):
            squares_db2 = np.minimum(moved_db**2, _JUMP_STEPS**2 * self.step_db2)
            self.step_db2 += _STEP_WEIGHT * (float(squares_db2.mean()) - self.step_db2)
        quiet = (
            readings.floors_dbm is not None and (rss_dbm < readings.floors_dbm + _CLEAR_DB).all()
        )
        self.windows = (self.windows + 1) % 4 if self.windows else int(jumped.any())
        if self.windows == 1:
            self.began_s = time_s
            self.jumps_db = dict(compress(zip(sensors, steps_db.tolist(), strict=True), jumped))
            self.held = raggedness.share > _RAGGED_SHARE and not quiet and readings.poses is None
            return None if self.held else readings
        if self.windows != 2:
            self.windows = 0
            return readings
        first_db = np.array([self.jumps_db.get(name, 0.0) for name in sensors])
        rose, late = first_db > 0, jumped & (first_db == 0)
        if rose.any() and np.median(steps_db[rose] + first_db[rose]) < _CLEAR_DB:
            self.windows = 0  # a burst, which is over
            return self._peaks(readings, before_dbm) if self.held else readings
        if rose.any():
            raggedness.note(bool((steps_db > _JUMP_DB).any() or steps_db[rose].mean() > _COMMON_DB))
        if not late.any():
            self.windows = 0
        if quiet or not (self.held and late.any()):
            return readings
        return readings.only(~late) if 2 * late.sum() < len(late) else None

    def _peaks(self, readings: Readings, before_dbm: np.ndarray) -> Readings:
        return replace(readings, rss_dbm=np.fmax(readings.rss_dbm, before_dbm))

    def lead_s(self, time_s: float, window_s: float) -> float:
        """For how long what is heard for the first time now may have been on the air."""
        lead_s = 0.0 if self.began_s is None or not self.held else time_s - self.began_s
        return lead_s if lead_s < _FOLLOWING_WINDOWS * window_s else 0.0
