"""Gram-Schmidt."""

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array, as_array

_DEPENDENT = 1e-13  # What is left of a unit vector when only rounding sets it apart.


def gram_schmidt(vectors: ArrayLike) -> Array:
    """Return orthonormal rows that span the rows of ``vectors``, dropping dependent ones."""
    basis: list[Array] = []
    amplification = 1.0
    for row in as_array(vectors, "vectors", None, None):
        if not row.any():
            continue
        row = row / np.abs(row).max()
        row /= np.linalg.norm(row)
        noise = _DEPENDENT + amplification * 1e-15
        for _ in range(2):  # The second pass removes what rounding left of the first.
            for unit in basis:
                row -= (unit @ row) * unit
        left = float(np.linalg.norm(row))
        if left > noise and len(basis) < len(row):
            basis.append(row / left)
            # A direction found from a small remainder is that much less certain.
            amplification = max(amplification, 1 / left)
    if not basis:
        raise ArmControlError("the directions span nothing; give at least one non-zero vector")
    return np.array(basis)
