"""Follows the level of each source at each sensor, through fading.

A sensor reads the linear sum T of its floor and of the sources that are on, times a fading that
is new in every window. Shadowing is the same in every window, so it is part of a source's level.
Each level is a random walk, and an extended Kalman filter shares a reading's innovation ln(y / T)
among the summands as far as each is uncertain. The fading and the walk are learned in `noise`.
Where one link's innovations keep to one side all the same, the excess is added to its walk.

Powers are in mW, and variances that have no unit are in square nepers. Source 0 is the floor.
"""

import math

from fusiond.estimator.kernels.compiling import brief_entry, kernel
from fusiond.estimator.problem import Floats
from fusiond.estimator.units import NEPERS_PER_DB as DB

# Rows of a source's links. POWER is NaN until it is known. VARIANCE is in mW². AGAINST is what
# else the sensor heard when that power was measured, which is what could hide it.
POWER, VARIANCE, AGAINST, LINK_FADING, LINK_READINGS, PATH_KM = range(6)
LINK_ROWS = 6
# A source's traits. WALK is for each second, and WALK_SEEN its raw estimate for a window. MOVES is
# 1 if it is seen to, and 0.5 if that is presumed. The READINGS say how much evidence there is.
ON, FADING, FADING_READINGS, WALK, WALK_SEEN, WALK_READINGS, MOVES = range(7)
TRAITS = 7
# Rows of a stream's sensors. LAST is ln of the last reading, STEP its change, RECENT their running
# mean, and RUN how many have come since the sources last changed. DRIFT is a
# running mean of the innovations. The last two belong to `floors`.
LAST, STEP, RECENT, RUN, DRIFT, REST_LEVEL, REST_NATS = range(7)
SENSOR_ROWS = 7

LOST = (10 * DB) ** 2  # nothing is more uncertain than this
TINY = 1e-14  # stands for a variance of 0
NOTHING_MW = 1e-120
RAYLEIGH = (5.6 * DB) ** 2  # the deepest fading there is

FEWEST_FADING_READINGS = 3

_LINK_PRIOR_READINGS = 10
_AVERAGED_WINDOWS = 40  # of a level that stands
# Antennas and surroundings shift a link by about this much in a day, and hardly more in a month.
_AGEING, _AGEING_S = (2.5 * DB) ** 2, 86_400.0
# Floors drift by about this much in an hour, and so may what is on the air, with the receivers.
_DRIFT, _DRIFT_S = (3 * DB) ** 2, 3600.0
_STEADY_S = 10.0  # nothing drifts by more than its own fading in less time, so exact stays exact
_DRIFT_WEIGHT = 0.3
_DRIFT_VARIANCE = _DRIFT_WEIGHT / (2 - _DRIFT_WEIGHT)  # of that running mean, for unit noise
_FALLEN = 3.5**2
_STILL_LINK = 5.0  # a squared drift that fading alone hardly reaches
_LEAST_SHARE = 0.3  # of a sensor's total, as which a moving source may turn up anywhere


@kernel
def fading(links: Floats, traits: Floats, j: int, k: int) -> float:
    """A link's own, as far as its readings have shown it, and otherwise its source's."""
    own = links[j, LINK_READINGS, k] / (links[j, LINK_READINGS, k] + _LINK_PRIOR_READINGS)
    return float(own * links[j, LINK_FADING, k] + (1 - own) * traits[j, FADING])


@kernel
def total(links: Floats, traits: Floats, k: int) -> tuple[float, float]:
    """The power that sensor k is expected to read, and the variance of its fading."""
    power = noise = 0.0
    for j in range(len(links)):
        own = links[j, POWER, k]
        if traits[j, ON] and own > 0:
            power += own
            noise += own * own * fading(links, traits, j, k)
    return power, (noise / (power * power) if power > 0 else RAYLEIGH) + TINY


@kernel
def floor_is_bare(links: Floats, traits: Floats, k: int) -> bool:
    """Whether sensor k shows its floor. A source that moves may be in any of its readings."""
    signal = 0.0
    for j in range(1, len(links)):
        if traits[j, ON]:
            if traits[j, MOVES]:
                return False
            signal += links[j, POWER, k]
    return bool(signal < links[0, POWER, k])


@brief_entry
def audibility(links: Floats, traits: Floats, j: int) -> float:
    """The χ² by which a source that is on raises the readings."""
    square = 0.0
    for k in range(links.shape[2]):
        if links[j, POWER, k] > 0:
            heard, noise = total(links, traits, k)
            square += math.log(max(1 - links[j, POWER, k] / heard, 1e-3)) ** 2 / noise
    return square


@brief_entry
def predict(links: Floats, traits: Floats, elapsed_s: float) -> None:
    """Lets every level walk for so long."""
    for k in range(links.shape[2]):
        heard, _ = total(links, traits, k)
        for j in range(len(links)):
            own, variance = links[j, POWER, k], links[j, VARIANCE, k]
            if not own >= 0:
                continue
            most, pace = (_DRIFT, _DRIFT_S) if traits[j, ON] else (_AGEING, _AGEING_S)
            most = min(most, traits[j, FADING] * pace / _STEADY_S)
            variance += max(most * own * own - variance, 0.0) * min(elapsed_s / pace, 1.0)
            if not j:
                variance = min(variance, _DRIFT * own * own)
            if j and traits[j, ON] and traits[j, MOVES]:
                own = max(own, _LEAST_SHARE * heard)
            walk = (
                traits[j, WALK] * elapsed_s * own * own * (traits[j, ON] or traits[j, MOVES] == 1)
            )
            links[j, VARIANCE, k] = variance + min(walk, max(LOST * own * own - variance, 0.0))


@kernel
def _take_up_unknown(links: Floats, traits: Floats, k: int, reading: float, count: float) -> bool:
    """Gives what the known levels leave of a reading to the oldest source that has none there."""
    rest, _ = total(links, traits, k)
    rest_variance, taker = 0.0, -1
    for j in range(len(links) - 1, -1, -1):
        if traits[j, ON] and links[j, POWER, k] >= 0:
            rest_variance += links[j, VARIANCE, k]
        elif traits[j, ON] and (j or (taker < 0 and rest == 0)):
            if j:
                links[j, POWER, k], links[j, VARIANCE, k] = 0.0, reading * reading
                links[j, AGAINST, k] = reading
            taker = j
    if taker < 0:
        return False
    links[taker, POWER, k], links[taker, AGAINST, k] = max(reading - rest, 0.0), rest
    heard, noise = total(links, traits, k)
    links[taker, VARIANCE, k] = noise / count * heard * heard + rest_variance
    return True


@kernel
def _correct(
    links: Floats, traits: Floats, k: int, reading: float, noise: float, shares: Floats
) -> None:
    """The Kalman step. `shares` are the variances of the sources that take part."""
    for _ in range(len(links)):
        heard, _ = total(links, traits, k)
        heard = max(heard, 1e-3 * reading)
        spread = 0.0
        for j in range(len(links)):
            spread += shares[j]
        if spread == 0:
            return
        gain = min(spread / (heard * heard), 100.0)
        gain /= gain + noise
        change = heard * math.expm1(gain * math.log(reading / heard))
        emptied = False
        for j in range(1, len(links)):  # one that cannot give so much gives all, and the rest go on
            if shares[j] and links[j, POWER, k] + change * shares[j] / spread < 0:
                links[j, POWER, k], shares[j], emptied = 0.0, 0.0, True
                links[j, VARIANCE, k] = min(links[j, VARIANCE, k], noise * reading * reading)
        if emptied:
            continue
        for j in range(len(links)):
            if shares[j]:
                share = shares[j] / spread
                links[j, POWER, k] = max(
                    links[j, POWER, k] + share * change,
                    0.0 if j else 0.5 * min(links[j, POWER, k], reading),
                )
                kept = (1 - share * gain) * (1 + share * change / heard) ** 2
                links[j, VARIANCE, k] = min(links[j, VARIANCE, k], 100 * heard * heard) * kept
                rest = max(heard + change - links[j, POWER, k], 0.0)
                nearer = share * gain if rest > links[j, AGAINST, k] else 1.0
                links[j, AGAINST, k] += nearer * (rest - links[j, AGAINST, k])
        return


@kernel
def _add_walk(
    links: Floats, traits: Floats, k: int, drift: float, noise: float, first: int
) -> None:
    """A link that drifts by itself is that of a moving source, if one is on that can do so."""
    heard, _ = total(links, traits, k)
    walk = drift * drift * (1 - _DRIFT_VARIANCE) - _DRIFT_VARIANCE * _STILL_LINK * noise
    mover = -1
    for j in range(1, len(links)):
        if (
            traits[j, ON]
            and traits[j, MOVES]
            and (drift > 0 or links[j, POWER, k] > _LEAST_SHARE * heard)
        ):
            mover = j
    for j in range(first, len(links)):
        if traits[j, ON] and links[j, POWER, k] >= 0:
            own = links[j, POWER, k]
            links[j, VARIANCE, k] += own * own * noise / _AVERAGED_WINDOWS**2
            if walk > 0 and mover in (j, -1):
                links[j, VARIANCE, k] += walk * (heard if j == mover else own) ** 2


@brief_entry
def correct(
    links: Floats,  # (J, LINK_ROWS, K)
    traits: Floats,  # (J, TRAITS)
    sensors: Floats,  # (SENSOR_ROWS, K)
    readings: Floats,  # (K,) ln of mW
    counts: Floats,  # (K,) of the windows whose mean a reading is; 0: it has none
    shares: Floats,  # (J,), room to work in
) -> None:
    for k in range(len(readings)):
        if not counts[k]:
            continue
        reading = math.exp(readings[k])
        if _take_up_unknown(links, traits, k, reading, counts[k]):
            sensors[DRIFT, k] = 0.0
            continue
        heard, noise = total(links, traits, k)
        heard = max(heard, 1e-3 * reading)
        for j in range(len(links)):
            known = traits[j, ON] and links[j, POWER, k] >= 0
            shares[j] = links[j, VARIANCE, k] + TINY * TINY * heard * heard if known else 0.0
        bare = floor_is_bare(links, traits, k)
        if reading < links[0, POWER, k]:  # nothing takes away from a floor, so that has fallen
            fall = math.log(reading / links[0, POWER, k]) ** 2
            if fall > _FALLEN * fading(links, traits, 0, k):
                shares[0] = links[0, VARIANCE, k] = shares[0] + fall * links[0, POWER, k] ** 2
            elif not bare:
                shares[0] = 0.0
        elif not bare:
            shares[0] = 0.0
        _correct(links, traits, k, reading, noise / counts[k], shares)
        innovation = (readings[k] - math.log(heard)) * (sensors[RUN, k] > 1)
        sensors[DRIFT, k] += _DRIFT_WEIGHT * (innovation - sensors[DRIFT, k])
        _add_walk(links, traits, k, sensors[DRIFT, k], noise, 0 if bare else 1)


@brief_entry
def note_paths(links: Floats, j: int, positions_m: Floats, places_m: Floats) -> None:
    """From each sensor to the nearest of a source's transmitters."""
    for k in range(len(positions_m)):
        square_m2 = math.inf
        for n in range(len(places_m)):
            east_m, north_m = positions_m[k, 0] - places_m[n, 0], positions_m[k, 1] - places_m[n, 1]
            square_m2 = min(square_m2, east_m * east_m + north_m * north_m)
        links[j, PATH_KM, k] = math.sqrt(square_m2) / 1000
