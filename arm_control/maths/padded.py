"""Kernels multiply small matrices with these, in tiles of four rows by eight columns.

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
def _put(C: Any, i: int, columns: tuple[int, int], sums: Any, adding: bool) -> None:
    """Store or add two SIMD vectors in row ``i``, if there is one. They may be the same vector."""
    if i < len(C):
        j, m = columns
        C[i, j], C[i, m] = (C[i, j] + sums[0], C[i, m] + sums[1]) if adding else sums


@inline
def _tiles(C: Any, A: Array, B: Any, i: int, count: int, adding: bool) -> None:
    """Compute rows ``i`` to ``i + 3`` of A' B in the first ``count`` SIMD vectors, two at a time.

    Eight sums are enough to keep the multipliers busy. An odd vector is paired with itself.
    """
    for pair in range((count + 1) // 2):
        j, m = 2 * pair, min(2 * pair + 1, count - 1)
        a = b = c = d = e = f = g = h = 0.0
        for k in range(len(B)):
            left, right = B[k, j], B[k, m]
            a, e = a + A[k, i] * left, e + A[k, i] * right
            b, f = b + A[k, i + 1] * left, f + A[k, i + 1] * right
            c, g = c + A[k, i + 2] * left, g + A[k, i + 2] * right
            d, h = d + A[k, i + 3] * left, h + A[k, i + 3] * right
        _put(C, i, (j, m), (a, e), adding)
        _put(C, i + 1, (j, m), (b, f), adding)
        _put(C, i + 2, (j, m), (c, g), adding)
        _put(C, i + 3, (j, m), (d, h), adding)


@inline
def product(C: Array, A: Array, B: Array) -> None:
    """Set C = A' B, for padded matrices."""
    for block in range((len(C) + LANES - 1) // LANES):
        _tiles(vectors(C), A, vectors(B), LANES * block, C.shape[1] // LANES, False)


@inline
def add_lower_product(C: Array, A: Array, B: Array) -> None:
    """Add A' B to C on and below the diagonal, for padded matrices. The rest of C is spoiled."""
    for block in range((len(C) + LANES - 1) // LANES):
        _tiles(vectors(C), A, vectors(B), LANES * block, block + 1, True)


@inline
def add_transposed(y: Array, A: Array, x: Array, scratch: Array) -> None:
    """Add A' x to the vector ``y``, for a padded A. ``scratch`` is a padded matrix of one row."""
    for j in range(A.shape[1] // LANES):
        total = 0.0
        for i in range(len(A)):
            total += x[i] * vectors(A)[i, j]
        vectors(scratch)[0, j] = total
    for j in range(len(y)):
        y[j] += scratch[0, j]


@inline
def solve_columns(X: Array, L: Array, B: Array, weight: float) -> None:
    """Set X = weight * inverse(A) B, for padded B and X, given the factor ``L`` of A.

    Each row waits for the one before. So two SIMD vectors are solved side by side, and each sum
    takes the newest row last.
    """
    n, x, b = len(B), vectors(X), vectors(B)
    for pair in range((b.shape[1] + 1) // 2):
        j, m = 2 * pair, min(2 * pair + 1, b.shape[1] - 1)
        for i in range(n):
            left, right = b[i, j], b[i, m]
            for k in range(i):
                left -= L[i, k] * x[k, j]
                right -= L[i, k] * x[k, m]
            x[i, j], x[i, m] = left, right
        for i in range(n - 1, -1, -1):
            scale = weight * L[i, i]
            left, right = scale * x[i, j], scale * x[i, m]
            for k in range(n - 1, i, -1):
                left -= L[k, i] * x[k, j]
                right -= L[k, i] * x[k, m]
            x[i, j], x[i, m] = left, right
