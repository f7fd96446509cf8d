"""This module moves a running arm for calibration, and records its commands and states."""

import math
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.duration import Duration
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from arm_control.errors import ArmControlError
from arm_control.geometry.tool import with_tool
from arm_control.loading import robot_from
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.trajectory import Trajectory
from arm_control.report.logs.log import Log
from arm_control.ros.clients.session import DISCOVERY, absent, call, client_node, spin_until
from arm_control.ros.messages import jobs
from arm_control.ros.messages.joint_states import News, StateAssembler
from arm_control.ros.messages.plain import LATCHED, RELIABLE, SAFE
from arm_control.ros.transport.inbox import Inbox
from arm_control.ros.transport.wire import Decoder
from arm_control.runtime.calls.wire import Reader
from arm_control.settings.vocabulary import FROM_TOPIC, Settings

_PARAMETERS_TO_READ = (
    "robot",
    "tip",
    "xacro_args",
    "calibration",
    "hardware",
    "srdf",
    "scene",
    "floor",
    "joint_limits",
    "joint_states_topic",
    "drives_add_gravity",
    "adapt",
)
_DEEP_QUEUE = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
_MAX_TRACKING_ERROR = 0.6  # An arm that is this far from the motion, in rad, has left it.


def record_live(
    settings: Settings,
    design: Callable[[Robot, Array, Settings], Trajectory],
    progress: Callable[[range], Iterable[int]],
) -> tuple[Robot, Settings, Log]:
    """Run a calibration motion on a running arm, and record it.

    The arm adapts during the motion, and is stopped afterwards, even on an error or Ctrl-C.

    Args:
        settings: The settings that give the arm's namespace.
        design: A function that makes the motion from the robot, its resting joint positions, and
            the controller's settings.
        progress: A function that wraps the range of the motion's seconds, to show progress.

    Returns:
        The controller's robot, the controller's settings, and the log of the motion.

    Raises:
        ArmControlError: No controller answers, the arm is not at rest, or the motion did not
            finish.
    """
    with client_node("arm_control_calibrate", settings.namespace) as node:
        arm = _LiveArm(node, settings)
        try:
            start = arm.resting_position()
            motion = design(arm.robot, start, arm.settings)
            if np.abs(arm.resting_position() - start).max() > 0.05:
                raise ArmControlError("the arm has moved since the motion was made; try again")
            try:
                arm.set(adapt=True)
                return arm.robot, arm.settings, arm.record(motion, progress)
            finally:  # This block also runs after Ctrl-C.
                call(node, arm.stopper, 3.0)
                arm.set(adapt=arm.settings.adapt)
        finally:
            arm.inbox.close()


class _LiveArm:
    """A connection to a running controller, with the robot and settings that it reports."""

    def __init__(self, node: Any, settings: Settings) -> None:
        self._node = node
        self.inbox = Inbox(node)
        self.stopper = node.create_client(Trigger, "arm_controller/stop")
        self._setter = node.create_client(SetParameters, "arm_controller/set_parameters")
        self._publisher = node.create_publisher(JointTrajectory, "joint_trajectory", RELIABLE)
        getter = node.create_client(GetParameters, "arm_controller/get_parameters")
        reply = call(node, getter, names=_PARAMETERS_TO_READ)
        if not reply or len(reply.values) < len(_PARAMETERS_TO_READ):
            raise ArmControlError(absent(settings.namespace))
        values = dict(
            zip(_PARAMETERS_TO_READ, map(parameter_value_to_python, reply.values), strict=True)
        )
        self.settings = settings = settings.changed(values)
        urdf = self._latched(FROM_TOPIC, "URDF") if settings.robot == FROM_TOPIC else None
        # A script may have changed the tool, so only the controller's scene says which it is.
        edits = Reader()(self._latched(jobs.SCENE, "scene"))["edits"]
        self.robot = with_tool(robot_from(settings.changed({"tool": ""}), urdf), edits.tool)
        self._states = self.inbox.open(
            JointState, settings.joint_states_topic, _DEEP_QUEUE, raw=True
        )
        self._commands = self.inbox.open(JointState, "joint_commands", _DEEP_QUEUE, raw=True)
        self._state = StateAssembler(self.robot)

    def set(self, **values: Any) -> None:
        """Change the controller's parameters, or raise if it does not."""
        parameters = [Parameter(k, value=v).to_parameter_msg() for k, v in values.items()]
        reply = call(self._node, self._setter, 120.0, parameters=parameters)
        if reply is None:
            raise ArmControlError(f"the controller did not answer a change of {', '.join(values)}")
        for result in reply.results:
            if not result.successful:
                raise ArmControlError(f"the controller refused a change: {result.reason}")

    def resting_position(self) -> Array:
        """Return the joint positions after watching for 1 s, and raise if the arm moves."""
        rows: list[Array] = []
        self._states.take()
        if not spin_until(
            self._node, lambda: self._read(rows) and rows[-1][0] - rows[0][0] > 1, DISCOVERY
        ):
            raise ArmControlError(f"no states come on {self.settings.joint_states_topic}")
        if np.ptp(np.array(rows)[:, 1 : 1 + self.robot.n], axis=0).max() > 0.03:
            raise ArmControlError("the arm is moving; run arm_control stop first")
        return self._state.q

    def record(self, motion: Trajectory, progress: Callable[[range], Iterable[int]]) -> Log:
        """Send the motion, and log each state with the command that answered it."""
        if not spin_until(self._node, self._publisher.get_subscription_count, DISCOVERY):
            raise ArmControlError(absent(self.settings.namespace))
        self._states.take()  # Messages from before the motion are dropped.
        self._commands.take()
        self._publisher.publish(self._message(motion))
        rows: list[Array] = []
        efforts: dict[int, Any] = {}
        decode = Decoder()
        n = self.robot.n

        def passed(seconds: float) -> bool:
            time.sleep(0.01)
            for command in map(decode, self._commands.take()):
                if command.frame == SAFE:
                    raise ArmControlError("the controller stopped its task; nothing was saved")
                efforts[command.stamp] = command.effort
            return self._read(rows) and rows[-1][0] - rows[0][0] >= seconds

        for second in progress(range(1, math.ceil(motion.times[-1]) + 1)):
            if not spin_until(self._node, lambda s=second: passed(s), 2 * DISCOVERY):  # type: ignore[misc]
                raise ArmControlError("the arm's states have stopped; nothing was saved")
            wanted = [
                np.interp(rows[-1][0] - rows[0][0], motion.times, q) for q in motion.points[0].T
            ]
            actual = self.robot.nearest_turn(self._state.q, np.array(wanted))
            if np.abs(actual - wanted).max() > _MAX_TRACKING_ERROR:
                raise ArmControlError("the arm left the motion: was it stopped, or held?")
        efforts.pop(0, None)
        stamps = {stamp * 1e-9: effort for stamp, effort in efforts.items()}
        table = np.array([[*row, *stamps[row[0]]] for row in rows if row[0] in stamps])
        if not len(table):
            raise ArmControlError(
                "the states have no stamps, so commands cannot be matched to them"
            )
        t, q, dq, effort = np.split(table, [1, 1 + n, 1 + 2 * n], axis=1)
        return Log(t[:, 0], q, effort, None if self._state.estimates_velocity else dq)

    def _read(self, rows: list[Array]) -> bool:
        """Append a row of t, q and dq for each new state. Return whether there are any rows."""
        state = self._state
        for message in self._states.take():
            if state.read([message], time.monotonic()) is News.STATE:
                rows.append(np.concatenate([[state.t], state.q, state.dq]))
        return bool(rows)

    def _message(self, motion: Trajectory) -> JointTrajectory:
        message = JointTrajectory(joint_names=self.robot.joint_names)
        message.header.stamp = self._node.get_clock().now().to_msg()
        for t, (q, dq, ddq) in zip(
            motion.times, motion.points.transpose(1, 0, 2).tolist(), strict=True
        ):
            at = Duration(seconds=t).to_msg()
            message.points.append(
                JointTrajectoryPoint(
                    positions=q, velocities=dq, accelerations=ddq, time_from_start=at
                )
            )
        return message

    def _latched(self, topic: str, what: str) -> str:
        """Wait for the text that a topic has latched. An error calls it ``what``."""
        texts: list[String] = []
        self._node.create_subscription(String, topic, lambda m: texts.append(m), LATCHED)
        if not spin_until(self._node, lambda: texts, DISCOVERY):
            raise ArmControlError(f"no {what} comes on {topic}")
        return str(texts[0].data)
