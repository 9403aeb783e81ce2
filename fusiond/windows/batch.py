"""The samples of one window, as they gather."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from operator import attrgetter, itemgetter
from statistics import fmean

import numpy as np

from fusiond import limits
from fusiond.config.earth import Origin
from fusiond.config.site import Area, Sensor
from fusiond.windows.packets import Levels, leap_shares, possible
from fusiond.windows.samples import Reason, Rejection, Sample
from fusiond.windows.series import Moment, Series
from fusiond.windows.window import Readings, Spectrum, Window

MICROSECONDS = 1_000_000  # times are whole microseconds here, so that window edges are exact
Link = tuple[str, str | None, str | None]  # sensor, transmitter and channel
Pose = tuple[float, float, float, float]  # x, y, the bearing or NaN, and the level

_to_metres = lru_cache(maxsize=4096)(Origin.to_metres)
_listed_m: Callable[[Sensor], tuple[float, float, float]] = attrgetter("x_m", "y_m", "z_m")


def window_index(time_s: float, window_s: float) -> int:
    return round(time_s * MICROSECONDS) // round(window_s * MICROSECONDS)


class Batch:
    """Its window does not depend on the order in which the samples came."""

    def __init__(self, area: Area, index: int) -> None:
        self.area = area
        self.index = index
        window_us = round(area.window_s * MICROSECONDS)
        self.start_s = index * window_us / MICROSECONDS
        self.end_s = (index + 1) * window_us / MICROSECONDS
        self.size = 0
        self.sensor_sizes: dict[str, int] = {}
        self._unlisted = 0
        self._links: dict[Link, Series] = {}
        self._details: dict[Link, dict[Moment, Sample]] = {}  # samples with more than a level
        self._placed: set[Link] = set()  # those with a place or a bearing
        self._names: set[str] = set()
        self._channels: set[str] = set()
        self._names_brought: Counter[str] = Counter()

    def add(self, sample: Sample, time_us: int) -> Rejection | None:
        sensor, rss_dbm, _, transmitter, x_y, lat_lon, floor_dbm, bearing_deg, channel = sample
        link = sensor, transmitter, None if transmitter else channel
        sensor_size = self.sensor_sizes.get(sensor, 0)
        series = self._links.get(link)
        if sensor_size >= limits.SAMPLES_PER_SENSOR_WINDOW:
            return _full(limits.SAMPLES_PER_SENSOR_WINDOW, "samples from one sensor", sensor)
        if self.size >= limits.SAMPLES_PER_WINDOW and sensor_size:
            return _full(limits.SAMPLES_PER_WINDOW, "samples", sensor)
        if series is None:
            if rejection := self._admit(*link):
                return rejection
            series = self._links[link] = Series()
        if not series.add(time_us, rss_dbm):
            return Rejection(Reason.DUPLICATE, "the same time and level came before", sensor)
        if x_y or lat_lon or floor_dbm is not None or bearing_deg is not None:
            self._details.setdefault(link, {})[time_us, rss_dbm] = sample
            if x_y or lat_lon or bearing_deg is not None:
                self._placed.add(link)
        self.sensor_sizes[sensor] = sensor_size + 1
        self.size += 1
        return None

    def add_many(self, sensor: str, times_us: Sequence[int], levels_dbm: Sequence[float]) -> bool:
        """Takes all of these from a listed sensor if they are new and in order, or else none."""
        link, size = (sensor, None, None), len(times_us)
        series, sensor_size = self._links.get(link) or Series(), self.sensor_sizes.get(sensor, 0)
        if (
            sensor_size + size > limits.SAMPLES_PER_SENSOR_WINDOW
            or self.size + size > limits.SAMPLES_PER_WINDOW
            or not series.extend(times_us, levels_dbm)
        ):
            return False
        self._links[link], self.sensor_sizes[sensor] = series, sensor_size + size
        self.size += size
        return True

    def _admit(self, sensor: str, name: str | None, channel: str | None = None) -> Rejection | None:
        newcomer = sensor not in self.area.sensors and sensor not in self.sensor_sizes
        if newcomer and self._unlisted >= limits.UNLISTED_SENSORS_PER_AREA:
            most = limits.UNLISTED_SENSORS_PER_AREA
            return _full(most, "unlisted sensors", sensor, Reason.TOO_MANY_SENSORS)
        if name is not None and name not in self._names:
            if len(self._names) >= limits.NAMES_PER_AREA:
                return _full(limits.NAMES_PER_AREA, "names", sensor, Reason.TOO_MANY_NAMES)
            if self._names_brought[sensor] >= limits.NEW_NAMES_PER_SENSOR_WINDOW:
                most = limits.NEW_NAMES_PER_SENSOR_WINDOW
                return _full(most, "new names from one sensor", sensor, Reason.TOO_MANY_NAMES)
            self._names.add(name)
            self._names_brought[sensor] += 1
        if channel is not None and channel not in self._channels:
            if len(self._channels) >= limits.CHANNELS_PER_AREA:
                return _full(limits.CHANNELS_PER_AREA, "channels", sensor, Reason.TOO_MANY_CHANNELS)
            self._channels.add(channel)
        self._unlisted += newcomer
        return None

    @property
    def link_count(self) -> int:
        return len(self._links)

    def suits(self, area: Area) -> bool:
        """Whether an edited area would have taken these samples into the same window."""
        old, lost = self.area, (self.area.sensors.keys() - area.sensors.keys())
        alike = (old.window_s, old.origin is None) == (area.window_s, area.origin is None)
        unlisted = self._unlisted and not area.accept_unlisted
        return alike and not unlisted and lost.isdisjoint(self.sensor_sizes)

    def samples(self) -> Iterator[Sample]:
        """All that was taken, each with the time by which it was filed."""
        for link, series in self._links.items():
            details = self._details.get(link, {})
            for moment in series.moments():
                sample = details.get(moment) or Sample(
                    link[0], moment[1], transmitter=link[1], channel=link[2]
                )
                yield sample._replace(time_s=moment[0] / MICROSECONDS)

    def window(self) -> Window:
        links_by_name: defaultdict[str | None, Levels] = defaultdict(dict)
        for link in sorted([x for x in self._links if x[2] is None], key=itemgetter(0)):
            links_by_name[link[1]][link[0]] = self._links[link].levels_dbm()
        unnamed, named, impossible_dbm = links_by_name.get(None), {}, dict[str, float]()
        for name in sorted(self._names):
            named[name] = self._readings(name, possible(links_by_name[name], impossible_dbm))
        anonymous = self._readings(None, unnamed) if unnamed else None
        spectrum = self._spectrum() if self._channels else None
        return Window(self.start_s, self.end_s, anonymous, named, impossible_dbm, spectrum)

    def _spectrum(self) -> Spectrum:
        links = [(link[2], link) for link in self._links if link[2] is not None]
        channels, sensors = sorted(self._channels), sorted({link[0] for _, link in links})
        rows, columns = ({name: n for n, name in enumerate(each)} for each in (channels, sensors))
        table = np.full((3, len(channels), len(sensors)), np.nan)
        cells = [(rows[channel], columns[link[0]]) for channel, link in links]
        table[:, *np.transpose(cells)] = np.transpose([self._cell(link) for _, link in links])
        poses: dict[int, list[tuple[float, ...]]] = {}
        last: dict[str, list[Pose]] = {}
        for channel, link in sorted(x for x in links if x[1] in self._placed):
            last[link[0]] = each = self._poses(link) or last.get(link[0], [])
            row = np.count_nonzero(np.isfinite(table[0, rows[channel], : columns[link[0]]]))
            poses.setdefault(rows[channel], []).extend((int(row), *pose) for pose in each)
        return Spectrum(
            tuple(channels),
            tuple(sensors),
            np.array([self._position_m(name, last.get(name, [])) for name in sensors], dtype=float),
            table[0],
            table[1],
            np.nan_to_num(table[2]).astype(np.int64),
            {row: np.array(each) for row, each in poses.items() if each},
        )

    def _cell(self, link: Link) -> tuple[float, float, int]:
        levels_dbm = self._links[link].levels_dbm()
        return fmean(levels_dbm), self._floor_dbm(link), len(levels_dbm)

    def _readings(self, name: str | None, links: Levels) -> Readings:
        floors_dbm = poses = None
        if self._details:
            by_sensor = [
                self._poses((sensor, name, None), max(each)) for sensor, each in links.items()
            ]
            positions_m = list(map(self._position_m, links, by_sensor))
            floors_dbm = np.array([self._floor_dbm((sensor, name, None)) for sensor in links])
            poses = [(row, *pose) for row, each in enumerate(by_sensor) for pose in each]
        else:
            positions_m = list(map(_listed_m, map(self.area.sensors.__getitem__, links)))
        return Readings(
            tuple(links),
            np.array(positions_m, dtype=np.float64),
            np.array(list(map(fmean, links.values()))),  # which is the same in any order
            np.array(list(map(len, links.values())), dtype=np.int64),
            None if floors_dbm is None or np.isnan(floors_dbm).all() else floors_dbm,
            np.array(poses) if poses else None,
            None if name is None else leap_shares(links),
        )

    def _floor_dbm(self, link: Link) -> float:
        if link not in self._details:
            return math.nan
        samples = self._details[link].values()
        floors_dbm = [each.floor_dbm for each in samples if each.floor_dbm is not None]
        return fmean(floors_dbm) if floors_dbm else math.nan

    def _poses(self, link: Link, highest_dbm: float = math.inf) -> list[Pose]:
        """Of the samples with a place or a bearing, in order of time and thinned evenly."""
        details, poses = self._details.get(link, {}), []
        listed, origin = self.area.sensors.get(link[0]), self.area.origin
        last_m = listed and (listed.x_m, listed.y_m)
        for moment in sorted(x for x in details if x[1] <= highest_dbm):
            _, rss_dbm, _, _, place_m, lat_lon, _, bearing_deg, _ = details[moment]
            if lat_lon and origin and not place_m:
                place_m = _to_metres(origin, *lat_lon)
            last_m = place_m or last_m
            if last_m and (place_m or bearing_deg is not None):
                poses.append((*last_m, math.nan if bearing_deg is None else bearing_deg, rss_dbm))
        return poses[:: -(1 + len(poses) // limits.WAYPOINTS_PER_ROUTE)][::-1]

    def _position_m(self, sensor: str, poses: list[Pose]) -> tuple[float, float, float]:
        """Where its last sample put it, else where the site file does."""
        listed = self.area.sensors.get(sensor)
        if poses:
            return *poses[-1][:2], listed.z_m if listed else 0.0
        assert listed is not None
        return _listed_m(listed)


def _full(most: int, what: str, sensor: str, reason: Reason = Reason.TOO_MANY_SAMPLES) -> Rejection:
    return Rejection(reason, f"past the limit of {most} {what} in a window", sensor)
