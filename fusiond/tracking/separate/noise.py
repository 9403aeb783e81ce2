"""Learns how much each source's levels fade, and how fast they walk.

A link's readings are a random walk, of variance q in each window, seen through a fading of
variance N. Two statistics of the raw readings tell the two apart:

    b, their second difference:                     E b² / 6 = N + q / 3
    s, their distance from their own running mean:  E s² = (1 + V)·N + W·q

where V and W follow from that mean's weight. The fading is taken from b, since steady motion
leaves it alone, and the walk from what s has beyond that. A reading is evidence of the source that
gives most of it. A source moves once its walk is sure. One that fades deeply is presumed to move
until it proves not to, since motion is what makes such fades.
"""

import math

from fusiond.estimator.kernels.compiling import brief_entry, kernel
from fusiond.estimator.problem import Floats
from fusiond.estimator.units import NEPERS_PER_DB as DB
from fusiond.tracking.separate import levels as at
from fusiond.tracking.separate.levels import RAYLEIGH, TINY, floor_is_bare, total

WALK_WINDOWS = 16  # that are averaged
_FADING_WINDOWS = 30
_MEAN_WINDOWS = 8  # of the running mean
_WILD = 12.0  # a squared score counts for no more than this
_KNOWN_LEVEL = 0.8  # of the fading: the variance of a level that was heard more than once
_NO_CHANCE = 0.05  # over several sensors, a fading this far under the expected shows that wrong
_MOTION = 100.0  # times the fading: a variance that gives a Kalman gain of nearly 1
_WALK_SIGMAS = 2.0  # of its own estimate, that a walk must exceed
_WALK_ERROR = 0.55  # of one reading's estimate of q, in units of N
_USUAL_WALK = 0.1  # of a source that moves, in units of N
_MOST_DISTANCE = 5.0  # over its expected square: one link that has jumped is no walk
_DEEP_FADING = (3.5 * DB) ** 2
_MOVED, _MOVED_WINDOWS = (2.5 * DB) ** 2, 60  # a slower walk leaves a signature fit for use

# Rows of the room to work in. By source: this window's evidence, and its weight.
_FADING_SUM, _FADING_WEIGHT, _WALK_SUM, _WALK_WEIGHT = range(4)
ROOM = 4


@kernel
def _loudest(links: Floats, traits: Floats, k: int, heard: float) -> tuple[int, float]:
    """The source that gives most of a reading, or -1, and the sum of all the squared shares."""
    loudest, squares = -1, 0.0
    for j in range(len(links)):
        if traits[j, at.ON] and links[j, at.POWER, k] > 0:
            squares += (links[j, at.POWER, k] / heard) ** 2
            if links[j, at.POWER, k] > heard / 2 and (j or floor_is_bare(links, traits, k)):
                loudest = j
    return loudest, squares


@kernel
def _foretold(links: Floats, traits: Floats, k: int) -> float:
    """The variance of the sum of the levels that are on, in mW²."""
    spread = 0.0
    for j in range(len(links)):
        if traits[j, at.ON] and (j or links[j, at.POWER, k] >= 0):
            spread += links[j, at.VARIANCE, k] if links[j, at.POWER, k] >= 0 else math.inf
    return spread


@kernel
def _walked(distance: float, run: float, noise: float, walk: float) -> tuple[float, float]:
    """One reading's estimate of q, and its worth: an early one has had no time to show a walk."""
    weight = 1 / min(run, _MEAN_WINDOWS)
    by_fading, by_walk = 1 + weight / (2 - weight), min(1 / (weight * (2 - weight)), run / 3 + 0.5)
    square = min(distance * distance, _MOST_DISTANCE * (noise + by_walk * max(walk, 0.0)))
    return (square - by_fading * noise) / by_walk, (by_walk * 2 / _MEAN_WINDOWS) ** 2


@kernel
def _pool_fading(links: Floats, traits: Floats, j: int, sums: Floats) -> None:
    seen = sums[_FADING_SUM, j] / sums[_FADING_WEIGHT, j]
    wrong = sums[_FADING_WEIGHT, j] > 4 and not _NO_CHANCE < seen / traits[j, at.FADING] < _WILD / 2
    readings = fadings = 0.0
    for k in range(links.shape[2]):
        if wrong and links[j, at.LINK_READINGS, k]:  # as when motion was taken for fading
            links[j, at.LINK_FADING, k], links[j, at.LINK_READINGS, k] = seen, 1.0
        readings += links[j, at.LINK_READINGS, k]
        fadings += links[j, at.LINK_READINGS, k] * links[j, at.LINK_FADING, k]
    guessed = traits[j, at.FADING_READINGS] < at.FEWEST_FADING_READINGS
    traits[j, at.FADING_READINGS] = readings
    if readings >= at.FEWEST_FADING_READINGS:
        fading = min(fadings / readings, 1.5 * RAYLEIGH) + TINY
        for k in range(links.shape[2] if j and (guessed or wrong) else 0):
            if guessed:  # the first reading was as sure as it now proves
                links[j, at.VARIANCE, k] *= min(4 * fading / traits[j, at.FADING], 1.0)
            # A change that could have been motion is followed in full.
            if links[j, at.POWER, k] > 0 and links[j, at.LINK_READINGS, k] == 1:
                change = _MOTION * max(fading, traits[j, at.FADING] * (not guessed))
                links[j, at.VARIANCE, k] += (
                    (not guessed or j == 1) * change * links[j, at.POWER, k] ** 2
                )
        traits[j, at.FADING] = fading


@kernel
def _pool_walk(traits: Floats, j: int, elapsed_s: float, sums: Floats) -> None:
    weight, fading, seen = sums[_WALK_WEIGHT, j], traits[j, at.FADING], traits[j, at.WALK_SEEN]
    readings = traits[j, at.WALK_READINGS] * (1 - (weight > 0) / WALK_WINDOWS) + weight
    seen += (sums[_WALK_SUM, j] - weight * seen) / max(readings, 1e-9)
    margin = _WALK_SIGMAS * _WALK_ERROR * fading / math.sqrt(max(readings, 1e-9))
    sure = math.sqrt(seen * seen - margin * margin) if seen > margin else 0.0
    presumed = j > 0 and fading > _DEEP_FADING and seen + margin > _USUAL_WALK * fading
    traits[j, at.WALK_SEEN], traits[j, at.WALK_READINGS] = seen, readings
    traits[j, at.WALK] = max(sure, presumed * _USUAL_WALK * fading) / elapsed_s
    traits[j, at.MOVES] = 1.0 if j and sure * _MOVED_WINDOWS > _MOVED else 0.5 * presumed


@brief_entry
def learn_noise(
    links: Floats,
    traits: Floats,
    sensors: Floats,
    readings: Floats,
    counts: Floats,
    elapsed_s: float,
    sums: Floats,  # (ROOM, J), all 0
) -> None:
    """Takes every window, before the levels do."""
    for k in range(len(readings)):
        if not counts[k]:
            continue
        reading, run = readings[k], sensors[at.RUN, k]
        step, distance = reading - sensors[at.LAST, k], reading - sensors[at.RECENT, k]
        faded = (step - sensors[at.STEP, k]) ** 2 / 6 if run > 1 else step * step / 2
        sensors[at.LAST, k], sensors[at.STEP, k], sensors[at.RUN, k] = reading, step, run + 1
        sensors[at.RECENT, k] += distance / min(run + 1, _MEAN_WINDOWS)
        heard, noise = total(links, traits, k)
        j, squares = _loudest(links, traits, k, heard)
        if j < 0:
            continue
        if not run:  # the first since a switch is compared with what the signatures foretold
            spread = _foretold(links, traits, k) / (heard * heard)
            if spread > _KNOWN_LEVEL * noise:
                continue
            faded = (reading - math.log(heard)) ** 2 * noise / (noise + spread)
        if traits[j, at.FADING_READINGS] >= at.FEWEST_FADING_READINGS:
            faded = min(faded, _WILD * noise)
        links[j, at.LINK_READINGS, k] = min(links[j, at.LINK_READINGS, k] + 1, _FADING_WINDOWS)
        error = faded / squares - links[j, at.LINK_FADING, k]
        links[j, at.LINK_FADING, k] += error / links[j, at.LINK_READINGS, k]
        sums[_FADING_SUM, j] += faded / squares
        sums[_FADING_WEIGHT, j] += 1
        if run > 1:
            walked, worth = _walked(distance, run, noise, traits[j, at.WALK_SEEN])
            sums[_WALK_SUM, j] += worth * walked
            sums[_WALK_WEIGHT, j] += worth
    for j in range(len(links)):
        if sums[_FADING_WEIGHT, j]:
            _pool_fading(links, traits, j, sums)
        if traits[j, at.ON]:
            _pool_walk(traits, j, elapsed_s, sums)
