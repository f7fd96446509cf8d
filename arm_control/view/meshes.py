"""Triangle meshes of the arm's links, for the page to draw."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.geometry.links import sticks
from arm_control.geometry.scenes.outlines import unit_mesh
from arm_control.geometry.solids.mesh_files import read_mesh
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import transform_points
from arm_control.model.description import Visual
from arm_control.model.robot import Robot

_SILVER = 0.8, 0.82, 0.86


def link_meshes(robot: Robot) -> Iterator[tuple[str, Array, Any, Any]]:
    """Yield each shape's link, its vertices in that link's frame, its triangles and its colour.

    A link shows its visuals, or else its collision shapes. An arm with neither is drawn as sticks.
    """
    drawn = False
    for name, link in robot.description.links.items():
        for shapes in (link.visuals, link.collisions):
            found = []
            for shape in shapes:
                with suppress(ArmControlError):
                    found.append((name, *_triangles(shape), shape.colour or _SILVER))
            if found:
                drawn = True
                yield from found
                break
    for stick in () if drawn else sticks(robot):
        vertices, triangles = unit_mesh("cylinder")
        pose = np.linalg.inv(robot.mounts[stick.name].offset) @ stick.pose
        vertices = vertices * 2 * (stick.half + stick.radius)
        yield stick.name, transform_points(pose, vertices), triangles, _SILVER


def _triangles(shape: Visual) -> tuple[Array, Any]:
    """Return a shape's vertices in its link's frame, in m, and its triangles."""
    size = shape.size
    if shape.mesh:
        vertices, triangles = read_mesh(shape.mesh)
        extents = size["scale"]
    else:
        vertices, triangles = unit_mesh(shape.shape)
        width = 2 * size.get("radius", (0.0,))[0]
        extents = size.get("size") or (width, width, *size.get("length", (width,)))
    return transform_points(shape.origin, vertices * extents), triangles
