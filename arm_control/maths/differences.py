"""These functions estimate derivatives by central differences."""

from collections.abc import Callable
from typing import Any

import numpy as np

from arm_control.maths.arrays import Array


def jacobian(function: Callable[[Array], Any], z: Array) -> Array:
    """Return d ``function`` / dz at ``z``: shape (m, n), for m outputs and n entries of ``z``."""
    nudges = np.diag(1e-6 * np.maximum(1.0, np.abs(z)))
    columns = [np.subtract(function(z + h), function(z - h)) / (2 * h.sum()) for h in nudges]
    return np.array(columns).T


def gradient_and_hessian(function: Callable[[Array], float], z: Array) -> tuple[Array, Array]:
    """Return the gradient, shape (n,), and Hessian, shape (n, n), of a scalar function at ``z``.

    The function is evaluated n² + n + 1 times.
    """
    sizes = 1e-4 * np.maximum(1.0, np.abs(z))
    nudges, centre = np.diag(sizes), function(z)
    ahead, behind = (np.array([function(z + sign * h) for h in nudges]) for sign in (1, -1))
    bend = ahead + behind - 2 * centre
    hessian = np.diag(bend)
    for i, j in zip(*np.triu_indices(len(z), 1), strict=True):
        both = nudges[i] + nudges[j]
        joint_bend = function(z + both) + function(z - both) - 2 * centre
        hessian[i, j] = hessian[j, i] = (joint_bend - bend[i] - bend[j]) / 2
    return (ahead - behind) / (2 * sizes), hessian / np.outer(sizes, sizes)
