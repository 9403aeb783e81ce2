"""Decides what time it is in an area, when the gateway's clock and the sensors' disagree.

The gateway's clock rules, and a sensor that is out of step with it loses its samples and is
named. But if most sensors agree among themselves, it is the gateway that is wrong: it booted
with no clock, or was stepped. The area then keeps the sensors' time until the gateway rejoins it.

Every time here is on a steady clock that never steps. An offset turns one into Unix seconds.
"""

import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass

from fusiond import limits
from fusiond.config.site import Area
from fusiond.windows.windower import MOST_AHEAD_S

_IN_STEP_S = 0.25
_QUORUM = 3  # fewer sensors cannot place anything, so there is nothing to save by following them


@dataclass(slots=True)
class _Stray:
    """A sensor whose samples are lost for their times."""

    offset_s: float
    first_s: float
    last_s: float
    first_offset_s: float


class AreaClock:
    def __init__(self, area: Area, gateway_offset_s: float) -> None:
        self.offset_s = gateway_offset_s
        self.keeps_sensor_time = False
        self.timed_sample_s = -math.inf  # when a sample with its own time was last used
        self._strays: dict[str, _Stray] = {}
        self._heard_s: dict[str, float] = {}
        self.change(area)

    def change(self, area: Area) -> None:
        # One clock's samples look this different in age, since a batch spans a window.
        self._scatter_s = area.window_s + area.wait_s + 1
        # Longer than a backlog takes to arrive, or a fixed time stamp to drift out of the scatter.
        self._patience_s = 2 * self._scatter_s
        self._quorum = min(_QUORUM, len(area.sensors) or _QUORUM)
        self._most_strays = len(area.sensors) + limits.UNLISTED_SENSORS_PER_AREA

    def note_lost(self, sensor: str, time_s: float, steady_s: float) -> None:
        offset_s = time_s - steady_s
        stray = self._strays.get(sensor)
        # A backlog that is being worked off gains on the present, as no clock does.
        if stray and abs(offset_s - stray.first_offset_s) <= self._scatter_s:
            stray.offset_s = max(stray.offset_s, offset_s)  # the least delayed sample
            stray.last_s = steady_s
        elif stray or len(self._strays) < self._most_strays:
            self._strays[sensor] = _Stray(offset_s, steady_s, steady_s, offset_s)

    def note_heard(self, sensors: Iterable[str], steady_s: float) -> None:
        """These sensors had samples in the window that just closed."""
        heard_s, recent_s = dict.fromkeys(sensors, steady_s), steady_s - self._scatter_s
        for name in self._heard_s.keys() - heard_s.keys():
            if self._heard_s[name] > recent_s:
                heard_s[name] = self._heard_s[name]
        self._heard_s = heard_s
        self._strays = {
            name: stray
            for name, stray in self._strays.items()
            if self._heard_s.get(name) != steady_s
            and steady_s - stray.last_s < 120 + self._patience_s
        }

    def skews_s(self) -> dict[str, float]:
        """How far ahead each stray sensor's clock is. One slow sample makes no stray."""
        return {
            name: stray.offset_s - self.offset_s
            for name, stray in self._strays.items()
            if abs(stray.offset_s - self.offset_s) > self._patience_s or self._lasting(stray)
        }

    def review(self, steady_s: float, gateway_offset_s: float) -> float:
        """Brings the offset up to date, and returns by how much it moved."""
        before_s = self.offset_s
        apart_s = abs(gateway_offset_s - before_s)
        sensors_in_step = steady_s - self.timed_sample_s < 60 + self._patience_s
        leeway_s = _IN_STEP_S if self.keeps_sensor_time else MOST_AHEAD_S
        self.keeps_sensor_time = sensors_in_step and apart_s > leeway_s
        if (agreed_s := self._agreed_offset_s(steady_s, gateway_offset_s)) is not None:
            self.offset_s, self.timed_sample_s = agreed_s, steady_s
            self.keeps_sensor_time = agreed_s != gateway_offset_s
            self._strays.clear()
        if not self.keeps_sensor_time:
            self.offset_s = gateway_offset_s
        return self.offset_s - before_s

    def _lasting(self, stray: _Stray) -> bool:
        return stray.last_s - stray.first_s >= self._patience_s

    def _agreed_offset_s(self, steady_s: float, gateway_offset_s: float) -> float | None:
        if len(self._strays) < self._quorum:
            return None
        strays = [s for s in self._strays.values() if steady_s - s.last_s < 60 + self._patience_s]
        needed = max(self._quorum, len(self._heard_s) + 1)
        if abs(gateway_offset_s - self.offset_s) > MOST_AHEAD_S:
            with_gateway = [s for s in strays if abs(s.offset_s - gateway_offset_s) < MOST_AHEAD_S]
            if len(with_gateway) >= needed:
                return gateway_offset_s
        offsets_s = [stray.offset_s for stray in strays if self._lasting(stray)]
        if len(offsets_s) < needed:
            return None
        middle_s = statistics.median_low(offsets_s)
        agreeing_s = [s for s in offsets_s if abs(s - middle_s) <= MOST_AHEAD_S / 2]
        # The slowest of them sets the time, as a sample may be ahead but not late.
        return min(agreeing_s) if len(agreeing_s) >= needed else None
