"""The `auto` method: a cheap look round the previous estimate, or a search count by count."""

import math

from fusiond.compiled.compiling import entry, kernel
from fusiond.compiled.reference import by_reference
from fusiond.estimator.kernels.cost import evaluate, freedom
from fusiond.estimator.kernels.evidence import BEND, allow_for_rings, strain, weigh
from fusiond.estimator.kernels.hiding import weigh_hidden
from fusiond.estimator.kernels.memory import LOG_SHADOWING, POINT, SHARED, VARIANCE, Work, X, Y
from fusiond.estimator.kernels.modes import best_count, blend, copy_mode, keep
from fusiond.estimator.kernels.refine import refine
from fusiond.estimator.kernels.sampler import sample
from fusiond.estimator.kernels.starts import SOURCES, draw_start, mirror

# Tasks: refine the start alone; also sample the best fit so far; the whole method; and that with
# a cold search however well the start fits, but only as far as the modes.
REFINE, CONCLUDE, SEARCH, FIND = range(4)

NEGLIGIBLE = 6.0  # in log probability: a quarter of a percent
SUSPECT = 2.3  # standard deviations: one right fit in a hundred looks this bad
BAD = 4.0  # three in 100,000 do
SHARP = 0.003  # of the box: an exact fit that is pinned down this well is no accident
QUIET = 0.05  # of a level, or 0.2 dB: with less noise, a posterior is Gaussian or a thin ridge
PATIENCE = 4  # starts in a row, for each transmitter, that find nothing better
MOST_PATIENCES = 8  # so that a search ends even while it goes on improving
ROUNDS = 5  # each twice as patient as the last, while nothing fits
COLD_STRIDE, WARM_STRIDE = 20, 4  # the sampler's steps between snapshots


@kernel
def fits(work: Work, count: int) -> bool:
    if count < 0 or work.counts[count].modes == 0:
        return False
    return strain(work.given[0], count, work.modes[count, 0].misfit) < SUSPECT


@kernel
def is_narrow(work: Work, count: int) -> bool:
    mode = work.mode_points[count, 0]
    for at in range(SHARED, SHARED + 3 * count, 3):
        if mode[VARIANCE, at + X] + mode[VARIANCE, at + Y] > SHARP * SHARP:
            return False
    return True


@kernel
def is_exact(work: Work, count: int) -> bool:
    """Whether the best mode fits, and so precisely that no other is worth looking for."""
    shadowing = work.unknowns[LOG_SHADOWING]
    # A free σ can make a near miss look like a fit.
    limit = math.log(QUIET if shadowing.low == shadowing.high else QUIET / 20)
    return (
        fits(work, count)
        and freedom(work.given[0], count) > 3
        and is_narrow(work, count)
        and work.mode_points[count, 0, POINT, LOG_SHADOWING] < limit
    )


@kernel
def cutoff(work: Work, count: int) -> tuple[float, float]:
    """The costs below which a fit of this count matters at all, and is clearly the best yet."""
    least, unit = math.inf, 1.0
    for m in range(work.counts[count].modes):
        least = min(least, work.modes[count, m].cost)
        unit = max(1.0, work.modes[count, 0].misfit / work.given[0].sensors)
    matters = least + NEGLIGIBLE * unit
    best, shadowing = best_count(work), work.unknowns[LOG_SHADOWING]
    if fits(work, best) and shadowing.low == shadowing.high:
        margin = NEGLIGIBLE * (1 + 2 * max(best - count, 0))
        matters = min(matters, work.modes[best, 0].cost + margin)
    return matters, least - 0.1 * unit


@kernel
def explore(work: Work, count: int, given_start: bool, removals: int, patience: int) -> None:
    """Tries this count: from POINT, by removals from the next count's modes, from drawn starts."""
    given, above = work.given[0], count + 1
    removals = min(removals, work.counts[above].modes * above) if count < given.most else 0
    removed = turn = idle = 0
    deepest = math.inf
    while given_start or removed < removals or (idle < patience and not is_exact(work, count)):
        damping = 10.0
        if given_start:
            given_start, damping = False, 0.01
        elif removed < removals:
            mode = removed // above
            copy_mode(work, above, mode, (work.modes[above, mode].faintest + removed) % above)
            removed += 1
        else:
            draw_start(work, count, turn % SOURCES)
            turn += 1
            idle += 1
        matters, better = cutoff(work, count)
        cost = refine(work, count, matters, damping)
        if cost < math.inf:
            log_evidence = weigh(work, count, cost, BEND)
            if log_evidence > -math.inf:
                keep(work, count, cost, log_evidence)
                # A minimum can be deep yet too narrow to be kept, and then found again and again.
                if cost < min(better, deepest - 0.1) and turn < MOST_PATIENCES * patience:
                    idle, deepest = 0, cost


@kernel
def follow(work: Work, count: int, log_shadowing_before: float) -> bool:
    """Looks round the refined previous estimate. Returns whether that settles the window."""
    given = work.given[0]
    for _ in range(2 if count >= given.fewest else 0):
        if count < given.most:
            explore(work, count + 1, False, 0, 1 if is_exact(work, count) else 2)
        if count > given.fewest:
            explore(work, count - 1, False, 1, 0)
        explore(work, count, False, 0, 2)  # for the ellipses' sake: there may be other modes
        best = best_count(work)
        if best == count or best < 0:
            if not fits(work, best):
                return False
            rise = work.mode_points[best, 0, POINT, LOG_SHADOWING] - log_shadowing_before
            return bool(rise * math.sqrt(freedom(given, best)) < SUSPECT)
        count = best
    return False


@kernel
def climb(work: Work, patience: int, shadowing_known: bool) -> int:
    """Tries one count after another while more might be better. Returns the last."""
    top = min(work.given[0].fewest, 1)
    while True:
        best = best_count(work)
        exact = best < top and is_exact(work, best)
        explore(work, top, False, 0, 2 if exact else max(patience * top, 1))
        best = best_count(work)
        if top == work.given[0].most:
            return int(top)
        if best < top and fits(work, best):
            lead = work.counts[best].log_evidence - work.counts[top].log_evidence
            if (
                exact
                or (shadowing_known and lead > 0)
                or top - best >= (2 if shadowing_known else 4)
            ):
                return int(top)
        top += 1


@kernel
def search_cold(work: Work) -> None:
    given, shadowing = work.given[0], work.unknowns[LOG_SHADOWING]
    known = shadowing.low == shadowing.high
    # Where σ is free, a poor minimum passes for shadowing and no later round would follow.
    patience = PATIENCE if known else 2 * PATIENCE
    for round_number in range(ROUNDS):
        top = climb(work, patience, known)
        for count in range(top - 1, max(best_count(work) - 1, given.fewest) - 1, -1):
            explore(work, count, False, 2 * (count + 1), 0)
        best = best_count(work)
        # A fit that is only a little too poor may be chance, and gets only one more round.
        tolerated = BAD if round_number else SUSPECT
        if best >= 0 and strain(given, best, work.modes[best, 0].misfit) < tolerated:
            return
        patience *= 2


@kernel
def conclude(work: Work, count: int, stride: int) -> None:
    """From the modes of the chosen count to a place and a spread for each transmitter."""
    for n in range(count):
        if mirror(work, count, n):
            explore(work, count, True, 0, 0)
    if count > 0 and work.given[0].may_hide:
        weigh_hidden(work, count)
    best_point = work.mode_points[count, 0, POINT]
    evaluate(work, best_point, count)
    quiet = work.state[0].log_variances < 2 * work.given[0].sensors * math.log(QUIET)
    if quiet or is_narrow(work, count):
        blend(work, count)
    else:
        sample(work, count, stride)
        evaluate(work, best_point, count)
    allow_for_rings(work, count)


@entry
def search(memory: Work, start_count: int, task: int) -> int:
    """Solves the problem, from POINT if `start_count` ≥ 0, and returns the count, or -1.

    Leaves the answer in POINT, VARIANCE and COVARIANCE, and the best fit's predictions in the
    sensors. Fits from earlier calls with the same memory stay in the running.
    """
    work: Work = by_reference(memory)
    settled = False
    if start_count >= 0:
        before = work.vectors[POINT, LOG_SHADOWING]
        explore(work, start_count, True, 0, 0)
        settled = task == SEARCH and follow(work, start_count, before)
    if task >= SEARCH and not settled:
        search_cold(work)

    count = best_count(work)
    if count >= 0:
        if task in (REFINE, FIND):
            copy_mode(work, count, 0, -1)
        else:
            conclude(work, count, WARM_STRIDE if settled else COLD_STRIDE)
        work.state[0].strain = strain(work.given[0], count, work.modes[count, 0].misfit)
    return count
