"""This module reads the targets that a caller gives to a robot's groups."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from arm_control.errors import ArmControlError, blaming, unknown
from arm_control.geometry.scenes.frames import work_frame
from arm_control.maths.arrays import Array, as_array
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import EXACT
from arm_control.planning.target import Target, as_target


class GroupTargets(NamedTuple):
    """This record holds what was asked of a robot's groups."""

    poses: dict[str, Target]
    """Each of these groups has a point or a pose for its tip."""
    joints: dict[int, float]
    """Each joint with one of these indices must be at a position, in rad or m."""


def read_targets(robot: Robot, given: Any, start: Array) -> Target | GroupTargets:
    """Read one target, or a mapping from groups' names to targets.

    Args:
        robot: The robot.
        given: What the caller gave.
        start: The present joint positions, in rad or m, shape (n,). They place a frame that moves.

    Returns:
        A plain `Target` if the robot has one tip, or if only joint positions are asked for.

    Raises:
        ArmControlError: A group is unknown, a target is malformed or does not say which tip it is
            for, or two groups' targets give different positions to a joint that they share.
    """
    if not isinstance(given, Mapping):
        for_joints = isinstance(given, Target) and given.joints is not None
        if len(robot.groups) > 1 and not for_joints:
            example = ", ".join(f"{name!r}: target" for name in robot.groups)
            raise ArmControlError(f"this robot has several tips; name them, as in {{{example}}}")
        return as_target(given, robot, start)
    if not given:
        raise ArmControlError(f"the targets name no group; valid: {', '.join(robot.groups)}")
    targets = GroupTargets({}, {})
    for name, value in given.items():
        if name not in robot.groups:
            raise unknown("group", name, robot.groups)
        with blaming(f"group {name!r}"):
            target = value if isinstance(value, Target) else as_target(value)
            if target.frame is not None:
                target = target.placed(work_frame(robot, target.frame, start, group=name))
            if target.joints is None:
                targets.poses[name] = target
            else:
                _add_joints(robot, name, target, start, targets.joints)
    if not targets.poses:
        return Target(joints={robot.joint_names[i]: x for i, x in targets.joints.items()})
    return targets if len(robot.groups) > 1 else next(iter(targets.poses.values()))


def _add_joints(
    robot: Robot, name: str, target: Target, start: Array, joints: dict[int, float]
) -> None:
    """Add the positions of a group's joint target to ``joints``, by index."""
    own = robot.groups[name].joint_names
    if target.names is None:
        positions = as_array(target.joints, "joints", len(own))  # type: ignore[arg-type]
        target = Target(joints=dict(zip(own, positions, strict=True)))
    q = target.joint_positions(robot, start, start)
    for i in target.joint_indices(robot):
        joint = robot.joint_names[i]
        if joint not in own:
            raise unknown("joint of this group", joint, own)
        if not math.isclose(joints.setdefault(i, q[i]), q[i], abs_tol=EXACT):
            raise ArmControlError(
                f"joint {joint!r} is given {q[i]:g} here and {joints[i]:g} by another group that "
                "shares it; give it one position"
            )
