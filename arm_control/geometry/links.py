"""This module makes the convex pieces of a robot's links, and stand-ins for lost meshes."""

from collections.abc import Iterator, Mapping
from xml.etree import ElementTree

import numpy as np

from arm_control.errors import ArmControlError, blaming
from arm_control.geometry.solids.convex import Piece, hull, primitive
from arm_control.geometry.solids.mesh_files import suspect
from arm_control.geometry.solids.meshes import mesh_in_file
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import frame_along, transform
from arm_control.model.chain import tip_records
from arm_control.model.description import MOVABLE, Description, Visual
from arm_control.model.robot import Robot

LINK_EXCESS = 0.015
"""A link's few hulls may stand out from it by this much, in m. Vendors' arms have up to 12 mm."""
# These lengths are shares of the arm's size.
_STICK = 0.035  # A link of the built-in arms has this radius.
_LIMB = 0.06  # A real arm's link has this radius.
_FINGER = 0.02  # A finger has this radius.
_FOOT = 0.6  # The largest base, which a small arm has, has this diagonal.
_FITTINGS = 0.25  # A base has meshes of its motor and sockets this far from the first axis.


def unguarded(description: Description) -> Iterator[tuple[str, str]]:
    """Yield each link whose collision mesh plainly cannot be used, with the file and the reason.

    Raises:
        ArmControlError: A mesh is past the limit on its size or its number of triangles.
    """
    for name, link in description.links.items():
        problems = [f"{file} is not found" for file in _missing(description, name)]
        for mesh in filter(None, (shape.mesh for shape in link.collisions)):
            with blaming(f"link {name!r}: {mesh.name}"):
                if why := suspect(mesh):
                    problems.append(f"{mesh}: {why}")
        if link.lost_collisions or problems:
            yield name, problems[0] if problems else "a collision shape cannot be read"


def _missing(description: Description, name: str) -> list[str]:
    """Return the names of a link's collision meshes that were not found."""
    if not description.links[name].lost_collisions:
        return []
    links = ElementTree.fromstring(description.urdf).iterfind("link")
    meshes = next(e for e in links if e.get("name") == name).iterfind("collision/geometry/mesh")
    return [file for e in meshes if (file := e.get("filename", "")) in description.missing_meshes]


def is_furniture(robot: Robot, name: str) -> bool:
    """Return whether a link stands still beside the arm, and does not carry it."""
    return robot.mounts[name].body < 0 and name not in _carriers(robot)


def _carriers(robot: Robot) -> set[str]:
    """Return the names of the links that carry a joint of the chain, directly or through others."""
    paths = (robot.description.path_to(joint.child) for joint in robot.chain)
    return {joint.parent for path in paths for joint in path}


def lost_shapes(robot: Robot, reasons: Mapping[str, str]) -> Iterator[str]:
    """Yield messages that say what guards the links whose collision meshes are unusable.

    Args:
        robot: The robot.
        reasons: Why each such link's mesh cannot be used, by the link's name.
    """
    if guarded := [name for name in reasons if _has_stand_in(robot, name)]:
        yield f"a stand-in guards {', '.join(guarded)} from collisions ({reasons[guarded[0]]})"
    for name, why in reasons.items():
        if name not in guarded:
            yield f"nothing keeps the arm out of the lost shape of {name} ({why})"


def _has_stand_in(robot: Robot, name: str) -> bool:
    """Return whether a link is the arm's own, for which capsules serve, or has another shape."""
    link = robot.description.links[name]
    lost = {shape.mesh for shape in link.collisions}
    drawn = any(not v.mesh or not (v.mesh in lost or suspect(v.mesh)) for v in link.visuals)
    return drawn or not is_furniture(robot, name)


def require_true_shapes(robot: Robot) -> None:
    """Raise, naming the file, if any link's collision mesh is missing or cannot be read."""
    for name, why in robot.shapes.unguarded.items():
        raise ArmControlError(
            f"link {name!r}: {why}. A real arm is not driven on a guess at its shape; restore the "
            "file, or give the link a box or a cylinder as its <collision>"
        )


def pieces_of(
    name: str, body: int, offset: Array, shape: Visual, allowed: float | None = np.inf
) -> tuple[list[Piece], float]:
    """Return the convex pieces that enclose a shape, and how far they stand out from it, in m.

    Args:
        name: The name to give the pieces.
        body: The index of the body that carries them, or -1 for the base.
        offset: The link's (4, 4) pose on that body.
        shape: The shape, as the URDF gives it.
        allowed: How far a mesh's few hulls may stand out before it gets more, in m. With None the
            mesh is taken to stand still, and gets as many as its hollows need.

    Raises:
        ArmControlError: The mesh cannot be read.
    """
    pose = offset @ shape.origin
    if shape.mesh is None:
        size = [x for values in shape.size.values() for x in values]
        return [primitive(name, body, pose, shape.shape, size)], 0.0
    with blaming(shape.mesh):
        mesh = mesh_in_file(shape.mesh, shape.size["scale"])
        hulls = mesh.fixed_hulls() if allowed is None else mesh.moving_hulls(allowed)
    return [hull(name, body, pose, *part, mesh.surface) for part in hulls.parts], hulls.excess


def is_surrounding(robot: Robot, name: str, shape: Visual) -> bool:
    """Return whether a link's shape is part of the work cell: fixed, and not the arm's own foot.

    The foot is small, and lies round an arm's first axis or close beside it.

    Raises:
        ArmControlError: The mesh cannot be read.
    """
    mount = robot.mounts[name]
    joints = robot.description.path_to(name)
    if mount.body >= 0 or any(joint.kind in MOVABLE for joint in joints):
        return False
    if shape.mesh is None:
        (piece,), _ = pieces_of(name, -1, mount.offset, shape)
    else:
        with blaming(shape.mesh):
            whole = mesh_in_file(shape.mesh, shape.size["scale"]).whole_hull()
        piece = hull(name, -1, mount.offset @ shape.origin, *whole)
    size = robot.survey.size
    radius = float(np.linalg.norm(piece.half)) + piece.radius
    firsts = robot.bodies[robot.bodies["parent"] < 0]
    across = np.cross(piece.pose[:3, 3] - firsts["offset"], firsts["rotation"][:, :, 2])
    off_axis = np.linalg.norm(across, axis=1).min()
    if shape.mesh and off_axis + radius < _FITTINGS * size:
        return False
    return bool(2 * radius > _FOOT * size or off_axis > radius / 2)


def stand_in(robot: Robot, name: str) -> Iterator[Piece]:
    """Yield capsules from a link's origin to its joints, and off the chain through its mass too."""
    description = robot.description
    mount = robot.mounts[name]
    ends = [joint.origin[:3, 3] for joint in description.joints if joint.parent == name]
    limb = name in _carriers(robot)
    radius = (_LIMB if limb else _FINGER) * robot.survey.size
    for end in ends if limb else [*ends, 2 * description.links[name].centre]:
        yield _capsule(name, mount.body, mount.offset, end, radius)


def sticks(robot: Robot) -> Iterator[Piece]:
    """Yield capsules from joint to joint, for a robot with no shapes at all."""
    tips = tip_records([group.mount for group in robot.groups.values()], robot.n)
    radius = _STICK * robot.survey.size
    for after in (*robot.bodies[:-1], *tips):
        if (body := int(after["parent"])) >= 0:
            yield _capsule(robot.chain[body].child, body, np.eye(4), after["offset"], radius)


def _capsule(name: str, body: int, offset: Array, end: Array, radius: float) -> Piece:
    length = float(np.linalg.norm(end))
    pose = offset @ transform(frame_along(end / length) if length else None, end / 2)
    return primitive(name, body, pose, "capsule", (radius, length))
