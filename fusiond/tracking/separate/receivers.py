"""The sensors that a stream has heard from, and when each is due again.

A sensor's last reading stands until its next is overdue. Sensors that report every few seconds,
each in a window of its own, are then solved together, and a lost packet shakes nothing.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fusiond.estimator.problem import Floats
from fusiond.windows.window import Readings

HELD_INTERVALS = 3.5  # so two packets in a row may be lost
NEVER_S = -1e17
_SPARE = 32  # sensors that are kept although they have not been heard of late

Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


@dataclass(slots=True)
class Receivers:
    names: tuple[str, ...] = ()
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
            return np.arange(len(self.names))
        columns = dict(zip(self.names, range(len(self.names)), strict=True))
        return np.array([columns[name] for name in readings.sensors], dtype=np.intp)

    def hear(self, time_s: float, columns: Indices, positions_m: Floats, longest_s: float) -> None:
        gaps_s, intervals_s = time_s - self.heard_s[columns], self.intervals_s[columns]
        # Quick to lengthen and slow to shorten: scanners report in bursts.
        intervals_s = np.maximum(gaps_s, intervals_s + 0.1 * (gaps_s - intervals_s))
        self.intervals_s[columns] = intervals_s * (gaps_s <= longest_s)
        self.heard_s[columns], self.positions_m[columns] = time_s, positions_m

    def standing(self, time_s: float, longest_s: float) -> Flags:
        """The sensors whose last reading still stands."""
        ages_s = time_s - self.heard_s
        fresh: Flags = ages_s == 0
        if fresh.all():
            return fresh
        known_s = sorted(self.intervals_s[self.intervals_s > 0].tolist())
        usual_s = known_s[len(known_s) // 2] if known_s else longest_s
        turns = ages_s / np.where(self.intervals_s > 0, self.intervals_s, usual_s)
        held: Flags = (turns <= HELD_INTERVALS) & (ages_s <= longest_s)
        waiting: Flags = held & (turns < 0.99)
        # When most sensors miss their turn at once, that is no lost packet.
        most_missed = np.count_nonzero(held) > 2 * np.count_nonzero(waiting)
        return waiting if most_missed and fresh.any() else held
