"""What the site file says of an area's sensors and extent, as arrays for a window's rows."""

import itertools
import math
import zlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fusiond.config.earth import Origin
from fusiond.config.site import Area, Bounds, Sensor
from fusiond.estimator.problem import Floats

_MARGIN = 0.15  # of the sensors' longer side, where no bounds are given
_SPOT_SIDE_M = 200.0  # sensors in one spot have no scale of their own
_UNLISTED = Sensor(0.0, 0.0)
_SATURATED_DB = 0.5  # a window's mean lies this close under the ceiling when most samples clip
_HELD_WINDOWS = 3.5
_LANDMARKS = 3


class Columns(NamedTuple):
    gains_db: Floats
    floors_dbm: Floats  # as read; NaN where the site file gives none
    ceilings_dbm: Floats | None  # as read; None if no sensor saturates


@dataclass(slots=True)
class Anchor:
    """The site as it was when a state was stored."""

    digest: int  # of the area's part of the site file
    has_maps: bool
    origin: Origin | None
    landmarks_m: dict[str, list[float]]  # x and y of a few sensors


class SiteChange(NamedTuple):
    edited: bool
    other_locator: bool  # a calibration with maps has come or gone
    shift_m: tuple[float, float]  # what to add to stored places


class Layout:
    def __init__(self, area: Area, has_maps: bool) -> None:
        self.area = area
        landmarks = itertools.islice(area.sensors.items(), _LANDMARKS)
        self.anchor = Anchor(
            _digest(area),
            has_maps,
            area.origin,
            {name: [each.x_m, each.y_m] for name, each in landmarks},
        )
        self.longest_silence_s = max(area.name_expiry_s, _HELD_WINDOWS * area.window_s)
        self.ceilings_dbm = {
            name: sensor.saturation_dbm - _SATURATED_DB
            for name, sensor in area.sensors.items()
            if sensor.saturation_dbm is not None
        }
        self._listed_m = np.array([(s.x_m, s.y_m) for s in area.sensors.values()]).reshape(-1, 2)
        self._bounds_m = area.bounds or (_box(self._listed_m) if area.sensors else None)
        self._last: tuple[tuple[str, ...], Columns] | None = None

    def bounds_m(self, positions_m: ArrayLike) -> Bounds:
        """Where transmitters are sought: the same box whichever listed sensors were heard."""
        if self._bounds_m and (self.area.bounds or not self.area.accept_unlisted):
            return self._bounds_m
        return _box(np.concatenate([self._listed_m, np.asarray(positions_m)[:, :2]]))

    def change_since(self, old: Anchor) -> SiteChange:
        new = self.anchor
        return SiteChange(
            old.digest != new.digest, old.has_maps != new.has_maps, self._shift_m(old)
        )

    def _shift_m(self, old: Anchor) -> tuple[float, float]:
        """An origin that the site file does not give moves whenever a sensor is added."""
        origin, sensors = self.area.origin, self.area.sensors
        if origin is None or old.origin is None or old.origin == origin:
            return 0.0, 0.0
        for name, place_m in old.landmarks_m.items():
            if name in sensors and place_m == [sensors[name].x_m, sensors[name].y_m]:
                return 0.0, 0.0  # an area in x and y, whose origin was merely corrected
        if abs(old.origin.lat) > 90:
            raise ValueError(f"{old.origin.lat} is no latitude")
        return origin.to_metres(old.origin.lat, old.origin.lon)

    def columns(self, names: tuple[str, ...]) -> Columns:
        if self._last is None or self._last[0] != names:
            sensors = [self.area.sensors.get(name, _UNLISTED) for name in names]
            shared_dbm = self.area.noise_floor_dbm
            floors_dbm = [
                shared_dbm if each.noise_floor_dbm is None else each.noise_floor_dbm
                for each in sensors
            ]
            ceilings_dbm = [self.ceilings_dbm.get(name, math.inf) for name in names]
            columns = Columns(
                np.array([each.gain_db for each in sensors], dtype=float),
                np.array(floors_dbm, dtype=float),
                np.array(ceilings_dbm) if self.ceilings_dbm else None,
            )
            self._last = names, columns
        return self._last[1]


def _digest(area: Area) -> int:
    """Leaves out paths and topics, so that a recording replays alike from any folder."""
    model = replace(area, calibration=None, floor_plan=None, sources=(), sensors={})
    return zlib.crc32(ascii((model, sorted(area.sensors.items()))).encode())


def _box(places_m: Floats) -> Bounds:
    (x0, y0), (x1, y1) = places_m.min(axis=0).tolist(), places_m.max(axis=0).tolist()
    longer_m = max(x1 - x0, y1 - y0)
    if longer_m < 1e-3:
        longer_m = _SPOT_SIDE_M
    # Beside a line of sensors, the margin alone would leave hardly any room.
    x_m, y_m = (max(_MARGIN * longer_m, (longer_m - side_m) / 2) for side_m in (x1 - x0, y1 - y0))
    return x0 - x_m, y0 - y_m, x1 + x_m, y1 + y_m
