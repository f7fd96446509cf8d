"""These functions bound how fast the joints head for a position, under every law."""

import math
from typing import NamedTuple

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import FLOAT, Array, Records
from arm_control.maths.jit import Packed, inline, routine, step_kernel
from arm_control.maths.signatures import Vector
from arm_control.maths.vec3 import norm
from arm_control.model.dynamics import Terms
from arm_control.model.kinematics import tip_velocity
from arm_control.model.scales import LEAST_SPARE

SPEED_SHARE = 0.9
"""Laws ask for this much of a joint's speed limit, and leave the rest to their overshoot."""


class Gains(NamedTuple):
    """These are the feedback gains per unit inertia, and the speeds that feedback may ask for.

    Attributes:
        kp: The gain on position, 1/s².
        kv: The gain on velocity, 1/s.
        max_speed: The tip's greatest speed, m/s.
        max_angular_speed: The greatest speed of rotation, rad/s.
    """

    kp: float
    kv: float
    max_speed: float
    max_angular_speed: float

    def slowed(self, scale: float) -> "Gains":
        """Return the gains of the same loop with its bandwidth multiplied by ``scale``."""
        return Gains(self.kp * scale**2, *(value * scale for value in self[1:]))


def spare_effort(limit: Array, gravity: Array) -> Array:
    """Return what each drive has left for braking once it holds the arm up, N·m or N.

    Args:
        limit: The effort limits, N·m or N, shape (n,).
        gravity: The efforts that hold the arm up, in the same units and shape.
    """
    return np.asarray(np.maximum(limit - np.abs(np.nan_to_num(gravity)), LEAST_SPARE * limit))


@inline
def stopping_speed(body: Records, inertia: float, gravity: float, distance: float) -> float:
    """Return the speed from which half of a joint's spare effort stops it within ``distance``."""
    spare = max(body.effort - abs(gravity), LEAST_SPARE * body.effort)
    return math.sqrt(spare / inertia * max(distance, 1e-12))


@routine
def approach(terms: Terms, gains: Gains, q: Array, goal: Array, velocity: Array) -> None:
    """Fill in kp / kv (goal - q), slowed as a whole until it is within every speed limit."""
    bodies, frames, M, gravity, _ = terms
    share = 1.0
    for i in range(len(q)):
        body = bodies[i]
        distance = abs(goal[i] - q[i])
        velocity[i] = gains.kp / gains.kv * (goal[i] - q[i])
        allowed = min(SPEED_SHARE * body.speed, stopping_speed(body, M[i, i], gravity[i], distance))
        if not body.prismatic:
            allowed = min(allowed, gains.max_angular_speed)
        share = min(share, allowed / (abs(velocity[i]) + 1e-300))
    share = min(share, gains.max_speed / (norm(tip_velocity(frames, velocity)[0]) + 1e-300))
    for i in range(len(q)):
        velocity[i] *= share


def approach_velocity(terms: Packed, gains: Packed, q: Array, goal: Array, velocity: Array) -> None:
    """Fill in the joint velocities with which to head for a position, as `approach` does.

    Args:
        terms: The `Terms` of the dynamics at ``q``.
        gains: The `Gains` in use.
        q: The joint positions, rad or m, shape (n,).
        goal: The joint positions to head for, in the same units and shape.
        velocity: It is filled with the result, rad/s or m/s, shape (n,).

    Raises:
        ArmControlError: ``q`` or ``goal`` is not a 1-D array.
    """
    # A user's law may call this, with arrays in any layout.
    q = np.ascontiguousarray(q, FLOAT)
    goal = np.ascontiguousarray(goal, FLOAT)
    if q.ndim != 1 or goal.ndim != 1:
        raise ArmControlError(f"q and goal must be 1-D, got shapes {q.shape} and {goal.shape}")
    _approach(terms, gains, q, goal, velocity)


@step_kernel
def _approach(terms: Terms, gains: Gains, q: Vector, goal: Vector, velocity: Vector) -> None:
    approach(terms, gains, q, goal, velocity)
