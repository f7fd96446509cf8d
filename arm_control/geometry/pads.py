"""This module finds the fingers that hang on a hand, and the pad at the end of each.

Poses and points are in the frame of the arm's last body, whose origin is at the wrist.
"""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.geometry.solids.convex import Piece, hull
from arm_control.geometry.solids.hulls import clipped, hull_around
from arm_control.geometry.solids.meshes import mesh_in_file
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import invert, transform_points
from arm_control.model.chain import following
from arm_control.model.description import Joint, Visual
from arm_control.model.robot import Robot

PAD_SHARE = 0.25
"""A rigid finger's pad is this share of its length, at the tip. Racks and hinges lie farther in."""
# A round shape is given this many sides, which lie within 0.2% of its radius.
_SIDES = 48
_CUBE = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))

Positions = Mapping[str, float]
"""Positions are those of driven joints, by name, in rad or m."""


class Pad(NamedTuple):
    """A pad is the convex end of a finger, or the part of the hand that a single jaw closes on."""

    link: str
    """The pad moves as this link does."""
    solid: Piece
    """This is the pad's hull, where the URDF holds the joints."""
    planes: Array
    """The pad is what has ``plane[:3] @ point + plane[3] >= 0`` for each of these rows.

    The first cuts it off from its finger's root, and so faces the fingertip.
    """

    def corners(self, shift: Array) -> Array:
        """Return the hull's corners, in m, shape (k, 3), once a (4, 4) transform has moved it."""
        assert self.solid.corners is not None
        return transform_points(shift @ self.solid.pose, self.solid.corners)


class Finger(NamedTuple):
    """A finger is all that hangs from one joint of the hand, and ends in a pad."""

    joint: Joint
    links: frozenset[str]
    pad: Pad
    length: float
    """The finger is this long, in m."""
    breadth: float
    """The palm is this long along the joint's axis, in m. No finger slides by more than that."""


class Mechanism:
    """A mechanism is the links and joints beyond the arm's last joint.

    Args:
        robot: The robot.
        pieces: The convex pieces of the robot's links.
        group: The arm's name, if the robot has several.
    """

    def __init__(self, robot: Robot, pieces: Sequence[Piece], group: str | None = None) -> None:
        self.robot = robot
        description = robot.description
        last = robot.mounts[robot.tip if group is None else robot.tips[group]].body
        self.joints = [j for j in description.joints if robot.mounts[j.child].body == last]
        self.pieces = [piece for piece in pieces if piece.body == last]
        self.drives = {
            joint.name: following(description, joint)
            for joint in self.joints
            if joint.name in robot.held_joints
        }
        """Each movable joint's name maps to its leader, its multiplier and its offset."""
        self._paths = {
            joint.child: [j for j in description.path_to(joint.child) if j.name in self.drives]
            for joint in self.joints
        }
        self._faces = dict[str, Array]()

    def leader(self, joint: Joint) -> Joint:
        """Return the joint that drives a movable one, which may be that joint itself."""
        return self.drives[joint.name][0]

    def followers(self, driven: Positions) -> dict[str, float]:
        """Return the positions of some driven joints and of all that mimic them, by name."""
        return {
            name: multiplier * driven[leader.name] + offset
            for name, (leader, multiplier, offset) in self.drives.items()
            if leader.name in driven
        }

    def moved_by(self, leaders: Collection[str]) -> set[str]:
        """Return the names of the links that some driven joints move."""
        paths = self._paths.items()
        return {link for link, path in paths if any(self.leader(j).name in leaders for j in path)}

    def shift(self, link: str, driven: Positions) -> Array:
        """Return the (4, 4) transform from a link's held pose to its pose at some positions."""
        positions = self.followers(driven)
        mounts = self.robot.mounts
        shift = np.eye(4)
        for joint in self._paths.get(link, ()):
            if joint.name in positions:
                moved = mounts[joint.parent].offset @ joint.held_transform(positions[joint.name])
                shift = shift @ moved @ invert(mounts[joint.child].offset)
        return shift

    def levels(self) -> Iterator[list[Joint]]:
        """Yield the joints on the hand, then those that are next when these are held, and so on."""
        held = set[str]()
        while True:
            free = (
                [joint for joint in path if self.leader(joint).name not in held]
                for path in self._paths.values()
            )
            roots = list({path[0].name: path[0] for path in free if path}.values())
            if not roots:
                return
            yield roots
            held |= {self.leader(joint).name for joint in roots}

    def under(self, joint: Joint) -> frozenset[str]:
        """Return the names of the links that hang from a joint."""
        return frozenset(k for k, path in self._paths.items() if any(j is joint for j in path))

    def beside(self, joints: Sequence[Joint]) -> list[str]:
        """Return the names of the hand's own links, which hang from none of some joints."""
        return sorted(set(self._paths).difference(*map(self.under, joints)))

    def axis(self, joint: Joint) -> tuple[Array, Array]:
        """Return a point on a joint's axis, and the axis's direction."""
        pose = self.robot.mounts[joint.child].offset
        return pose[:3, 3], pose[:3, :3] @ joint.axis

    def faces(self, links: Collection[str]) -> Array:
        """Return the true triangles of links at their held poses, in m, shape (count, 3, 3)."""
        for link in set(links) - self._faces.keys():
            self._faces[link] = _faces_of(self.robot, link)
        return np.concatenate([np.zeros((0, 3, 3)), *(self._faces[k] for k in sorted(links))])

    def finger(self, joint: Joint) -> Finger | None:
        """Return the finger that hangs from a joint, or None if it has no shape.

        A finger that turns points from its hinge to its farthest point. One that slides points
        away from the middle of its palm, across its own travel. The pad of a jointed
        finger is its whole last segment.
        """
        links = self.under(joint)
        points = self.faces(links).reshape(-1, 3)
        if not len(points):
            return None
        origin, axis = self.axis(joint)
        across = np.eye(3) - np.outer(axis, axis)
        palm = self._palm(joint)
        if joint.kind == "prismatic":
            outward = (_middle(points) - (_middle(palm) if len(palm) else 0.0)) @ across
        else:
            rays = (points - origin) @ across
            outward = rays[np.linalg.norm(rays, axis=1).argmax()]
        outward = outward / (np.linalg.norm(outward) or 1.0)
        heights = points @ outward
        base = heights.min() if joint.kind == "prismatic" else origin @ outward
        length = float(heights.max() - base)
        if not length > 0:
            return None
        tip = max(sorted(links), key=lambda k: (self.faces([k]) @ outward).max(initial=-np.inf))
        faces = self.segment(tip)
        start = heights.max() - PAD_SHARE * length
        if self._paths[tip][-1] is not joint:
            start = (faces @ outward).min() - PAD_SHARE * length
        pad = pad_of(tip, faces, np.array([[*outward, -start]]))
        breadth = float(np.ptp(palm @ axis)) if len(palm) else 0.0
        return Finger(joint, links, pad, length, breadth) if pad else None

    def segment(self, link: str) -> Array:
        """Return the triangles of a finger's link and of all that is fixed to it, as `faces` do."""
        last = self._paths[link][-1]
        return self.faces([k for k, path in self._paths.items() if path and path[-1] is last])

    def _palm(self, joint: Joint) -> Array:
        """Return the corners of boxes round the links that carry a joint, back to the one before.

        They are those of the convex pieces, so that no mesh has to be read.
        """
        links = set[str]()
        for carrier in reversed(self.robot.description.path_to(joint.parent)):
            links.add(carrier.child)
            if carrier.kind != "fixed":
                break
        boxes = (
            transform_points(piece.pose, _CUBE * (piece.half + piece.radius))
            for piece in self.pieces
            if piece.name in links
        )
        return np.concatenate([np.zeros((0, 3)), *boxes])


def only_drawn(robot: Robot) -> set[str]:
    """Return the links of hands whose visual shapes must serve, as no finger has another kind."""
    links = robot.description.links
    found = set[str]()
    for group in robot.groups:
        mechanism = Mechanism(robot, (), group)
        fingers = mechanism.moved_by(robot.held_joints)
        if fingers and not any(links[name].collisions for name in fingers):
            found |= {
                joint.child for joint in mechanism.joints if not links[joint.child].collisions
            }
    return found


def pad_of(link: str, faces: Array, planes: Array) -> Pad | None:
    """Return the pad that some planes cut from a link's triangles, or None if they leave none."""
    for plane in planes:
        faces = clipped(faces, plane)
    return Pad(link, hull(link, -1, np.eye(4), *hull_around(faces)), planes) if len(faces) else None


def _middle(points: Array) -> Array:
    return np.asarray((points.min(axis=0) + points.max(axis=0)) / 2)


def _faces_of(robot: Robot, name: str) -> Array:
    """Return the triangles of a link's collision shapes, or else of those that it is drawn with."""
    link = robot.description.links[name]
    offset = robot.mounts[name].offset
    for shapes in (link.collisions, link.visuals):
        try:
            if shapes:
                return np.concatenate(
                    [transform_points(offset @ s.origin, _triangles(s)) for s in shapes]
                )
        except ArmControlError:  # Loading the robot has already warned of this mesh.
            continue
    return np.zeros((0, 3, 3))


def _triangles(shape: Visual) -> Array:
    """Return the triangles of a shape's surface, in its own frame."""
    if shape.mesh:
        return mesh_in_file(shape.mesh, shape.size["scale"]).surface.faces
    size = np.abs([x for values in shape.size.values() for x in values])
    if shape.shape == "box":
        points = _CUBE * size / 2
    else:
        turns = np.linspace(0, 2 * np.pi, _SIDES, endpoint=False)
        ring = np.column_stack([np.cos(turns), np.sin(turns), np.zeros(_SIDES)])
        up = np.array([0.0, 0.0, 1.0])
        tilts = turns[: 1 if shape.shape == "cylinder" else _SIDES // 4 + 1]
        cap = size[0] * np.vstack([np.cos(tilt) * ring + np.sin(tilt) * up for tilt in tilts])
        cap += up * (0.0 if shape.shape == "sphere" else size[-1] / 2)
        points = np.vstack([cap, -cap])
    corners, triangles = hull_around(points)
    return np.asarray(corners[triangles])
