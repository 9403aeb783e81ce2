"""The sensors that a stream has heard from, and when each is due again.

A sensor's last reading stands until its next is overdue. Sensors that report every few seconds,
each in a window of its own, are then solved together, and a lost packet shakes nothing.
"""

import functools
import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fusiond.config.site import HELD_INTERVALS
from fusiond.estimator.kernels.compiling import brief_entry
from fusiond.estimator.problem import Floats
from fusiond.estimator.units import NEPERS_PER_DB as DB
from fusiond.windows.window import Readings

NEVER_S = -1e17
_SPARE = 32  # sensors that are kept although they have not been heard of late

Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
# Rows of a window's reception, by column: ln of the reading in mW, 1 where there is one, the time
# since the sensor's last, and how far it has moved since then.
READING, COUNT, SILENCE_S, MOVED_M = range(4)

_every_column = functools.lru_cache(maxsize=64)(np.arange)


@brief_entry
def _receive(
    heard_s: Floats,
    intervals_s: Floats,
    last_places_m: Floats,
    columns: Indices,
    positions_m: Floats,
    rss_dbm: Floats,
    time_s: float,
    longest_s: float,
    reception: Floats,
) -> bool:
    unusual = False
    for row in range(len(columns)):
        k, square_m2 = columns[row], 0.0
        for axis in range(3):
            square_m2 += (positions_m[row, axis] - last_places_m[k, axis]) ** 2
            last_places_m[k, axis] = positions_m[row, axis]
        gap_s, heard_s[k] = time_s - heard_s[k], time_s
        # Quick to lengthen and slow to shorten: scanners report in bursts.
        interval_s = max(gap_s, intervals_s[k] + 0.1 * (gap_s - intervals_s[k]))
        intervals_s[k] = interval_s * (gap_s <= longest_s)
        reception[READING, k], reception[COUNT, k] = rss_dbm[row] * DB, 1.0
        reception[SILENCE_S, k] = gap_s
        reception[MOVED_M, k] = math.sqrt(square_m2) if square_m2 > 0 else 0.0
        unusual |= square_m2 > 0 or gap_s > longest_s
    return unusual


@dataclass(slots=True)
class Receivers:
    names: tuple[str, ...] = ()  # sorted
    positions_m: Floats = field(default_factory=lambda: np.empty((0, 3)))
    heard_s: Floats = field(default_factory=lambda: np.empty(0))
    intervals_s: Floats = field(default_factory=lambda: np.empty(0))  # 0 until it has given two

    def __post_init__(self) -> None:
        size = len(set(self.names))
        shapes = self.positions_m.shape, self.heard_s.shape, self.intervals_s.shape
        if len(self.names) != size or shapes != ((size, 3), (size,), (size,)):
            raise ValueError("the sensors' arrays do not match their names")

    def admit(self, time_s: float, readings: Readings, longest_s: float) -> Indices | None:
        """Makes room for these sensors. If any is new, returns each column's old number, or -1."""
        if readings.sensors == self.names or set(self.names).issuperset(readings.sensors):
            return None
        columns = {name: column for column, name in enumerate(self.names)}
        gone = [
            name
            for name, heard_s in zip(self.names, self.heard_s.tolist(), strict=True)
            if time_s - heard_s > longest_s
        ]
        gone.sort(key=lambda name: -self.heard_s[columns[name]])
        kept = set(self.names).difference(gone[_SPARE:]).union(readings.sensors)
        self.names = tuple(sorted(kept))
        old = np.array([columns.get(name, -1) for name in self.names], dtype=np.intp)
        self.positions_m = np.vstack([self.positions_m, np.full(3, np.nan)])[old]
        self.heard_s = np.append(self.heard_s, NEVER_S)[old]
        self.intervals_s = np.append(self.intervals_s, 0.0)[old]
        return old

    def columns_of(self, readings: Readings) -> Indices:
        if readings.sensors == self.names:
            return _every_column(len(self.names))
        columns = dict(zip(self.names, range(len(self.names)), strict=True))
        return np.array([columns[name] for name in readings.sensors], dtype=np.intp)

    def hear(self, time_s: float, readings: Readings, longest_s: float) -> tuple[Floats, bool]:
        """The reception, and whether any sensor has moved or is back from a long silence."""
        reception = np.zeros((MOVED_M + 1, len(self.names)))
        return reception, _receive(
            self.heard_s,
            self.intervals_s,
            self.positions_m,
            self.columns_of(readings),
            readings.positions_m,
            readings.rss_dbm,
            time_s,
            float(longest_s),
            reception,
        )

    def heard_since(self, time_s: float) -> list[bool]:
        return [each >= time_s for each in self.heard_s.tolist()]

    def standing(self, time_s: float, longest_s: float) -> list[bool]:
        """For each sensor, whether its last reading still stands."""
        heard_s = self.heard_s.tolist()
        if (fresh := heard_s.count(time_s)) == len(heard_s):
            return [True] * fresh
        intervals_s = self.intervals_s.tolist()
        known_s = sorted(filter(None, intervals_s))
        usual_s = known_s[len(known_s) // 2] if known_s else longest_s
        turns = [
            (time_s - at_s) / (interval_s or usual_s) if time_s - at_s <= longest_s else math.inf
            for at_s, interval_s in zip(heard_s, intervals_s, strict=True)
        ]
        held, waiting = [x <= HELD_INTERVALS for x in turns], [x < 0.99 for x in turns]
        # When most sensors miss their turn at once, that is no lost packet.
        return waiting if fresh and sum(held) > 2 * sum(waiting) else held
