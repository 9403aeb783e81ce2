"""One area's way in: messages become samples, each is counted, and windows close on time."""

import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence

import structlog

from fusiond import limits
from fusiond.config.site import Area
from fusiond.formats.sources.decoder import Decoder
from fusiond.formats.sources.native import NativeDecoder
from fusiond.service.board import AreaView
from fusiond.service.logs import Throttle
from fusiond.windows.batch import Batch
from fusiond.windows.clock import AreaClock
from fusiond.windows.published import Published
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
_SLOWING = 0.5  # of the clock's pace, while the windows let it catch up
_IN_ORDER_S = 600.0  # a step back that is shorter leaves the windows in order
_MOST_BEHIND_S = 3600.0  # at a start: further back, it was the earlier clock that was wrong
_ELSEWHERE = Rejection(Reason.IGNORED, "a sensor of another area that takes this topic")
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
        self.listeners: Mapping[str, frozenset[str]] = {}  # as an AreaSetup has them
        self._published = Published()
        # Windows run so far ahead of the clock, where that has gone back into published ones.
        self._ahead_s, self._reviewed_s = 0.0, time.monotonic()
        self._windower.restart(self._reviewed_s + self.clock.offset_s)
        self._throttle = Throttle()
        self._decoded: Counter[str] = Counter()  # by topic, since a window last closed

    def receive(self, decoder: Decoder, topic: str, payload: bytes, retained: bool) -> None:
        steady_s = time.monotonic()
        ahead_s = self._ahead_s
        now_s = steady_s + self.clock.offset_s + ahead_s
        add, taken = self._windower.add, 0
        if type(decoder) is NativeDecoder:
            if self._decoded and self._decoded.get(topic, 0) > _MOST_DECODED:
                sensor = topic.rpartition("/")[2][: limits.NAME_CHARS]
                self._reject(_FLOOD._replace(sensor=sensor), decoder.count(payload))
                return
            if not (retained or ahead_s) and (run := decoder.decode_run(topic, payload)):
                if taken := self._windower.add_run(run, now_s):
                    self._view.samples_used += taken
                    self.clock.timed_sample_s = steady_s
                if taken == len(run.times_s):
                    self._count_decoded(topic, taken)
                    return
        entries: Sequence[Sample | Rejection] = decoder.decode(topic, payload)
        self._count_decoded(topic, len(entries))
        if taken or ahead_s:
            entries = [_later(each, ahead_s) for each in entries[taken:]]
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
                    self.clock.note_lost(entry.sensor, entry.time_s - ahead_s, steady_s)
                if (
                    rejection.reason is Reason.UNKNOWN_SENSOR
                    and entry.sensor.casefold() in self.listeners.get(decoder.topic_filter, ())
                ):
                    rejection = _ELSEWHERE._replace(sensor=entry.sensor)
                self._reject(rejection)

    def _count_decoded(self, topic: str, count: int) -> None:
        if count >= _LONG_ARRAY and (topic in self._decoded or len(self._decoded) < _MOST_TOPICS):
            self._decoded[topic] += count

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
        return end_s + self._view.area.wait_s - self.clock.offset_s - self._ahead_s

    @property
    def next_close_s(self) -> float:
        return self.closes_at_s(self._windower.next_end_s)

    def close_due(self, steady_s: float, offset_s: float, unread_s: float = 0.0) -> list[Batch]:
        """The windows whose wait is over. `offset_s` is the gateway's, and `unread_s` how long
        messages may have been waiting to be read."""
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
        self._ahead_s = max(self._ahead_s - _SLOWING * (steady_s - self._reviewed_s), 0.0)
        self._reviewed_s, batches = steady_s, []
        if abs(moved_s) > MOST_AHEAD_S:
            batches, self._ahead_s, last_s = self.flush(), 0.0, self._windower.next_start_s
            last_s = batches[-1].end_s if batches else last_s
            self._published.add(last_s - _IN_ORDER_S, last_s)
            self._windower.restart(steady_s + clock.offset_s)
        batches += self._step_over_published(steady_s)
        start_s = self._windower.next_start_s
        if due := self._windower.close(
            steady_s + clock.offset_s + self._ahead_s - area.wait_s - unread_s
        ):
            self._published.add(start_s, due[-1].end_s)
        for batch in (*batches, *due):
            self._decoded.clear()
            clock.note_heard(batch.sensor_sizes, steady_s)
        return batches + due

    def _step_over_published(self, steady_s: float) -> list[Batch]:
        """Open windows that lie in the way are closed, unless they have been published."""
        windower, window_s, batches = self._windower, self._view.area.window_s, []
        now_s = steady_s + self.clock.offset_s
        while end_s := self._published.end_of_any_s(
            windower.next_start_s, now_s + self._ahead_s + MOST_AHEAD_S + window_s
        ):
            start_s = windower.next_start_s
            open_s = math.ceil(round(end_s / window_s, 4)) * window_s
            self._ahead_s = max(open_s - now_s, self._ahead_s)
            for batch in windower.restart(open_s):
                if self._published.end_of_any_s(batch.start_s, batch.end_s):
                    windower.refile(batch)
                else:
                    batches.append(batch)
                    self._published.add(start_s, batch.end_s)
            if self._ahead_s > MOST_AHEAD_S and self._throttle.allows("ahead"):
                log.warning(
                    "windows_ahead", area=self._view.area.name, by_s=round(self._ahead_s, 1)
                )
        return batches

    def avoid_until(self, end_s: float) -> None:
        """An earlier instance has published windows up to this time."""
        now_s = time.monotonic() + self.clock.offset_s
        if 0 < end_s - self._windower.next_start_s < _MOST_BEHIND_S + self._view.area.window_s:
            self._published.add(min(now_s, end_s) - 86_400, end_s)
            self._step_over_published(time.monotonic())

    def flush(self) -> list[Batch]:
        """Closes all open windows at once."""
        start_s = self._windower.next_start_s
        if batches := self._windower.restart(start_s):
            self._published.add(start_s, batches[-1].end_s)
        return batches

    def change(self, area: Area) -> list[Batch]:
        """To an edited area. Returns the open windows that do not suit it, closed."""
        self.clock.change(area)
        self._view.area = area
        if self._windower.change(area):
            return []
        batches, now_s = self.flush(), time.monotonic()
        self._windower = Windower(area)
        self._windower.restart(now_s + self.clock.offset_s + self._ahead_s)
        self._step_over_published(now_s)
        return batches


def _later(entry: Sample | Rejection, by_s: float) -> Sample | Rejection:
    if isinstance(entry, Sample) and entry.time_s is not None:
        return entry._replace(time_s=entry.time_s + by_s)
    return entry
