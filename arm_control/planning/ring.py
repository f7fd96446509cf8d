"""Eight targets around the tip: the demo's tour, and the comparison's centre-out reaches."""

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import Search
from arm_control.planning.target import Target


def workspace_plane(robot: Robot, q: Array) -> Array:
    """Two orthonormal rows: the plane in which the tip moves most freely at ``q``."""
    directions = np.linalg.svd(robot.survey.scaled(robot.jacobian(q))[:3])[0].T
    normal = directions[2]
    if robot.survey.position_rank == 3:  # Any plane will do, so take one that is easy to read.
        normal = np.eye(3)[np.argmax(np.abs(normal))]
    first = np.eye(3)[np.argmin(np.round(np.abs(normal), 6))]
    first -= (first @ normal) * normal
    plane = np.array([first / np.linalg.norm(first), np.cross(normal, first)])
    plane[1] /= np.copysign(np.linalg.norm(plane[1]), plane[1, np.argmax(np.abs(plane[1]))])
    return plane


def ring_of_targets(robot: Robot, q: Array, count: int = 8) -> Array:
    """Reachable points, shape (count, 3), as near as can be to a circle around the tip at ``q``."""
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)]) @ workspace_plane(robot, q)
    centre = robot.tip_pose(q)[:3, 3]
    for radius in robot.survey.size * np.array([0.25, 0.18, 0.12]):
        nearest = [Search(robot, Target(point), q).best for point in centre + radius * circle]
        if max(solution.distance for solution in nearest) < 1e-6:
            break
    return np.array([solution.position for solution in nearest])
