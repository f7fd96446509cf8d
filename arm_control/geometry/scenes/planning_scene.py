"""Reading a MoveIt planning scene from YAML, as a person or ``ros2 topic echo`` writes it."""

from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from arm_control.errors import ArmControlError, blaming, unknown, warn
from arm_control.geometry.scenes.moveit_shapes import SIZES, obstacle_of, placed
from arm_control.geometry.scenes.scene import MAX_OBSTACLES, WORLD_FRAMES, Obstacle
from arm_control.geometry.solids.mesh_files import read_mesh
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import invert
from arm_control.model.reading.packages import find_resource
from arm_control.model.robot import Robot
from arm_control.settings.kinds import numbers

_SHAPES = {"1": "box", "2": "sphere", "3": "cylinder", "4": "cone"}
_OPERATIONS = {  # The field is a byte, which is printed as a character, or in base 64.
    spelling: name
    for k, name in enumerate(("add", "remove", "append", "move"))
    for spelling in (name, str(k), chr(k), ("aa==", "aq==", "ag==", "aw==")[k])
}
_GROUPS = {"primitives": "primitive_poses", "meshes": "mesh_poses", "planes": "plane_poses"}

_Part = tuple[str, Any, Array]
"""A shape, its size, and its pose in its object."""


def from_tree(tree: Any, robot: Robot | None, folder: Path) -> Iterator[Obstacle]:
    """Yield the obstacles that are left once every operation is done. ``folder`` is the file's."""
    tree = _lowered(tree)
    tree = tree.get("scene", tree)
    world, state = tree.get("world", tree), tree.get("robot_state") or {}
    if "collision_objects" not in world:
        raise ArmControlError(
            "it has no world: collision_objects:, as a MoveIt planning scene does"
        )
    octomap = ((world.get("octomap") or {}).get("octomap") or {}).get("data")
    if octomap or state.get("attached_collision_objects"):
        warn("a scene's octomap and attached objects are not read, and so not avoided")
    if len(items := world["collision_objects"] or []) > MAX_OBSTACLES:
        raise ArmControlError(f"a scene may have {MAX_OBSTACLES:,} obstacles, and no more")
    frames, guessed = _frames(tree, state, robot), False
    objects: dict[str, tuple[Array, list[_Part]]] = {}
    for number, item in enumerate(items):
        name = str(item.get("id") or f"object {number}")
        frame = str((item.get("header") or {}).get("frame_id", "")).lstrip("/")
        with blaming(f"object {name!r}"):
            given = str(item.get("operation") or "add").strip().lower()
            if not (operation := _OPERATIONS.get(given)):
                raise unknown("operation", given, dict.fromkeys(_OPERATIONS.values()))
            if operation == "remove":  # With no name, it removes everything.
                objects = {k: v for k, v in objects.items() if item.get("id") and k != name}
                continue
            if frame not in frames and not robot and not guessed:
                frames[frame], guessed = np.eye(4), True  # The one link that is named is the root.
            if frame not in frames:
                raise unknown("fixed frame", frame, filter(None, frames))
            pose = frames[frame] @ _pose(item.get("pose"))
            objects[name] = _changed(operation, objects.get(name), pose, item, folder)
    for name, (pose, parts) in objects.items():
        with blaming(f"object {name!r}"):
            yield from [obstacle_of(name, shape, size, pose @ own) for shape, size, own in parts]


def _frames(tree: Any, state: Any, robot: Robot | None) -> dict[str, Array]:
    base = ((state.get("multi_dof_joint_state") or {}).get("transforms") or [None])[0]
    frames = dict.fromkeys(("", *WORLD_FRAMES), invert(_pose(base)))
    frames |= dict.fromkeys(("base", "base_link"), np.eye(4))
    for fixed in tree.get("fixed_frame_transforms") or ():
        name = (fixed.get("header") or {}).get("frame_id") or fixed.get("child_frame_id", "")
        frames.setdefault(name.lstrip("/"), frames[""] @ _pose(fixed.get("transform")))
    mounts = robot.mounts.items() if robot else ()
    return frames | {link: m.offset for link, m in mounts if m.body < 0 and link != "world"}


def _changed(
    operation: str, old: tuple[Array, list[_Part]] | None, pose: Array, item: Any, folder: Path
) -> tuple[Array, list[_Part]]:
    if operation == "move":
        if not old:
            raise ArmControlError("it is moved, but was never added")
        return pose, _placed_anew(old[1], item)
    parts = list(_parts(item, folder))
    if old and operation == "add":
        warn(f"a scene adds {item['id']!r} twice; as in MoveIt, the second replaces the first")
    elif old:
        return old[0], old[1] + [(*part[:2], invert(old[0]) @ pose @ part[2]) for part in parts]
    return pose, parts


def _placed_anew(parts: list[_Part], item: Any) -> list[_Part]:
    poses = [_pose(pose) for places in _GROUPS.values() for pose in item.get(places) or ()]
    if poses and len(poses) != len(parts):
        raise ArmControlError(f"it has {len(parts)} shapes but is moved with {len(poses)} poses")
    return [(*part[:2], poses[k] if poses else part[2]) for k, part in enumerate(parts)]


def _parts(item: Any, folder: Path) -> Iterator[_Part]:
    if not any(item.get(group) for group in _GROUPS):
        raise ArmControlError("it has no primitives, meshes or planes")
    for group, places in _GROUPS.items():
        shapes, poses = item.get(group) or [], item.get(places) or []
        if len(poses) > len(shapes):
            raise ArmControlError(f"it has {len(shapes)} {group} but {len(poses)} {places}")
        for shape, place in zip_longest(shapes, poses):  # A missing pose is the identity.
            yield *_shape(group, shape, folder), _pose(place)


def _shape(group: str, tree: Any, folder: Path) -> tuple[str, Any]:
    if group == "planes":
        return "plane", _vector(tree.get("coef"), "coef", 4)
    if group == "meshes" and (uri := tree.get("resource")):
        with blaming(uri):
            if not (path := find_resource(uri, folder)):
                raise ArmControlError("there is no such file")
            vertices, triangles = read_mesh(path)
        return "mesh", (
            vertices * _vector(tree.get("dimensions") or [1] * 3, "scale", 3),
            triangles,
        )
    if group == "meshes":
        rows = [
            row["vertex_indices"] if isinstance(row, dict) else row for row in tree["triangles"]
        ]
        return "mesh", ([_vector(v, "a vertex", 3) for v in tree["vertices"]], rows)
    kind = str(tree.get("type")).lower()
    if (kind := _SHAPES.get(kind, kind)) not in _SHAPES.values():
        raise unknown("type", kind, _SHAPES.values())
    size = _vector(tree.get("dimensions"), f"the dimensions of a {kind}", SIZES[kind])
    return kind, size if kind == "box" else size[::-1]  # The message has the height first.


def _lowered(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {key.lower(): _lowered(value) for key, value in tree.items()}
    return list(map(_lowered, tree)) if isinstance(tree, list) else tree


def _vector(value: Any, name: str, count: int) -> tuple[float, ...]:
    if isinstance(value, dict):
        for key in set(value) - set("xyzw"[:count]):
            raise unknown(f"{name} key", key, "xyzw"[:count])
        value = [value.get(axis, 0) for axis in "xyzw"[:count]]
    elif isinstance(value, list) and any("," in str(item) for item in value):
        value = None
    return numbers(f"{count} finite numbers", lambda n: n == count).check(name, value)


def _pose(tree: Any) -> Array:
    tree = tree or {}
    for key in set(tree) - {"position", "orientation", "translation", "rotation"}:
        raise unknown("key of a pose", key, ["position", "orientation"])
    position = tree.get("position", tree.get("translation", [0, 0, 0]))
    quaternion = tree.get("orientation", tree.get("rotation", [0, 0, 0, 1]))
    return placed(_vector(position, "position", 3), _vector(quaternion, "orientation", 4))
