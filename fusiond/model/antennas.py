"""An antenna loses min(12·(angle / beamwidth)², front-to-back) dB off its axis, as in 3GPP's model.

Antennas are arrays whose last axis holds the bearing in degrees clockwise from north, the full
width at half power in degrees, and the front-to-back ratio in dB.
"""

import math

import numpy as np

from fusiond.arrays import Floats
from fusiond.compiled.compiling import inlined
from fusiond.compiled.lanes import Lanes, larger, smaller, sqrt

BEARING, BEAMWIDTH, FRONT_TO_BACK = range(3)
ALL_ROUND = (0.0, 360.0, 0.0)
USUAL = {"bearing_deg": np.nan, "beamwidth_deg": 60.0, "front_to_back_db": 20.0}
_DB_AT_A_BEAMWIDTH = 12.0
_SQUARE_DEG = math.degrees(1) ** 2


@inlined
def pattern_loss_db(cosine: Lanes, beamwidth_deg: Lanes, front_to_back_db: Lanes) -> Lanes:
    """From the cosine of the angle off the axis."""
    # Lanes have no arc cosine. This is the series of its square, in the versine of half the angle.
    v = 1 - sqrt(larger(0.5 + 0.5 * cosine, 0.0))
    square = v * (8 + v * (4 / 3 + v * (16 / 45 + v * (4 / 35 + v * (64 / 1575 + v * 0.0258)))))
    loss_db = square * (_DB_AT_A_BEAMWIDTH * _SQUARE_DEG / (beamwidth_deg * beamwidth_deg))
    return smaller(loss_db, front_to_back_db)


def off_axis_deg(antennas: Floats, east_m: Floats, north_m: Floats) -> Floats:
    """Of places that lie this far from the antennas, from −180 to 180."""
    angles_deg: Floats = np.degrees(np.arctan2(east_m, north_m)) - antennas[..., BEARING]
    angles_deg -= 360 * np.rint(angles_deg / 360)
    return angles_deg


def loss_db(antennas: Floats, east_m: Floats, north_m: Floats) -> Floats:
    cosines = np.cos(np.radians(off_axis_deg(antennas, east_m, north_m)))
    losses_db: Floats = pattern_loss_db(
        cosines, antennas[..., BEAMWIDTH], antennas[..., FRONT_TO_BACK]
    )
    return losses_db


def loss_per_deg(antennas: Floats, east_m: Floats, north_m: Floats) -> Floats:
    """The loss's slope by the angle off the axis."""
    within = loss_db(antennas, east_m, north_m) < antennas[..., FRONT_TO_BACK]
    angles_deg = off_axis_deg(antennas, east_m, north_m)
    slopes: Floats = 2 * _DB_AT_A_BEAMWIDTH * within * angles_deg / antennas[..., BEAMWIDTH] ** 2
    return slopes


def loss_slopes(antennas: Floats, east_m: Floats, north_m: Floats) -> tuple[Floats, Floats]:
    """In dB for each metre that the place moves east, and north."""
    per_deg = loss_per_deg(antennas, east_m, north_m)
    per_m2 = np.degrees(per_deg) / np.maximum(east_m**2 + north_m**2, 1e-12)
    return per_m2 * north_m, -per_m2 * east_m
