"""A start for inverse kinematics that keeps the arm's branch, however far round the target is.

From the arm as it stands, a descent would find such a target over its back, or flip its wrist.
"""

import math

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_quaternion
from arm_control.model.robot import Robot

FAR_ROUND = 0.5
"""The angle, rad, over which a descent still keeps its branch."""


def facing(robot: Robot, start: Array, point: Array, rotation: Array | None) -> Array | None:
    """Return ``start`` with its base turned to a point, and its tool rolled to any rotation.

    Return None if it faces that way already.
    """
    q, base, axis = start.copy(), robot.survey.base, robot.jacobian(start)[3:, 0]
    tip, aim = robot.tip_pose(q)[:3, 3] - base, point - base
    if axis.any():
        level = tip @ aim - (tip @ axis) * (aim @ axis)
        _turn(robot, q, 0, math.atan2(axis @ np.cross(tip, aim), level))
    if rotation is not None and robot.n > 1 and (axis := robot.jacobian(q)[3:, -1]).any():
        turn = to_quaternion(rotation @ robot.tip_pose(q)[:3, :3].T)
        _turn(robot, q, -1, 2 * math.atan2(turn[:3] @ axis, turn[3]))
    return q if np.abs(q - start).max() > FAR_ROUND else None


def _turn(robot: Robot, q: Array, joint: int, angle: float) -> None:
    """Turn a joint the short way, or else the long way, or else as far as its limits allow."""
    short = math.remainder(angle, math.tau)
    ways = q[joint] + np.array([short, short - math.copysign(math.tau, short)])
    allowed = ways.clip(robot.lower[joint], robot.upper[joint])
    q[joint] = allowed[np.abs(allowed - ways).argmin()]
