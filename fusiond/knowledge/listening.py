"""Which sensors listen for packets, and how weak a packet each can decode.

A sensor's threshold is a low quantile of the levels that it has reported, drawn towards that of all
sensors. Its chance of listening is the share that it did report, of the packets that should have
reached it. That is less for one that has never been heard from, or is long overdue.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from fusiond import limits
from fusiond.stored import Amount

QUANTILE = 0.08
_QUANTILE_STEP_DB, _LEAST_STEP_DB = 25.0, 0.5  # the first, over the number of levels so far
POOLED_LEVELS = 10.0  # what the threshold of all counts for, beside a sensor's own levels
USUAL, _UNPROVEN, MOST = 0.85, 0.3, 0.95  # chances of listening
PRIOR_PACKETS, _MOST_PACKETS = 15.0, 60.0
_OVERDUE_INTERVALS = 20.0
_AVERAGED = 20  # intervals, and names' rounds
_STILL_M = 30.0  # a position from GPS wanders this far


@dataclass(slots=True)
class Threshold:
    level_dbm: float = 0.0
    levels: Amount = 0.0

    def add(self, level_dbm: float) -> None:
        """Robbins and Monro's step."""
        step_db = max(_QUANTILE_STEP_DB / (self.levels + 2), _LEAST_STEP_DB)
        if not self.levels:
            self.level_dbm = level_dbm
        elif level_dbm < self.level_dbm:
            self.level_dbm = max(self.level_dbm - (1 - QUANTILE) * step_db, level_dbm)
        else:
            self.level_dbm += QUANTILE * step_db
        self.levels += 1


@dataclass(slots=True)
class Listener:
    place_m: list[float] | None = None  # x, y and z, if it has been heard and does not move
    heard_s: float | None = None
    interval_s: Amount = 0.0  # a mean that leans to the long ones
    threshold: Threshold = field(default_factory=Threshold)
    reported: Amount = 0.0
    reached: Amount = 0.0

    def __post_init__(self) -> None:
        if self.place_m is not None and len(self.place_m) != 3:
            raise ValueError("a sensor's place has x, y and z")

    def chance(self, time_s: float) -> float:
        proven = self.heard_s is not None
        if self.heard_s is not None and self.interval_s:
            proven = time_s - self.heard_s <= _OVERDUE_INTERVALS * self.interval_s
        chance = (self.reported + PRIOR_PACKETS * USUAL) / (self.reached + PRIOR_PACKETS)
        return min(chance, MOST) * (1 if proven else _UNPROVEN / USUAL)


_UNHEARD = Listener()


@dataclass(slots=True)
class Listening:
    listeners: dict[str, Listener] = field(default_factory=dict)
    threshold: Threshold = field(default_factory=Threshold)
    # Of the sensors that hear a name, the share that report in one window. Scanners take turns.
    promptness: Amount = 1.0
    rounds: Amount = 0.0

    def hear(self, time_s: float, places_m: Iterable[tuple[str, list[float]]]) -> None:
        """These sensors have reported packets."""
        for name, place_m in places_m:
            listener = self.listeners.get(name) or self.listeners.setdefault(name, Listener())
            if listener.heard_s is None:
                listener.place_m = place_m
            else:
                gap_s = time_s - listener.heard_s
                slower = gap_s > listener.interval_s
                listener.interval_s += (gap_s - listener.interval_s) / (2 if slower else _AVERAGED)
                if (old_m := listener.place_m) and old_m != place_m:
                    listener.place_m = old_m if math.dist(old_m, place_m) < _STILL_M else None
            listener.heard_s = time_s

    def expect(self, sensor: str, threshold_dbm: float, chance: float) -> None:
        """As a survey has found it."""
        threshold = Threshold(threshold_dbm, _MOST_PACKETS)
        reported, reached = chance * _MOST_PACKETS, _MOST_PACKETS
        self.listeners[sensor] = Listener(threshold=threshold, reported=reported, reached=reached)
        self.threshold.levels += 1
        self.threshold.level_dbm += (
            threshold_dbm - self.threshold.level_dbm
        ) / self.threshold.levels

    def note_round(self, share: float) -> None:
        self.rounds = min(self.rounds + 1, _AVERAGED)
        self.promptness += (share - self.promptness) / self.rounds

    def silence(
        self, sensors: Sequence[str], time_s: float, weakest_dbm: float
    ) -> tuple[list[float], list[float]]:
        """Each one's threshold and chance of listening. `weakest_dbm` has just been decoded."""
        pooled = self.threshold
        share = pooled.levels / (pooled.levels + POOLED_LEVELS)
        pooled_dbm = min(pooled.level_dbm, weakest_dbm)
        pooled_dbm += share * (pooled.level_dbm - pooled_dbm)
        pooled_dbm = pooled_dbm if pooled.levels else weakest_dbm
        thresholds_dbm, chances = [], []
        for name in sensors:
            listener = self.listeners.get(name, _UNHEARD)
            own = listener.threshold
            share = own.levels / (own.levels + POOLED_LEVELS)
            thresholds_dbm.append(pooled_dbm + share * (own.level_dbm - pooled_dbm))
            chances.append(listener.chance(time_s))
        return thresholds_dbm, chances

    def learn(self, levels_dbm: Mapping[str, float], missed: Mapping[str, float]) -> None:
        """Of one scene. `missed` has the chance that it reached each sensor which stayed silent."""
        for name, level_dbm in sorted(levels_dbm.items(), key=lambda item: item[::-1]):
            self._count(name, 1.0, 1.0).threshold.add(level_dbm)
            self.threshold.add(level_dbm)
        for name, chance in missed.items():
            self._count(name, 0.0, chance)

    def _count(self, name: str, reported: float, reached: float) -> Listener:
        listener = self.listeners.get(name) or self.listeners.setdefault(name, Listener())
        kept = 1 - reached / _MOST_PACKETS
        listener.reported = kept * listener.reported + reported
        listener.reached = kept * listener.reached + reached
        return listener

    def bound(self, listed_count: int) -> None:
        """While unlisted sensors come and go, it keeps the newest."""
        most = listed_count + 2 * limits.UNLISTED_SENSORS_PER_AREA
        if len(self.listeners) > most:
            newest = sorted(self.listeners.items(), key=lambda x: (-(x[1].heard_s or 0), x[0]))
            self.listeners = dict(newest[: most - limits.UNLISTED_SENSORS_PER_AREA])
