"""Levenberg–Marquardt within box bounds."""

import math

from fusiond.compiled.compiling import kernel
from fusiond.estimator.kernels.cholesky import PINNED, factorise, solve_lower, solve_upper
from fusiond.estimator.kernels.cost import evaluate, linearise
from fusiond.estimator.kernels.memory import (
    DIAGONAL,
    GRADIENT,
    HESSIAN,
    LOG_SHADOWING,
    POINT,
    SHARED,
    STEP,
    TARGET,
    TRIAL,
    Work,
)

TOLERANCE = 2e-3  # of the cost: what is left is a twentieth of a standard deviation
MOST_STEPS = 200


@kernel
def propose(work: Work, size: int, damping: float) -> float:
    """Puts a damped step within the bounds into TRIAL, and returns the gain that it promises."""
    vectors, matrices, unknowns = work.vectors, work.matrices, work.unknowns
    point, gradient, step = vectors[POINT], vectors[GRADIENT], vectors[STEP]
    diagonal, target = vectors[DIAGONAL], vectors[TARGET]
    for i in range(size):
        unknown = unknowns[i]
        wall = unknown.low if gradient[i] > 0 else unknown.high
        if point[i] == wall or unknown.low == unknown.high:
            diagonal[i], target[i] = PINNED, 0.0
        else:
            diagonal[i], target[i] = damping / (unknown.scale * unknown.scale), -gradient[i]

    for _ in range(4):
        factorise(matrices, diagonal, size)
        for i in range(size):
            step[i] = target[i]
        solve_lower(matrices, step, size)
        solve_upper(matrices, step, size)
        # Cutting one unknown's step short spoils the others', so pin it and solve again.
        crossed = False
        for i in range(size):
            inside = min(max(point[i] + step[i], unknowns[i].low), unknowns[i].high)
            if diagonal[i] != PINNED and inside != point[i] + step[i] and i != LOG_SHADOWING:
                diagonal[i], target[i] = PINNED, PINNED * (inside - point[i]) * (1 + 1e-12)
                crossed = True
            vectors[TRIAL, i] = inside
        if not crossed:
            break

    gain = 0.0
    for i in range(size):
        step[i] = vectors[TRIAL, i] - point[i]
        slope = gradient[i] + 0.5 * matrices[HESSIAN, i, i] * step[i]
        for j in range(i):
            slope += matrices[HESSIAN, i, j] * step[j]
        gain -= slope * step[i]
    return gain


@kernel
def refine(work: Work, count: int, cutoff: float, damping: float) -> float:
    """Moves POINT to a local minimum, leaves it linearised, and returns its cost.

    Gives up, and returns infinity, once it is plain that the cost will stay above `cutoff`.
    """
    state, size = work.state[0], SHARED + 3 * count
    point, trial = work.vectors[POINT], work.vectors[TRIAL]
    for i in range(size):
        point[i] = min(max(point[i], work.unknowns[i].low), work.unknowns[i].high)
    cost = evaluate(work, point, count)
    if not cost < math.inf:
        return math.inf
    misfit, stalls = state.misfit, 0
    linearise(work, point, count)
    for _ in range(MOST_STEPS):
        # The residuals' own size is the yardstick, whatever σ is said to be.
        unit = max(1e-5, misfit / work.given[0].sensors)
        promised = propose(work, size, damping * unit)
        if 0 <= promised < TOLERANCE * unit:
            break
        trial_cost = evaluate(work, trial, count) if promised > 0 else math.inf
        gain = cost - trial_cost
        if not gain > 0:
            damping = max(4 * damping, 1e-3)
            continue
        cost, misfit = trial_cost, state.misfit
        for i in range(size):
            point[i] = trial[i]
        stalls = stalls + 1 if gain < 0.03 * (cost - cutoff) else 0
        if stalls == 2:
            return math.inf
        linearise(work, point, count)
        if gain > 0.6 * promised:
            damping *= 0.25
        elif gain < 0.25 * promised:
            damping *= 3
    return evaluate(work, point, count)  # the last step may have been one that was turned down
