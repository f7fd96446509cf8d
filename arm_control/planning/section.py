"""This module finds a flat section through an arm's workspace, to click on and to frame a view."""

from typing import NamedTuple

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.target import Target

# With this polar grid, the outline is true to 5% of the reach.
_RINGS = 20
_SPOKES = 48
# With fewer seeds for each point, solutions that touch the arm leave holes.
_SEEDS = 12


class Section(NamedTuple):
    """A section is a disc that covers the tip's reach in one plane.

    Its lengths are in m, in the root link's frame.
    """

    centre: Array
    normal: Array
    """The normal points to the side from which the disc is best seen."""
    radius: float


def section_of(robot: Robot) -> Section:
    """Return a planar arm's own plane, or else the upright one through base and tip at home."""
    survey = robot.survey
    tip = robot.tip_pose(robot.home)[:3, 3]
    normal = survey.normal
    if normal is None:
        across = np.cross(tip - survey.base, [0, 0, 1])
        length = np.linalg.norm(across)
        normal = across / length if length > 1e-3 * survey.size else np.array([0.0, -1, 0])
    else:  # The plane is seen from above if it lies level, and else so that x runs to the right.
        normal = normal * np.sign(normal @ [0.1, -1, 2] or 1)
    centre = survey.base + normal * (normal @ (tip - survey.base))
    return Section(centre, normal, float(np.linalg.norm(survey.tips - centre, axis=1).max()))


def reachable_triangles(robot: Robot, section: Section) -> Array:
    """Return the part of a section that the tip reaches without self-collision.

    Returns:
        The corners of triangles in the root link's frame, in m, shape (triangles, 3, 3).
    """
    axes = np.linalg.svd(section.normal[None])[2][1:]
    angles = np.linspace(0, 2 * np.pi, _SPOKES + 1)
    spokes = np.column_stack([np.cos(angles), np.sin(angles)]) @ axes
    radii = np.linspace(0, section.radius, _RINGS + 1)[::-1]
    points = section.centre + spokes[:, None] * radii[:, None]
    world = robot.shapes.world() if robot.has_shapes else None
    tips = robot.survey.tips
    reached = np.zeros(points.shape[:2], bool)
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
