"""An area's storeys and antennas, as arrays."""

import math
from collections.abc import Sequence

import numpy as np

from fusiond.config.site import Antenna, Area
from fusiond.estimator.antennas import ALL_ROUND
from fusiond.estimator.links.layout import Storeys
from fusiond.estimator.problem import Floats

TURNING = Antenna(None)  # that of a sensor which sends a bearing, and has none in the site file
# Sensors are taken to stand on storeys if the site is no larger than a building, and their heights
# fall into groups that lie a storey apart.
_BUILDING_M, _STOREY_M, _SENSORS_A_STOREY = 150.0, (2.3, 5.0), 2
_GIVEN_STOREY_ODDS = 4.0


def storeys_of(area: Area) -> Storeys:
    if area.storeys:
        return Storeys(np.array([*area.storeys.values()]), area.transmitter_z_m)
    places_m = np.array([(s.x_m, s.y_m, s.z_m) for s in area.sensors.values()]).reshape(-1, 3)
    heights_m = np.sort(places_m[:, 2])
    groups = np.split(heights_m, np.flatnonzero(np.diff(heights_m) > _STOREY_M[0] / 2) + 1)
    if len(groups) > 1 and np.ptp(places_m, axis=0).max() < _BUILDING_M:
        middles_m = np.array([np.median(each) for each in groups])
        steps_m = np.diff(middles_m)
        regular = ((steps_m > _STOREY_M[0]) & (steps_m < _STOREY_M[1])).all()
        if regular and min(map(len, groups)) >= _SENSORS_A_STOREY:
            floors_m = middles_m - steps_m.min() / 2
            given = np.abs(middles_m - area.transmitter_z_m).argmin()
            odds = np.where(np.arange(len(groups)) == given, _GIVEN_STOREY_ODDS, 1.0)
            return Storeys(floors_m, area.transmitter_z_m - floors_m[given], odds)
    return Storeys(np.zeros(1), area.transmitter_z_m)


def storey_name(area: Area, z_m: float | None) -> str | None:
    """Of a transmitter at this height, if it has one."""
    if z_m is None:
        return None
    floor_m = z_m - area.transmitter_z_m
    return min(area.storeys, key=lambda name: abs(area.storeys[name] - floor_m), default=None)


def antennas_of(area: Area, sensors: Sequence[str], bearings_deg: Floats | None) -> Floats | None:
    """A bearing that is not NaN goes before the site file's. None: no antenna is directional."""
    given_deg = [math.nan] * len(sensors) if bearings_deg is None else bearings_deg.tolist()
    rows = []
    for name, bearing_deg in zip(sensors, given_deg, strict=True):
        antenna = (name in area.sensors and area.sensors[name].antenna) or TURNING
        towards_deg = antenna.bearing_deg if math.isnan(bearing_deg) else bearing_deg
        pattern = antenna.beamwidth_deg, antenna.front_to_back_db
        rows.append(ALL_ROUND if towards_deg is None else (towards_deg, *pattern))
    return np.array(rows) if any(row is not ALL_ROUND for row in rows) else None


def sensor_storey_name(area: Area, z_m: float) -> str:
    """In an area that lists its storeys."""
    return list(area.storeys)[int(storeys_of(area).of(np.array([z_m]))[0])]
