"""This module adds, appends to, moves and removes MoveIt's collision objects, in order."""

from collections.abc import Callable, Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from arm_control.errors import ArmControlError, blaming, unknown
from arm_control.geometry.scenes.message_fields import Fields, vector_of
from arm_control.geometry.scenes.moveit_shapes import SIZES, obstacle_of
from arm_control.geometry.scenes.obstacles import Obstacle
from arm_control.geometry.solids.mesh_files import read_mesh
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import invert
from arm_control.model.reading.packages import find_resource

_SHAPES = {"1": "box", "2": "sphere", "3": "cylinder", "4": "cone"}
_OPERATIONS = {  # The field is a byte, which is printed as a character, or in base 64.
    spelling: name
    for k, name in enumerate(("add", "remove", "append", "move"))
    for spelling in (name, str(k), chr(k), ("aa==", "aq==", "ag==", "aw==")[k])
}
_GROUPS = {"primitives": "primitive_poses", "meshes": "mesh_poses", "planes": "plane_poses"}
_SHAPE_FIELDS = {
    "primitives": ("type", "dimensions", "polygon"),
    "meshes": ("vertices", "triangles", "resource", "dimensions"),
    "planes": ("coef",),
}
OBJECT_FIELDS = (
    *("id", "header", "pose", "operation", *_GROUPS, *_GROUPS.values()),
    *("subframe_names", "subframe_poses", "type", "color", "velocity"),
)

Placement = tuple[str, Array]
"""A placement is a link and a (4, 4) pose in it.

An empty name means the root link, and any other a link whose own pose is not yet known.
"""


class _Object(NamedTuple):
    """A collision object has a pose in a link, shapes, and the file and line that gave it."""

    link: str
    pose: Array
    parts: list[tuple[Obstacle, Array]]
    """Each part is an obstacle, with the pose of its shape in the object."""
    subframes: dict[str, Array]
    source: str
    velocity: Array
    """The velocity is in the link's axes, in m/s."""


class CollisionObjects:
    """This class holds the objects read so far. ``locate`` places any frame that is not theirs."""

    def __init__(self, file: Path, locate: Callable[[str], Placement]) -> None:
        self._file = file
        self._locate = locate
        self._objects = dict[str, _Object]()

    def obstacles(self) -> Iterator[Obstacle]:
        """Yield each shape of each object as an obstacle."""
        for whole in self._objects.values():
            for shape, pose in whole.parts:
                obstacle = shape.moved(whole.pose @ pose @ shape.pose)
                obstacle.frame = whole.link
                obstacle.source = whole.source
                with blaming(whole.source.removeprefix(f"{self._file}: ")):
                    obstacle.require_in_range()
                    obstacle = obstacle.with_velocity(whole.velocity)
                yield obstacle

    def is_named_alone(self, item: Fields) -> bool:
        """Return whether a message adds one of these objects by its ``id``, with no shapes."""
        adds = _OPERATIONS.get(str(item.get("operation", "add")).strip().lower()) == "add"
        return adds and item.text("id") in self._objects and not any(map(item.get, _GROUPS))

    def hand_over(self, name: str, other: "CollisionObjects", frame: Array) -> None:
        """Move an object to another collection, whose frame has the (4, 4) pose ``frame`` here."""
        whole = self._objects.pop(name)
        other._objects[name] = whole._replace(pose=invert(frame) @ whole.pose)

    def apply(self, item: Fields, name: str) -> None:
        """Carry out one CollisionObject message. ``name`` is used if the message has no ``id``.

        Raises:
            ArmControlError: The message is malformed, adds an object twice, or moves one that was
                never added.
        """
        name = item.text("id") or name
        with blaming(f"object {name!r}"), item.at():
            with item.at("operation"):
                given = str(item.get("operation", "add")).strip().lower()
                if not (operation := _OPERATIONS.get(given)):
                    raise unknown("operation", given, dict.fromkeys(_OPERATIONS.values()))
            # With no name, the message removes everything.
            if operation == "remove":
                kept = self._objects.items() if item.text("id") else ()
                self._objects = {other: whole for other, whole in kept if other != name}
            else:
                self._objects[name] = self._changed(operation, name, item)

    def _changed(self, operation: str, name: str, item: Fields) -> _Object:
        """Return an object as it is after an add, an append or a move."""
        with item.at("header"):
            link, frame = self._placement(item.frame())
        old = self._objects.get(name)
        pose = item.pose("pose")
        source = f"{self._file}: {item.line('header')}object {name!r}"
        velocity = old.velocity if old and link == old.link else np.zeros(3)
        if (given := item.get("velocity")) is not None:
            with item.at("velocity"):
                velocity = frame[:3, :3] @ vector_of(given, "velocity", 3)
        if operation == "move":
            if not old:
                raise ArmControlError("it is moved, but was never added")
            parts = _placed_anew(old, item)
            return _Object(link, frame @ pose, parts, old.subframes, source, velocity)
        parts = list(self._parts(item, name))
        # MoveIt takes the pose of a lone shape for the object's own.
        if len(parts) == 1 and np.array_equal(pose, np.eye(4)):
            pose, parts = parts[0][1], [(parts[0][0], pose)]
        names = item.items("subframe_names")
        poses = item.poses("subframe_poses")
        subframes = dict(zip(map(str, names), poses, strict=False))
        if not old:
            return _Object(link, frame @ pose, parts, subframes, source, velocity)
        if operation == "add":
            raise ArmControlError(
                "it is added twice, and the first would be lost; rename one, give the second "
                "operation: append, or remove the first"
            )
        if link != old.link:
            raise ArmControlError("it is given in two frames; give load_scene the robot")
        shift = invert(old.pose) @ frame @ pose
        return old._replace(
            parts=old.parts + [(shape, shift @ own) for shape, own in parts],
            subframes=old.subframes | {key: shift @ own for key, own in subframes.items()},
            velocity=velocity,
        )

    def _placement(self, frame: str) -> Placement:
        """Resolve a frame, which may be an object or its ``object/subframe``."""
        name, _, subframe = frame.rpartition("/")
        if whole := self._objects.get(frame):
            return whole.link, whole.pose
        if (whole := self._objects.get(name)) and subframe in whole.subframes:
            return whole.link, whole.pose @ whole.subframes[subframe]
        return self._locate(frame)

    def _parts(self, item: Fields, name: str) -> Iterator[tuple[Obstacle, Array]]:
        if not any(item.get(group) for group in _GROUPS):
            raise ArmControlError("it has no primitives, meshes or planes")
        for group, places in _GROUPS.items():
            shapes = item.each(group, _SHAPE_FIELDS[group])
            poses = item.poses(places)
            if len(poses) > len(shapes):
                raise ArmControlError(f"it has {len(shapes)} {group} but {len(poses)} {places}")
            for shape, pose in zip_longest(shapes, poses):  # A missing pose is the identity.
                with shape.at():
                    obstacle = obstacle_of(name, *self._shape(group, shape), np.eye(4))
                yield obstacle, np.eye(4) if pose is None else pose

    def _shape(self, group: str, shape: Fields) -> tuple[str, Any]:
        """Return a shape's kind and size, as `obstacle_of` takes them."""
        if group == "planes":
            return "plane", vector_of(shape.get("coef"), "coef", 4)
        if group == "meshes":
            vertices, triangles = self._mesh(shape)
            return "mesh", (
                np.reshape(vertices, (-1, 3))
                * vector_of(shape.get("dimensions", [1] * 3), "scale", 3),
                triangles,
            )
        kind = shape.text("type").lower()
        if (kind := _SHAPES.get(kind, kind)) not in _SHAPES.values():
            raise unknown("type", kind, _SHAPES.values())
        size = vector_of(shape.get("dimensions"), f"the dimensions of a {kind}", SIZES[kind])
        return kind, size if kind == "box" else size[::-1]  # The message has the height first.

    def _mesh(self, shape: Fields) -> tuple[Any, Any]:
        """Return a mesh's vertices and triangles, from the message or the file that it names."""
        if not (uri := shape.text("resource")):
            rows = [
                Fields(row, "a triangle", ("vertex_indices",)).get("vertex_indices")
                if isinstance(row, dict)
                else row
                for row in shape.items("triangles")
            ]
            return [vector_of(each, "a vertex", 3) for each in shape.items("vertices")], rows
        if shape.get("vertices") or shape.get("triangles"):
            raise ArmControlError("a mesh has both a resource and triangles; keep one")
        with blaming(uri):
            if not (path := find_resource(uri, self._file.absolute().parent)):
                raise ArmControlError("there is no such file")
            return read_mesh(path)


def _placed_anew(old: _Object, item: Fields) -> list[tuple[Obstacle, Array]]:
    """Return an object's parts with the poses that a move gives them, if it gives any."""
    if any(item.get(group) for group in _GROUPS):
        raise ArmControlError("a move cannot change its shapes; leave them out, or add it anew")
    poses = [pose for places in _GROUPS.values() for pose in item.poses(places)]
    if poses and len(poses) != len(old.parts):
        raise ArmControlError(
            f"it has {len(old.parts)} shapes but is moved with {len(poses)} poses"
        )
    return [(shape, poses[k] if poses else own) for k, (shape, own) in enumerate(old.parts)]
