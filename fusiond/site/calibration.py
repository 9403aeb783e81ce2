"""What a survey has taught of one area, and where that lies in the area as it is today."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from statistics import median

import numpy as np

from fusiond.arrays import Floats
from fusiond.config.earth import Origin
from fusiond.config.site import Area, Bounds
from fusiond.estimator.problem import Normal
from fusiond.model.maps import Maps, Spots
from fusiond.stored import Amount, Positive

SESSION_GAP_S = 6 * 3600.0  # a pause this long ends a session: a day's surveying, as a rule
_MARGIN = 0.15  # of the sensors' longer side


@dataclass(frozen=True, slots=True)
class SensorSession:
    """One sensor during one session. Receivers get restarted, and return with other settings."""

    start_s: float
    end_s: float
    gain_db: float  # on top of the site file's
    floor_dbm: float | None  # as read; None: no reading came near it

    def seconds_from(self, time_s: float) -> float:
        return max(self.start_s - time_s, time_s - self.end_s, 0.0)


@dataclass(frozen=True, slots=True)
class SurveyedSensor:
    sessions: list[SensorSession]  # at least one, in order
    gain_db: float  # the mean over the sessions
    gain_deviation_db: Amount
    fading_db: Positive  # the spread of its readings that no map can explain
    floor_spread_db: Positive
    lowest_dbm: float
    saturation_dbm: float | None
    x_y_m: list[float] | None  # None: it moves
    layer: int = 0  # in the maps
    threshold_dbm: float | None = None  # the weakest packets that it decodes
    listening: Amount = 1.0  # the share that it reports, of those that reach it
    # Its antenna as the site file gave it, and as fitted. The bearing of one that turns is 0.
    antennas: list[list[float]] = field(default_factory=list)

    def later_gain_db(self, session: SensorSession) -> float:
        """What to expect outside that session: some changes of gain last, and some do not."""
        return (session.gain_db + self.gain_db) / 2

    @property
    def last_floor_dbm(self) -> float | None:
        floors_dbm = (session.floor_dbm for session in reversed(self.sessions))
        return next((floor_dbm for floor_dbm in floors_dbm if floor_dbm is not None), None)


@dataclass(frozen=True, slots=True)
class Tuning:
    """How its estimates are corrected."""

    ellipse_scale: Positive = 1.0  # of the semi-axes
    second_nats: float = 0.5  # the prior's price for a second transmitter
    further_nats: float = 0.5  # and for each after it

    def prices_nats(self, most: int) -> list[float]:
        """Minus the logarithm of the prior, by count from 0."""
        return [
            (count > 1) * self.second_nats + max(count - 2, 0) * self.further_nats
            for count in range(most + 1)
        ]


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Calibration:
    area: str
    origin: Origin | None  # of its x and y, where they were made from latitudes and longitudes
    sensors: Mapping[str, SurveyedSensor]
    alpha: Normal
    attenuation_db_per_km: Normal
    shadowing_db: float  # the part that belongs to a link, before any map
    fading_db: float  # the part that changes from window to window
    gain_spread_db: float  # between sensors: what to expect of one that was added
    gain_drift_db: float  # between sessions
    powers_dbm: list[float]  # evenly spaced quantiles of the surveyed powers, lowest first
    powers_given: bool  # by the truth; otherwise the scale of power rests on the fitted α
    swing_db: float  # of all of a transmitter's levels together, as when it is turned
    nearest_m: float  # closer to a sensor than this, levels stop rising
    transmitter_z_m: float
    speed_m_s: float
    places_m: Floats  # (P, 2) where the survey went
    maps: Maps | None = None  # None: the survey was too sparse for them
    spots: Spots | None = None  # in place of those
    tuning: Tuning = Tuning()
    slab_db: Normal | None = None
    # The mean level of each reference at each sensor, less the site file's gain.
    references_dbm: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    floors_only: bool = False  # all else is to be learned on the air

    @property
    def typical_gain_db(self) -> float:
        return median(sensor.gain_db for sensor in self.sensors.values())


def search_bounds_m(area: Area, surveyed_m: Floats) -> Bounds:
    """The area's own, or else a box round the survey and the sensors with their margin."""
    if area.bounds:
        return area.bounds
    sensors_m = np.array([(s.x_m, s.y_m) for s in area.sensors.values()] or surveyed_m)
    margin_m = max(_MARGIN * np.ptp(sensors_m, axis=0).max(), 1.0)
    corners_m = np.concatenate([sensors_m - margin_m, sensors_m + margin_m, surveyed_m])
    (west_m, south_m), (east_m, north_m) = corners_m.min(axis=0), corners_m.max(axis=0)
    return float(west_m), float(south_m), float(east_m), float(north_m)


def in_coordinates_of(area: Area, calibration: Calibration) -> Calibration:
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
    shift_m, spots = np.array([east_m, north_m, 0.0]), calibration.spots
    return replace(
        calibration,
        origin=area.origin,
        sensors=sensors,
        places_m=calibration.places_m + shift_m[:2],
        maps=maps,
        spots=spots and replace(spots, places_m=spots.places_m + shift_m),
    )


def _misfit_m(area: Area, calibration: Calibration, east_m: float, north_m: float) -> float:
    misfits_m = [
        math.dist(surveyed.x_y_m, (sensor.x_m - east_m, sensor.y_m - north_m))
        for name, surveyed in calibration.sensors.items()
        if surveyed.x_y_m and (sensor := area.sensors.get(name))
    ]
    return float(np.median(misfits_m)) if misfits_m else 0.0
