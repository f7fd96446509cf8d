"""This module finds where joints that have no drive come to rest."""

import numpy as np

from arm_control.maths.arrays import Array, Mask, Records
from arm_control.maths.differences import jacobian
from arm_control.model.dynamics import Dynamics
from arm_control.model.kinematics import of_joints

# A step of the search goes at most this far, in rad. Gravity's sine is still nearly straight there.
_STRIDE = 0.5
# A stiffness below this, in N·m/rad, is rounding: gravity does not act on that joint.
_NO_STIFFNESS = 1e-6
# The search ends at a step this short, in rad.
_SETTLED = 1e-10
# A dozen strides make a whole turn, and Newton's method then needs a few more.
_MOST_STEPS = 40


def passive_of(bodies: Records) -> Mask:
    """Return the mask of the joints that have no drive, shape (n,)."""
    return np.asarray(of_joints(bodies, "effort") == 0)


def resting_posture(bodies: Records, q: Array, hanging: bool = True) -> Array:
    """Move only the passive joints, to where gravity leaves them still.

    Args:
        bodies: The model of the arm.
        q: The joint positions to start from, in rad or m, shape (n,).
        hanging: Whether to go downhill, as the joints would. If not, the result is the nearest
            equilibrium, which may be unstable.

    Returns:
        The joint positions, shape (n,). A joint that runs into a limit rests there.
    """
    passive = passive_of(bodies)
    lower, upper, units = (of_joints(bodies, name)[passive] for name in ("lower", "upper", "unit"))
    terms = Dynamics(bodies)
    q = q.copy()

    def slope(scaled: Array) -> Array:
        """Return the derivative of the potential energy by the passive joints, in J/rad."""
        moved = q.copy()
        moved[passive] = scaled * units
        return np.asarray(terms.update(moved, 0 * moved).gravity[passive] * units)

    for _ in range(_MOST_STEPS if passive.any() else 0):
        before = q[passive]
        stiffness, modes = np.linalg.eigh(jacobian(slope, before / units))
        slopes = slope(before / units) @ modes
        weak = np.abs(stiffness) < _NO_STIFFNESS
        steps = -slopes / np.where(weak, _NO_STIFFNESS, stiffness)
        if hanging:  # Newton's step would lead up to the top of a hill.
            steps = np.where(stiffness < -_NO_STIFFNESS, -np.copysign(_STRIDE, slopes), steps)
        step = modes @ np.where(weak & (np.abs(slopes) < _NO_STIFFNESS), 0.0, steps)
        step /= max(np.abs(step).max() / _STRIDE, 1.0)
        q[passive] = np.clip(before + step * units, lower, upper)
        if np.abs((q[passive] - before) / units).max() < _SETTLED:
            break
    return q


def passive_acceleration(M: Array, bias: Array, passive: Mask) -> tuple[Array, Array]:
    """Return how the passive joints answer the others, as ``ddq = coupling @ ddq + free``.

    Args:
        M: The mass matrix, shape (n, n).
        bias: The efforts that give no acceleration, in N·m or N, shape (n,).
        passive: The mask of the passive joints, shape (n,).

    Returns:
        ``coupling``, shape (n, n), which passes the driven joints' accelerations through, and has
        zeros in the passive columns; and ``free``, shape (n,), the accelerations if those are held.
        The driven joints then need the efforts ``M @ (coupling @ ddq + free) + bias``.
    """
    driven = np.diag(~passive)
    equations = np.where(passive[:, None], M, driven)
    solved = np.linalg.solve(equations, np.column_stack([driven, -bias * passive]))
    return solved[:, :-1], solved[:, -1]
