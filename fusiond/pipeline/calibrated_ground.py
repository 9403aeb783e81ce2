"""What all the streams of a mapped area share: the priors, and what is known of each sensor."""

import math
from statistics import median
from typing import NamedTuple

import numpy as np

from fusiond.config.site import Area, Bounds, Range, Sensor
from fusiond.estimator.places.likelihood import Receivers
from fusiond.estimator.places.priors import Anywhere
from fusiond.estimator.problem import Floats
from fusiond.knowledge.calibration import (
    SESSION_GAP_S,
    Calibration,
    SurveyedSensor,
    search_bounds_m,
)
from fusiond.windows.window import Readings

_UNLISTED = Sensor(0.0, 0.0)
_PLACE_BINS = 32
_SURVEYED_SHARE = 0.6  # of the prior: transmitters tend to be where a surveyor can go
_SURVEY_REACH = 0.06  # of the area's longer side
_SURVEYED_POWER_SHARES = ((0.65, 1.5), (0.2, 8.0))  # each with its blur in dB
_ANY_POWER_SHARE = 0.15
_OTHER_POWERS_DB = 30.0  # either side of the survey's
_UNKNOWN_FLOOR_DB = 6.0  # the spread of a floor that is only a guess


class _Known(NamedTuple):
    layer: int
    gain_db: float
    variance_db2: float
    floor_dbm: float
    floor_spread_db: float
    saturation_dbm: float


class Ground:
    def __init__(self, area: Area, calibration: Calibration) -> None:
        assert calibration.maps
        self.area, self.calibration, self.maps = area, calibration, calibration.maps
        bounds_m = search_bounds_m(area, calibration.places_m)
        self.anywhere = Anywhere(
            bounds_m,
            _place_weights(bounds_m, calibration.places_m),
            *_power_prior(area.power_dbm, calibration),
            max(calibration.swing_db, 0.1),
        )
        seen_dbm = [s.last_floor_dbm for s in calibration.sensors.values() if s.last_floor_dbm]
        lowest_dbm = median(sensor.lowest_dbm for sensor in calibration.sensors.values())
        self._added = _Known(
            0,
            calibration.typical_gain_db,
            calibration.fading_db**2 + calibration.gain_spread_db**2,
            median(seen_dbm) if seen_dbm else lowest_dbm - 2 * _UNKNOWN_FLOOR_DB,
            math.hypot(_UNKNOWN_FLOOR_DB, calibration.gain_spread_db),
            math.inf,
        )

    def receivers(self, time_s: float, readings: Readings, weights: Floats) -> Receivers:
        rows = zip(readings.sensors, readings.positions_m[:, :2].tolist(), strict=True)
        known = np.array([self._known(name, x_y_m, time_s) for name, x_y_m in rows])
        layers, gains_db, variances_db2, floors_dbm, floor_spreads_db, saturations_dbm = known.T
        positions_m = readings.positions_m.copy()
        heights_m = positions_m[:, 2] - (
            self.area.transmitter_z_m or self.calibration.transmitter_z_m
        )
        positions_m[:, 2] = np.hypot(heights_m, self.calibration.nearest_m)
        return Receivers(
            positions_m,
            layers.astype(np.intp),
            gains_db,
            variances_db2,
            floors_dbm,
            floor_spreads_db,
            readings.rss_dbm,
            readings.rss_dbm >= saturations_dbm,
            weights,
        )

    def _known(self, name: str, x_y_m: list[float], time_s: float) -> _Known:
        surveyed = self.calibration.sensors.get(name)
        known = self._surveyed(surveyed, x_y_m, time_s) if surveyed else self._added
        listed = self.area.sensors.get(name, _UNLISTED)
        known = known._replace(gain_db=known.gain_db + listed.gain_db)
        if listed.saturation_dbm is not None:
            known = known._replace(saturation_dbm=listed.saturation_dbm)
        for floor_dbm in (listed.noise_floor_dbm, self.area.noise_floor_dbm):
            if floor_dbm is not None:
                spread_db = surveyed.floor_spread_db if surveyed else 1.0
                return known._replace(floor_dbm=floor_dbm, floor_spread_db=spread_db)
        return known

    def _surveyed(self, sensor: SurveyedSensor, x_y_m: list[float], time_s: float) -> _Known:
        session = sensor.session_nearest(time_s)
        gain_db, variance_db2 = session.gain_db, sensor.fading_db**2 + sensor.gain_deviation_db**2
        if session.seconds_from(time_s) > SESSION_GAP_S:
            gain_db = sensor.later_gain_db(session)
            variance_db2 += self.calibration.gain_drift_db**2
        in_place = sensor.x_y_m and math.dist(sensor.x_y_m, x_y_m) < self.maps.grid.cell_m
        return _Known(
            sensor.layer if in_place else 0,
            gain_db,
            variance_db2,
            *self._floor_dbm(sensor, time_s),
            math.inf if sensor.saturation_dbm is None else sensor.saturation_dbm,
        )

    def _floor_dbm(self, sensor: SurveyedSensor, time_s: float) -> tuple[float, float]:
        """With its spread."""
        for session in sorted(sensor.sessions, key=lambda each: each.seconds_from(time_s)):
            if session.floor_dbm is not None:
                return session.floor_dbm, sensor.floor_spread_db
        return min(sensor.lowest_dbm - 2, self._added.floor_dbm), _UNKNOWN_FLOOR_DB


def _place_weights(bounds_m: Bounds, surveyed_m: Floats) -> Floats:
    lowest_m = np.array(bounds_m[:2])
    sides_m = np.array(bounds_m[2:]) - lowest_m
    centres_m = lowest_m + sides_m * (np.arange(_PLACE_BINS)[:, None] + 0.5) / _PLACE_BINS
    offsets = (centres_m[:, None] - surveyed_m) / (_SURVEY_REACH * sides_m.max())
    nearness = np.exp(-0.5 * offsets**2)
    density = nearness[:, :, 0] @ nearness[:, :, 1].T
    # A place that the survey passed ten times is no likelier than one that it passed twice.
    density = np.minimum(density, np.median(density[density >= 0.2 * density.max()])) + 1e-12
    weights: Floats = _SURVEYED_SHARE * density / density.mean() + 1 - _SURVEYED_SHARE
    return weights


def _power_prior(given_dbm: Range | None, calibration: Calibration) -> tuple[Range, Floats]:
    """Mostly the survey's powers, but any that the site file allows."""
    surveyed_dbm = calibration.powers_dbm
    allowed_dbm = (surveyed_dbm[0] - _OTHER_POWERS_DB, surveyed_dbm[-1] + _OTHER_POWERS_DB)
    if given_dbm:
        slack_db = 0.5 if calibration.powers_given else 6.0
        allowed_dbm = (given_dbm[0] - slack_db, given_dbm[1] + slack_db)
    edges_dbm = np.linspace(*allowed_dbm, 129)
    powers_dbm = (edges_dbm[1:] + edges_dbm[:-1]) / 2
    offsets_db = powers_dbm[:, None] - surveyed_dbm
    weights = np.full(len(powers_dbm), 0.5 if given_dbm else _ANY_POWER_SHARE)
    for share, blur_db in _SURVEYED_POWER_SHARES:
        near = np.exp(-0.5 * (offsets_db / blur_db) ** 2).mean(axis=1) + 1e-6
        weights += share * near / near.mean()
    return allowed_dbm, weights
