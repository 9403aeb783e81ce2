"""Notices that several devices go by one name.

A sensor then reads each of them in turn, and its level leaps to and fro. Fading does that only now
and then, and a device that moves does not leap back.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from fusiond.stored import Amount
from fusiond.windows.packets import LEAP_DB
from fusiond.windows.window import Readings

_AVERAGED_STEPS = 20
_SHARED_SHARE, _FEWEST_SENSORS = 0.3, 2
_MOST_SENSORS, _LOUDEST = 16, 3
_FORGOTTEN_SHARE = 0.02


@dataclass(slots=True)
class Collisions:
    shares: dict[str, Amount] = field(default_factory=dict)  # of each sensor's steps, where any

    def hear(self, readings: Readings, last_dbm: Callable[[], Mapping[str, float]]) -> None:
        """`last_dbm` gives each sensor's level before these readings."""
        within, counts = readings.leaps or {}, readings.sample_counts.tolist()
        if not (within or self.shares or 1 in counts):
            return
        before_dbm = last_dbm()
        for sensor, rss_dbm, steps in zip(
            readings.sensors, readings.rss_dbm.tolist(), counts, strict=True
        ):
            share = (
                within.get(sensor, 0.0)
                if steps > 1
                else abs(rss_dbm - before_dbm.get(sensor, rss_dbm)) > LEAP_DB
            )
            if share or sensor in self.shares:
                old = self.shares.pop(sensor, 0.0)
                new = old + (share - old) * min(steps / _AVERAGED_STEPS, 0.5)
                if new > _FORGOTTEN_SHARE:
                    self.shares[sensor] = new
        while len(self.shares) > _MOST_SENSORS:
            del self.shares[min(sorted(self.shares), key=self.shares.__getitem__)]

    def of_several(self, readings: Readings) -> bool:
        """A sensor or two of many may lie in a null of one of Bluetooth's three channels. But those
        are not the loudest, as the ones beside each of several devices are."""
        if len(self.shares) < _FEWEST_SENSORS:
            return False
        leaping = {sensor for sensor, share in self.shares.items() if share > _SHARED_SHARE}
        if len(leaping) < _FEWEST_SENSORS:
            return False
        loudest = {readings.sensors[row] for row in readings.rss_dbm.argsort()[-_LOUDEST:].tolist()}
        many = 3 * len(leaping) >= min(len(readings.sensors), _MOST_SENSORS)
        return many or len(leaping & loudest) >= _FEWEST_SENSORS
