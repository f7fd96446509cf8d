"""Kernels solve small symmetric systems with these: LDL' factors, two QP solvers and an SVD."""

import math

from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline, routine


@inline
def copy(out: Array, source: Array) -> None:
    """Copy the vector ``source`` into ``out``. Assigning to a slice would allocate."""
    for i in range(len(out)):
        out[i] = source[i]


@inline
def inner(a: Array, b: Array) -> float:
    """Return the dot product of two vectors, over the length of ``b``."""
    total = 0.0
    for i in range(len(b)):
        total += a[i] * b[i]
    return total


@inline
def _eliminate(A: Array, L: Array, j: int) -> float:
    """Fill row ``j`` of the factor and return its pivot. The upper triangle keeps D L'."""
    pivot = A[j, j]
    for i in range(j):
        entry = A[j, i]
        for k in range(i):
            entry -= L[i, k] * L[k, j]
        L[i, j], L[j, i] = entry, entry * L[i, i]
        pivot -= entry * entry * L[i, i]
    return pivot


@inline
def factor(A: Array, L: Array) -> None:
    """Factor a positive definite A as L D L'. The array ``L`` gets 1/D on its diagonal."""
    for j in range(len(A)):
        L[j, j] = 1.0 / _eliminate(A, L, j)


@inline
def solve(L: Array, x: Array) -> None:
    """Replace ``x`` by inverse(A) x, given the factor of A."""
    n = len(x)
    for i in range(n):
        total = x[i]
        for k in range(i):
            total -= L[i, k] * x[k]
        x[i] = total
    for i in range(n - 1, -1, -1):
        total = x[i] * L[i, i]
        for k in range(i + 1, n):
            total -= L[k, i] * x[k]
        x[i] = total


@inline
def box_qp(H: Array, g: Array, lower: Array, upper: Array, x: Array, L: Array, work: Array) -> bool:
    """Minimise x'Hx/2 + g'x between bounds, by an active-set method.

    Args:
        H: The Hessian, shape (n, n).
        g: The gradient at zero, shape (n,).
        lower: The least value of each entry of x, shape (n,).
        upper: The greatest value of each, shape (n,).
        x: It is filled with the solution, shape (n,).
        L: It is filled with the factor of the free block, shape (n, n). `solve` with that gives
            zero in the clamped rows.
        work: Scratch, shape (2, n).

    Returns:
        False if H is not positive definite, and otherwise True.
    """
    n = len(g)
    step, side = work[0], work[1]  # side: -1 at the lower bound, +1 at the upper, 0 if free
    for i in range(n):
        x[i], side[i] = min(max(0.0, lower[i]), upper[i]), 0.0
    for _ in range(4 * n + 4):
        for i in range(n):
            pivot = _eliminate(H, L, i)
            if side[i] == 0.0 and not pivot > 0.0:
                return False
            L[i, i] = 1.0 / pivot if side[i] == 0.0 else 0.0
            step[i] = -g[i] - inner(H[i], x)
        solve(L, step)

        share, blocking = 1.0, -1
        for i in range(n):
            room = (upper[i] if step[i] > 0.0 else lower[i]) - x[i]
            if abs(step[i]) * share > abs(room):
                share, blocking = abs(room / step[i]), i
        for i in range(n):
            x[i] += share * step[i]
        if blocking >= 0:
            side[blocking] = math.copysign(1.0, step[blocking])
            continue

        pull, released = 0.0, -1
        for i in range(n):
            if side[i] != 0.0:
                inwards = side[i] * (g[i] + inner(H[i], x))
                if inwards > pull:
                    pull, released = inwards, i
        if released < 0:
            break
        side[released] = 0.0
    return True


@routine
def remove_along(rows: Array, n: int, x: Array) -> None:
    """Subtract from ``x`` its projection on rows whose first ``n`` entries are orthonormal."""
    for k in range(len(rows)):
        overlap = inner(x, rows[k, :n])
        for j in range(len(x)):
            x[j] -= overlap * rows[k, j]


@routine
def orthogonalise_rows(A: Array, n: int) -> None:
    """Rotate rows until their first ``n`` columns are orthogonal: the one-sided Jacobi SVD.

    Those columns, J = U S V', become S V' with the longest row first. Any further column b
    is carried along and becomes U' b.
    """
    for _ in range(12):
        settled = True
        for i in range(len(A)):
            for j in range(i):
                a, b, mixed = 0.0, 0.0, 0.0
                for k in range(n):
                    a += A[j, k] * A[j, k]
                    b += A[i, k] * A[i, k]
                    mixed += A[j, k] * A[i, k]
                if a >= b and mixed * mixed <= 1e-28 * a * b + 1e-60:
                    continue
                settled = False
                # (c, s) is the eigenvector of [[a, mixed], [mixed, b]] with the larger value.
                half = 0.5 * (a - b)
                lead = abs(half) + math.sqrt(half * half + mixed * mixed) + 1e-150
                c, s = (lead, mixed) if half >= 0.0 else (mixed, lead)
                length = math.sqrt(c * c + s * s)
                c, s = c / length, s / length
                for k in range(A.shape[1]):
                    A[j, k], A[i, k] = c * A[j, k] + s * A[i, k], c * A[i, k] - s * A[j, k]
        if settled:
            return


@routine
def hildreth_qp(L: Array, rows: Array, responses: Array, x: Array) -> None:
    """Find the least ``x`` for which each row . x >= its bound, by Hildreth's method.

    That method is untroubled by rows that repeat, and ends even if they conflict.

    Args:
        L: The `factor` of the metric in which x is least, shape (n, n).
        rows: Each has n coefficients, the bound, and a zero that becomes its multiplier.
        responses: Scratch, at least as large as ``rows``.
        x: It is filled with the solution, shape (n,).
    """
    n = len(x)
    for j in range(n):
        x[j] = 0.0
    for k in range(len(rows)):
        copy(responses[k, :n], rows[k])
        solve(L, responses[k, :n])
        responses[k, n] = inner(rows[k], responses[k, :n]) + 1e-9
    for _ in range(60):
        largest = 0.0
        for k in range(len(rows)):
            change = max((rows[k, n] - inner(rows[k], x)) / responses[k, n], -rows[k, n + 1])
            if change:
                rows[k, n + 1] += change
                largest = max(largest, abs(change) * responses[k, n])
                for j in range(n):
                    x[j] += change * responses[k, j]
        if largest < 1e-3:
            return
