"""Files one area's samples under their windows, and hands the windows over in order."""

import math
from bisect import bisect_left

from fusiond import limits
from fusiond.config.site import Area
from fusiond.text import quoted
from fusiond.windows.batch import MICROSECONDS, Batch
from fusiond.windows.samples import Reason, Rejection, Run, Sample

MOST_AHEAD_S = 2.0  # what a clock without NTP drifts in a day


class Windower:
    """Only `close` closes a window, so no sensor's clock can do it for the others."""

    def __init__(self, area: Area) -> None:
        self.area = area
        self._window_us = round(area.window_s * MICROSECONDS)
        self._open: dict[int, Batch] = {}
        self._first_open_index: float = -math.inf
        self._last_stamp_us = 0
        self._circle_m = _circle_m(area)
        self._listed = {name: name for name in area.sensors}  # a name that is kept compares faster

    def add(self, sample: Sample, now_s: float) -> Rejection | None:
        sensor, _, time_s, _, x_y, lat_lon, _, _, _ = sample
        placed = x_y or lat_lon
        if (placed or sensor not in self.area.sensors) and (rejection := self._misplaced(sample)):
            return rejection
        if time_s is None:
            # Stamps differ, or a recording of equal levels would read as duplicates.
            time_us = self._last_stamp_us = max(
                round(now_s * MICROSECONDS), self._last_stamp_us + 1
            )
        elif time_s > now_s + MOST_AHEAD_S:
            return Rejection(Reason.FUTURE, f"its time is {time_s - now_s:.1f} s ahead", sensor)
        else:
            time_us = round(time_s * MICROSECONDS)
        index = time_us // self._window_us
        batch = self._open.get(index) or self._open_window(index)
        if batch is None:
            age_s = now_s - time_us / MICROSECONDS
            return Rejection(Reason.LATE, f"{age_s:.1f} s old; its window has closed", sensor)
        return batch.add(sample, time_us)

    def add_run(self, run: Run, now_s: float) -> int:
        """Takes as many of its first samples as `add` would, if they are in order, and says how
        many. It leaves those of a sensor that is not listed."""
        sensor, times_s, levels_dbm = self._listed.get(run.sensor), run.times_s, run.levels_dbm
        if sensor is None or max(times_s) > now_s + MOST_AHEAD_S:
            return 0
        times_us, first = [round(time_s * MICROSECONDS) for time_s in times_s], 0
        while first < len(times_us):
            index = times_us[first] // self._window_us
            # Out of order, it finds an end all the same, and the batch then refuses the part.
            end = bisect_left(times_us, (index + 1) * self._window_us, first + 1)
            batch = self._open.get(index) or self._open_window(index)
            if batch is None or not batch.add_many(
                sensor, times_us[first:end], levels_dbm[first:end]
            ):
                break
            first = end
        return first

    def _open_window(self, index: int) -> Batch | None:
        if index < self._first_open_index:
            return None
        batch = self._open[index] = Batch(self.area, index)
        return batch

    def _misplaced(self, sample: Sample) -> Rejection | None:
        area, sensor = self.area, sample.sensor
        listed = sensor in area.sensors
        if not listed and not (area.accept_unlisted and (sample.x_y or sample.lat_lon)):
            lacks = " and brings no position" if area.accept_unlisted else ""
            detail = f"sensor {quoted(sensor)} is not in the site file{lacks}"
            return Rejection(Reason.UNKNOWN_SENSOR, detail, sensor)
        doubt = None
        if sample.x_y:
            if self._circle_m and math.dist(sample.x_y, self._circle_m[:2]) > self._circle_m[2]:
                doubt = "x {:g}, y {:g} is far from the area".format(*sample.x_y)
        elif sample.lat_lon and area.origin:
            doubt = area.origin.doubt_about(*sample.lat_lon)
        elif not listed:
            doubt = "lat and lon need the area to have an origin"
        return Rejection(Reason.BAD_POSITION, doubt, sensor) if doubt else None

    def restart(self, now_s: float) -> list[Batch]:
        """Begins anew with the window that holds this time, and gives those that were open."""
        batches = [self.take(index) for index in sorted(self._open)]
        self._first_open_index = index = round(now_s * MICROSECONDS) // self._window_us
        self._last_stamp_us = index * self._window_us
        return batches

    def refile(self, batch: Batch) -> None:
        """Puts the samples of a window that may not be published into the first that is open."""
        for sample in batch.samples():
            self.add(sample._replace(time_s=None), self.next_start_s)

    def change(self, area: Area) -> bool:
        """Goes on with an edited area, if that suits all of its open windows."""
        if area.window_s != self.area.window_s or not all(
            x.suits(area) for x in self._open.values()
        ):
            return False
        self.area, self._circle_m = area, _circle_m(area)
        self._listed = {name: name for name in area.sensors}
        for batch in self._open.values():
            batch.area = area
        return True

    @property
    def next_start_s(self) -> float:
        return self._first_open_index * self._window_us / MICROSECONDS

    @property
    def next_end_s(self) -> float:
        return (self._first_open_index + 1) * self._window_us / MICROSECONDS

    def close(self, until_s: float) -> list[Batch]:
        """The windows that end by then. Of the empty ones only the newest is given."""
        newest = round(until_s * MICROSECONDS) // self._window_us - 1
        if newest < self._first_open_index:
            return []
        earlier = sorted(index for index in self._open if index < newest)
        return [self.take(index) for index in [*earlier, newest]]

    def take(self, index: int) -> Batch:
        """Closes this window, which is the oldest that holds samples."""
        self._first_open_index = index + 1
        # Should the clock slip back, samples with no time still fall in an open window.
        self._last_stamp_us = max(self._last_stamp_us, (index + 1) * self._window_us)
        return self._open.pop(index, None) or Batch(self.area, index)


def _circle_m(area: Area) -> tuple[float, float, float] | None:
    """The centre and radius beyond which a sensor's own position is not believed."""
    corners = [(sensor.x_m, sensor.y_m) for sensor in area.sensors.values()]
    if area.bounds:
        corners += [area.bounds[:2], area.bounds[2:]]
    if not corners:
        return None
    return *corners[0], max(math.dist(corners[0], c) for c in corners) + limits.STRAY_SENSOR_M
