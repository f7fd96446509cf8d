"""This module defines a robot that carries a tool, whose tip takes the place of the robot's own."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array, Records, frozen
from arm_control.maths.transforms import transform_point
from arm_control.model.chain import Payload
from arm_control.model.description import Joint, Link
from arm_control.model.robot import Robot
from arm_control.model.scales import MODEL_ERROR


class TooledRobot(Robot):
    """A robot with a tool on its tip. Make one with `Tool.mounted_on`.

    The tool is one more link, which is fixed to the bare robot's tip and has its origin at the
    tool's tip. That link is in ``description.links``, but not in the text of the URDF.

    Args:
        bare: The robot without a tool. Its limits and its calibration are kept.
        tool: The `geometry.tool.Tool`.
        shapes: A function that makes the collision shapes of this robot.
    """

    def __init__(self, bare: Robot, tool: Any, shapes: Callable[[Robot], Any]) -> None:
        self.bare = bare
        self.tool = tool
        description = bare.description
        taken = {*description.links, *(joint.name for joint in description.joints)}
        name = "tool"
        while name in taken:
            name += "_tip"
        links = {**description.links, name: Link(name, 0.0, np.zeros(3), np.zeros((3, 3)), ())}
        mounting = Joint(name, "fixed", bare.tip, name, tool.pose, np.zeros(3))
        joints = (*description.joints, mounting)
        super().__init__(replace(description, links=links, joints=joints), name, shapes)
        flange = bare.mounts[bare.tip].offset
        R = flange[:3, :3]
        centre = transform_point(flange, tool.centre)
        self.tool_payload = Payload(tool.mass, centre, R @ tool.inertia @ R.T)
        """This is the tool's mass, as a payload on the last body."""
        nominal = bare.uncalibrated()
        if nominal is not bare:
            self._as_read = self.with_bodies(bodies_with_tool(self, nominal.bodies))
        self._adopt(bodies_with_tool(self, bare.bodies))

    @property
    def strength(self) -> Array:
        """The drives are as strong as without the tool."""
        return self.bare.strength

    def with_passive(self, names: Iterable[str]) -> Robot:
        """Return a copy in which the named joints have no drive, with the tool or without it."""
        names = list(names)
        other = super().with_passive(names)
        assert isinstance(other, TooledRobot)
        other.bare = self.bare.with_passive(names)
        return other

    @cached_property
    def _home(self) -> Array:
        """The home stays that of the bare robot, unless the tool would collide there."""
        home = self.bare.home
        return frozen(self._collision_free_home(home, None) if self.has_shapes else home)


def bare_of(robot: Robot) -> Robot:
    """Return the robot that a tool was mounted on, or the robot itself if it has no tool."""
    return robot.bare if isinstance(robot, TooledRobot) else robot


def require_tool_borne(robot: Robot, q: Array | None = None, torque_drives: bool = False) -> None:
    """Refuse a robot whose tool is more than its drives can hold up.

    Args:
        robot: The robot, with or without a tool.
        q: The joint positions at which the tool must be held, in rad or m, shape (n,). By default
            the tool must be held in at least half of all poses.
        torque_drives: Whether the drives take efforts, so that even a placeholder for an effort
            limit, or a guess at the arm's masses, is acted on.

    Raises:
        ArmControlError: The tool overloads a joint that could hold the bare arm up.
    """
    if not (isinstance(robot, TooledRobot) and robot.tool.mass):
        return
    bare = robot.bare
    limit = np.where(bare.passive, np.inf, bare.effort_limit)  # A passive joint holds nothing up.
    has_placeholder = (np.median(np.abs(bare.sampled_gravity), axis=0) > limit).any()
    if has_placeholder and not torque_drives:
        return
    poses = bare.survey.q[: len(bare.sampled_gravity)] if q is None else [q]
    own, loaded = (np.array([each.gravity(pose) for pose in poses]) for each in (bare, robot))
    if not torque_drives and bare.description.guessed and bare.uncalibrated() is bare:
        own, loaded = np.zeros_like(own), loaded - own  # Only the tool's weight is certain.
    own, needed = np.median(np.abs([own, loaded]), axis=1)
    most = (1 - MODEL_ERROR / 2) * limit
    shares = np.where(own < most, needed / most, 0.0)
    if shares.max() > 1:
        i = int(shares.argmax())
        where = "in a typical pose" if q is None else "in this pose"
        raise ArmControlError(
            f"a tool of {robot.tool.mass:g} kg is too heavy for joint {bare.joints[i].name!r}: "
            f"holding it {where} takes {needed[i]:.3g}, and the effort limit is "
            f"{bare.effort_limit[i]:g}; is its mass in kilograms?"
        )


def bodies_with_tool(robot: Robot, bodies: Records) -> Records:
    """Return a copy of a bare robot's bodies, with the tip and mass of any tool of ``robot``."""
    fitted = bodies.copy()
    if isinstance(robot, TooledRobot):
        fitted[-1] = robot.bodies[-1]
        fitted["unit"] = robot.bodies["unit"]
        robot.tool_payload.add_to(fitted)
    return fitted


def bodies_without_tool(robot: Robot, bodies: Records) -> Records:
    """Return a copy of bodies of ``robot``, without the tip and the mass of any tool on it."""
    stripped = bodies.copy()
    if isinstance(robot, TooledRobot):
        robot.tool_payload.add_to(stripped, -1.0)
        stripped[-1] = robot.bare.bodies[-1]
        stripped["unit"] = robot.bare.bodies["unit"]
    return stripped
