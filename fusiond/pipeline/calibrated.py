"""A calibration, fitted to the area as the site file describes it today.

Sensors may have been added, removed or moved since the survey. One that is new is taken as
typical, with a wide spread; one that has moved keeps its gain and floor, and loses its map.
"""

import math
from dataclasses import replace

import numpy as np

from fusiond.config.site import Area, Range, Sensor
from fusiond.estimator.problem import Normal
from fusiond.knowledge.calibration import Calibration, SurveyedSensor
from fusiond.pipeline.locator import Locator
from fusiond.windows.window import Readings

__all__ = ["CalibratedModel", "Calibration"]

_DEVIATIONS = 3.5


class CalibratedModel:
    """Built once for an area. It loads compiled code only if the calibration has maps."""

    def __init__(self, area: Area, calibration: Calibration) -> None:
        calibration = _in_coordinates_of(area, calibration)
        self.has_maps = calibration.maps is not None
        # With this in place of `area`, the plain locator is calibrated too.
        self.area = _informed(area, calibration)
        if self.has_maps:
            from fusiond.pipeline.calibrated_ground import Ground

            self._ground = Ground(area, calibration)

    def locator(self, named: bool) -> Locator:
        """Only for a model that `has_maps`."""
        from fusiond.pipeline.calibrated_locator import MapLocator

        return MapLocator(self._ground, named)

    def warm_up(self) -> None:
        if self.has_maps:
            ones = np.ones(3)
            readings = Readings(("a", "b", "c"), np.eye(3), -60 * ones, ones.astype(np.int64))
            self.locator(named=True).locate(0.0, readings, ones > 0)


def _in_coordinates_of(area: Area, calibration: Calibration) -> Calibration:
    """An origin that the site file does not give shifts whenever a sensor is added."""
    old = calibration.origin
    if old is None or area.origin in (None, old):
        return calibration
    assert area.origin
    east_m, north_m = area.origin.to_metres(old.lat, old.lon)
    # An area in x and y whose origin was merely corrected has not shifted.
    if _misfit_m(area, calibration, 0, 0) < _misfit_m(area, calibration, east_m, north_m):
        return calibration
    maps = calibration.maps
    if maps:
        west_m, south_m = maps.grid.west_m + east_m, maps.grid.south_m + north_m
        maps = replace(maps, grid=replace(maps.grid, west_m=west_m, south_m=south_m))
    sensors = {
        name: replace(s, x_y_m=s.x_y_m and [s.x_y_m[0] + east_m, s.x_y_m[1] + north_m])
        for name, s in calibration.sensors.items()
    }
    places_m = calibration.places_m + np.array([east_m, north_m])
    return replace(calibration, origin=area.origin, sensors=sensors, places_m=places_m, maps=maps)


def _misfit_m(area: Area, calibration: Calibration, east_m: float, north_m: float) -> float:
    misfits_m = [
        math.dist(surveyed.x_y_m, (sensor.x_m - east_m, sensor.y_m - north_m))
        for name, surveyed in calibration.sensors.items()
        if surveyed.x_y_m and (sensor := area.sensors.get(name))
    ]
    return float(np.median(misfits_m)) if misfits_m else 0.0


def _informed(area: Area, calibration: Calibration) -> Area:
    typical_db = calibration.typical_gain_db
    sensors = {
        name: _informed_sensor(area, sensor, calibration.sensors[name])
        if name in calibration.sensors
        else replace(sensor, gain_db=sensor.gain_db + typical_db)
        for name, sensor in area.sensors.items()
    }
    return replace(area, sensors=sensors, alpha=_narrowed(area.alpha, calibration.alpha))


def _informed_sensor(area: Area, sensor: Sensor, surveyed: SurveyedSensor) -> Sensor:
    if sensor.noise_floor_dbm is None and area.noise_floor_dbm is None:
        sensor = replace(sensor, noise_floor_dbm=surveyed.last_floor_dbm)
    if sensor.saturation_dbm is None:
        sensor = replace(sensor, saturation_dbm=surveyed.saturation_dbm)
    return replace(sensor, gain_db=sensor.gain_db + surveyed.later_gain_db(surveyed.sessions[-1]))


def _narrowed(allowed: Range, learned: Normal) -> Range:
    low, high = np.clip(
        learned.mean + _DEVIATIONS * learned.deviation * np.array([-1, 1]), *allowed
    )
    return float(low), float(high)
