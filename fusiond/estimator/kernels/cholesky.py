"""Cholesky's method for the small matrices here, where a call into LAPACK costs more than it."""

import math

from fusiond.estimator.kernels.compiling import kernel
from fusiond.estimator.kernels.layout import FACTOR, HESSIAN
from fusiond.estimator.problem import Floats

PINNED = 1e60  # on the diagonal, it holds an unknown still


@kernel
def factorise(matrices: Floats, diagonal: Floats, size: int) -> None:
    """L with L·Lᵀ = Hessian + diagonal, from their lower halves. L's diagonal is kept inverted."""
    for i in range(size):
        for j in range(i + 1):
            rest = matrices[HESSIAN, i, j]
            for k in range(j):
                rest -= matrices[FACTOR, i, k] * matrices[FACTOR, j, k]
            if j < i:
                matrices[FACTOR, i, j] = rest * matrices[FACTOR, j, j]
            else:
                # Rounding can leave nothing of a direction that the readings do not fix.
                rest = max(rest, 1e-14 * matrices[HESSIAN, i, i])
                matrices[FACTOR, i, i] = 1 / math.sqrt(rest + diagonal[i])


@kernel
def solve_lower(matrices: Floats, vector: Floats, size: int) -> None:
    """vector ← L⁻¹·vector"""
    for i in range(size):
        rest = vector[i]
        for k in range(i):
            rest -= matrices[FACTOR, i, k] * vector[k]
        vector[i] = rest * matrices[FACTOR, i, i]


@kernel
def solve_upper(matrices: Floats, vector: Floats, size: int) -> None:
    """vector ← L⁻ᵀ·vector"""
    for i in range(size - 1, -1, -1):
        rest = vector[i]
        for k in range(i + 1, size):
            rest -= matrices[FACTOR, k, i] * vector[k]
        vector[i] = rest * matrices[FACTOR, i, i]
