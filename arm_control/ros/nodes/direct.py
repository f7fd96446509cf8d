"""This module lets the controller's node use a vendor's library, in place of a driver's topics."""

import math
import time
from dataclasses import dataclass
from typing import Any

from sensor_msgs.msg import JointState

from arm_control.drivers.opening import Device
from arm_control.drivers.protocol import Reading
from arm_control.drivers.user import UserDriver
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.ros.messages.plain import RELIABLE, stamp
from arm_control.ros.transport.commands import CommandPublisher
from arm_control.ros.transport.timing import Meter, Ticker
from arm_control.runtime.states import State
from arm_control.settings.vocabulary import Settings

# States are published no more often than this, in Hz, since each takes time from a fast loop.
_MAX_PUBLISHING_RATE = 100.0


@dataclass
class Newest:
    """What the node reports of the newest state."""

    t: float = math.nan
    """The driver's stamp, in s."""
    stamp: int = 0
    """The time of reading by the node's clock, in ns."""
    estimates_velocity: bool = False


class DirectDriver(UserDriver):
    """A driver that is connected to a real arm, and publishes its states and its commands.

    Args:
        node: The controller's ROS node.
        device: The arm to connect to.
        robot: The arm's model.
        settings: The node's settings.
        runs_on: Whether the arm goes on moving under its last command.

    Raises:
        ArmControlError: The arm cannot be used.
    """

    def __init__(
        self, node: Any, device: Device, robot: Robot, settings: Settings, runs_on: bool
    ) -> None:
        super().__init__(device.open(robot, settings), 1 / settings.rate, runs_on, True)
        self._robot = robot
        self._clock = node.get_clock()
        self._states = node.create_publisher(JointState, settings.joint_states_topic, RELIABLE)
        self._commands = CommandPublisher(
            node, robot.joint_names, interface=settings.command_interface
        )
        self._commands.bare = False
        self._publishing = Ticker(1 / _MAX_PUBLISHING_RATE)
        self._began = math.nan
        self._published: State | None = None
        self._unpublished: Array | None = None
        self.state = Newest()
        self.meter = Meter()

    def read(self, patience: float) -> Reading | None:
        """Read the arm as `UserDriver` does, and note the time."""
        if reading := super().read(patience):
            self._began = time.monotonic()
            self.state.t = reading.t
            self.state.stamp = self._clock.now().nanoseconds
            self.state.estimates_velocity = reading.dq is None
        return reading

    def write(self, command: Array) -> None:
        """Send a command to the arm, and keep it for `publish`."""
        super().write(command)
        self.meter.add(self._began)
        self._unpublished = command

    def publish(self, state: State | None, speeds: Array) -> None:
        """Publish a state that the loop has believed, and the command that answered it.

        Args:
            state: The loop's newest state. Nothing is published if it is not a new one.
            speeds: The joint velocities of that state, in rad/s or m/s.
        """
        if not state or state is self._published or not self._publishing.due(time.monotonic()):
            return
        self._published = state
        robot = self._robot
        others = dict(robot.held_joints)
        if others and self.fingers and (width := self.fingers.width) is not None:
            gripper = robot.shapes.gripper
            others |= gripper.positions(width) if gripper else {}
        message = JointState(
            name=[*robot.joint_names, *others],
            position=[*state.q.tolist(), *map(float, others.values())],
            velocity=[*speeds.tolist(), *[0.0] * len(others)],
        )
        message.header.stamp = stamp(self.state.stamp)
        self._states.publish(message)
        if self._unpublished is not None:
            self._commands.send(self._unpublished, self.state.stamp)
            self._unpublished = None
