"""What to assume of an area before a sample has arrived, so that its layout can be judged."""

import math
from collections.abc import Iterator

import numpy as np

from fusiond.arrays import Floats
from fusiond.config.site import Area, Sensor
from fusiond.estimator.planning import Mountings, Plan
from fusiond.estimator.posterior.links import MAST, lay_out
from fusiond.estimator.problem import Bounds, Problem
from fusiond.estimator.units import Truth
from fusiond.model.storeys import ONE_STOREY
from fusiond.site.antennas import antennas_of
from fusiond.site.extent import diagonal_m

USUAL_ALPHA, USUAL_SHADOWING_DB = 3.0, 6.0
_MOST_BEARINGS = 24


def plan_of(
    area: Area, alpha: float | None, shadowing_db: float | None, power_dbm: float | None
) -> Plan:
    """Of the channel, what is None comes from the site file, or else is the usual."""
    alphas, powers_dbm = area.alpha, area.power_dbm
    if alpha is None:
        alpha = min(max(USUAL_ALPHA, alphas[0]), alphas[1])
    else:
        alphas = _holding(alphas, alpha)
    if shadowing_db is None:
        shadowing_db = USUAL_SHADOWING_DB if area.shadowing_db is None else area.shadowing_db
    if powers_dbm and power_dbm is None:
        power_dbm = sum(powers_dbm) / 2
    elif powers_dbm and power_dbm is not None:
        powers_dbm = _holding(powers_dbm, power_dbm)

    names, bearings_deg = zip(*_looks(area), strict=True)
    sensors = [area.sensors[name] for name in names]
    z_m = (area.transmitter_z_m or 0.0) + min(area.storeys.values(), default=0.0)
    positions_m = np.array([(s.x_m, s.y_m, s.z_m - z_m) for s in sensors], float)
    problem = Problem(
        positions_m,
        np.zeros(len(positions_m)),
        (max(area.transmitters[0], 1), max(area.transmitters[1], 1)),
        powers_dbm,
        alphas,
        area.attenuation_db_per_km,
        shadowing_db,
        None if power_dbm is None else _floors_dbm(area, sensors),  # they need a power
        area.bounds,
    )
    channel = Truth(
        np.zeros((1, 2)),
        np.array([power_dbm or 0.0]),
        alpha,
        area.attenuation_db_per_km[0],
        shadowing_db,
    )
    region_m, masts = area.bounds or _box_m(positions_m), None
    if (antennas := antennas_of(area, names, np.array(bearings_deg))) is not None:
        table = lay_out(positions_m, antennas, ONE_STOREY, diagonal_m(region_m))
        masts = Mountings(antennas, np.unique(table[MAST], return_inverse=True)[1])
    return Plan(problem, channel, region_m, masts)


def _looks(area: Area) -> Iterator[tuple[str, float]]:
    """Each sensor with NaN, and one whose antenna turns with each bearing of a full turn."""
    for name, sensor in area.sensors.items():
        if sensor.antenna and sensor.antenna.bearing_deg is None:
            steps = min(math.ceil(360 / sensor.antenna.beamwidth_deg), _MOST_BEARINGS)
            yield from ((name, 360 * step / steps) for step in range(steps))
        else:
            yield name, math.nan


def _holding(limits: tuple[float, float], value: float) -> tuple[float, float]:
    """The range, moved as little as it takes to hold the value."""
    shift = value - min(max(value, limits[0]), limits[1])
    return limits[0] + shift, limits[1] + shift


def _floors_dbm(area: Area, sensors: list[Sensor]) -> Floats | None:
    floors_dbm = []
    for sensor in sensors:
        read_dbm = (
            area.noise_floor_dbm if sensor.noise_floor_dbm is None else sensor.noise_floor_dbm
        )
        floors_dbm.append(-math.inf if read_dbm is None else read_dbm - sensor.gain_db)
    return np.array(floors_dbm) if max(floors_dbm) > -math.inf else None


def _box_m(positions_m: Floats) -> Bounds:
    low, high = positions_m[:, :2].min(axis=0), positions_m[:, :2].max(axis=0)
    extra = np.maximum((high - low).max() / 2 - (high - low), 0) / 2  # room beside a line
    x0, y0, x1, y1 = np.r_[low - extra, high + extra].tolist()
    return x0, y0, x1, y1
