"""What the site file and a survey say of each sensor, as arrays for the sensors of a stream.

Sensors may have been added, removed or moved since the survey. One that is new is taken as
typical, with a wide spread. One that has moved keeps its gain and floor, and loses its map.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusiond.arrays import Floats
from fusiond.config.site import Area, Sensor
from fusiond.site.calibration import SESSION_GAP_S, Calibration, SurveyedSensor

_UNLISTED = Sensor(0.0, 0.0)
_CLIPPED_DB = 0.5  # a window's mean lies this close under the ceiling when most samples clip
_CACHED_S = 60.0  # the survey's sessions are hours apart
_MOST_CACHED = 256


class Specs(NamedTuple):
    """One entry for each sensor. Levels are as read."""

    gains_db: Floats
    ceilings_dbm: Floats  # a level this high is only a lower bound
    given_floors_dbm: Floats  # by the site file, else NaN
    floors_dbm: Floats  # those, or else the survey's, else NaN
    gain_variances_db2: Floats  # NaN without a survey
    layers: Floats  # in the maps, while it stands where it was surveyed
    surveyed_x_m: Floats
    surveyed_y_m: Floats


class SensorSpecs:
    def __init__(self, area: Area, calibration: Calibration | None) -> None:
        self._area, self._calibration = area, calibration
        self._cache: dict[tuple[tuple[str, ...], float], Specs] = {}
        self._typical = [0.0, math.inf, math.nan, math.nan, math.nan]
        self.may_saturate = any(
            each.saturation_dbm is not None
            for sensors in (area.sensors, calibration.sensors if calibration else {})
            for each in sensors.values()
        )
        self._watched: set[str] = set()  # references tell how these have drifted since the survey
        if calibration:
            self._watched.update(*(calibration.references_dbm.get(x, ()) for x in area.references))
            if not calibration.floors_only:
                self._typical[0] = calibration.typical_gain_db
                self._typical[-1] = calibration.gain_spread_db**2

    def of(self, names: tuple[str, ...], time_s: float) -> Specs:
        time_s = time_s // _CACHED_S * _CACHED_S if self._calibration else 0.0
        if (specs := self._cache.get((names, time_s))) is None:
            if len(self._cache) >= _MOST_CACHED:
                self._cache.clear()
            rows = np.array([self._row(name, time_s) for name in names], dtype=float)
            specs = self._cache[names, time_s] = Specs(
                *rows.reshape(-1, len(Specs._fields)).T.copy()
            )
        return specs

    def _row(self, name: str, time_s: float) -> Sequence[float]:
        listed = self._area.sensors.get(name, _UNLISTED)
        surveyed = self._calibration.sensors.get(name) if self._calibration else None
        row = (
            self._surveyed(surveyed, time_s, name in self._watched)
            if surveyed
            else [*self._typical, 0, math.nan, math.nan]
        )
        row[0] += listed.gain_db
        if listed.saturation_dbm is not None:
            row[1] = listed.saturation_dbm - _CLIPPED_DB
        for floor_dbm in (self._area.noise_floor_dbm, listed.noise_floor_dbm):
            if floor_dbm is not None:
                row[2] = row[3] = floor_dbm
        return row

    def _surveyed(self, sensor: SurveyedSensor, time_s: float, watched: bool) -> list[float]:
        assert self._calibration
        sessions = sorted(sensor.sessions, key=lambda each: each.seconds_from(time_s))
        gain_db = sessions[0].gain_db
        variance_db2 = sensor.gain_deviation_db**2
        if sessions[0].seconds_from(time_s) > SESSION_GAP_S and not watched:
            gain_db = sensor.later_gain_db(sessions[0])
            variance_db2 += self._calibration.gain_drift_db**2
        return [
            gain_db,
            math.inf if sensor.saturation_dbm is None else sensor.saturation_dbm,
            math.nan,
            next((each.floor_dbm for each in sessions if each.floor_dbm is not None), math.nan),
            math.nan if self._calibration.floors_only else variance_db2,
            sensor.layer,
            *(sensor.x_y_m or (math.nan, math.nan)),
        ]
