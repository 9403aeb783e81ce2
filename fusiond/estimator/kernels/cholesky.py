"""Cholesky's method for the small matrices here, where a call into LAPACK costs more than it."""

import math

from fusiond.arrays import Floats
from fusiond.compiled.compiling import kernel
from fusiond.compiled.lanes import DOUBLES, load, store
from fusiond.estimator.kernels.memory import FACTOR, HESSIAN

PINNED = 1e60  # on the diagonal, it holds an unknown still


@kernel
def factorise(matrices: Floats, diagonal: Floats, size: int) -> None:
    """U with Uᵀ·U = Hessian + diagonal, from their upper halves. U's diagonal is kept inverted."""
    for i in range(size):
        inverse = 0.0
        for j in range(i - i % DOUBLES, size, DOUBLES):
            row = load(matrices, (HESSIAN, i, j))
            for k in range(i):
                row -= matrices[FACTOR, k, i] * load(matrices, (FACTOR, k, j))
            if j <= i:
                store(matrices, (FACTOR, i, j), row)
                # Rounding can leave nothing of a direction that the readings do not fix.
                pivot = max(matrices[FACTOR, i, i], 1e-14 * matrices[HESSIAN, i, i])
                inverse = 1 / math.sqrt(pivot + diagonal[i])
            store(matrices, (FACTOR, i, j), row * inverse)
        matrices[FACTOR, i, i] = inverse


@kernel
def solve_lower(matrices: Floats, vector: Floats, size: int) -> None:
    """vector ← U⁻ᵀ·vector"""
    for i in range(size):
        rest = vector[i]
        for k in range(i):
            rest -= matrices[FACTOR, k, i] * vector[k]
        vector[i] = rest * matrices[FACTOR, i, i]


@kernel
def solve_upper(matrices: Floats, vector: Floats, size: int) -> None:
    """vector ← U⁻¹·vector"""
    for i in range(size - 1, -1, -1):
        known = vector[i] = vector[i] * matrices[FACTOR, i, i]
        for k in range(i):
            vector[k] -= matrices[FACTOR, k, i] * known
