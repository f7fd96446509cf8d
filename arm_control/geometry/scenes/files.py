"""Reading MoveIt's scenes: planning-scene YAML, and the ``.scene`` text that RViz exports."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from arm_control.errors import ArmControlError, blaming, unknown, warn
from arm_control.files import read_text
from arm_control.geometry.scenes.scene import (
    EMPTY,
    FLOOR_SIZE,
    MAX_OBSTACLES,
    Box,
    Cylinder,
    Mesh,
    Obstacle,
    Scene,
    Sphere,
)
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import (
    frame_along,
    from_quaternion,
    invert,
    to_quaternion,
    transform,
)
from arm_control.model.robot import Robot
from arm_control.settings.kinds import FINITE, numbers, whole
from arm_control.settings.vocabulary import RunOptions
from arm_control.settings.yaml_text import load_yaml

_SHAPES = {"1": "box", "2": "sphere", "3": "cylinder", "4": "cone"}
_SIZES = {"box": 3, "sphere": 1, "cylinder": 2, "cone": 2, "plane": 4}
_ROOTS = ("", "world", "map", "odom", "base", "base_link")
_MOST_VALUES = 400_000


def load_scene(path: str | os.PathLike[str], robot: Robot | None = None) -> Scene:
    """Read a file of obstacles. With ``robot``, they may be given in any link of its base."""
    if not isinstance(path, str | os.PathLike):
        raise ArmControlError(f"a scene file must be a name or a path, got {path!r}")
    path = Path(path).expanduser()
    if path.suffix.lower() == ".scene":
        text = read_text(path)
        with blaming(path):
            return Scene(_from_text(text))
    tree = _lowered(load_yaml(path, _MOST_VALUES))
    with blaming(path):
        try:
            return Scene(_from_tree(tree, robot))
        except (TypeError, AttributeError, IndexError, KeyError):
            raise ArmControlError("it is not laid out as a MoveIt planning scene") from None


def scene_from(settings: RunOptions, robot: Robot) -> Scene:
    """The scene and the floor that settings name."""
    if not settings.scene and settings.floor is None:
        return EMPTY
    return Scene(load_scene(settings.scene, robot) if settings.scene else (), settings.floor)


def start_from(settings: RunOptions, robot: Robot) -> Array:
    """Where settings have the arm start."""
    return robot.start(settings.initial_positions, scene_from(settings, robot))


def _obstacle(name: str, shape: str, size: Any, pose: Array) -> Obstacle:
    """``size`` is a mesh's vertices and triangles, a plane's equation, or else as a `Box` takes."""
    if shape == "plane":
        length = np.linalg.norm(size[:3]) or np.nan
        normal, depth = np.divide(size[:3], length), size[3] / length + FLOOR_SIZE[2] / 2
        pose = pose @ transform(frame_along(normal), -depth * normal)
        shape = "box"
        size = FLOOR_SIZE
    place = pose[:3, 3], to_quaternion(pose[:3, :3]), name
    if shape == "mesh":
        return Mesh(size[0], size[1], *place)
    if shape == "sphere":
        return Sphere(size[0], place[0], name)
    if shape == "box":
        return Box(size, *place)
    return Cylinder(size[0], size[1], *place)  # It stands for a cone too.


def _placed(position: Any, quaternion: Any) -> Array:
    length = np.linalg.norm(quaternion)  # An unset one is all zeros, which MoveIt takes as upright.
    return transform(from_quaternion(np.divide(quaternion, length)) if length else None, position)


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
    return _placed(_vector(position, "position", 3), _vector(quaternion, "orientation", 4))


def _from_tree(tree: Any, robot: Robot | None) -> Iterator[Obstacle]:
    tree = tree.get("scene", tree)
    world, state = tree.get("world", tree), tree.get("robot_state") or {}
    if "collision_objects" not in world:
        raise ArmControlError(
            "it has no world: collision_objects:, as a MoveIt planning scene does"
        )
    octomap = ((world.get("octomap") or {}).get("octomap") or {}).get("data")
    if octomap or state.get("attached_collision_objects"):
        warn("a scene's octomap and attached objects are not read, and so not avoided")
    base = ((state.get("multi_dof_joint_state") or {}).get("transforms") or [None])[0]
    frames = dict.fromkeys(_ROOTS, np.eye(4)) | dict.fromkeys(_ROOTS[:4], invert(_pose(base)))
    for fixed in tree.get("fixed_frame_transforms") or ():
        name = (fixed.get("header") or {}).get("frame_id") or fixed.get("child_frame_id", "")
        frames.setdefault(name.lstrip("/"), frames[""] @ _pose(fixed.get("transform")))
    if robot:
        frames |= {
            link: mount.offset
            for link, mount in robot.mounts.items()
            if mount.body < 0 and link != "world"
        }
    if len(objects := world["collision_objects"] or []) > MAX_OBSTACLES:
        raise ArmControlError(f"a scene may have {MAX_OBSTACLES:,} obstacles, and no more")
    guessed = False
    for number, item in enumerate(objects):
        name = str(item.get("id") or f"object {number}")
        frame = str((item.get("header") or {}).get("frame_id", "")).lstrip("/")
        with blaming(f"object {name!r}"):
            if frame not in frames and not robot and not guessed:
                frames[frame], guessed = np.eye(4), True  # The one link that is named is the root.
            if frame not in frames:
                raise unknown("fixed frame", frame, filter(None, frames))
            if str(item.get("operation", "0")).lower() not in ("1", "remove"):
                yield from _from_object(name, item, frames[frame] @ _pose(item.get("pose")))


def _from_object(name: str, item: Any, pose: Array) -> Iterator[Obstacle]:
    groups = {"primitives": "primitive_poses", "meshes": "mesh_poses", "planes": "plane_poses"}
    if not any(item.get(group) for group in groups):
        raise ArmControlError("it has no primitives, meshes or planes")
    for group, places in groups.items():
        shapes = item.get(group) or []
        poses = item.get(places) or [None] * (
            len(shapes) if len(shapes) < 2 and "pose" in item else 0
        )
        if len(poses) != len(shapes):
            raise ArmControlError(f"it has {len(shapes)} {group} but {len(poses)} {places}")
        for shape, place in zip(shapes, poses, strict=True):
            yield _obstacle(name, *_shape(group, shape), pose @ _pose(place))


def _shape(group: str, tree: Any) -> tuple[str, Any]:
    if group == "planes":
        return "plane", _vector(tree.get("coef"), "coef", 4)
    if group == "meshes":
        rows = [
            row["vertex_indices"] if isinstance(row, dict) else row for row in tree["triangles"]
        ]
        return "mesh", ([_vector(v, "a vertex", 3) for v in tree["vertices"]], rows)
    kind = str(tree.get("type")).lower()
    if (kind := _SHAPES.get(kind, kind)) not in _SHAPES.values():
        raise unknown("type", kind, _SHAPES.values())
    size = _vector(tree.get("dimensions"), f"the dimensions of a {kind}", _SIZES[kind])
    return kind, size if kind == "box" else size[::-1]  # The message has the height first.


def _from_text(text: str) -> Iterator[Obstacle]:
    rows = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    lines = rows[1:][::-1] if rows and not rows[0][1].startswith("* ") else rows[::-1]

    def take() -> tuple[str, str]:
        if not lines:
            raise ArmControlError("it is cut short: a .scene file ends with a line of one dot")
        number, line = lines.pop()
        return f"line {number}", line

    def values(count: int) -> list[float]:
        where, line = take()
        if len(line.split()) != count:
            raise ArmControlError(f"{where} must be {count} numbers, got {line[:40]!r}")
        return [FINITE.check(where, word) for word in line.split()]

    count, total = whole(0, 10**7), 0
    while (first := take())[1] != ".":
        if not first[1].startswith("*"):
            raise ArmControlError(f"{first[0]} must begin an object, as in '* table'")
        # Since MoveIt 2.3 an object has a pose of its own, and subframes.
        posed = bool(lines) and len(lines[-1][1].split()) == 3
        pose = _placed(values(3), values(4)) if posed else np.eye(4)
        for _ in range(count.check(*take())):
            where, shape = take()
            if (shape := shape.lower()) == "mesh":
                corners, triangles = (count.check(where, x) for x in values(2))
                size: Any = (
                    [values(3) for _ in range(corners)],
                    [values(3) for _ in range(triangles)],
                )
            elif shape in _SIZES:
                size = values(_SIZES[shape])
            else:
                raise unknown(f"shape on {where},", shape, [*_SIZES, "mesh"])
            place, _, total = pose @ _placed(values(3), values(4)), values(4), total + 1
            with blaming(where):
                yield _obstacle(first[1][1:].strip(), shape, size, place)
            if total > MAX_OBSTACLES:
                return
        for _ in range(count.check(*take()) if posed and lines and lines[-1][1].isdigit() else 0):
            take(), values(3), values(4)
