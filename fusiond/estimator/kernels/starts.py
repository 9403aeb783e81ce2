"""Where a refinement starts. Each source writes a point into POINT."""

import math

from fusiond.estimator.kernels.compiling import kernel
from fusiond.estimator.kernels.layout import (
    ALPHA,
    ATTENUATION,
    FLOOR,
    LEVEL,
    LOG_SHADOWING,
    POINT,
    SHARED,
    Records,
    Work,
    X,
    Y,
)
from fusiond.estimator.kernels.model import predict

BIRTH, SPLIT, UNIFORM, LOUD, MOVE = range(5)
SOURCES = 5


@kernel
def uniform(state: Records) -> float:
    """Park and Miller's generator. Its state is the problem's, so equal input draws the same."""
    state[0].random = state[0].random * 48271 % 2147483647
    return float(state[0].random / 2147483647)


@kernel
def copy_mode(work: Work, count: int, mode: int, without: int) -> None:
    """Copies a mode into POINT. If `without` is one of its transmitters, the last replaces it."""
    point, source = work.vectors[POINT], work.mode_points[count, mode, POINT]
    for i in range(SHARED + 3 * count):
        point[i] = source[i]
    if without >= 0:
        for i in range(3):
            point[SHARED + 3 * without + i] = source[SHARED + 3 * (count - 1) + i]


@kernel
def place_near(work: Work, n: int, k: int, level: float) -> None:
    """Puts transmitter n in a random direction from sensor k, which is to hear it at `level`."""
    state, sensor, point = work.state[0], work.sensors[k], work.vectors[POINT]
    at = SHARED + 3 * n
    power = work.unknowns[at + LEVEL]
    offset = point[ALPHA] * math.log(state.reference) + point[ATTENUATION] * state.reference_path
    spacing = state.span / math.sqrt(len(work.sensors))
    distance = spacing * (0.1 + 0.7 * uniform(work.state))
    needed = level - offset + point[ALPHA] * math.log(distance) + point[ATTENUATION] * distance
    point[at + LEVEL] = min(max(needed, power.low), power.high)
    if n > 0:  # move towards where a transmitter like the others would have to be
        like = point[SHARED + 3 * int(n * uniform(work.state)) + LEVEL]
        slope = point[ALPHA] + point[ATTENUATION] * distance + 0.1
        stretch = min(max((like - needed) / slope, -3.0), 1.0) * uniform(work.state) ** 0.3
        distance *= math.exp(stretch)
        point[at + LEVEL] = needed + slope * stretch
    angle = 2 * math.pi * uniform(work.state)
    point[at + X] = sensor.x + distance * math.cos(angle)
    point[at + Y] = sensor.y + distance * math.sin(angle)


@kernel
def birth(work: Work, n: int) -> None:
    """Adds transmitter n beside a sensor that hears more than the others explain."""
    sensors = work.sensors
    predict(work.state, sensors, work.links, work.vectors[POINT], n)
    chosen, total = 0, 0.0
    for k in range(len(sensors)):
        excess = max(sensors[k].level - sensors[k].mean, 0.0)
        total += excess * excess / sensors[k].variance
        if uniform(work.state) * total < excess * excess / sensors[k].variance:
            chosen = k
    excess = max(sensors[chosen].level - sensors[chosen].mean, 1e-9)
    place_near(work, n, chosen, sensors[chosen].level + math.log(1 - math.exp(-excess)))


@kernel
def split(work: Work, n: int) -> None:
    """Adds transmitter n by parting another in two."""
    point = work.vectors[POINT]
    old, new = SHARED + 3 * int(n * uniform(work.state)), SHARED + 3 * n
    reach = 0.5 * work.state[0].span / math.sqrt(len(work.sensors)) * uniform(work.state)
    for axis in range(2):
        shift = reach * (2 * uniform(work.state) - 1)
        point[new + axis] = point[old + axis] + shift
        point[old + axis] -= shift
    point[old + LEVEL] -= math.log(2)
    point[new + LEVEL] = point[old + LEVEL]


@kernel
def anywhere(work: Work, n: int) -> None:
    """Adds transmitter n anywhere within the bounds, a little weaker than the first."""
    point, at = work.vectors[POINT], SHARED + 3 * n
    for i in range(at, at + 2):
        unknown = work.unknowns[i]
        point[i] = unknown.low + (unknown.high - unknown.low) * uniform(work.state)
    point[at + LEVEL] = point[SHARED + LEVEL] - 1


@kernel
def loud(work: Work, count: int) -> None:
    """A fresh point, with transmitters beside loud sensors that those before do not explain."""
    state, sensors, point = work.state[0], work.sensors, work.vectors[POINT]
    alpha, attenuation = work.unknowns[ALPHA], work.unknowns[ATTENUATION]
    quietest = sensors[len(sensors) - 1].level
    point[ALPHA] = alpha.low + (alpha.high - alpha.low) * (0.2 + 0.5 * uniform(work.state))
    steepest = (sensors[0].level - quietest) / state.span
    point[ATTENUATION] = min(attenuation.low + steepest * uniform(work.state), attenuation.high)
    point[LOG_SHADOWING], point[FLOOR] = 0.0, quietest - 4 * uniform(work.state) ** 2
    for i in range(SHARED):
        if work.unknowns[i].prior_precision > 0 and i != LOG_SHADOWING:
            point[i] = work.unknowns[i].prior_mean
        point[i] = min(max(point[i], work.unknowns[i].low), work.unknowns[i].high)
    for n in range(count):
        chosen, most = 0, -math.inf
        for k in range(len(sensors)):
            # Loud, and far from the transmitters so far.
            nearest = state.span * state.span
            for at in range(SHARED, SHARED + 3 * n, 3):
                east, north = point[at + X] - sensors[k].x, point[at + Y] - sensors[k].y
                nearest = min(nearest, east * east + north * north)
            merit = nearest * uniform(work.state) / (k + count)
            if merit > most:
                chosen, most = k, merit
        place_near(work, n, chosen, sensors[chosen].level)
    if count == 0:
        point[FLOOR] = sensors[len(sensors) // 2].level


@kernel
def draw_start(work: Work, count: int, source: int) -> None:
    """A start with `count` transmitters, from that source if what it builds on is there."""
    parents = count if source == MOVE else count - 1
    if source == LOUD or count < 2 or work.counts[parents].modes == 0:
        loud(work, count)
        return
    parent = int(min(work.counts[parents].modes, 4) * uniform(work.state) ** 2)
    copy_mode(work, parents, parent, int(count * uniform(work.state)) if source == MOVE else -1)
    if source == SPLIT:
        split(work, count - 1)
    elif source == UNIFORM:
        anywhere(work, count - 1)
    else:
        birth(work, count - 1)
