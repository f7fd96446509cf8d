"""This module finds a seed for inverse kinematics that keeps the arm's branch.

From the arm as it stands, a descent would reach a target that is far round over the arm's back, or
flip its wrist.
"""

import math

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_quaternion
from arm_control.model.robot import Robot

BRANCH_ANGLE = 0.5
"""A descent keeps its branch over a turn of up to this angle, in rad."""


def facing(robot: Robot, start: Array, point: Array, rotation: Array | None) -> Array | None:
    """Return ``start`` with its first joint turned to face a point, and its last to roll the tool.

    Args:
        robot: The robot.
        start: The joint positions, in rad or m, shape (n,).
        point: The point to face, in the root link's frame, in m, shape (3,).
        rotation: The tool's wanted (3, 3) rotation, or None to leave the last joint alone.

    Returns:
        The joint positions, or None if no joint would turn by more than `BRANCH_ANGLE`.
    """
    q = start.copy()
    base = robot.survey.base
    axis = robot.jacobian(start)[3:, 0]
    tip = robot.tip_pose(q)[:3, 3] - base
    aim = point - base
    if axis.any():
        level = tip @ aim - (tip @ axis) * (aim @ axis)
        _turn(robot, q, 0, math.atan2(axis @ np.cross(tip, aim), level))
    if rotation is not None and robot.n > 1:
        axis = robot.jacobian(q)[3:, -1]
        if axis.any():
            turn = to_quaternion(rotation @ robot.tip_pose(q)[:3, :3].T)
            _turn(robot, q, -1, 2 * math.atan2(turn[:3] @ axis, turn[3]))
    return q if np.abs(q - start).max() > BRANCH_ANGLE else None


def _turn(robot: Robot, q: Array, joint: int, angle: float) -> None:
    """Turn a joint the short way, or else the long way, or else as far as its limits allow."""
    short = math.remainder(angle, math.tau)
    ways = q[joint] + np.array([short, short - math.copysign(math.tau, short)])
    allowed = ways.clip(robot.lower[joint], robot.upper[joint])
    q[joint] = allowed[np.abs(allowed - ways).argmin()]
