"""The convex pieces of a robot's links."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from arm_control.errors import blaming
from arm_control.geometry.solids.convex import Piece, hull, primitive
from arm_control.geometry.solids.mesh_files import read_mesh, suspect
from arm_control.geometry.solids.meshes import hulls_of_file
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import frame_along, transform
from arm_control.model.description import Description, Visual
from arm_control.model.robot import Robot


def unguarded(description: Description) -> Iterator[tuple[str, str]]:
    """The links with a collision shape that plainly cannot be used, and why.

    A mesh that is plainly past a limit raises.
    """
    for name, link in description.links.items():
        problems = []
        for mesh in filter(None, (shape.mesh for shape in link.collisions)):
            with blaming(f"link {name!r}: {mesh.name}"):
                problems += [f"{mesh.name}: {why}"] if (why := suspect(mesh)) else []
        if link.lost_collisions or problems:
            yield name, problems[0] if problems else "a mesh is missing, or a shape is unknown"


def pieces_of(name: str, body: int, offset: Array, shape: Visual) -> tuple[list[Piece], float]:
    """The pieces that hold a shape, and how far they stand out from it. Raises for a bad mesh."""
    pose = offset @ shape.origin
    if shape.mesh is None:
        size = [x for values in shape.size.values() for x in values]
        return [primitive(name, body, pose, shape.shape, size)], 0.0
    scale = np.array(shape.size["scale"])
    with blaming(shape.mesh.name):
        hulls = hulls_of_file(shape.mesh)
    faces = partial(_faces, shape.mesh, scale)
    pieces = [hull(name, body, pose, part[0] * scale, part[1], faces) for part in hulls.parts]
    return pieces, hulls.excess * np.abs(scale).max()


def _faces(path: Path, scale: Array) -> Array:
    vertices, triangles = read_mesh(path)
    return np.asarray(vertices[triangles] * scale)


def sticks(robot: Robot) -> Iterator[Piece]:
    """Capsules from joint to joint, for a robot with no shapes at all."""
    for body, (joint, after) in enumerate(zip(robot.chain, robot.bodies[1:], strict=True)):
        end, radius = after["offset"], 0.035 * robot.survey.size
        length = float(np.linalg.norm(end))
        pose = transform(frame_along(end / length) if length else None, end / 2)
        yield primitive(joint.child, body, pose, "capsule", (radius, length))
