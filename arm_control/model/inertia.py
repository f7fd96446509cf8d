"""This module judges a robot by its mass matrices at sampled poses."""

from collections.abc import Sequence

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.model.description import Joint

_STIFFEST = 1.5  # An explicit step diverges once damping * dt / inertia passes 2.


class MasslessError(ArmControlError):
    """This error says that a robot can move without moving any mass."""


def require_inertia(joints: Sequence[Joint], inertia: Array, units: Array) -> None:
    """Refuse a robot that can move without moving any mass: it has no dynamics.

    Args:
        joints: The driven joints.
        inertia: The mass matrices at some poses, shape (k, n, n).
        units: Each joint's unit of motion, in rad or m, shape (n,).
    """
    M = inertia * np.outer(units, units)
    for i in reversed(range(len(joints))):
        if np.linalg.eigvalsh(M[:, i:, i:]).min() <= 1e-13 * np.abs(M).max():
            joint = joints[i]
            raise MasslessError(
                f"joint {joint.name!r} moves a massless body: link {joint.child!r} has no "
                "positive mass or inertia along it; give the link an <inertial>"
            )


def stabilising_armature(inertia: Array, damping: Array) -> Array:
    """Return the inertia to add to each joint for a step of its damping to be stable, shape (n,).

    Args:
        inertia: The mass matrices at some poses, shape (k, n, n).
        damping: Each joint's viscous damping times the step's length, shape (n,).
    """
    armature = np.zeros(len(damping))
    for _ in range(np.count_nonzero(damping)):
        inverse = np.linalg.inv(inertia + np.diag(armature))
        stiffness = inverse * np.sqrt(np.outer(damping, damping))
        if np.linalg.eigvalsh(stiffness).max() <= _STIFFEST:
            break
        worst = np.argmax(stiffness.diagonal(0, 1, 2).max(axis=0) * (armature == 0))
        armature[worst] = damping[worst]
    return armature
