"""Takes a window's readings into the levels, once it is settled which sources are on.

A Kalman step updates each sensor's sum. That sum, against all other sources, is new evidence of
each link, and replaces the old where it is as precise. To choose and not to blend keeps a sum that
is read again and again from passing for knowledge of its parts.

The fading is told from motion by the steps between readings: a random walk leaves one step
unrelated to the next, and a fading of variance f makes the mean of their product −f.
"""

import math

from fusiond.arrays import Floats
from fusiond.compiled.compiling import brief_entry, kernel
from fusiond.model.units import NEPERS_PER_DB
from fusiond.tracking.filter import levels as at
from fusiond.tracking.filter import motion
from fusiond.tracking.filter.levels import POWER, TINY, UNCERTAINTY, expected, posterior, summed
from fusiond.tracking.filter.motion import (
    CHANCES,
    ELAPSED_S,
    FADING,
    FADING_FACTORS,
    FADING_READINGS,
    FLOORS,
    MODES,
    SPEEDS,
)
from fusiond.tracking.filter.weighing import fading_density, jump_density

_FADING_WINDOWS, _GUESS_READINGS = 30, 4.0  # that are averaged, and what a first guess counts for
_DEEPEST_FADING = (7 * NEPERS_PER_DB) ** 2  # a little over Rayleigh's
_WILD = 4.0  # times its usual size: a product of steps counts for no more
_AS_PRECISE = 1.2
_BARE_SHARE = 0.3  # that sources may have of a reading which is to show the floor
_GUESSED = (3 * NEPERS_PER_DB) ** 2  # a floor's prior that is wider was neither given nor surveyed


@kernel
def _take_modes(state: Floats, modes: Floats, setting: Floats) -> float:
    """Returns the factor by which its fading has changed."""
    factor, same_speed = 1.0, 0.0
    for mode in range(SPEEDS, MODES):
        same_speed += modes[mode]
        if modes[mode] > 0.5 and mode != motion.STEPPED:
            factor, state[FADING_READINGS] = FADING_FACTORS[mode - SPEEDS], 0.0
    for mode in range(SPEEDS):
        state[CHANCES + mode] = modes[mode] + same_speed * state[CHANCES + mode]
    state[FADING] = min(max(factor * state[FADING], TINY), _DEEPEST_FADING)
    state[motion.AGE_S] += setting[ELAPSED_S]
    state[motion.MOVE] = motion.likeliest_move(state, setting[ELAPSED_S])
    return factor


@kernel
def _age(
    j: int,
    readings: Floats,
    evidence: Floats,
    prior: Floats,
    state: Floats,
    elapsed_s: float,
    setting: Floats,
    walks: Floats,
) -> None:
    """Leaves in `walks` the variance that the last move has added to each link."""
    for k in range(len(walks)):
        walks[k] = 0.0
    for mode in range(SPEEDS):
        if state[CHANCES + mode] > 0.01:
            move = motion.RATES[mode] * elapsed_s
            own, common = motion.renewal(j, move, elapsed_s, setting)
            for k in range(len(walks)):
                walks[k] += state[CHANCES + mode] * (
                    own + common + motion.path_change(prior, k, move, setting)
                )
    move = motion.likeliest_move(state, elapsed_s)
    own, common = motion.renewal(j, move, elapsed_s, setting)
    for k in range(len(walks)):
        if evidence[at.READING, k] > 0:
            # A mean over the speeds would soon outdate a link that is read only now and then.
            walk = own + common + motion.path_change(prior, k, move, setting)
            walk = walks[k] if readings[k] == readings[k] else walk
            share = max(1 - evidence[at.INTERFERENCE, k] / evidence[at.READING, k], 0.0)
            hidden = (1 - share) * min(at.evidence_variance(evidence, k), 1.0)
            evidence[at.VARIANCE, k] = min(
                evidence[at.VARIANCE, k] + walk * (share * share + hidden), 1e3
            )


@brief_entry
def age_evidence(
    evidence: Floats, prior: Floats, state: Floats, off_s: float, setting: Floats, room: Floats
) -> None:
    """Of a source that has been off. `room` has two rows of NaN."""
    _age(1, room[0], evidence, prior, state, off_s, setting, room[1])


@kernel
def _mixed(posteriors: Floats, states: Floats, walks: Floats, k: int) -> tuple[float, float, float]:
    """A sensor's power, and the variances of its fading and of its walk."""
    power, fading, walk = summed(posteriors, k, -1)[0] + 1e-300, TINY, 0.0
    for j in range(len(states)):
        square = (posteriors[j, POWER, k] / power) ** 2
        fading, walk = fading + square * states[j, FADING], walk + square * walks[j, k]
    return power, fading, walk


@kernel
def _learn_fading(
    j: int, products: Floats, posteriors: Floats, states: Floats, walks: Floats
) -> None:
    change = weights = 0.0
    for k in range(len(products)):
        if products[k] == products[k]:
            power, fading, walk = _mixed(posteriors, states, walks, k)
            square, usual = (posteriors[j, POWER, k] / power) ** 2, 2 * fading + walk
            own = square * (2 * states[j, FADING] + walks[j, k]) / usual  # its part of the steps
            error = min(max(-products[k] - fading, -_WILD * usual), _WILD * usual)
            change, weights = change + own * own * error, weights + own * own * square
    if weights > 0.1:
        readings = states[j, FADING_READINGS] = (
            states[j, FADING_READINGS] * (1 - 1 / _FADING_WINDOWS) + weights
        )
        learned = states[j, FADING] + change / (readings + _GUESS_READINGS)
        states[j, FADING] = min(max(learned, 0.5 * states[j, FADING], TINY), _DEEPEST_FADING)


@kernel
def _set(
    evidence: Floats, k: int, reading: float, variance: float, against: float, its: float
) -> None:
    evidence[at.READING, k], evidence[at.VARIANCE, k] = reading, variance
    evidence[at.INTERFERENCE, k], evidence[at.INTERFERENCE_VARIANCE, k] = against, its


@kernel
def _share_out(
    k: int, total: float, variance: float, evidence: Floats, priors: Floats, posteriors: Floats
) -> None:
    """The least known source takes its part first."""
    done = 0
    for _ in range(len(evidence)):
        j, widest = 0, -1.0
        for each in range(len(evidence)):
            width = posteriors[each, POWER, k] ** 2 * posteriors[each, UNCERTAINTY, k]
            if not evidence[each, at.READING, k] > 0 and each != FLOORS:
                width = math.inf
            if width > widest and not done >> each & 1:
                j, widest = each, width
        done |= 1 << j
        if j == FLOORS and not posteriors[j, POWER, k]:
            continue
        against, its = summed(posteriors, k, j)
        new = total * total * (variance + min(against / total, 1.0) ** 2 * its)
        old = max(evidence[j, at.READING, k], total - against) ** 2
        old *= at.evidence_variance(evidence[j], k)
        if j == FLOORS:  # only what is better than its guess, or shows that to be too high
            old = posteriors[j, POWER, k] ** 2 * posteriors[j, UNCERTAINTY, k] / _AS_PRECISE
            old *= against < _BARE_SHARE * total
            if posteriors[j, POWER, k] > total * (1 + 2 * math.sqrt(variance)):
                against, its, old = 0.0, 0.0, math.inf
                if (
                    len(evidence) > 1
                    and priors[j, at.SPREAD, k] > _GUESSED
                    and posteriors[j, POWER, k] > 2 * total
                ):
                    evidence[j, at.READING, k] = math.nan  # that was never the bare floor
                    posteriors[j, POWER, k] = total / 2
                    continue
        if not new > _AS_PRECISE * old:
            _set(evidence[j], k, total, variance, against, its)
            posteriors[j, POWER, k], posteriors[j, UNCERTAINTY, k] = posterior(
                evidence[j], priors[j], k
            )


@brief_entry
def update(
    readings: Floats,
    products: Floats,  # of each reading's step and the step before. NaN: not known
    sums: Floats,
    evidence: Floats,
    priors: Floats,
    states: Floats,
    modes: Floats,
    setting: Floats,
    posteriors: Floats,  # room to work in
    walks: Floats,  # (J, K), the same
) -> None:
    for j in range(len(states)):
        factor = _take_modes(states[j], modes[j], setting)
        for k in range(
            len(readings) if factor < 1 else 0
        ):  # its readings were surer than was thought
            kept = (
                1
                - (1 - factor)
                * (posteriors[j, POWER, k] / (summed(posteriors, k, -1)[0] + 1e-300)) ** 2
            )
            evidence[j, at.VARIANCE, k] *= kept
            sums[at.LEVEL_VARIANCE, k] *= kept
        _age(j, readings, evidence[j], priors[j], states[j], setting[ELAPSED_S], setting, walks[j])
        for k in range(len(readings) if modes[j, motion.STEPPED] > 0.5 else 0):
            walks[j, k] += motion.STEP
            evidence[j, at.VARIANCE, k] += motion.STEP
    for j in range(len(states)):
        _learn_fading(j, products, posteriors, states, walks)
    for k in range(len(readings)):
        power, fading, walk = _mixed(posteriors, states, walks, k)
        level, variance = expected(sums, posteriors, k)
        sums[at.LEVEL_VARIANCE, k] = variance = variance + walk
        if readings[k] != readings[k]:
            continue
        if len(states) > 1 and not evidence[len(states) - 1, at.READING, k] > 0:
            level = math.nan  # what a place predicts is no reading to average with
        error = readings[k] - level if level == level else 0.0
        jumped = jump_density(error) / (
            jump_density(error) + fading_density(error, variance + fading)
        )
        variance += jumped * error * error * 100
        gain = variance / (variance + fading) if level == level else 1.0
        sums[at.LEVEL, k], sums[at.LEVEL_VARIANCE, k] = (
            readings[k] - (1 - gain) * error,
            gain * fading,
        )
        for j in range(len(states)):
            share = posteriors[j, POWER, k] / power
            posteriors[j, UNCERTAINTY, k] += walks[j, k]
            if jumped > 0.5 and share > 0.5:
                evidence[j, at.VARIANCE, k] = posteriors[j, UNCERTAINTY, k] = 1e3
        total = math.exp(sums[at.LEVEL, k])
        _share_out(k, total, gain * fading, evidence, priors, posteriors)
