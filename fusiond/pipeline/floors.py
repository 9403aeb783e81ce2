"""Learns each sensor's noise floor as the area runs.

A sensor's lowest level is not always its floor: it may be a transmitter that never stops. It is
taken for the floor once the sensor keeps resting there while the transmitters that were found
cannot account for it. Until then the sensor shares one floor, fitted with the transmitters.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from fusiond.stored import Count

_RESTING_DB = 3.0  # above its lowest level, a sensor is still at rest
# How far the transmitters must fall short of a resting level. A floor does not fade as a signal
# does, so a calm sensor needs less.
_CALM_SIGMAS = 0.5
_UNEXPLAINED_SIGMAS = 3.0
_PROOFS = 3
_RISE_DB = 0.02  # a solve: gains drift, and the lowest level may have been a fluke
_MOST_ABOVE_DB = 20.0  # the usual floor; a higher one is a fault
_FORGOTTEN_S = 6 * 3600.0


@dataclass(slots=True)
class Floor:
    low_dbm: float
    heard_s: float
    proofs: Count = 0


@dataclass(slots=True)
class Floors:
    floors: dict[str, Floor] = field(default_factory=dict)

    def known_dbm(
        self, time_s: float, names: Sequence[str], rss_dbm: Sequence[float]
    ) -> list[float]:
        """Each sensor's floor as it reads it, and no higher than its level allows; else NaN."""
        return [
            min(floor.low_dbm, level_dbm + _RESTING_DB)
            if (floor := self.floors.get(name))
            and floor.proofs >= _PROOFS
            and time_s - floor.heard_s <= _FORGOTTEN_S
            else math.nan
            for name, level_dbm in zip(names, rss_dbm, strict=True)
        ]

    def update(self, time_s: float, names: Sequence[str], rss_dbm: Sequence[float]) -> None:
        for name, level_dbm in zip(names, rss_dbm, strict=True):
            floor = self.floors.get(name)
            if floor is None or time_s - floor.heard_s > _FORGOTTEN_S:
                floor = self.floors[name] = Floor(level_dbm, time_s)
            floor.heard_s = time_s
            above_db = level_dbm - floor.low_dbm
            if above_db < -_RESTING_DB:
                floor.low_dbm, floor.proofs = level_dbm, floor.proofs // 2
            elif above_db < 0:
                floor.low_dbm += 0.3 * above_db
            elif above_db < _RESTING_DB:
                floor.low_dbm += min(_RISE_DB, above_db)
        if len(self.floors) > 2 * len(names) + 64:
            newest = sorted(self.floors.items(), key=lambda item: (-item[1].heard_s, item[0]))
            self.floors = dict(newest[: len(names) + 32])

    def review(
        self,
        names: Sequence[str],
        rss_dbm: Sequence[float],
        signals_dbm: Sequence[float],
        calm: Sequence[bool],
        shadowing_db: float,
    ) -> None:
        """`signals_dbm` is what each sensor would read of the transmitters, with no floor."""
        floors = [self.floors[name] for name in names]
        usual_dbm = sorted(floor.low_dbm for floor in floors)[len(floors) // 4]
        for floor, level_dbm, signal_dbm, is_calm in zip(
            floors, rss_dbm, signals_dbm, calm, strict=True
        ):
            sigmas = _CALM_SIGMAS if is_calm else _UNEXPLAINED_SIGMAS
            margin_db = max(sigmas * shadowing_db, _RESTING_DB)
            if level_dbm > floor.low_dbm + _RESTING_DB:
                continue
            if signal_dbm + margin_db < floor.low_dbm < usual_dbm + _MOST_ABOVE_DB:
                floor.proofs = min(floor.proofs + 1, 3 * _PROOFS)
            elif signal_dbm > floor.low_dbm - margin_db / 2:
                floor.proofs = max(floor.proofs - 1, 0)
