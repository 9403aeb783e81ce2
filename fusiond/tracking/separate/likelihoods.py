"""How likely a window's readings are if a given set of sources is on, and if something else is.

Each account is a density of the innovations e = ln(reading / expected), over all sensors:

| account | an innovation is |
|---|---|
| SAME | fading, and what is uncertain of the levels. A deep fade is commoner than a high peak |
| MOVED | that, and for all the sensors or some the change in shadowing over a few steps |
| OTHER | as between two transmitters whose shadowing has nothing in common |
| ADDED | that of SAME, or for some share of the sensors a rise of any size |
| REMOVED | likewise, with a fall |
| STEPS | that of SAME, but for a rare sensor whose gain has jumped |
"""

import math

import numpy as np

from fusiond.estimator.kernels.compiling import brief_entry, kernel
from fusiond.estimator.problem import Floats
from fusiond.estimator.units import NEPERS_PER_DB as DB
from fusiond.tracking.separate.levels import LOST, POWER, TINY, VARIANCE, fading

SAME, MOVED, OTHER, ADDED, REMOVED, STEPS = range(6)
ACCOUNTS = 6
SCALED = -1.0  # in a set: on, and at the power of that set's factors

MOVE_DB, OTHER_DB, STEP_DB = 3.5, 7.5, 20.0
_RISE_DEGREES, _FADE_DEGREES = 20.0, 6.0  # of Student's t
_FLOOR_SPREAD_DB = 5.0
_UNRELATED_DB = 10.0  # the spread of one transmitter's levels over the sensors
_MISFIT = 0.1  # of the fading's variance: means in dB do not add up exactly as powers do
# From a source that few sensors hear to one that drowns all else: the share of the sensors whose
# level it changes, and its mean change there in dB.
_REACHES = np.array([(0.1, 6.0), (0.35, 2.0), (0.5, 8.0), (0.95, 12.0), (0.999, 35.0)]) * (1, DB)
_SOME_MOVED = ACCOUNTS + 2 * len(_REACHES)
ROOM = _SOME_MOVED + 1  # columns of the result
_MOVED_SHARE = 0.35  # of the sensors, where only one of several transmitters has moved
_LEAST = 1e-12  # a density: one wild reading does not decide


@kernel
def _fading_density(error: float, variance: float) -> float:
    degrees = _RISE_DEGREES if error > 0 else _FADE_DEGREES
    tail = (1 + error * error / (degrees * variance)) ** (-0.5 * (degrees + 1))
    return float(0.39 * tail / math.sqrt(variance))


@kernel
def _gauss(error: float, variance: float) -> float:
    return math.exp(-0.5 * error * error / variance) / math.sqrt(2 * math.pi * variance)


@kernel
def _change_density(change: float, variance: float, mean: float) -> float:
    """Exponential, and blurred by the fading."""
    score = (variance / mean - change) / math.sqrt(2 * variance)
    if score > 20:  # where the form below is 0 times infinity
        return _gauss(change, variance) * math.sqrt(variance / 2) / (mean * score)
    return math.exp((0.5 * variance / mean - change) / mean) * math.erfc(score) / (2 * mean)


@kernel
def _log_mean(logs: Floats, first: int) -> float:
    top, mean = -math.inf, 0.0
    for i in range(first, first + len(_REACHES)):
        top = max(top, logs[i])
    for i in range(first, first + len(_REACHES)):
        mean += math.exp(logs[i] - top) / len(_REACHES)
    return top + math.log(mean)


@kernel
def _unrelated(readings: Floats, counts: Floats) -> tuple[int, float]:
    """How many readings there are, and the usual density of one from a source that is not known."""
    heard, total, squares = 0, 0.0, 0.0
    for k in range(len(readings)):
        if counts[k]:
            heard, total = heard + 1, total + readings[k]
    for k in range(len(readings)):
        if counts[k]:
            squares += (readings[k] - total / heard) ** 2
    variance = (squares + 3 * (_UNRELATED_DB * DB) ** 2) / (heard + 3)
    return heard, 1 / math.sqrt(2 * math.pi * math.e * variance)


@brief_entry
def weigh_sets(
    links: Floats,
    traits: Floats,
    sets: Floats,  # (H, J): 1 for a source that is on
    factors: Floats,  # (H, K)
    readings: Floats,
    counts: Floats,
    usual_floor: float,  # ln of mW, for the sensors whose own is not known
    open_sets: int,  # the sets from this one on are weighed by SAME alone
    logs: Floats,  # (H, ROOM), all 0: the result
) -> float:
    """Returns ln of the density of all readings, if they are of a source that is not known."""
    heard, unknown_density = _unrelated(readings, counts)
    for h in range(len(sets)):
        result = logs[h]
        for k in range(len(readings)):
            if not counts[k]:
                continue
            signal = floor = spread = noise = 0.0
            unknown = False
            for j in range(len(links)):
                own = links[j, POWER, k]
                if sets[h, j] and own >= 0:
                    factor = factors[h, k] if sets[h, j] == SCALED else 1.0
                    own *= factor
                    signal, floor = (signal + own, floor) if j else (signal, own)
                    spread += factor * factor * links[j, VARIANCE, k]
                    noise += own * own * fading(links, traits, j, k)
                elif sets[h, j] and j:
                    unknown = True
            # A level that was hidden when it was measured is somewhere under its uncertainty.
            power = max(signal + floor, 0.3 * math.sqrt(spread))
            same = moved = other = unknown_density
            error, variance = 0.0, LOST
            if power > 0:
                error = readings[k] - math.log(power)
                variance = min(spread / (power * power), LOST) + TINY
                variance += noise / (power * power) * (1 / counts[k] + _MISFIT)
                same = _fading_density(error, variance)
            if power == 0 and not unknown:
                same = moved = _fading_density(
                    readings[k] - usual_floor, (_FLOOR_SPREAD_DB * DB) ** 2
                )
            elif unknown:
                moved = other = same = unknown_density if error >= 0 else min(same, unknown_density)
            elif h < open_sets:
                share = max(signal / power, 0.3)
                moved = _gauss(error, variance + (share * MOVE_DB * DB) ** 2)
                other = _gauss(error, variance + (share * OTHER_DB * DB) ** 2)
            result[SAME] += math.log(same + _LEAST)
            if h >= open_sets:
                continue
            result[MOVED] += math.log(moved + _LEAST)
            result[_SOME_MOVED] += math.log(same + _MOVED_SHARE * (moved - same) + _LEAST)
            result[OTHER] += math.log(other + _LEAST)
            stepped = _gauss(error, (STEP_DB * DB) ** 2) / (heard + 1)
            result[STEPS] += math.log(same * heard / (heard + 1) + stepped + _LEAST)
            for i in range(len(_REACHES)):
                share, mean = _REACHES[i, 0], _REACHES[i, 1]
                for way in range(2):
                    changed = unknown_density if power == 0 and not way else same
                    if power > 0 and not unknown:
                        changed = _change_density((1 - 2 * way) * error, variance, mean)
                    density = (1 - share) * same + share * changed + _LEAST
                    result[ACCOUNTS + way * len(_REACHES) + i] += math.log(density)
        if h < open_sets:
            result[MOVED] = max(result[MOVED], result[_SOME_MOVED])
            result[ADDED] = _log_mean(result, ACCOUNTS)
            result[REMOVED] = _log_mean(result, ACCOUNTS + len(_REACHES))
    return heard * math.log(unknown_density) - 0.5 * math.log(heard) - 1
