"""A flat section through an arm's workspace: something to click on, and to frame a view to."""

from typing import NamedTuple

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.target import Target

_RINGS, _SPOKES = 20, 48  # Its outline is then true to 5% of the reach.
_SEEDS = 12  # With fewer, solutions that touch the arm leave holes.


class Section(NamedTuple):
    """A disc that takes in all that the tip reaches in one plane, in the root link, m."""

    centre: Array
    normal: Array
    """It points to the side from which the disc is best seen."""
    radius: float


def section_of(robot: Robot) -> Section:
    """A planar arm's own plane; for any other, the upright one through its base and its tip."""
    survey, tip = robot.survey, robot.tip_pose(robot.home)[:3, 3]
    normal = survey.normal
    if normal is None:
        across = np.cross(tip - survey.base, [0, 0, 1])
        length = np.linalg.norm(across)
        normal = across / length if length > 1e-3 * survey.size else np.array([0.0, -1, 0])
    else:  # From above if it lies level, and else so that x runs to the right.
        normal = normal * np.sign(normal @ [0.1, -1, 2] or 1)
    centre = survey.base + normal * (normal @ (tip - survey.base))
    return Section(centre, normal, float(np.linalg.norm(survey.tips - centre, axis=1).max()))


def reachable_triangles(robot: Robot, section: Section) -> Array:
    """The part of a section that the tip can reach without touching the arm, shape (m, 3, 3)."""
    axes = np.linalg.svd(section.normal[None])[2][1:]
    angles = np.linspace(0, 2 * np.pi, _SPOKES + 1)
    spokes = np.column_stack([np.cos(angles), np.sin(angles)]) @ axes
    radii = np.linspace(0, section.radius, _RINGS + 1)[::-1]
    points = section.centre + spokes[:, None] * radii[:, None]
    world = robot.shapes.world() if robot.has_shapes else None
    tips, reached = robot.survey.tips, np.zeros(points.shape[:2], bool)
    for place in np.ndindex(reached.shape):
        seeds = robot.survey.q[np.argsort(np.linalg.norm(tips - points[place], axis=1))[:_SEEDS]]
        searches = (IKSolver(robot, Target(points[place]), seed, world=world) for seed in seeds)
        reached[place] = any(not search.out_of_reach for search in searches)
    triangles = [
        [points[corner] for corner in corners]
        for i, j in np.ndindex(_SPOKES, _RINGS)
        for corners in (((i, j), (i + 1, j), (i, j + 1)), ((i + 1, j), (i + 1, j + 1), (i, j + 1)))
        if all(reached[corner] for corner in corners)
    ]
    return np.reshape(triangles, (-1, 3, 3))
