"""One area's way in: messages become samples, each is counted, and windows close on time."""

import time
from collections import Counter
from collections.abc import Sequence
from typing import cast

import structlog

from fusiond import limits
from fusiond.formats.sources.decoder import Decoder
from fusiond.formats.sources.native import NativeDecoder
from fusiond.service.board import AreaView
from fusiond.service.logs import Throttle
from fusiond.windows.batch import Batch
from fusiond.windows.clock import AreaClock
from fusiond.windows.samples import Reason, Rejection, Sample
from fusiond.windows.windower import MOST_AHEAD_S, Windower

log = structlog.get_logger()

_MOST_UNKNOWN_SENSORS = 50
# Past this in one window's time, a sensor's arrays are only counted, which leaves the CPU to the
# others. It is above the limit for a window because two windows are open at a time.
_MOST_DECODED = 2 * limits.SAMPLES_PER_SENSOR_WINDOW
_MOST_TOPICS = 200
_LONG_ARRAY = 10  # a shorter one costs less to decode than to receive
_FLOOD = Rejection(
    Reason.TOO_MANY_SAMPLES,
    f"past the limit of {limits.SAMPLES_PER_SENSOR_WINDOW} samples from one sensor in a window",
)
_RETAINED = Rejection(Reason.RETAINED, "the broker kept it from earlier; publish without retain")


def gateway_offset_s() -> float:
    """Unix time minus the steady clock, from readings that no pause fell between."""
    while True:
        before_s, wall_s, after_s = time.monotonic(), time.time(), time.monotonic()
        if after_s - before_s < 0.001:
            return wall_s - after_s


class Intake:
    def __init__(self, view: AreaView) -> None:
        self._view = view
        self.clock = AreaClock(view.area, gateway_offset_s())
        self._windower = Windower(view.area)
        self._windower.restart(time.monotonic() + self.clock.offset_s)
        self._throttle = Throttle()
        self._decoded: Counter[str] = Counter()  # by topic, since a window last closed

    def receive(self, decoder: Decoder, topic: str, payload: bytes, retained: bool) -> None:
        steady_s = time.monotonic()
        now_s = steady_s + self.clock.offset_s
        add = self._windower.add
        if self._decoded.get(topic, 0) > _MOST_DECODED and isinstance(decoder, NativeDecoder):
            self._reject(
                _FLOOD._replace(sensor=topic.rpartition("/")[2][: limits.NAME_CHARS]),
                decoder.count(payload),
            )
            return
        entries: Sequence[Sample | Rejection] = decoder.decode(topic, payload)
        if len(entries) >= _LONG_ARRAY:
            if topic in self._decoded or len(self._decoded) < _MOST_TOPICS:
                self._decoded[topic] += len(entries)
            if not retained and Rejection not in map(type, entries):
                left = self._windower.add_many(cast(list[Sample], entries), now_s)
                if len(left) < len(entries):
                    self._view.samples_used += len(entries) - len(left)
                    self.clock.timed_sample_s = steady_s
                entries = left
        for entry in entries:
            if not isinstance(entry, Sample):
                self._reject(entry)
            elif retained:
                self._reject(_RETAINED._replace(sensor=entry.sensor))
            elif (rejection := add(entry, now_s)) is None:
                self._view.samples_used += 1
                if entry.time_s is not None:
                    self.clock.timed_sample_s = steady_s
            else:
                if entry.time_s is not None and rejection.reason in (Reason.LATE, Reason.FUTURE):
                    self.clock.note_lost(entry.sensor, entry.time_s, steady_s)
                self._reject(rejection)

    def _reject(self, rejection: Rejection, count: int = 1) -> None:
        view, (reason, detail, sensor) = self._view, rejection
        wall_s = time.time()
        view.rejected[reason] += count
        view.last_rejections[reason] = wall_s, rejection
        if reason is Reason.UNKNOWN_SENSOR and sensor is not None:
            view.unknown_sensors.pop(sensor, None)
            view.unknown_sensors[sensor] = wall_s
            if len(view.unknown_sensors) > _MOST_UNKNOWN_SENSORS:
                del view.unknown_sensors[next(iter(view.unknown_sensors))]
        if reason is not Reason.IGNORED and self._throttle.allows(reason):
            log.warning(
                "sample_rejected",
                area=view.area.name,
                reason=reason.value,
                sensor=sensor,
                detail=detail,
                so_far=view.rejected[reason],
            )

    def closes_at_s(self, end_s: float) -> float:
        """When a window with this end closes, on the steady clock."""
        return end_s + self._view.area.wait_s - self.clock.offset_s

    @property
    def next_close_s(self) -> float:
        return self.closes_at_s(self._windower.next_end_s)

    def close_due(self, steady_s: float, offset_s: float) -> list[Batch]:
        """The windows whose wait is over. `offset_s` is the gateway's."""
        area, clock = self._view.area, self.clock
        kept_sensor_time = clock.keeps_sensor_time
        moved_s = clock.review(steady_s, offset_s)
        if abs(moved_s) > MOST_AHEAD_S or clock.keeps_sensor_time != kept_sensor_time:
            log.warning(
                "clock_changed",
                area=area.name,
                follows="sensors" if clock.keeps_sensor_time else "gateway",
                gateway_ahead_s=round(offset_s - clock.offset_s, 1),
                moved_s=round(moved_s, 1),
            )
        now_s = steady_s + clock.offset_s
        batches = self._windower.restart(now_s) if abs(moved_s) > MOST_AHEAD_S else []
        batches += self._windower.close(now_s - area.wait_s)
        for batch in batches:
            self._decoded.clear()
            clock.note_heard(batch.sensor_sizes, steady_s)
        return batches
