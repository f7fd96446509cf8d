"""This module orthonormalises vectors by the Gram-Schmidt process."""

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array, as_array

_ROUNDING = 2e-15  # A projection of a unit vector errs by about ten roundings of a double.


def gram_schmidt(vectors: ArrayLike) -> Array:
    """Return orthonormal rows that span the same space as some vectors.

    Args:
        vectors: The vectors as rows, shape (m, n). One that depends on those before it is dropped.

    Returns:
        An array of shape (rank, n).

    Raises:
        ArmControlError: The vectors are not a finite 2-D array, or are all zero.
    """
    basis: list[Array] = []
    remainders: list[float] = []
    for row in as_array(vectors, "vectors", None, None):
        if not row.any():
            continue
        row = row / np.abs(row).max()
        row /= np.linalg.norm(row)
        noise = _ROUNDING
        for _ in range(2):  # The second pass removes what rounding left of the first.
            for unit, remainder in zip(basis, remainders, strict=True):
                along = unit @ row
                row -= along * unit
                # A direction that came from a small remainder is that much less certain.
                noise += _ROUNDING * abs(along) / remainder
        left = float(np.linalg.norm(row))
        if left > noise and len(basis) < len(row):
            basis.append(row / left)
            remainders.append(left)
    if not basis:
        raise ArmControlError("the directions span nothing; give at least one non-zero vector")
    return np.array(basis)
