"""Decides what has changed on the air, when a window does not read as expected.

The candidates are sets of known sources: the present one, and those that are a switch or two away
from it. A source may also be back at another power, or through more or less rain. Each set is
weighed by every account of `likelihoods`, and the most probable pair wins.

A source that has been on for a time is expected to last about as long again. Other events have
fixed odds for each window, which rise when windows have gone by unheard.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusiond.estimator.problem import Floats
from fusiond.estimator.units import NEPERS_PER_DB as DB
from fusiond.tracking.separate import likelihoods
from fusiond.tracking.separate.levels import FADING, MOVES, ON, PATH_KM, POWER, TINY, VARIANCE, WALK
from fusiond.tracking.separate.likelihoods import (
    ACCOUNTS,
    ADDED,
    MOVED,
    OTHER,
    REMOVED,
    SAME,
    SCALED,
    STEPS,
    weigh_sets,
)

# Minus the logarithm of each event's chance in a window.
_EVENT_NATS = {SAME: 0.0, MOVED: 7.0, OTHER: 7.0, ADDED: 5.0, REMOVED: 5.0, STEPS: 7.0}
_RETURN_NATS = 3.0  # of any one of the known sources that are off
_RESCALED_NATS = 3.0
_MOST_STOP_NATS = 5.0
_HANDOVER_NATS = _BESIDE_MOVER_NATS = 2.5
_POWER_CHANGE_DB, _RAIN_CHANGE_DB_PER_KM = 10.0, 8.0  # their deviations


class Observation(NamedTuple):
    """The mean of one window or a few."""

    readings: Floats  # (K,) ln of mW
    counts: Floats  # (K,) of windows; 0: no reading


class Change(NamedTuple):
    on: NDArray[np.bool_]  # (J,) the known sources that are on now
    account: int
    scaled: NDArray[np.bool_]  # (J,) those whose power has changed
    factors: Floats  # (K,) by which it has
    rain_db_per_km: float  # that is part of those factors


class Odds(NamedTuple):
    """What the prior needs to know."""

    windows: float  # since the last one
    on_windows: list[float]  # for which each source has been seen on
    heard_once: list[bool]  # each source, in a single window
    restless: bool  # a source that is on moves, or its fading is not known yet


_NO_FACTORS = np.empty((0, 0))


def suspicion(links: Floats, traits: Floats, heard: Observation) -> float:
    """The log likelihood ratio of the best simple change against none."""
    sets = _one_switch_away(tuple(traits[:, ON].tolist()))
    present, *switched = _weigh(links, traits, sets, _NO_FACTORS, heard, 1)[0].tolist()
    nats: float = max(present[1:ACCOUNTS] + [each[SAME] for each in switched]) - present[SAME]
    return nats


@functools.lru_cache(maxsize=256)
def _one_switch_away(on: tuple[float, ...]) -> Floats:
    """Sets, after the present one."""
    sets: Floats = np.abs(np.array(on) - np.eye(len(on)))
    sets[0] = on
    return sets


def likeliest_change(
    links: Floats, traits: Floats, heard: Observation, odds: Odds
) -> Change | None:
    sets, factors, fit_nats, rains = _candidates(links, traits, heard)
    logs, unrelated = _weigh(links, traits, sets, factors, heard, len(sets))
    logs = logs[:, :ACCOUNTS]
    on = sets != 0
    silent = ~on[:, 1:].any(axis=1)
    logs[silent, ADDED] = np.logaddexp(logs[silent, ADDED], unrelated)
    logs[silent, OTHER] = -np.inf
    logs[1:, REMOVED] = logs[1:, STEPS] = -np.inf
    _add_priors(logs, sets, fit_nats, traits, odds)
    best, account = divmod(int(logs.argmax()), ACCOUNTS)
    if best == 0 and account == SAME:
        return None
    if account == OTHER:  # one that is like these is none of them
        return Change(np.arange(len(traits)) == 0, ADDED, sets[0] == SCALED, factors[0], 0.0)
    return Change(on[best], account, sets[best] == SCALED, factors[best], rains[best])


def _add_priors(logs: Floats, sets: Floats, fit_nats: Floats, traits: Floats, odds: Odds) -> None:
    """To the log likelihood of each set and account."""
    now, on = traits[:, ON] > 0, sets != 0
    returned, beside = on & ~now, (on & now)[:, 1:].any(axis=1)  # beside one that stays on
    stop_nats = np.minimum(np.log(np.array(odds.on_windows) / odds.windows), _MOST_STOP_NATS)
    relief = math.log(odds.windows)
    event_nats = np.array([max(nats - relief, min(nats, 1.0)) for nats in _EVENT_NATS.values()])
    # What has kept its place and power for long is the less likely to change them in mid-air.
    steady_nats = max(float(stop_nats[now].max()), 0.0)
    event_nats[MOVED] += steady_nats
    fit_nats = fit_nats + (_RESCALED_NATS + steady_nats) * ((sets == SCALED) & now).any(axis=1)
    logs -= event_nats + ((on != now) @ _switch_nats(now, stop_nats, odds) + fit_nats)[:, None]
    # However long the gap, two beginnings are a coincidence.
    logs[returned.any(axis=1), ADDED] -= min(relief, _RETURN_NATS)
    # To drop one of several hands its levels to the others, so a doubtful case waits.
    logs[beside & (now & ~on).any(axis=1), SAME] -= _HANDOVER_NATS
    if odds.restless:
        logs[0, MOVED] += event_nats[MOVED] - 1
    if odds.restless and (odds.windows > 1 or traits[now][:, [MOVES, WALK]].any()):
        # One that moves can come to read like an earlier self, or like itself and another.
        logs[beside & (returned & (traits[:, MOVES] > 0)).any(axis=1)] = -np.inf
        logs[beside & returned.any(axis=1)] -= _BESIDE_MOVER_NATS
        logs[beside, ADDED] -= _BESIDE_MOVER_NATS


def _switch_nats(now: NDArray[np.bool_], stop_nats: Floats, odds: Odds) -> Floats:
    """Against each source's having gone off, or come on."""
    return_nats = max(_RETURN_NATS - math.log(odds.windows), 0.0) + math.log((~now).sum() or 1)
    # Good and Turing: where many were heard once and never again, the next is likely to be new.
    once = sum(odds.heard_once)
    novelty_nats = np.log(np.where(odds.heard_once, once, 1) * max(once / (len(now) - once), 1))
    return np.where(now, stop_nats - novelty_nats, return_nats + novelty_nats)


def _weigh(
    links: Floats, traits: Floats, sets: Floats, factors: Floats, heard: Observation, open_sets: int
) -> tuple[Floats, float]:
    """With the log density of a source that is not known."""
    logs = np.zeros((len(sets), likelihoods.ROOM))
    floors_mw = sorted([each for each in links[0, POWER].tolist() if each > 0])
    usual_floor = math.log(floors_mw[len(floors_mw) // 2]) if floors_mw else -1e3
    return logs, weigh_sets(links, traits, sets, factors, *heard, usual_floor, open_sets, logs)


def _candidates(
    links: Floats, traits: Floats, heard: Observation
) -> tuple[Floats, Floats, Floats, list[float]]:
    """Sets, the present one first, with their factors, the price of those, and the rain in them."""
    now: frozenset[int] = frozenset((np.flatnonzero(traits[1:, ON]) + 1).tolist())
    bases = dict.fromkeys([now, *(now - {j} for j in sorted(now)), frozenset()])
    off = [j for j in range(1, len(traits)) if j not in now]
    plain = dict.fromkeys([*bases, *(base | {j} for base in bases for j in off)])
    plain |= dict.fromkeys(frozenset({j}) for j in sorted(now))
    rescaled = [
        (base, frozenset({j})) for base in bases for j in range(1, len(traits)) if j not in base
    ]
    if len(now) > 1:
        rescaled.append((frozenset(), now))

    sets = np.zeros((len(plain) + len(rescaled), len(traits)))
    sets[:, 0] = 1
    for row, members in enumerate([*plain, *(base for base, _ in rescaled)]):
        sets[row, list(members)] = 1
    for row, (_, members) in enumerate(rescaled, len(plain)):
        sets[row, list(members)] = SCALED
    factors, fit_nats, rains = _fit_factors(links, traits, sets[len(plain) :], heard)
    return (
        sets,
        np.vstack([np.ones((len(plain), links.shape[2])), factors]),
        np.concatenate([np.zeros(len(plain)), fit_nats + _RESCALED_NATS]),
        [0.0] * len(plain) + rains.tolist(),
    )


def _fit_factors(
    links: Floats, traits: Floats, sets: Floats, heard: Observation
) -> tuple[Floats, Floats, Floats]:
    """A change of power and one of rain for each set, by ridge regression, and its price."""
    powers, variances = np.nan_to_num(links[:, POWER]), np.nan_to_num(links[:, VARIANCE])
    scaled = (sets == SCALED).astype(float)
    own, rest = scaled @ powers + TINY**10, (sets == 1) @ powers
    paths_km = scaled @ (powers * links[:, PATH_KM]) / own
    reading = np.exp(heard.readings)
    excess = np.maximum(reading - rest, 1e-6 * reading)
    noise = traits[1:, FADING].mean() if len(traits) > 1 else 0.0
    with np.errstate(over="ignore"):
        variance = (
            noise * (reading / excess) ** 2 + scaled @ variances / own / own + (0.01 * DB) ** 2
        )
    weights = heard.counts * (excess > rest) * (own > TINY**9) / variance
    ratios = np.log(excess / own)
    # Rain lowers the level by its path. Each change is in its own deviations.
    by_power, by_rain = _POWER_CHANGE_DB * DB, -_RAIN_CHANGE_DB_PER_KM * DB * paths_km
    pp = 1 + by_power**2 * weights.sum(axis=1)
    pr = by_power * (weights * by_rain).sum(axis=1)
    rr = 1 + (weights * by_rain**2).sum(axis=1)
    p, r = by_power * (weights * ratios).sum(axis=1), (weights * by_rain * ratios).sum(axis=1)
    determinant = np.maximum(pp * rr - pr * pr, 1.0)
    power, rain = (rr * p - pr * r) / determinant, (pp * r - pr * p) / determinant
    factors = np.exp(np.clip(by_power * power[:, None] + by_rain * rain[:, None], -30, 30))
    occam_nats = 0.5 * (np.log(determinant) + power**2 + rain**2)
    return factors, occam_nats, _RAIN_CHANGE_DB_PER_KM * rain
