"""Kernels multiply small matrices with these, in tiles of four rows by four columns.

At these sizes a BLAS call costs more than the arithmetic, and the compiler's own vector loops
spend their time on set-up. A padded matrix has columns of zeros added, up to a multiple of four.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline
from arm_control.maths.simd import LANES, vectors


@register_jitable
def padded(rows: int, columns: int) -> Array:
    """Return a padded matrix of zeros. Both Python and a kernel that allocates may call this."""
    return np.zeros((rows, (columns + LANES - 1) // LANES * LANES))


@inline
def _tile(C: Any, A: Array, B: Any, i: int, j: int, adding: bool) -> None:
    """Compute rows ``i`` to ``i + 3`` of A' B in SIMD vector ``j``, loading each of B's once."""
    a = b = c = d = 0.0
    for k in range(len(B)):
        a += A[k, i] * B[k, j]
        b += A[k, i + 1] * B[k, j]
        c += A[k, i + 2] * B[k, j]
        d += A[k, i + 3] * B[k, j]
    C[i, j] = C[i, j] + a if adding else a
    if i + 1 < len(C):
        C[i + 1, j] = C[i + 1, j] + b if adding else b
    if i + 2 < len(C):
        C[i + 2, j] = C[i + 2, j] + c if adding else c
    if i + 3 < len(C):
        C[i + 3, j] = C[i + 3, j] + d if adding else d


@inline
def product(C: Array, A: Array, B: Array) -> None:
    """Set C = A' B, for padded matrices."""
    for block in range((len(C) + LANES - 1) // LANES):
        for j in range(C.shape[1] // LANES):
            _tile(vectors(C), A, vectors(B), LANES * block, j, False)


@inline
def add_lower_product(C: Array, A: Array, B: Array) -> None:
    """Add A' B to C on and below the diagonal, for padded matrices. The rest of C is spoiled."""
    for block in range((len(C) + LANES - 1) // LANES):
        for j in range(block + 1):
            _tile(vectors(C), A, vectors(B), LANES * block, j, True)


@inline
def solve_columns(X: Array, L: Array, B: Array, weight: float) -> None:
    """Set X = weight * inverse(A) B, for padded B and X, given the factor ``L`` of A."""
    n, x, b = len(B), vectors(X), vectors(B)
    for j in range(b.shape[1]):
        for i in range(n):
            total = b[i, j]
            for k in range(i):
                total -= L[i, k] * x[k, j]
            x[i, j] = total
        for i in range(n - 1, -1, -1):
            total = weight * L[i, i] * x[i, j]
            for k in range(i + 1, n):
                total -= L[k, i] * x[k, j]
            x[i, j] = total
