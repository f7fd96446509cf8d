"""A planned reach, and the checks of whether it does what was asked."""

import math
from dataclasses import dataclass

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_rotation_vector
from arm_control.model.robot import Robot
from arm_control.planning.ilqr.reach_cost import Aim
from arm_control.planning.target import Target

_MET_DISTANCE, _MET_ANGLE, _MET_SPEED = 0.005, 0.02, 0.1


@dataclass(frozen=True)
class Plan:
    """A reach. To track it, apply ``u[t] + K[t] @ (state - [q[t], dq[t]])``."""

    u: Array
    """Efforts, shape (steps, n)."""
    q: Array
    """Positions, shape (steps + 1, n)."""
    dq: Array
    K: Array
    """Feedback gains, shape (steps, n, 2n)."""
    dt: float
    cost: float
    iterations: int
    converged: bool
    """Whether the solver settled. The best plan for an impossible task also converges."""
    reached: bool
    """Whether the plan ends on the target, at rest, and within the limits it was to keep."""
    error: float
    """The final distance from the target: the tip's, or the worst joint's for a joint target."""
    message: str


def crossed_limit(robot: Robot, q: Array, dq: Array, u: Array) -> str:
    """Name a limit that a trajectory goes further past than its start was."""
    speed, effort = robot.speed_limit, robot.effort_limit
    for kind, values, lower, upper in (
        ("position", q, np.minimum(robot.lower, q[0]), np.maximum(robot.upper, q[0])),
        ("speed", dq, np.minimum(-speed, dq[0]), np.maximum(speed, dq[0])),
        ("effort", u, -effort, effort),
    ):
        outside = (values < lower - 1e-9) | (values > upper + 1e-9)
        if outside.any():
            joint = robot.joints[outside.argmax() % robot.n]
            return f"it crosses the {kind} limit of {joint.name!r}"
    return ""


def shortfall(
    robot: Robot, aim: Aim, target: Target, x: Array, tip: tuple[Array, Array] | None = None
) -> tuple[float, str]:
    """The final error, and in words how the end misses the target, if it does.

    ``tip`` is the tip's position and rotation at ``x``, if they are already known.
    """
    n, distance, angle = robot.n, 0.0, 0.0
    if target.joints is not None:
        angle = float(np.abs(x[:n] - aim.joints).max())
    else:
        if tip is None:
            pose = robot.tip_pose(x[:n])
            tip = pose[:3, 3], pose[:3, :3]
        if target.position is not None:
            distance = math.dist(tip[0].tolist(), aim.position.tolist())
        if target.orientation is not None:
            angle = math.hypot(*to_rotation_vector(tip[1] @ aim.rotation.T))
    speed = max(map(abs, x.tolist()[n:]))
    error = angle if target.position is None else distance
    if distance > _MET_DISTANCE:
        return error, f"it ends {distance:.3g} m away"
    if angle > _MET_ANGLE:
        return error, f"it ends {angle:.3g} rad away"
    return error, f"a joint still moves at {speed:.3g} per second" if speed > _MET_SPEED else ""
