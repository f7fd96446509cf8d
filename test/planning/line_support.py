"""What the tests of lines share."""

import numpy as np
import pytest
from support import arm

from arm_control import Target
from arm_control.maths.transforms import from_rotation_vector, to_quaternion
from arm_control.planning.timing.limits import limits_of

pytest.importorskip("mujoco")

from benchmarks.hard_plant import STARTS
from benchmarks.smooth import DT, shares


def begun(name):
    robot = arm(name)
    return robot, np.array(STARTS[name], float), robot.tip_pose(STARTS[name])


def shifted(pose, shift, turn=(0, 0, 0)):
    rotation = from_rotation_vector(np.array(turn, float)) @ pose[:3, :3]
    return Target(pose[:3, 3] + shift, to_quaternion(rotation))


def driven(way):
    """The tip's poses and speeds, after checking every limit."""
    assert way.found, way.message
    robot = way.robot
    q = way.trajectory.sample(np.arange(-3 * DT, way.trajectory.times[-1] + 3 * DT, DT))[0]
    assert shares(q, limits_of(robot, way.options)).max() <= 1
    assert np.array_equal(q, q.clip(*robot.limits_from(way.q[0])))
    poses = np.array([robot.tip_pose(row) for row in q])
    return poses, np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1) / DT


def off_lines(points, corners):
    """Each point's distance from a chain of segments."""
    a, line = corners[:-1, None], np.diff(corners, axis=0)[:, None]
    share = (((points - a) * line).sum(2) / (line * line).sum(2)).clip(0, 1)
    return np.linalg.norm(points - a - share[..., None] * line, axis=2).min(axis=0)
