"""Holds a sensor's last reading until its next one is overdue.

Sensors that report every few seconds, each in a window of its own, are then solved together,
and a lost packet does not shake the estimate.
"""

from dataclasses import dataclass, field

import numpy as np

from fusiond import limits
from fusiond.stored import Amount
from fusiond.windows.window import Readings

_HELD_INTERVALS = 3.5  # so two packets in a row may be lost
_MOST_SENSORS = limits.LISTED_SENSORS_PER_AREA + limits.UNLISTED_SENSORS_PER_AREA


@dataclass(slots=True)
class Heard:
    x_m: float
    y_m: float
    z_m: float
    rss_dbm: float
    time_s: float
    interval_s: Amount  # between its readings; 0 until it has given two


@dataclass(slots=True)
class Recent:
    heard: dict[str, Heard] = field(default_factory=dict)

    def complete(self, time_s: float, fresh: Readings, longest_s: float) -> Readings:
        """`fresh` and the readings that still stand, which get a sample count of 0."""
        rows = zip(fresh.sensors, fresh.positions_m.tolist(), fresh.rss_dbm.tolist(), strict=True)
        for name, (x_m, y_m, z_m), rss_dbm in rows:
            last = self.heard.get(name)
            if last is None or (gap_s := time_s - last.time_s) > longest_s:
                self.heard[name] = Heard(x_m, y_m, z_m, rss_dbm, time_s, 0.0)
                continue
            if gap_s != last.interval_s:
                # Quick to lengthen and slow to shorten: scanners report in bursts.
                last.interval_s = max(gap_s, 0.9 * last.interval_s + 0.1 * gap_s)
            last.x_m, last.y_m, last.z_m = x_m, y_m, z_m
            last.rss_dbm, last.time_s = rss_dbm, time_s
        if len(self.heard) == len(fresh.sensors):
            return fresh
        held = self._standing(time_s, longest_s, len(fresh.sensors))
        return self._with_held(fresh, held) if held else fresh

    def lapsed(self, time_s: float, longest_s: float) -> bool:
        """Whether every sensor is overdue."""
        usual_s = self._usual_interval_s() or longest_s
        return all(
            time_s - heard.time_s > min(_HELD_INTERVALS * (heard.interval_s or usual_s), longest_s)
            for heard in self.heard.values()
        )

    def _usual_interval_s(self) -> float:
        known = sorted(heard.interval_s for heard in self.heard.values() if heard.interval_s)
        return known[len(known) // 2] if known else 0.0

    def _standing(self, time_s: float, longest_s: float, fresh_count: int) -> list[str]:
        usual_s = self._usual_interval_s() or longest_s
        waiting, missed = [], []
        for name, heard in list(self.heard.items()):
            age_s, interval_s = time_s - heard.time_s, heard.interval_s or usual_s
            if age_s > longest_s or (age_s > 0 and len(self.heard) > _MOST_SENSORS):
                del self.heard[name]
            elif 0 < age_s < 0.99 * interval_s:
                waiting.append(name)
            elif 0 < age_s <= _HELD_INTERVALS * interval_s:
                missed.append(name)
        # When most sensors miss their turn at once, that is no lost packet.
        return waiting + missed if len(missed) <= len(waiting) + fresh_count else waiting

    def _with_held(self, fresh: Readings, held: list[str]) -> Readings:
        names = tuple(sorted([*fresh.sensors, *held]))
        rows = [self.heard[name] for name in names]
        old = set(held)
        is_fresh = np.array([name not in old for name in names])
        sample_counts = np.zeros(len(names), dtype=np.int64)
        sample_counts[is_fresh] = fresh.sample_counts
        return Readings(
            names,
            np.array([(row.x_m, row.y_m, row.z_m) for row in rows]),
            np.array([row.rss_dbm for row in rows]),
            sample_counts,
        )
