"""This module reads a MoveIt planning scene from YAML, typed or from ``ros2 topic echo``.

Whatever bears on where the arm may go is obeyed, or else refused with its line.
"""

from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.collision_objects import OBJECT_FIELDS, CollisionObjects, Placement
from arm_control.geometry.scenes.frames import WORLD_FRAMES, fixed_frame
from arm_control.geometry.scenes.message_fields import Fields
from arm_control.geometry.scenes.rules import NO_RULES, Attached, Rules
from arm_control.geometry.scenes.scene import MAX_OBSTACLES, Scene
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import invert
from arm_control.model.robot import Robot
from arm_control.settings.kinds import FINITE, FLAG, between

_WORLD = ("collision_objects", "octomap")
_SCENE = (
    *("world", "robot_state", "fixed_frame_transforms", "allowed_collision_matrix"),
    *("link_padding", "link_scale", "name", "robot_model_name", "object_colors", "is_diff"),
)
_STATE = ("joint_state", "multi_dof_joint_state", "attached_collision_objects", "is_diff")
_ATTACHED = ("link_name", "object", "touch_links", "detach_posture", "weight")
_MATRIX = ("entry_names", "entry_values", "default_entry_names", "default_entry_values")
# A link's padding is in m.
_PADDING = between(0, 10)

_Sources = dict[tuple[str, str], str]


def from_tree(tree: Any, file: Path, robot: Robot | None) -> Scene:
    """Return the scene that is left once every operation in a file is done.

    Args:
        tree: The file's content, as it was loaded from YAML.
        file: The file's path, for messages and for finding meshes.
        robot: The robot whose links the file may name, or None to resolve those later.
    """
    # A service's reply wraps the scene in one key.
    if isinstance(tree, dict) and [key.lower() for key in tree] == ["scene"]:
        (tree,) = tree.values()
    scene = Fields(tree, "a planning scene", (*_SCENE, *_WORLD))
    world = scene.inner("world", _WORLD)
    state = scene.inner("robot_state", _STATE)
    if not (isinstance(tree, dict) and tree):
        raise ArmControlError("it has no world: collision_objects:, as a planning scene does")
    objects = CollisionObjects(file, partial(_locate, _frames(scene, state), robot))
    for holder in (world, scene):  # The world's own message may stand alone.
        _refuse_octomap(holder)
        if len(holder.items("collision_objects")) > MAX_OBSTACLES:
            raise ArmControlError(f"a scene may have {MAX_OBSTACLES:,} obstacles, and no more")
        for number, item in enumerate(holder.each("collision_objects", OBJECT_FIELDS)):
            objects.apply(item, f"object {number}")
    sources: _Sources = {}
    rules = replace(
        _matrix(scene.inner("allowed_collision_matrix", _MATRIX)),
        attached=_attached(state, objects, robot, file, sources),
        padding=_padding(scene, file, sources),
        joints=_joints(state, file, sources),
        sources=sources,
    )
    obstacles = list(objects.obstacles())
    strict = rules.strict()
    for obstacle in obstacles:
        obstacle.rules = strict
    return Scene(obstacles, rules=rules if sources else _shared(rules))


@lru_cache(8)
def _shared(rules: Rules) -> Rules:
    """Return one object for all equal matrices, which each plan then need not compare."""
    return NO_RULES if rules == NO_RULES else rules


def _frames(scene: Fields, state: Fields) -> dict[str, Placement]:
    """Return the frames that the file itself places: the world's, and its fixed transforms."""
    fields = ("joint_names", "transforms", "header", "twist", "wrench")
    base = state.inner("multi_dof_joint_state", fields)
    poses = base.poses("transforms")
    world = invert(poses[0]) if poses else np.eye(4)
    frames = dict.fromkeys((*WORLD_FRAMES, base.frame() if poses else ""), ("", world))
    for fixed in scene.each("fixed_frame_transforms", ("header", "child_frame_id", "transform")):
        # MoveIt names the new frame in the header, and the one that it is given in as the child.
        name = fixed.frame()
        given_in = fixed.text("child_frame_id").removeprefix("/")
        link, pose = frames.get(given_in, (given_in, np.eye(4)))
        if not name or name == given_in:
            name = given_in
            link = ""
            pose = world
        placement = link, pose @ fixed.pose("transform")
        known = frames.setdefault(name, placement)
        if known[0] != link or not np.allclose(known[1], placement[1]):
            raise ArmControlError(
                f"{fixed.line()}frame {name!r} has its place already; name the new frame in "
                "header: frame_id:, and the one that its transform is in as child_frame_id:"
            )
    return frames


def _locate(frames: dict[str, Placement], robot: Robot | None, name: str) -> Placement:
    """Resolve a frame. A link of the robot comes before a frame of the file, except the world."""
    is_link = robot and name in robot.mounts and name not in WORLD_FRAMES
    link, pose = (name, np.eye(4)) if is_link else frames.get(name, (name, np.eye(4)))
    return ("", fixed_frame(robot, link) @ pose) if robot and link else (link, pose)


def _refuse_octomap(world: Fields) -> None:
    placed = world.inner("octomap", ("octomap", "header", "origin"))
    if placed.inner("octomap", ("data", "header", "binary", "id", "resolution")).get("data"):
        raise ArmControlError(
            f"{world.line('octomap')}an octomap cannot be avoided; give what it shows as boxes or "
            "a mesh, and delete it"
        )


def _attached(
    state: Fields, world: CollisionObjects, robot: Robot | None, file: Path, sources: _Sources
) -> tuple[Attached, ...]:
    """Return the attached objects, and record in ``sources`` where each was given.

    One that is given by its ``id`` alone is taken out of ``world``.
    """
    things: dict[str, tuple[CollisionObjects, str, frozenset[str]]] = {}
    for number, item in enumerate(state.each("attached_collision_objects", _ATTACHED)):
        thing = item.inner("object", OBJECT_FIELDS)
        link = item.text("link_name")
        name = thing.text("id") or f"attached object {number}"
        if not link or (name in things and things[name][1] != link):
            raise ArmControlError(f"{item.line()}{name!r} must have one link_name")
        objects = CollisionObjects(file, lambda frame: (frame, np.eye(4)))
        objects = things[name][0] if name in things else objects
        with item.at("object"):
            if world.is_named_alone(thing):
                world.hand_over(name, objects, _link_pose(state, robot, link))
            else:
                objects.apply(thing, name)
            if any(part.moves for part in objects.obstacles()):
                raise ArmControlError(f"{name!r} moves with its link, so it takes no velocity")
        things[name] = objects, link, frozenset([link, *map(str, item.items("touch_links"))])
        sources["attached", name] = f"{file}: {item.line('link_name')}object {name!r}"
    return tuple(
        Attached(name, link, parts, touching)
        for name, (objects, link, touching) in things.items()
        if (parts := tuple(objects.obstacles()))
    )


def _link_pose(state: Fields, robot: Robot | None, link: str) -> Array:
    """Return a link's (4, 4) pose at the file's joint state, where it takes hold of an object."""
    if not robot:
        raise ArmControlError("to attach an object of the world, give load_scene the robot")
    given = _joint_state(state)[1]
    if missing := [name for name in robot.joint_names if name not in given]:
        raise ArmControlError(
            f"to attach an object of the world, joint_state must say where {missing[0]!r} is"
        )
    return robot.link_pose([given[name] for name in robot.joint_names], link)


def _joint_state(state: Fields) -> tuple[Fields, dict[str, float]]:
    """Return the joint state's message, and its positions by name, in rad or m."""
    joints = state.inner("joint_state", ("name", "position", "velocity", "effort", "header"))
    with joints.at("position"):
        positions = [FINITE.check("a position", each) for each in joints.items("position")]
    return joints, dict(zip(map(str, joints.items("name")), positions, strict=False))


def _padding(scene: Fields, file: Path, sources: _Sources) -> tuple[tuple[str, float], ...]:
    """Return each padded link with its padding, in m. A scaled link is refused."""
    for item in scene.each("link_scale", ("link_name", "scale")):
        with item.at("scale"):
            if FINITE.check("scale", item.get("scale", 1)) != 1:
                raise ArmControlError("a link cannot be scaled; give it link_padding instead")
    padding: dict[str, float] = {}
    for item in scene.each("link_padding", ("link_name", "padding")):
        with item.at("padding"):
            amount = _PADDING.check("padding", item.get("padding", ""))
        link = item.text("link_name")
        padding[link] = max(amount, padding.get(link, 0.0))
        sources["padding", link] = f"{file}: {item.line('link_name')}link_padding"
    return tuple((link, amount) for link, amount in padding.items() if amount)


def _joints(state: Fields, file: Path, sources: _Sources) -> tuple[tuple[str, float], ...]:
    """Return the joints that the scene puts at a position other than zero."""
    joints, positions = _joint_state(state)
    given = {name: position for name, position in positions.items() if position}
    sources.update({("joints", k): f"{file}: {joints.line('position')}joint_state" for k in given})
    return tuple(given.items())


def _matrix(matrix: Fields) -> Rules:
    """Read the allowed collision matrix. A pair may touch only if both of its entries say so."""
    names, others = (list(map(str, matrix.items(key))) for key in _MATRIX[::2])
    with matrix.at("entry_values"):
        rows = [
            row if isinstance(row, list) else Fields(row, "a row", ("enabled",)).items("enabled")
            for row in matrix.items("entry_values")
        ]
        if [len(row) for row in rows] != [len(names)] * len(names):
            raise ArmControlError(f"entry_values must be {len(names)} rows of as many flags")
        words = {str(word) for row in rows for word in row}
        flags = {word: FLAG.check("an entry", word) for word in words}
    free = np.array([[flags[str(word)] for word in row] for row in rows], bool, ndmin=2)
    allowed = [frozenset((names[i], names[j])) for i, j in np.argwhere(free & free.T)]
    with matrix.at("default_entry_values"):
        defaults = [FLAG.check("an entry", x) for x in matrix.items("default_entry_values")]
        if len(defaults) != len(others):
            raise ArmControlError(f"default_entry_values must be {len(others)} flags")
    return Rules(
        listed=frozenset(names),
        allowed=frozenset(allowed),
        defaults=tuple(zip(others, defaults, strict=True)),
    )
