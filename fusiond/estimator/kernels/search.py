"""The `auto` method: a cheap look round the previous estimate, or a search count by count."""

import math

from fusiond.estimator.kernels.compiling import entry, kernel
from fusiond.estimator.kernels.cost import evaluate
from fusiond.estimator.kernels.evidence import strain, weigh
from fusiond.estimator.kernels.layout import LOG_SHADOWING, POINT, SHARED, VARIANCE, Work, X, Y
from fusiond.estimator.kernels.modes import best_count, blend, keep
from fusiond.estimator.kernels.refine import refine
from fusiond.estimator.kernels.starts import SOURCES, copy_mode, draw_start

NEGLIGIBLE = 6.0  # in log probability: a quarter of a percent
SUSPECT = 2.3  # standard deviations: one right fit in a hundred looks this bad
SHARP = 0.003  # of the span: an exact fit that is pinned down this well is no accident
PATIENCE = 4  # starts in a row, for each transmitter, that find nothing better
ROUNDS = 4  # each twice as patient as the last, while nothing fits


@kernel
def attempt(work: Work, count: int, cutoff: float, damping: float) -> bool:
    """Refines POINT and files the result. Returns whether that count now fits clearly better."""
    tally, least, unit = work.counts[count], math.inf, 1.0
    for m in range(tally.modes):
        least = min(least, work.modes[count, m].cost)
        unit = max(1.0, work.modes[count, 0].misfit / len(work.sensors))
    work.state[0].starts += 1
    cost = refine(work, count, min(cutoff, least + NEGLIGIBLE * unit), damping)
    if not cost < math.inf:
        return False
    log_evidence = weigh(work, count, cost)
    if not log_evidence > -math.inf:
        return False
    keep(work, count, cost, log_evidence)
    return cost < least - 0.1 * unit


@kernel
def fits(work: Work, count: int) -> bool:
    if count < 0 or work.counts[count].modes == 0:
        return False
    return strain(work, count, work.modes[count, 0].misfit) < SUSPECT


@kernel
def is_sharp(work: Work, count: int) -> bool:
    """Whether the best mode fits, and so precisely that no other is worth looking for."""
    if not fits(work, count):
        return False
    mode, limit = work.mode_points[count, 0], SHARP * work.state[0].span
    for at in range(SHARED, SHARED + 3 * count, 3):
        if mode[VARIANCE, at + X] + mode[VARIANCE, at + Y] > limit * limit:
            return False
    return bool(mode[POINT, LOG_SHADOWING] < math.log(0.1))


@kernel
def rival_cutoff(work: Work, count: int) -> float:
    """The cost above which a fit of this count cannot matter beside the best one so far."""
    best, shadowing = best_count(work), work.unknowns[LOG_SHADOWING]
    if not fits(work, best) or shadowing.low < shadowing.high:
        return math.inf
    return float(work.modes[best, 0].cost + NEGLIGIBLE * (1 + 2 * max(best - count, 0)))


@kernel
def explore(work: Work, count: int, patience: int, removals: int) -> None:
    """Tries this count: by removals from the best modes of the next, then from drawn starts."""
    sources = work.state[0].sources
    removals = min(removals, work.counts[count + 1].modes) if count < work.state[0].most else 0
    removals *= count + 1
    turn = idle = 0
    while removals > 0 or (idle < patience and not is_sharp(work, count)):
        if removals > 0:
            removals -= 1
            copy_mode(work, count + 1, removals // (count + 1), removals % (count + 1))
        else:
            while not sources >> (turn % SOURCES) & 1:
                turn += 1
            draw_start(work, count, turn % SOURCES)
            turn += 1
            idle += 1
        if attempt(work, count, rival_cutoff(work, count), 10.0):
            idle = 0


@entry
def search(work: Work, start_count: int, thorough: bool) -> int:
    """Solves the problem, from POINT if `start_count` ≥ 0, and returns the count, or -1.

    Leaves the answer in POINT, VARIANCE and COVARIANCE, and its predictions in the sensors.
    Unless `thorough`, it only refines the start.
    """
    state, point = work.state[0], work.vectors[POINT]
    lowest = min(state.fewest, 1)
    settled = not thorough
    if start_count >= 0:
        before = point[LOG_SHADOWING]
        surprise = evaluate(work, point, start_count)
        attempt(work, start_count, math.inf, 0.01)
        if thorough and start_count >= state.fewest and fits(work, start_count):
            fitted = work.counts[start_count].fitted
            surprise -= work.modes[start_count, 0].cost
            rise = work.mode_points[start_count, 0, POINT, LOG_SHADOWING] - before
            settled = is_sharp(work, start_count) or (
                surprise < 3 * fitted + 2 * NEGLIGIBLE
                and rise * math.sqrt(max(len(work.sensors) - fitted, 1.0)) < SUSPECT
            )
            if settled and start_count < state.most:
                explore(work, start_count + 1, 2, 0)
            if settled and start_count > state.fewest:
                explore(work, start_count - 1, 0, 1)
            settled = settled and best_count(work) == start_count

    patience = PATIENCE
    for _ in range(0 if settled else ROUNDS):
        state.searched = 1
        top = lowest
        for top in range(lowest, state.most + 1):
            best = best_count(work)
            exact = best >= 0 and best < top and is_sharp(work, best)
            explore(work, top, 2 if exact else max(patience * top, 1), 0)
            best = best_count(work)
            if 0 <= best < top and fits(work, best):
                lead = work.counts[best].log_evidence - work.counts[top].log_evidence
                known = work.unknowns[LOG_SHADOWING].low == work.unknowns[LOG_SHADOWING].high
                if exact or best < top - 1 or (known and lead > 0):
                    break
        for count in range(top - 1, max(best_count(work) - 1, state.fewest) - 1, -1):
            explore(work, count, 0, 2)
        if fits(work, best_count(work)):
            break
        patience *= 2

    count = best_count(work)
    if count >= 0:
        blend(work, count)
        evaluate(work, point, count)
        state.strain = strain(work, count, state.misfit)
    return count
