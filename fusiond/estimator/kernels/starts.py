"""Where a refinement starts. Each source writes a point into POINT."""

import math

from fusiond.compiled.compiling import kernel
from fusiond.compiled.draws import uniform
from fusiond.estimator.kernels.memory import (
    ALPHA,
    ATTENUATION,
    FLOOR,
    LEVEL,
    LOG_SHADOWING,
    MEAN,
    POINT,
    READING,
    SHARED,
    SPREAD,
    Work,
    X,
    Y,
)
from fusiond.estimator.kernels.model import link_level, predict
from fusiond.estimator.kernels.modes import copy_mode

# One more transmitter for a mode of the count below; all afresh; one of a mode's put elsewhere.
BIRTH, LOUD, MOVE = range(3)
SOURCES = 3


@kernel
def place_near(work: Work, n: int, k: int, level: float) -> None:
    """Puts transmitter n in a random direction from sensor k, which is to hear it at `level`."""
    given, point = work.given[0], work.vectors[POINT]
    at = SHARED + 3 * n
    distance = (0.1 + 0.7 * uniform(work.state)) / math.sqrt(given.sensors)
    needed = level - link_level(
        given, 0.0, point[ALPHA], point[ATTENUATION], distance, math.log(distance)
    )
    point[at + LEVEL] = needed
    if n > 0:  # move towards where a transmitter like the others would have to be
        like = point[SHARED + 3 * int(n * uniform(work.state)) + LEVEL]
        slope = point[ALPHA] + point[ATTENUATION] * distance + 0.1
        stretch = min(max((like - needed) / slope, -3.0), 1.0) * uniform(work.state) ** 0.3
        distance *= math.exp(stretch)
        point[at + LEVEL] = needed + slope * stretch
    angle = 2 * math.pi * uniform(work.state)
    point[at + X] = work.sensors[X, k] + distance * math.cos(angle)
    point[at + Y] = work.sensors[Y, k] + distance * math.sin(angle)


@kernel
def birth(work: Work, n: int) -> None:
    """Adds transmitter n beside a sensor that hears more than the others explain."""
    sensors = work.sensors
    predict(work.given, sensors, work.links, work.vectors[POINT], n)
    chosen, total = 0, 0.0
    for k in range(work.given[0].sensors):
        excess = max(sensors[READING, k] - sensors[MEAN, k], 0.0)
        total += excess * excess / sensors[SPREAD, k]
        if uniform(work.state) * total < excess * excess / sensors[SPREAD, k]:
            chosen = k
    excess = max(sensors[READING, chosen] - sensors[MEAN, chosen], 1e-9)
    place_near(work, n, chosen, sensors[READING, chosen] + math.log(1 - math.exp(-excess)))


@kernel
def loud(work: Work, count: int) -> None:
    """A fresh point, with transmitters beside loud sensors that those before do not explain."""
    sensors, point = work.sensors, work.vectors[POINT]
    alpha, attenuation = work.unknowns[ALPHA], work.unknowns[ATTENUATION]
    quietest = sensors[READING, work.given[0].sensors - 1]
    point[ALPHA] = alpha.low + (alpha.high - alpha.low) * (0.2 + 0.5 * uniform(work.state))
    point[ATTENUATION] = min(attenuation.low - quietest * uniform(work.state), attenuation.high)
    point[LOG_SHADOWING], point[FLOOR] = 0.0, quietest - 4 * uniform(work.state) ** 2
    for i in range(SHARED):
        if work.unknowns[i].prior_precision > 0 and i != LOG_SHADOWING:
            point[i] = work.unknowns[i].prior_mean
        point[i] = min(max(point[i], work.unknowns[i].low), work.unknowns[i].high)
    for n in range(count):
        chosen, most = 0, -math.inf
        for k in range(work.given[0].sensors):
            # Loud, and far from the transmitters so far.
            nearest = 1.0
            for at in range(SHARED, SHARED + 3 * n, 3):
                east, north = point[at + X] - sensors[X, k], point[at + Y] - sensors[Y, k]
                nearest = min(nearest, east * east + north * north)
            merit = nearest * uniform(work.state) / (k + count)
            if merit > most:
                chosen, most = k, merit
        place_near(work, n, chosen, sensors[READING, chosen])
    if count == 0:
        point[FLOOR] = sensors[READING, work.given[0].sensors // 2]


@kernel
def line_of_sensors(work: Work) -> tuple[float, float, float, float]:
    """Their centre, and the cosine and sine of twice their line's angle: 0 if they form none."""
    size = work.given[0].sensors
    x0 = y0 = xx = yy = xy = 0.0
    for k in range(size):
        x, y = work.sensors[X, k], work.sensors[Y, k]
        x0, y0, xx, yy, xy = x0 + x, y0 + y, xx + x * x, yy + y * y, xy + x * y
    xx, yy, xy = xx - x0 * x0 / size, yy - y0 * y0 / size, xy - x0 * y0 / size
    excess = math.sqrt((xx - yy) * (xx - yy) + 4 * xy * xy)
    inverse = 1 / excess if excess > 0.9 * (xx + yy) + 1e-12 else 0.0
    return x0 / size, y0 / size, (xx - yy) * inverse, 2 * xy * inverse


@kernel
def mirror(work: Work, count: int, n: int) -> bool:
    """The best mode, with transmitter n on the other side of the sensors, if they form a line."""
    x0, y0, cosine, sine = line_of_sensors(work)
    point, at = work.vectors[POINT], SHARED + 3 * n
    copy_mode(work, count, 0, -1)
    x, y = point[at + X] - x0, point[at + Y] - y0
    point[at + X], point[at + Y] = x0 + x * cosine + y * sine, y0 + x * sine - y * cosine
    return cosine != 0 or sine != 0


@kernel
def draw_start(work: Work, count: int, source: int) -> None:
    """A start with `count` transmitters, from that source if what it builds on is there."""
    parents = count if source == MOVE else count - 1
    if source == LOUD or count < 2 or work.counts[parents].modes == 0:
        loud(work, count)
        return
    parent = int(min(work.counts[parents].modes, 4) * uniform(work.state) ** 2)
    copy_mode(work, parents, parent, int(count * uniform(work.state)) if source == MOVE else -1)
    birth(work, count - 1)
