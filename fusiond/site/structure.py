"""An area's storeys."""

import numpy as np

from fusiond.config.site import Area
from fusiond.model.storeys import Storeys


def storeys_of(area: Area) -> Storeys:
    return Storeys(np.array([*area.storeys.values()] or [0.0]), area.transmitter_z_m or 0.0)


def storey_name(area: Area, z_m: float | None) -> str | None:
    """Of a transmitter at this height, if it has one."""
    if z_m is None:
        return None
    floor_m = z_m - (area.transmitter_z_m or 0.0)
    return min(area.storeys, key=lambda name: abs(area.storeys[name] - floor_m), default=None)


def sensor_storey_name(area: Area, z_m: float) -> str:
    """In an area that lists its storeys."""
    return list(area.storeys)[int(storeys_of(area).of(np.array([z_m]))[0])]
