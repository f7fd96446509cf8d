"""This module defines a planned reach, and checks whether it does what was asked."""

import math
from dataclasses import dataclass

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_rotation_vector
from arm_control.model.robot import Robot
from arm_control.model.scales import STILL
from arm_control.planning.costs.via import joint_velocities
from arm_control.planning.ilqr.reach_cost import ReachGoal
from arm_control.planning.target import Target

# A plan meets its target if it ends within all three of these.
_MET_DISTANCE = 0.005  # m
_MET_ANGLE = 0.02  # rad
_MET_SPEED = 0.1  # rad/s or m/s
# A target's velocity must also be met to this share, or to a speed that no onlooker could see.
_MET_SHARE = 0.02
# A joint at this share of its speed limit is held back by it.
_NEAR_LIMIT = 0.9
# A controller slows a joint that would be at a position limit within this time, in s.
_LOOK_AHEAD = 0.1


@dataclass(frozen=True)
class Plan:
    """A plan is an optimised reach.

    To track it, apply ``u[t] + K[t] @ (state - [q[t], dq[t]])``.
    """

    u: Array
    """The efforts are in N·m or N, shape (steps, n)."""
    q: Array
    """The joint positions are in rad or m, shape (steps + 1, n)."""
    dq: Array
    """The joint velocities are in rad/s or m/s, shape (steps + 1, n)."""
    K: Array
    """The feedback gains have shape (steps, n, 2n)."""
    dt: float
    """Each step lasts this long, in s."""
    cost: float
    iterations: int
    converged: bool
    """This flag says whether the solver settled. It does so for an impossible task too."""
    reached: bool
    """This flag says whether the plan ends on the target at its velocity, or else at rest.

    The plan must also keep to its limits, and touch nothing that it was to avoid.
    """
    error: float
    """The error is the final distance from the target: the tip's, or the worst joint's."""
    message: str


def crossed_limit(robot: Robot, q: Array, dq: Array, u: Array) -> str:
    """Name a limit that a trajectory goes further past than its start was, or return nothing."""
    speed = robot.speed_limit
    effort = robot.effort_limit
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


def at_speed_limit(robot: Robot, dq: Array) -> str:
    """Return a clause that names a joint which goes about as fast as it may, or else nothing."""
    shares = np.abs(dq) / robot.speed_limit
    joint = robot.joints[shares.argmax()]
    return f", with {joint.name!r} at its speed limit" if shares.max() > _NEAR_LIMIT else ""


def overrun(robot: Robot, q: Array, dq: Array) -> str:
    """Name a joint that a throw leaves too little room to stop before its limit, or nothing.

    A controller would brake that joint too soon, as it counts on half a drive's strength.
    """
    room = np.where(dq > 0, robot.upper - q, q - robot.lower)
    needed = _LOOK_AHEAD * np.abs(dq) + dq**2 * robot.mass_matrix(q).diagonal() / robot.strength
    short = (np.abs(dq) > _MET_SPEED) & (room < needed)
    for i in np.flatnonzero(short)[:1]:
        return f"it leaves {robot.joint_names[i]!r} no room to stop before its position limit"
    return ""


def shortfall(
    robot: Robot, aim: ReachGoal, target: Target, x: Array, tip: tuple[Array, Array] | None = None
) -> tuple[float, str]:
    """Judge the end of a reach.

    Args:
        robot: The robot.
        aim: The target as the cost has it.
        target: The target as it was asked, which says what parts of ``aim`` count.
        x: The final positions and velocities, shape (2n,).
        tip: The tip's position and rotation at ``x``, if they are already known.

    Returns:
        The final error, in m or rad, and how the end misses the target in words, which are empty if
        it does not.
    """
    n = robot.n
    distance = 0.0
    angle = 0.0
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
    error = angle if target.position is None else distance
    if distance > _MET_DISTANCE:
        return error, f"it ends {distance:.3g} m away"
    if angle > _MET_ANGLE:
        return error, f"it ends {angle:.3g} rad away"
    if arrives_moving(target):
        assert target.velocity is not None
        off = _velocity_error(robot, target, x[:n], x[n:])
        allowed = min(max(_MET_SHARE * math.hypot(*target.velocity), STILL / 2), _MET_SPEED)
        return error, f"its velocity is off by {off:.3g} per second" if off > allowed else ""
    speed = max(map(abs, x.tolist()[n:]))
    return error, f"a joint still moves at {speed:.3g} per second" if speed > _MET_SPEED else ""


def arrives_moving(target: Target) -> bool:
    """Return whether a target has a velocity other than zero."""
    return target.velocity is not None and bool(target.velocity.any())


def _velocity_error(robot: Robot, target: Target, q: Array, dq: Array) -> float:
    """Return the worst joint's error in velocity, or the worse of the tip's linear and angular."""
    if target.joints is not None:
        return float(np.abs(dq - joint_velocities(robot, target)).max())
    assert target.velocity is not None
    errors = (robot.jacobian(q) @ dq)[: len(target.velocity)] - target.velocity
    counted = errors[3:] if target.position is None else errors
    return float(np.linalg.norm(counted.reshape(-1, 3), axis=1).max())
