"""Whether a calibration or a stored state is of this area, going by the sensors that it knows."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fusiond.config.site import Area
from fusiond.site.calibration import Calibration, in_coordinates_of
from fusiond.site.extent import Extent

_LEAST_SHARE = 1 / 3  # of the sensors, that must be the same
_MOVED_SHARE = 0.1  # of the site


class Doubt(NamedTuple):
    reason: str
    useless: bool  # nothing in it can apply


def doubt_about(area: Area, places_m: Mapping[str, Sequence[float] | None]) -> Doubt | None:
    """`places_m` has the x and y of the sensors that it knows, or None for one that moves."""
    if not area.sensors or not places_m:
        return None
    common = {name: place_m for name, place_m in places_m.items() if name in area.sensors}
    if not common:
        if area.accept_unlisted:
            return None
        return Doubt(f"it knows none of the {len(area.sensors)} sensors of area {area.name}", True)
    far_m = max(_MOVED_SHARE * Extent(area).listed_span_m, 1.0)
    same = sum(
        place_m is None
        or math.dist(place_m[:2], (area.sensors[name].x_m, area.sensors[name].y_m)) < far_m
        for name, place_m in common.items()
    )
    if same > _LEAST_SHARE * min(len(area.sensors), len(places_m)):
        return None
    reason = (
        f"only {same} of area {area.name}'s {len(area.sensors)} sensors stand where it has them"
    )
    return Doubt(reason, False)


def doubt_about_calibration(area: Area, calibration: Calibration) -> Doubt | None:
    sensors = in_coordinates_of(area, calibration).sensors
    return doubt_about(area, {name: sensor.x_y_m for name, sensor in sensors.items()})
