"""An antenna loses min(12·(angle / beamwidth)², front-to-back) dB off its axis, as in 3GPP's model.

Antennas are arrays whose last axis holds the bearing in degrees clockwise from north, the full
width at half power in degrees, and the front-to-back ratio in dB.
"""

import numpy as np

from fusiond.estimator.problem import Floats

BEARING, BEAMWIDTH, FRONT_TO_BACK = range(3)
ALL_ROUND = (0.0, 360.0, 0.0)
USUAL = {"bearing_deg": np.nan, "beamwidth_deg": 60.0, "front_to_back_db": 20.0}


def off_axis_deg(antennas: Floats, east_m: Floats, north_m: Floats) -> Floats:
    """Of places that lie this far from the antennas, from −180 to 180."""
    angles_deg: Floats = np.degrees(np.arctan2(east_m, north_m)) - antennas[..., BEARING]
    angles_deg -= 360 * np.rint(angles_deg / 360)
    return angles_deg


def loss_db(antennas: Floats, east_m: Floats, north_m: Floats) -> Floats:
    widths = off_axis_deg(antennas, east_m, north_m) / antennas[..., BEAMWIDTH]
    losses_db: Floats = np.minimum(12 * widths * widths, antennas[..., FRONT_TO_BACK])
    return losses_db


def loss_slopes(antennas: Floats, east_m: Floats, north_m: Floats) -> tuple[Floats, Floats]:
    """In dB for each metre that the place moves east, and north."""
    widths = off_axis_deg(antennas, east_m, north_m) / antennas[..., BEAMWIDTH]
    per_deg = (
        24 * widths / antennas[..., BEAMWIDTH] * (12 * widths**2 < antennas[..., FRONT_TO_BACK])
    )
    per_m2 = np.degrees(per_deg) / np.maximum(east_m**2 + north_m**2, 1e-12)
    return per_m2 * north_m, -per_m2 * east_m
