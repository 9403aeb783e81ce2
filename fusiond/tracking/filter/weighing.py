"""The likelihood of a window's readings, if the same sources are on and if others are.

A reading scatters about its prediction as Student's t, and a deep fade is commoner than a high
peak. Now and then one sensor's floor or gain jumps by itself. A source may switch at any moment, so
the window of a switch reads some way between the levels before and after it.
"""

import math

import numpy as np

from fusiond.arrays import Floats
from fusiond.compiled.compiling import brief_entry, kernel
from fusiond.model.units import NEPERS_PER_DB
from fusiond.tracking.filter import motion
from fusiond.tracking.filter.levels import POWER, TINY, UNCERTAINTY, expected, summed
from fusiond.tracking.filter.motion import (
    AGE_S,
    ELAPSED_S,
    FADING,
    FADING_FACTORS,
    FLOORS,
    MODES,
    SPEEDS,
)

# Rows of the room to work in, by sensor. A prediction is an error, its variance and a direction in
# which all errors may go together. BEFORE is the error if nothing has changed.
ERROR, ERROR_VARIANCE, DIRECTION, BEFORE, BEFORE_VARIANCE, TOTAL, REST, REST_VARIANCE = range(8)
ROOM_ROWS = 8
# Of a change: its log likelihood, and what that has been fitted with.
NATS, PARTIAL, OFFSET = range(3)
RISEN = OFFSET  # of a source that is not known: at how many sensors it shows
NOTHING, UNKNOWN, KNOWN = range(3)  # what comes on. From KNOWN on, each source that is off

JUMP_CHANCE, _JUMP = 3e-4, (15 * NEPERS_PER_DB) ** 2
_PARTIAL_CHANCE, _PARTIAL_SCATTERS = 0.5, (0.02, 0.12)  # of the step, between sensors
_LOUDER_CHANCE, _LOUDER = 0.05, (10 * NEPERS_PER_DB) ** 2  # a source comes back at another power
GUESSED = (2 * NEPERS_PER_DB) ** 2  # a floor this uncertain has not been seen bare
_GUESS_ERROR = (10 * NEPERS_PER_DB) ** 2  # that all such floors share
# From a source that few sensors hear to one that drowns all else: the share of the sensors whose
# level it changes, and its mean change there in dB.
_REACHES = np.array([(0.15, 6.0), (0.4, 3.0), (0.5, 9.0), (0.95, 12.0), (0.999, 30.0)])
_REACHES[:, 1] *= NEPERS_PER_DB


@kernel
def fading_density(error: float, variance: float) -> float:
    square = error * error / variance
    if error > 0:
        tail = (15 / (15 + square)) ** 2
        return 0.386 * (tail * tail) ** 2 / math.sqrt(variance)
    return 0.386 * (5 / (5 + square)) ** 3 / math.sqrt(variance)


@kernel
def jump_density(error: float) -> float:
    return JUMP_CHANCE * 0.37 / math.sqrt(_JUMP) / (1 + error * error / (3 * _JUMP)) ** 2


@kernel
def _nats(room: Floats, offset: float, scatter: float) -> float:
    """Of the prediction in `room`, with the errors moved so far along its direction."""
    nats, product = 0.0, 1.0
    for k in range(room.shape[1]):
        if room[ERROR, k] == room[ERROR, k]:
            error, extra = (
                room[ERROR, k] - offset * room[DIRECTION, k],
                scatter * room[DIRECTION, k],
            )
            product *= fading_density(
                error, room[ERROR_VARIANCE, k] + extra * extra
            ) + jump_density(error)
            if not 1e-100 < product < 1e100:
                nats, product = nats + math.log(product), 1.0
    return nats + math.log(product)


@kernel
def _fit(room: Floats, variance: float, scatter: float) -> tuple[float, float]:
    """The offset along the direction under a prior of that variance, and its Occam factor."""
    pull, precision = 0.0, 1 / (variance + TINY)
    for k in range(room.shape[1]):
        if room[ERROR, k] == room[ERROR, k]:
            weight = room[DIRECTION, k] / (
                room[ERROR_VARIANCE, k] + (scatter * room[DIRECTION, k]) ** 2
            )
            pull, precision = (
                pull + weight * room[ERROR, k],
                precision + weight * room[DIRECTION, k],
            )
    offset = pull / precision
    return offset, -0.5 * (
        offset * offset / (variance + TINY) + math.log(precision * (variance + TINY))
    )


@kernel
def _add(one: float, other: float) -> float:
    return max(one, other) + math.log1p(math.exp(-abs(one - other))) if one > -math.inf else other


@kernel
def new_variance(
    j: int, prior: Floats, state: Floats, k: int, elapsed_s: float, setting: Floats
) -> float:
    """What fading and its likeliest move add to a source's link."""
    move = motion.likeliest_move(state, elapsed_s) * setting[motion.MOBILE]
    own, common = motion.renewal(j, move, elapsed_s, setting)
    return float(state[FADING] + own + common + motion.path_change(prior, k, move, setting))


@brief_entry
def weigh_same(
    readings: Floats,  # (K,) ln of mW, or NaN
    sums: Floats,
    posteriors: Floats,
    priors: Floats,
    states: Floats,
    setting: Floats,
    news: Floats,  # (J, K): is left with each link's `new_variance`
    modes: Floats,  # (J, MODES): is left with each source's posterior
    room: Floats,
) -> float:
    """Each source's modes are weighed with the others in their likeliest."""
    elapsed_s = setting[ELAPSED_S]
    for k in range(len(readings)):
        level, variance = expected(sums, posteriors, k)
        room[TOTAL, k], room[REST_VARIANCE, k] = summed(posteriors, k, -1)[0] + 1e-300, variance
        for j in range(len(states)):
            news[j, k] = new_variance(j, priors[j], states[j], k, elapsed_s, setting)
            variance += (posteriors[j, POWER, k] / room[TOTAL, k]) ** 2 * news[j, k]
        room[ERROR, k] = room[BEFORE, k] = readings[k] - level
        room[ERROR_VARIANCE, k] = room[BEFORE_VARIANCE, k] = variance + TINY
        room[DIRECTION, k] = 0.0
    nats = plain = _nats(room, 0.0, 0.0)
    for j in range(len(states)):
        total = -math.inf
        for mode in range(MODES):
            chance = motion.prior_chance(j, states[j], mode, setting)
            move = motion.RATES[mode] * elapsed_s if mode < SPEEDS else 0.0
            factor = 1.0 if mode < SPEEDS else FADING_FACTORS[mode - SPEEDS]
            own, common = motion.renewal(j, move, elapsed_s, setting)
            for k in range(len(readings)):
                share = room[DIRECTION, k] = posteriors[j, POWER, k] / room[TOTAL, k]
                added = (
                    own
                    + factor * states[j, FADING]
                    + motion.path_change(priors[j], k, move, setting)
                )
                added += (min(factor, 1.0) - 1) * room[REST_VARIANCE, k] - news[j, k]
                room[ERROR_VARIANCE, k] = max(
                    room[BEFORE_VARIANCE, k] + share * share * added, TINY
                )
            offset, occam = _fit(room, common + motion.STEP * (mode == motion.STEPPED), 0.0)
            modes[j, mode] = math.log(chance + 1e-300) + occam + _nats(room, offset, 0.0)
            total = _add(total, modes[j, mode])
        for mode in range(MODES):
            modes[j, mode] = math.exp(modes[j, mode] - total)
        nats += total - plain
    return nats


@kernel
def _take_away(readings: Floats, posteriors: Floats, news: Floats, off: int, room: Floats) -> None:
    """Leaves in REST what is heard without that source: none for 0, and all for J."""
    for k in range(len(readings)):
        power = variance = 0.0
        for j in range(len(news)):
            if j == FLOORS or (j != off and off < len(news)):
                power += posteriors[j, POWER, k]
                variance += posteriors[j, POWER, k] ** 2 * (
                    posteriors[j, UNCERTAINTY, k] + news[j, k]
                )
        room[REST, k], room[REST_VARIANCE, k] = power, variance / (power * power + 1e-300)
        if (
            not off and room[BEFORE, k] == room[BEFORE, k]
        ):  # the filtered sum is surer than its parts
            room[REST, k] = math.exp(readings[k] - room[BEFORE, k])
            room[REST_VARIANCE, k] = room[BEFORE_VARIANCE, k]


@kernel
def _predict(readings: Floats, back: Floats, offset: float, room: Floats) -> None:
    """Of the rest and of a source with these powers and variances, which is louder by `offset`."""
    factor = math.exp(offset)
    for k in range(len(readings)):
        power = room[REST, k] + factor * back[POWER, k] + 1e-300
        share = room[DIRECTION, k] = factor * back[POWER, k] / power
        room[ERROR, k] = readings[k] - math.log(power)
        room[ERROR_VARIANCE, k] = (1 - share) ** 2 * room[REST_VARIANCE, k] + TINY
        room[ERROR_VARIANCE, k] += share * share * back[UNCERTAINTY, k]


@kernel
def _weigh_switch(floors: Floats, room: Floats, result: Floats) -> None:
    """Of the prediction in `room`, for all of the window or a part of it."""
    for k in range(room.shape[1]):
        share = min(floors[POWER, k] / (room[REST, k] + 1e-300), 1.0) * (1 - room[DIRECTION, k])
        room[DIRECTION, k] = share * (floors[UNCERTAINTY, k] > GUESSED)
    offset, occam = _fit(room, _GUESS_ERROR, 0.0)
    whole, partial = math.log(1 - _PARTIAL_CHANCE) + occam + _nats(room, offset, 0.0), -math.inf
    for k in range(room.shape[1]):
        room[DIRECTION, k] = room[ERROR, k] - room[BEFORE, k]
    for scatter in _PARTIAL_SCATTERS:
        duty, occam = _fit(room, 0.3, scatter)
        nats = occam + _nats(room, min(max(duty, 0.1), 0.9), scatter)
        partial = _add(partial, nats + math.log(_PARTIAL_CHANCE / len(_PARTIAL_SCATTERS)))
    result[NATS], result[PARTIAL] = _add(whole, partial), partial > whole


@kernel
def _one_way(room: Floats, sign: float) -> float:
    """Some share of the sensors has changed that way, each as far as its direction allows."""
    total = -math.inf
    for reach in range(len(_REACHES)):
        nats, mean = 0.0, _REACHES[reach, 1]
        for k in range(room.shape[1]):
            if room[ERROR, k] == room[ERROR, k]:
                error, variance = room[ERROR, k], room[ERROR_VARIANCE, k]
                score, share = (
                    sign * error / math.sqrt(variance),
                    _REACHES[reach, 0] * room[DIRECTION, k],
                )
                changed = (0.5 + 0.5 * score / math.sqrt(1 + score * score)) ** (
                    1 if score > 0 else 2
                )
                changed /= mean * (1 + max(sign * error, 0.0) / (3 * mean)) ** 4
                nats += math.log(
                    (1 - share) * fading_density(error, variance)
                    + share * changed
                    + jump_density(error)
                )
        total = _add(total, nats)
    return total - math.log(len(_REACHES))


@brief_entry
def add_news(dormant: Floats, priors: Floats, states: Floats, setting: Floats) -> None:
    """To the posteriors of sources that are off. Their age is the time since they went."""
    for m in range(len(states)):
        for k in range(dormant.shape[2]):
            elapsed_s = states[m, AGE_S]
            dormant[m, UNCERTAINTY, k] += new_variance(
                1, priors[m], states[m], k, elapsed_s, setting
            )


@brief_entry
def weigh_changes(
    readings: Floats,
    posteriors: Floats,
    news: Floats,
    dormant: Floats,  # (M + 1, 2, K): the sources that are off, with their news, and first none
    room: Floats,
    changes: Floats,  # (J + 1, KNOWN + M, 3): the result, by what goes off and what comes on
    splits: Floats,  # (J,): the log likelihood that a part of each has gone off
    rests: Floats,  # (J + 1, 2, K): what is heard without the source that goes off
) -> None:
    """Once `weigh_same` has run."""
    for j in range(1, len(news)):
        for k in range(len(readings)):
            room[ERROR, k], room[ERROR_VARIANCE, k] = room[BEFORE, k], room[BEFORE_VARIANCE, k]
            room[DIRECTION, k] = posteriors[j, POWER, k] / room[TOTAL, k]
        splits[j] = _one_way(room, -1.0)
    for off in range(len(changes)):
        _take_away(readings, posteriors, news, off, room)
        for k in range(len(readings)):
            rests[off, POWER, k], rests[off, UNCERTAINTY, k] = room[REST, k], room[REST_VARIANCE, k]
        for m in range(len(dormant)):
            result = changes[off, KNOWN + m - 1 if m else NOTHING]
            _predict(readings, dormant[m], 0.0, room)
            offset = louder = 0.0
            if m or off:
                _weigh_switch(posteriors[FLOORS], room, result)
            for _ in range(3 if m else 0):
                _predict(readings, dormant[m], offset, room)
                step, occam = _fit(room, _LOUDER, 0.0)
                louder = (
                    occam + _nats(room, step, 0.0) - 0.5 * offset * (offset + 2 * step) / _LOUDER
                )
                offset += min(max(step, -3.0), 3.0)
            result[OFFSET] = 0.0
            if m and louder + math.log(_LOUDER_CHANCE) > result[NATS]:
                result[NATS], result[PARTIAL], result[OFFSET] = (
                    louder + math.log(_LOUDER_CHANCE),
                    0,
                    offset,
                )
        _predict(readings, dormant[0], 0.0, room)
        changes[off, UNKNOWN, RISEN] = 0.0
        for k in range(len(readings)):
            room[DIRECTION, k] = 1.0
            changes[off, UNKNOWN, RISEN] += room[ERROR, k] > 2 * math.sqrt(room[ERROR_VARIANCE, k])
        changes[off, UNKNOWN, NATS] = _one_way(room, 1.0)
