"""The kinds of action that an `ArmEnv` takes, and the calls of `Arm` that carry each out."""

import math
from abc import ABC, abstractmethod

import numpy as np

from arm_control.arm.arm import Arm
from arm_control.control.reference.motions.jog import JOINTS
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.target import Target

# A whole action moves the tip at this speed, in m/s, which ISO 10218 allows beside a person.
_TIP_SPEED = 0.25
# A whole action turns the tip or a joint at this speed, in rad/s, which hobby servos still reach.
_TURNING_SPEED = 1.0


class ActionKind(ABC):
    """One way of reading the arm's part of an action."""

    low: Array
    """The least value of each number of an action."""
    high: Array
    """The greatest value of each number of an action."""

    @abstractmethod
    def __init__(self, robot: Robot) -> None:
        """Set the bounds for a robot."""

    @abstractmethod
    def send(self, arm: Arm, action: Array, seconds: float) -> None:
        """Give the arm the next ``seconds`` of an action that is within its bounds."""


class TipDelta(ActionKind):
    """A step of the tip and then a turn about it, along the root's axes, each from -1 to 1.

    The step is a jog of a set length, so it counts from the last command. An arm that sags or lags
    therefore goes as far as any other, and steps into a limit or an obstacle are not stored up.
    """

    def __init__(self, robot: Robot) -> None:
        self.high = np.ones(6)
        self.low = -self.high
        self._speeds = np.repeat([_TIP_SPEED, _TURNING_SPEED], 3)

    def send(self, arm: Arm, action: Array, seconds: float) -> None:
        """Step the tip."""
        arm._stream("step", velocity=self._speeds * action, frame="root", seconds=seconds)


class JointDelta(ActionKind):
    """A step of each joint, from -1 to 1, which is a jog as `TipDelta` is."""

    def __init__(self, robot: Robot) -> None:
        self.high = np.ones(robot.n)
        self.low = -self.high
        usual = np.where(robot.survey.prismatic, _TIP_SPEED, _TURNING_SPEED)
        self._speeds = np.minimum(usual, robot.speed_limit)

    def send(self, arm: Arm, action: Array, seconds: float) -> None:
        """Step the joints."""
        arm._stream("step", velocity=self._speeds * action, frame=JOINTS, seconds=seconds)


class Joints(ActionKind):
    """The joint positions to head for, in rad or m. A continuous joint's are within a half turn."""

    def __init__(self, robot: Robot) -> None:
        self.low = np.where(robot.continuous, -math.pi, robot.lower)
        self.high = np.where(robot.continuous, math.pi, robot.upper)

    def send(self, arm: Arm, action: Array, seconds: float) -> None:
        """Stream the positions."""
        arm.follow(Target(joints=action))


KINDS: dict[str, type[ActionKind]] = {
    "tip_delta": TipDelta,
    "joint_delta": JointDelta,
    "joints": Joints,
}
"""The kinds of action, by name."""
