"""The weights that the model may be wrong about, as a tool or a part changes hands.

The model changes in one step, but the arm takes a weight over sooner or later than that, and a
table or a tool's stand bears some of it meanwhile. Such a weight is known in size and direction, so
it can be told from a collision.
"""

import math

import numpy as np

from arm_control.control.records import Goal, UncertainWeight
from arm_control.geometry.tool import tool_of
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import invert, transform_point
from arm_control.model.chain import Payload
from arm_control.model.dynamics import GRAVITY
from arm_control.model.robot import Robot
from arm_control.model.tooled import TooledRobot

# A tip that has gone this far, in m, has left the place where a tool or a part changed hands.
_CLEAR = 0.02


class Handover:
    """The record of what an arm holds, and of what it has just taken on or given up.

    A surface may bear what is held at any time. Any other weight is uncertain until a task has
    taken the arm away from where its model changed.
    """

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self.held: Payload | None = None
        """What the gripper holds."""
        self.changes: list[Payload] = []
        """The masses that are changing hands. One that the model lacks is negative."""
        self._place: Array | None = None

    def hold(self, payload: Payload | None) -> None:
        """Note what the gripper now holds. What it held before may still hang on it."""
        if self.held:
            self.expect(self.held)
        self.held = payload

    def expect(self, payload: Payload) -> None:
        """Note that the arm may come to bear a payload which its model lacks."""
        self.changes = [_negative(payload)]
        self._place = None

    def take_over(self, other: "Handover") -> None:
        """Carry on from another record, whose robot may have had another tool."""
        old, new = other._robot, self._robot
        self.changes = other.changes
        self._place = other._place
        if tool_of(old) != tool_of(new):
            self.changes = [*map(_negative, _tool_masses(old)), *_tool_masses(new)]
            self._place = None

    def update(self, q: Array, goal: Goal) -> tuple[UncertainWeight, ...]:
        """Return the weights that are uncertain with the joints at ``q``."""
        robot = self._robot
        pose = robot.tip_pose(q)
        if self._place is None or goal.task is None:
            self._place = pose[:3, 3]
        elif math.dist(self._place, pose[:3, 3]) > _CLEAR:
            self.changes = []
        body = pose @ invert(robot.mounts[robot.tip].offset)
        return tuple(
            UncertainWeight(GRAVITY * each.mass, transform_point(body, each.centre) - pose[:3, 3])
            for each in filter(None, [self.held, *self.changes])
        )


def load_after(load: Array, change: Array, strength: Array) -> Array:
    """Return a learned load, less a change of tool that it has been making up for.

    A real tool is often changed before the controller is told, and must not then count twice.

    Args:
        load: The efforts that integral action has learned, in N·m or N, shape (n,).
        change: The efforts that the change of tool adds to the model's gravity, likewise.
        strength: The strength of each drive, likewise.
    """
    rest = load - change
    sizes = np.linalg.norm(np.array([rest, load]) / strength, axis=1)
    return rest if sizes[0] < sizes[1] / 2 else load


def _tool_masses(robot: Robot) -> list[Payload]:
    """Return the mass of a robot's tool, in a list that is empty if there is none."""
    return [robot.tool_payload] if isinstance(robot, TooledRobot) and robot.tool.mass else []


def _negative(payload: Payload) -> Payload:
    return payload._replace(mass=-payload.mass)
