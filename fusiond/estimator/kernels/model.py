"""The propagation model: the mean and variance of each sensor's level, and their slopes.

Link n has the median level l_n = u_n − α·ln d − a·d, and shadowing of variance s. With
g = Σ exp l_n, shares π_n = exp(l_n) / g and their concentration q = Σ π_n², Fenton and Wilkinson
give the sum's logarithm the variance v = ln(1 + (e^s − 1)·q) and the mean m = ln g + (s − v) / 2.

A floor f is added afterwards, since their match fails for a summand that hardly varies. With the
signal's share w = 1 / (1 + exp(f − m)), an expansion to second order in the shadowing gives

    mean = ln(e^m + e^f) + v·w·(1 − w) / 2
    variance = w²·v·(1 + 1.5·v·(1 − w)³) + (1 − w)²·(the floor's own variance)
"""

import math

from fusiond.estimator.kernels.compiling import entry
from fusiond.estimator.kernels.layout import (
    ALPHA,
    ATTENUATION,
    FLOOR,
    LEVEL,
    LOG_SHADOWING,
    SHARED,
    Records,
    X,
    Y,
)
from fusiond.estimator.problem import Floats

NEAREST = 1e-6  # of the span: keeps the level finite for a transmitter on top of a sensor


@entry
def predict(state: Records, sensors: Records, links: Records, point: Floats, count: int) -> None:
    """Fills in each sensor's mean and variance, and each link."""
    given = state[0]
    shadowing = math.exp(2 * point[LOG_SHADOWING])
    growth = math.expm1(shadowing)
    nearest = (NEAREST * given.span) ** 2
    offset = point[ALPHA] * math.log(given.reference) + point[ATTENUATION] * given.reference_path
    for n in range(count):
        at = SHARED + 3 * n
        for k in range(len(sensors)):
            sensor, link = sensors[k], links[n, k]
            east, north = point[at + X] - sensor.x, point[at + Y] - sensor.y
            square = max(east * east + north * north + sensor.height * sensor.height, nearest)
            link.distance = math.sqrt(square)
            link.log_distance = 0.5 * math.log(square)
            loss = point[ALPHA] * link.log_distance + point[ATTENUATION] * link.distance
            link.share = point[at + LEVEL] + offset - loss  # a level, until the loop below

    for k in range(len(sensors)):
        sensor = sensors[k]
        mean, variance, concentration = -math.inf, 0.0, 1.0
        if count == 1:
            mean, variance = links[0, k].share, shadowing
            links[0, k].share = 1.0
        elif count > 1:
            loudest, total, squares = -math.inf, 0.0, 0.0
            for n in range(count):
                loudest = max(loudest, links[n, k].share)
            for n in range(count):
                term = math.exp(links[n, k].share - loudest)
                links[n, k].share = term
                total += term
                squares += term * term
            for n in range(count):
                links[n, k].share /= total
            concentration = squares / (total * total)
            excess = growth * concentration
            variance = math.log(1 + excess) if excess > 1e-5 else excess * (1 - 0.5 * excess)
            mean = loudest + math.log(total) + 0.5 * (shadowing - variance)
        sensor.concentration, sensor.signal_variance, sensor.signal_share = (
            concentration,
            variance,
            1.0,
        )
        floor = point[FLOOR] if math.isnan(sensor.floor) else sensor.floor
        if floor > -math.inf:
            weaker = math.exp(-abs(mean - floor))
            signal = (1.0 if mean > floor else weaker) / (1 + weaker)
            rest = 1 - signal
            sensor.signal_share = signal
            mean = max(mean, floor) + math.log(1 + weaker) + 0.5 * variance * signal * rest
            variance *= signal * signal * (1 + 1.5 * variance * rest * rest * rest)
            variance += rest * rest * given.floor_variance
        sensor.mean, sensor.variance = mean, variance + sensor.noise


@entry
def differentiate(
    state: Records, sensors: Records, links: Records, point: Floats, count: int, slopes: Floats
) -> None:
    """Fills in the slopes of each mean and of each ln(variance), where `predict` ran last."""
    given = state[0]
    shadowing = math.exp(2 * point[LOG_SHADOWING])
    growth = math.expm1(shadowing)
    log_reference = math.log(given.reference)
    for k in range(len(sensors)):
        sensor = sensors[k]
        w, v, q = sensor.signal_share, sensor.signal_variance, sensor.concentration
        rest = 1 - w
        # How the floor passes on a change in the signal's mean m and variance v.
        mean_by_m = w * (1 + 0.5 * v * rest * (rest - w))
        mean_by_v = 0.5 * w * rest
        skew = v * rest * rest
        spread_by_m = 2 * w * v * (1 + skew * (1.5 * rest - 2.25 * w))
        spread_by_m = (spread_by_m - 2 * rest * given.floor_variance) * w * rest / sensor.variance
        spread_by_v = w * w * (1 + 3 * skew * rest) / sensor.variance
        # v also lowers m, by half as much.
        mean_by_v -= 0.5 * mean_by_m
        spread_by_v -= 0.5 * spread_by_m

        v_by_q = growth / (1 + growth * q)
        v_by_shadowing = 2 * shadowing * (growth + 1) * q / (1 + growth * q)
        slopes[0, LOG_SHADOWING, k] = mean_by_m * shadowing + mean_by_v * v_by_shadowing
        slopes[1, LOG_SHADOWING, k] = spread_by_m * shadowing + spread_by_v * v_by_shadowing
        shared = math.isnan(sensor.floor)
        slopes[0, FLOOR, k] = 1 - mean_by_m if shared else 0.0
        slopes[1, FLOOR, k] = -spread_by_m if shared else 0.0

        mean_by_alpha = mean_by_attenuation = spread_by_alpha = spread_by_attenuation = 0.0
        for n in range(count):
            at, link = SHARED + 3 * n, links[n, k]
            v_by_level = 2 * v_by_q * link.share * (link.share - q)
            mean = mean_by_m * link.share + mean_by_v * v_by_level
            spread = spread_by_m * link.share + spread_by_v * v_by_level
            fall = (point[ALPHA] / link.distance + point[ATTENUATION]) / link.distance
            east, north = fall * (sensor.x - point[at + X]), fall * (sensor.y - point[at + Y])
            slopes[0, at + X, k], slopes[1, at + X, k] = mean * east, spread * east
            slopes[0, at + Y, k], slopes[1, at + Y, k] = mean * north, spread * north
            slopes[0, at + LEVEL, k], slopes[1, at + LEVEL, k] = mean, spread
            mean_by_alpha += mean * (log_reference - link.log_distance)
            spread_by_alpha += spread * (log_reference - link.log_distance)
            mean_by_attenuation += mean * (given.reference_path - link.distance)
            spread_by_attenuation += spread * (given.reference_path - link.distance)
        slopes[0, ALPHA, k], slopes[1, ALPHA, k] = mean_by_alpha, spread_by_alpha
        slopes[0, ATTENUATION, k] = mean_by_attenuation
        slopes[1, ATTENUATION, k] = spread_by_attenuation
