"""The compiled loops over samples of a posterior. A table has x, y and more in its rows."""

import math

from fusiond.estimator.ellipse import CONFIDENCE, RADIUS
from fusiond.estimator.kernels.compiling import brief_entry, inlined, kernel
from fusiond.estimator.problem import Floats

EVEN, RINGS, ROUND = 32, 64, 64  # points: over the bounds, about a likely place, and of a spread
FIRST, SECOND, COS, SIN, STUDENT = range(5)  # rows of the lattice
_MEDIAN_STEPS = 5


@inlined
def _put(x_m: float, y_m: float, bounds_m: Floats, points_m: Floats, count: int) -> int:
    points_m[0, count], points_m[1, count] = x_m, y_m
    return count + int(bounds_m[0] <= x_m <= bounds_m[2] and bounds_m[1] <= y_m <= bounds_m[3])


@inlined
def _log_rings(bounds_m: Floats, reach_m: float) -> float:
    width_m, height_m = bounds_m[2] - bounds_m[0], bounds_m[3] - bounds_m[1]
    return math.log1p((width_m * width_m + height_m * height_m) / (reach_m * reach_m))


@inlined
def _square(spread: Floats, x_m: float, y_m: float) -> float:
    """Mahalanobis's distance, squared. A spread has x, y, xx, xy and yy."""
    east_m, north_m = x_m - spread[0], y_m - spread[1]
    mixed = east_m * (spread[4] * east_m - 2 * spread[3] * north_m) + spread[2] * north_m * north_m
    return float(mixed / (spread[2] * spread[4] - spread[3] * spread[3]))


@brief_entry
def draw(lattice: Floats, scene: Floats, spreads: Floats, round_: int, points_m: Floats) -> int:
    """Returns how many of this round's points lie within the bounds.

    `scene` has the bounds, then the likely place, then the size of the smallest rings about it.
    """
    count, log_rings = 0, _log_rings(scene, scene[6])
    for n in range(0 if round_ else EVEN):
        x_m = scene[0] + lattice[FIRST, n] * (scene[2] - scene[0])
        y_m = scene[1] + lattice[SECOND, n] * (scene[3] - scene[1])
        count = _put(x_m, y_m, scene, points_m, count)
    for n in range(0 if round_ else RINGS):
        radius_m = scene[6] * math.sqrt(math.expm1(lattice[FIRST, n] * log_rings))
        x_m, y_m = scene[4] + radius_m * lattice[COS, n], scene[5] + radius_m * lattice[SIN, n]
        count = _put(x_m, y_m, scene, points_m, count)
    if len(spreads):
        last = spreads[len(spreads) - 1]
        first_m, root_m2 = math.sqrt(last[2]), math.sqrt(last[2] * last[4] - last[3] * last[3])
        for n in range(round_ * ROUND, (round_ + 1) * ROUND):
            east = lattice[STUDENT, n] * lattice[COS, n]
            north = lattice[STUDENT, n] * lattice[SIN, n]
            y_m = last[1] + (last[3] * east + root_m2 * north) / first_m
            count = _put(last[0] + first_m * east, y_m, scene, points_m, count)
    return count


@brief_entry
def reweigh(table: Floats, scene: Floats, spreads: Floats, logs: Floats, weights: Floats) -> float:
    """Against the mixture of all rounds. Returns the log of the integral."""
    area_m2, top = (scene[2] - scene[0]) * (scene[3] - scene[1]), -math.inf
    rings = RINGS / (math.pi * _log_rings(scene, scene[6]))
    for n in range(len(logs)):
        x_m, y_m = table[0, n], table[1, n]
        per_m2 = EVEN / area_m2 + rings / (
            (x_m - scene[4]) ** 2 + (y_m - scene[5]) ** 2 + scene[6] ** 2
        )
        for row in range(len(spreads)):
            each = spreads[row]
            tails = 1 + 0.25 * _square(each, x_m, y_m)
            root_m2 = math.sqrt(each[2] * each[4] - each[3] ** 2)
            per_m2 += ROUND / (2 * math.pi * root_m2 * tails * tails * tails)
        logs[n] = table[2, n] - math.log(per_m2)
        top = max(top, logs[n])
    total = 0.0
    for n in range(len(logs)):
        logs[n] -= top
        weights[n] = math.exp(logs[n])
        total += weights[n]
    for n in range(len(logs)):
        weights[n] /= total
    return top + math.log(total)


@brief_entry
def moments(table: Floats, weights: Floats, results: Floats) -> None:
    """Each row's mean and variance."""
    for row in range(len(table)):
        mean = variance = 0.0
        for n in range(len(weights)):
            mean += weights[n] * table[row, n]
        for n in range(len(weights)):
            variance += weights[n] * (table[row, n] - mean) ** 2
        results[0, row], results[1, row] = mean, variance


@kernel
def _pull(table: Floats, weights: Floats, place_m: Floats, least_m: float) -> float:
    """One of Weiszfeld's steps. Returns the mean distance before it."""
    x_m = y_m = pulls = distances_m = total = 0.0
    for n in range(len(weights)):
        distance_m = math.sqrt((table[0, n] - place_m[0]) ** 2 + (table[1, n] - place_m[1]) ** 2)
        pull = weights[n] / max(distance_m, least_m)
        x_m, y_m, pulls = x_m + pull * table[0, n], y_m + pull * table[1, n], pulls + pull
        distances_m, total = distances_m + weights[n] * distance_m, total + weights[n]
    place_m[0], place_m[1] = x_m / pulls, y_m / pulls
    return distances_m / total


@brief_entry
def geometric_median(table: Floats, weights: Floats, place_m: Floats) -> None:
    """Far, faint modes pull at it less than at the mean."""
    place_m[0] = place_m[1] = 0.0
    _pull(table, weights, place_m, 1e30)  # which gives the mean
    least_m = 0.2 * _pull(table, weights, place_m, 1e30) + 1e-12
    for _ in range(_MEDIAN_STEPS):
        _pull(table, weights, place_m, least_m)
        least_m /= 1.5


@brief_entry
def region(table: Floats, weights: Floats, spread: Floats, squares: Floats) -> None:
    """Gives a spread about its place the covariance whose ellipse holds CONFIDENCE of all."""
    xx_m2 = xy_m2 = yy_m2 = 0.0
    for n in range(len(weights)):
        east_m, north_m = table[0, n] - spread[0], table[1, n] - spread[1]
        xx_m2 += weights[n] * east_m * east_m
        xy_m2 += weights[n] * east_m * north_m
        yy_m2 += weights[n] * north_m * north_m
    ridge_m2 = 1e-5 * (xx_m2 + yy_m2) + 1e-18
    spread[2], spread[3], spread[4] = xx_m2 + ridge_m2, xy_m2, yy_m2 + ridge_m2
    for n in range(len(weights)):
        squares[n] = _square(spread, table[0, n], table[1, n])
    low, high = 1.0, 2 / (1 - CONFIDENCE)  # their mean is 2, so Markov's inequality bounds it
    for _ in range(24):
        middle, held = (low + high) / 2, 0.0
        for n in range(len(weights)):
            held += weights[n] * (squares[n] <= middle)
        low, high = (low, middle) if held >= CONFIDENCE else (middle, high)
    for n in range(2, 5):
        spread[n] *= high / RADIUS**2


@brief_entry
def temper(logs: Floats, doubt: float, weights: Floats) -> None:
    """Takes that power of a likelihood, whose logs these are, out of the weights."""
    top, total = -math.inf, 0.0
    for n in range(len(logs)):
        top = max(top, logs[n])
    for n in range(len(logs)):
        weights[n] *= math.exp(doubt * min(top - logs[n], 50.0))
        total += weights[n]
    for n in range(len(logs)):
        weights[n] /= total
