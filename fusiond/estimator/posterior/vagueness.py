"""Whether a region is too wide to be of use, with the cause and what would remove it."""

import math

import numpy as np

from fusiond.estimator.doubts import WIDE, why_wide
from fusiond.estimator.posterior import links as link
from fusiond.estimator.posterior.links import Links
from fusiond.estimator.posterior.summary import Summary

_WIDE_AMONG_MANY = 0.27  # of the box: in a room, faint tails reach every wall
FEWEST_MASTS = 3


def why_vague(links: Links, found: Summary, count: int) -> str | None:
    """Of one of `count` transmitters."""
    west_m, south_m, east_m, north_m = links.bounds_m
    split_m2 = math.hypot((found.xx_m2 - found.yy_m2) / 2, found.xy_m2)
    width_m = math.sqrt((found.xx_m2 + found.yy_m2) / 2 + split_m2)
    if (width := width_m / max(east_m - west_m, north_m - south_m)) <= WIDE:
        return None
    table = links.table[:, links.table[link.SIDE] != link.BELOW]
    masts = len(set(table[link.MAST].tolist()))
    if masts < FEWEST_MASTS and table[link.MOBILE].any():
        return "the route so far leaves a wide region; go round the place where it is loudest"
    if masts == 1 and table[link.BACK].any():
        return "one mast gives a bearing and hardly a distance; add a mast to one side"
    if masts < FEWEST_MASTS:
        heard = "one sensor hears" if masts == 1 else f"{masts} sensors hear"
        return f"only {heard} it, which leaves a wide region; add a sensor near it"
    if width <= _WIDE_AMONG_MANY and (table[link.INTERFERENCE] <= link.NO_POWER).all():
        return None
    hearers = int(np.count_nonzero(table[link.LEVEL] - table[link.INTERFERENCE] > math.log(1.5)))
    places = table[link.X] + 1j * table[link.Y]
    return why_wide(
        places, complex(*found[:2]), hearers, False, count, links.propagation.shadowing_db
    )
