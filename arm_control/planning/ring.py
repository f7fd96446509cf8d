"""This module places a ring of targets round the tip, for the demo and for centre-out reaches."""

import numpy as np

from arm_control.geometry.scenes.files import scene_from
from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.target import Target
from arm_control.settings.vocabulary import RunOptions


def workspace_plane(robot: Robot, q: Array) -> Array:
    """Return two orthonormal rows: the plane in which the tip moves most freely at ``q``."""
    directions = np.linalg.svd(robot.survey.scaled(robot.jacobian(q))[:3])[0].T
    normal = directions[2]
    if robot.survey.position_rank == 3:  # Any plane will do, so take one that is easy to read.
        normal = np.eye(3)[np.argmax(np.abs(normal))]
    first = np.eye(3)[np.argmin(np.round(np.abs(normal), 6))]
    first -= (first @ normal) * normal
    plane = np.array([first / np.linalg.norm(first), np.cross(normal, first)])
    plane[1] /= np.copysign(np.linalg.norm(plane[1]), plane[1, np.argmax(np.abs(plane[1]))])
    return plane


def ring_of_targets(robot: Robot, q: Array, count: int = 8, scene: Scene | None = None) -> Array:
    """Return collision-free points that are as near as can be to a circle round the tip.

    Args:
        robot: The robot.
        q: The joint positions that put the tip at the circle's centre, shape (n,).
        count: The number of points. Some are repeated if others are not free.
        scene: The obstacles to keep clear of.

    Returns:
        The points in the root link's frame, in m, shape (count, 3).
    """
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)]) @ workspace_plane(robot, q)
    centre = robot.tip_pose(q)[:3, 3]
    world = robot.shapes.world(scene) if robot.has_shapes or scene else None
    for radius in robot.survey.size * np.array([0.25, 0.18, 0.12]):
        nearest = [
            IKSolver(robot, Target(point), q, world=world).best
            for point in centre + radius * circle
        ]
        if all(solution.distance < 1e-6 and not solution.contact for solution in nearest):
            break
    free = [solution.position for solution in nearest if not solution.contact] or [centre]
    return np.resize(free, (count, 3))


def ring_from(settings: RunOptions, robot: Robot) -> Array:
    """Return the ring of targets for the start and the scene that the settings give."""
    scene = scene_from(settings, robot)
    return ring_of_targets(robot, robot.start(settings.initial_positions, scene), scene=scene)
