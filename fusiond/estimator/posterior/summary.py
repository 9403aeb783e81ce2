"""What is said of a transmitter's samples: one place, and the ellipse round it."""

import math
from typing import NamedTuple

import numpy as np

from fusiond.arrays import Floats
from fusiond.compiled.compiling import brief_entry
from fusiond.estimator.ellipse import CONFIDENCE, RADIUS
from fusiond.estimator.posterior import memory as at

_MEDIAN_STEPS = 6


class Summary(NamedTuple):
    x_m: float  # the place with the least expected error, on the likeliest storey
    y_m: float
    xx_m2: float  # the covariance of the Gaussian whose ellipse holds as much as is claimed
    xy_m2: float
    yy_m2: float
    power_dbm: float
    storey: int


def summarise(own: Floats) -> Summary:
    """`own` has one transmitter's samples."""
    storeys = own[at.STOREY].astype(np.intp)
    storey, result = int(np.bincount(storeys).argmax()), np.zeros(6)
    _summarise(own, storey, np.empty(own.shape[1]), result)
    return Summary._make([*result.tolist(), storey])


@brief_entry
def _summarise(own: Floats, storey: int, squares: Floats, result: Floats) -> None:
    size, x_m, y_m, least_m = own.shape[1], 0.0, 0.0, 1e30
    for step in range(_MEDIAN_STEPS):  # Weiszfeld's, of which the first gives the mean
        east_m = north_m = pulls = distances_m = 0.0
        for n in range(size):
            distance_m = math.hypot(own[at.X, n] - x_m, own[at.Y, n] - y_m)
            pull = (int(own[at.STOREY, n]) == storey) / max(distance_m, least_m)
            east_m, north_m = east_m + pull * own[at.X, n], north_m + pull * own[at.Y, n]
            pulls, distances_m = pulls + pull, distances_m + distance_m
        x_m, y_m = east_m / pulls, north_m / pulls
        least_m = 0.5 * distances_m / size + 1e-12 if step else least_m
    xx_m2 = xy_m2 = yy_m2 = 0.0
    for n in range(size):
        east_m, north_m = own[at.X, n] - x_m, own[at.Y, n] - y_m
        xx_m2, yy_m2 = xx_m2 + east_m * east_m / size, yy_m2 + north_m * north_m / size
        xy_m2 += east_m * north_m / size
        result[5] += own[at.POWER, n] / size
    ridge_m2 = 1e-4 * (xx_m2 + yy_m2) + 1e-12
    xx_m2, yy_m2 = xx_m2 + ridge_m2, yy_m2 + ridge_m2
    for n in range(size):
        east_m, north_m = own[at.X, n] - x_m, own[at.Y, n] - y_m
        mixed = east_m * (yy_m2 * east_m - 2 * xy_m2 * north_m) + xx_m2 * north_m * north_m
        squares[n] = mixed / (xx_m2 * yy_m2 - xy_m2 * xy_m2)
    low, high = 1.0, 2 / (1 - CONFIDENCE)  # their mean is 2, so Markov's inequality bounds it
    for _ in range(12):
        middle, held = (low + high) / 2, 0
        for n in range(size):
            held += squares[n] <= middle
        low, high = (low, middle) if held >= CONFIDENCE * size else (middle, high)
    scale = high / RADIUS**2
    result[0], result[1] = x_m, y_m
    result[2], result[3], result[4] = scale * xx_m2, scale * xy_m2, scale * yy_m2
