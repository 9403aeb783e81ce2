"""The mean and variance of each sensor's level, and their slopes, in the frame without units."""

import math

from fusiond.arrays import Floats
from fusiond.compiled.compiling import entry, inlined, kernel
from fusiond.compiled.lanes import (
    DOUBLES,
    Lanes,
    exp,
    filled,
    larger,
    load,
    smaller,
    store,
)
from fusiond.estimator.kernels import memory as at
from fusiond.estimator.kernels.memory import Records
from fusiond.model.link import path, path_loss
from fusiond.model.reading import add_floor, sum_moments


@inlined
def link_level(
    given: Records,
    level: Lanes,
    alpha: Lanes,
    attenuation: Lanes,
    distance: Lanes,
    log_distance: Lanes,
) -> Lanes:
    """`level` is that at the reference distance, as `Units` has it."""
    at_reference = path_loss(
        alpha - given.pivot, attenuation, given.reference_path, given.log_reference
    )
    return level + at_reference - path_loss(alpha, attenuation, distance, log_distance)


@kernel
def predict(settings: Records, sensors: Floats, links: Floats, point: Floats, count: int) -> None:
    """Fills in each sensor's MEAN and SPREAD (a variance), and each link."""
    given = settings[0]
    shadowing = math.exp(2 * point[at.LOG_SHADOWING])
    growth = math.expm1(shadowing)
    for k in range(0, given.sensors, DOUBLES):
        x = load(sensors, (at.X, k))
        y = load(sensors, (at.Y, k))
        height = load(sensors, (at.HEIGHT, k))
        loudest = filled(x, -math.inf)
        for n in range(count):
            i = at.SHARED + 3 * n
            distance, log_distance = path(x - point[i + at.X], y - point[i + at.Y], height)
            level = link_level(
                given,
                point[i + at.LEVEL],
                point[at.ALPHA],
                point[at.ATTENUATION],
                distance,
                log_distance,
            )
            store(links, (at.DISTANCE, n, k), distance)
            store(links, (at.LOG_DISTANCE, n, k), log_distance)
            store(links, (at.SHARE, n, k), level)
            loudest = larger(loudest, level)
        terms = squares = filled(x, 1e-100)
        for n in range(count):
            term = exp(load(links, (at.SHARE, n, k)) - loudest)
            store(links, (at.SHARE, n, k), term)
            terms += term
            squares += term * term
        inverse = 1 / terms
        for n in range(count):
            store(links, (at.SHARE, n, k), load(links, (at.SHARE, n, k)) * inverse)
        concentration = smaller(squares * inverse * inverse, 1.0)
        mean, variance = sum_moments(loudest, terms, concentration, shadowing, growth)
        store(sensors, (at.CONCENTRATION, k), concentration)
        store(sensors, (at.SIGNAL_SPREAD, k), variance)
        signal = filled(x, 1.0)
        if given.has_floor:
            shares_floor = load(sensors, (at.SHARES_FLOOR, k))
            floor = load(sensors, (at.OWN_FLOOR, k)) + shares_floor * point[at.FLOOR]
            floor_variance = load(sensors, (at.FLOOR_NOISE, k))
            floor_variance += shares_floor * given.floor_growth * shadowing
            mean, variance, signal = add_floor(mean, variance, floor, floor_variance)
        store(sensors, (at.SIGNAL_SHARE, k), signal)
        store(sensors, (at.MEAN, k), mean)
        store(sensors, (at.SPREAD, k), variance + load(sensors, (at.NOISE, k)))


@kernel
def differentiate(
    settings: Records, sensors: Floats, links: Floats, point: Floats, count: int, slopes: Floats
) -> None:
    """Fills in the slopes of each mean and of each ln(variance), where `predict` ran last."""
    given = settings[0]
    shadowing = math.exp(2 * point[at.LOG_SHADOWING])
    growth = math.expm1(shadowing)
    for k in range(0, given.sensors, DOUBLES):
        shares_floor = load(sensors, (at.SHARES_FLOOR, k))
        floor_growth = shares_floor * given.floor_growth
        floor_variance = load(sensors, (at.FLOOR_NOISE, k)) + floor_growth * shadowing
        w, v = load(sensors, (at.SIGNAL_SHARE, k)), load(sensors, (at.SIGNAL_SPREAD, k))
        q, precision = load(sensors, (at.CONCENTRATION, k)), 1 / load(sensors, (at.SPREAD, k))
        # How the floor passes on a change in m and in v, which also lowers m by half as much.
        rest = 1 - w
        skew = v * rest * rest
        mean_by_m = w * (1 + 0.5 * v * rest * (rest - w))
        mean_by_v = 0.5 * (w * rest - mean_by_m)
        spread_by_m = 2 * w * v * (1 + skew * (1.5 * rest - 2.25 * w)) - 2 * rest * floor_variance
        spread_by_m *= w * rest * precision
        spread_by_v = w * w * (1 + 3 * skew * rest) * precision - 0.5 * spread_by_m

        damped = 1 / (1 + growth * q)
        v_by_s = 2 * (growth + 1) * q * damped
        floor_by_s = 2 * floor_growth * rest * rest * precision
        store(slopes, (0, at.LOG_SHADOWING, k), shadowing * (mean_by_m + mean_by_v * v_by_s))
        store(
            slopes,
            (1, at.LOG_SHADOWING, k),
            shadowing * (spread_by_m + spread_by_v * v_by_s + floor_by_s),
        )
        store(slopes, (0, at.FLOOR, k), shares_floor * (1 - mean_by_m))
        store(slopes, (1, at.FLOOR, k), shares_floor * (0 - spread_by_m))

        for plane in range(2):
            by_m, by_v = (spread_by_m, spread_by_v) if plane else (mean_by_m, mean_by_v)
            by_alpha = by_attenuation = filled(w, 0.0)
            for n in range(count):
                i = at.SHARED + 3 * n
                share, distance = load(links, (at.SHARE, n, k)), load(links, (at.DISTANCE, n, k))
                by_level = share * (by_m + by_v * 2 * growth * damped * (share - q))
                fall = (point[at.ALPHA] + point[at.ATTENUATION] * distance) / (distance * distance)
                for axis in range(2):
                    towards = load(sensors, (axis, k)) - point[i + axis]
                    store(slopes, (plane, i + axis, k), by_level * fall * towards)
                store(slopes, (plane, i + at.LEVEL, k), by_level)
                by_alpha += by_level * (given.log_reference - load(links, (at.LOG_DISTANCE, n, k)))
                by_attenuation += by_level * (given.reference_path - distance)
            store(slopes, (plane, at.ALPHA, k), by_alpha)
            store(slopes, (plane, at.ATTENUATION, k), by_attenuation)


@entry
def predict_with_slopes(
    settings: Records, sensors: Floats, links: Floats, point: Floats, count: int, slopes: Floats
) -> None:
    predict(settings, sensors, links, point, count)
    differentiate(settings, sensors, links, point, count, slopes)
