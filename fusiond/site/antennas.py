"""The antenna of each sensor, as an array."""

import math
from collections.abc import Sequence

import numpy as np

from fusiond.arrays import Floats
from fusiond.config.site import Antenna, Area
from fusiond.model.antennas import ALL_ROUND, FRONT_TO_BACK
from fusiond.site.calibration import Calibration

TURNING = Antenna(None)  # that of a sensor which sends a bearing, and has none in the site file


def antennas_of(area: Area, sensors: Sequence[str], bearings_deg: Floats | None) -> Floats | None:
    """A bearing that is not NaN goes before the site file's. None: no antenna is directional."""
    given_deg = [math.nan] * len(sensors) if bearings_deg is None else bearings_deg.tolist()
    rows = []
    for name, bearing_deg in zip(sensors, given_deg, strict=True):
        antenna = (name in area.sensors and area.sensors[name].antenna) or TURNING
        towards_deg = antenna.bearing_deg if math.isnan(bearing_deg) else bearing_deg
        pattern = antenna.beamwidth_deg, antenna.front_to_back_db
        rows.append(ALL_ROUND if towards_deg is None else (towards_deg, *pattern))
    return np.array(rows) if any(row[FRONT_TO_BACK] for row in rows) else None


def surveyed_antennas(
    area: Area, survey: Calibration | None, sensors: Sequence[str], bearings_deg: Floats
) -> Floats | None:
    """As the survey found them, unless the site file has changed them since."""
    antennas = antennas_of(area, sensors, bearings_deg)
    if antennas is not None and survey:
        for row, name in enumerate(sensors):
            if (surveyed := survey.sensors.get(name)) and surveyed.antennas:
                (given, fitted), turns = surveyed.antennas, not math.isnan(bearings_deg[row])
                if given[turns:] == antennas[row, int(turns) :].tolist():
                    antennas[row] += np.subtract(fitted, given)
    return antennas
