"""This module makes a ROS driver's topics into the control loop's driver."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import WrenchStamped
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from arm_control.control.output.playback import Playback
from arm_control.control.servo_pipeline import ServoPipeline
from arm_control.drivers.protocol import ManagedDriver, Note, Reading
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.frames import Lookup
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.ros.driver.link import Link
from arm_control.ros.driver.sensor_frames import SensorFrames
from arm_control.ros.messages import jobs, targets
from arm_control.ros.messages.joint_states import News, StateAssembler
from arm_control.ros.messages.plain import BEST_EFFORT, LATCHED, PAUSED, RESET
from arm_control.ros.transport.commands import CommandPublisher
from arm_control.ros.transport.inbox import Inbox
from arm_control.ros.transport.timing import Cadence, Meter
from arm_control.ros.transport.trajectories import StateClock, trajectory_message
from arm_control.settings.vocabulary import EFFORT, Settings
from arm_control.sim.sensors import position_spread


class TopicDriver(ManagedDriver):
    """A driver that reads ``joint_states``, and writes to the node that takes the commands.

    Args:
        node: The controller's ROS node.
        inbox: The node's polled subscriptions.
        robot: The arm.
        settings: The node's settings.
        refuse: A function that is called with the topic and the error of each bad message.
        tf: The source of frames that the robot lacks, if there is one.
    """

    recovers = True

    def __init__(
        self,
        node: Any,
        inbox: Inbox,
        robot: Robot,
        settings: Settings,
        refuse: Callable[[str, ArmControlError], None],
        tf: Lookup | None = None,
    ) -> None:
        self._sensor_frames = SensorFrames(tf)
        self._inbox = inbox
        self._robot = robot
        self._settings = settings
        self._refuse = refuse
        names = robot.joint_names
        interface = settings.command_interface
        topic = settings.wrench_topic
        self._clock = node.get_clock()
        self._states = inbox.open(
            JointState, settings.joint_states_topic, BEST_EFFORT, wakes=True, raw=True
        )
        self._wrist = inbox.open(WrenchStamped, topic, BEST_EFFORT) if topic else None
        self._poses = jobs.LoosePoses(inbox.open(String, jobs.OBJECTS, LATCHED))
        self.commands = CommandPublisher(node, names, settings.command_topic, interface)
        self.commands.bare = False
        self.link = Link(node, names, settings, self.commands)
        self.state = StateAssembler(robot)
        self.meter = Meter()
        self.cadence = Cadence(1 / settings.rate, interface != EFFORT)
        self.noise = position_spread(settings)
        self._reset = ""
        self._read_at = math.nan
        self._state_clock = StateClock()
        self.pipeline: Callable[[], ServoPipeline] | None = None
        """A function that gives the controller's stages, which a trajectory controller needs."""
        self._released = False

    @property
    def timed(self) -> bool:  # type: ignore[override]
        """Whether the arm moves in wall-clock time. A simulator may run at any speed."""
        return not (self._settings.lockstep or self._simulated_time())

    @property
    def waiting(self) -> str:  # type: ignore[override]
        """The reason why commands do not reach the arm, or empty text if they do."""
        return self.link.driver.waiting

    @property
    def brakes_itself(self) -> bool:  # type: ignore[override]
        """Whether the driver is our simulator, which brakes when it gets the safe command."""
        return self.link.driver.simulated

    def arm_time(self) -> float:
        """Return the time in s, by another simulator's ``/clock`` if followed, or the wall's."""
        return self._simulated_time() or time.monotonic()

    def read(self, patience: float) -> Reading | None:
        """Wait for ``joint_states``, and return the newest complete state.

        Args:
            patience: The longest time to wait, in s.

        Returns:
            The reading, or None if there is none to answer. Its positions are NaN if a message was
            not finite.
        """
        self._inbox.wait(patience)
        state = self.state
        self._read_at = time.monotonic()
        news = state.read(self._states.take(), self.arm_time())
        self.commands.bare = self.link.driver.takes_efforts
        if news is News.NOTHING:
            return None
        if news is News.NOT_FINITE:
            return Reading(state.not_finite_at, np.full(self._robot.n, math.nan))
        self._state_clock.note(state.t, self._read_at)
        note = Note.NONE
        reset = state.frame.partition(RESET)[2]
        if reset and reset != self._reset:
            note = Note.RESET
            self._reset = reset
        elif news is News.REPEAT and (self._settings.lockstep or state.frame.startswith(PAUSED)):
            note = Note.PAUSED
        elif news is News.STATE and not self.cadence.takes(state.t, state.count) and self.timed:
            return None
        # The loop has its own estimate, which leaves out bad states, but needs true stamps.
        dq = None if state.estimates_velocity and state.stamp else state.dq
        return Reading(state.t, state.q, dq, self._wrench(), note)

    def write(self, command: Array) -> None:
        """Publish a command as the answer to the newest state."""
        self.commands.send(command, self.state.stamp)
        if self.pipeline and self.commands.plays:
            self.pipeline().send_trajectory(self._prepare, self._state_time)
        elif self.pipeline:
            self.pipeline().output.playing = None
        self.meter.add(self._read_at)

    def park(self, command: Array) -> None:
        """Send the safe command, marked as such."""
        self.commands.send(command, self.state.stamp, safe=True)

    def repeat(self) -> None:
        """Send the last command again."""
        self.commands.repeat()

    def poses(self) -> dict[int, Array]:
        """Return the loose objects' poses by identity, as the simulator last published them."""
        return self._poses()

    def beat(self, timeout: float) -> None:
        """Tell the watchdog that commands flow, unless it has been given the arm."""
        if not self._released:
            self.link.beat(timeout)

    def hand_over(self) -> bool:
        """Have the watchdog switch ros2_control to a controller that holds the arm.

        Returns:
            Whether the handover is over. It is False while the watchdog still runs.
        """
        self._released = True
        watchdog = self.link.watchdog
        if watchdog:
            watchdog.release()
        return not (watchdog and watchdog.running)

    def close(self) -> None:
        """Hand the arm over, and give the last command time to arrive."""
        self.hand_over()
        self.commands.flush()

    def _state_time(self) -> float:
        """Return the present time by the clock of the states, in s."""
        return self._state_clock.at(time.monotonic()) if self.timed else self.state.t

    def _prepare(self, playback: Playback) -> Callable[[], None]:
        """Build a trajectory's message, and return the function that publishes it."""
        names = self._robot.joint_names
        ros_time = self._clock.now().nanoseconds * 1e-9
        message = trajectory_message(names, playback, self._state_time(), ros_time)
        return partial(self.commands.play, message)

    def _simulated_time(self) -> float:
        if not self._settings.use_sim_time:
            return 0.0
        return float(self._clock.now().nanoseconds * 1e-9)

    def _wrench(self) -> Array | None:
        """Return the wrist sensor's newest reading, if one has come."""
        try:
            for message in self._wrist.take()[-1:] if self._wrist else ():
                self._sensor_frames.observe(self.state.q, self._read_at)
                return targets.wrist_reading(message, self._robot, self._sensor_frames)
        except ArmControlError as error:
            self._refuse(self._settings.wrench_topic, error)
        return None
