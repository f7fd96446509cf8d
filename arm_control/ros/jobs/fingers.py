"""This module drives a gripper or a suction cup, by name on ``joint_commands`` or by an action."""

import math
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from sensor_msgs.msg import JointState

from arm_control.drivers.protocol import SUCTION, VENTED
from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.gripper import Gripper
from arm_control.geometry.world import SKIN, TOUCHING
from arm_control.model.scales import LONGEST_DELAY, PERSISTENCE
from arm_control.ros.messages.joint_states import StateAssembler

_STILL = 2 * LONGEST_DELAY  # Fingers that have not moved for this long, in s, have met something.
_STARTING = 2 * PERSISTENCE  # The slowest fingers take this long to start, in s.


class NamedFingers:
    """A `Fingers` drive that repeats a position and an effort limit until the fingers stop.

    Args:
        gripper: The gripper's geometry, or None if there is at most a suction cup.
        state: The joint states, which give the fingers' position.
        publisher: The publisher of ``joint_commands``.
    """

    blind = False

    def __init__(self, gripper: Gripper | None, state: StateAssembler, publisher: Any) -> None:
        self._gripper = gripper
        self._state = state
        self._publisher = publisher
        self._goal = self._last = self._until = self._sent = math.nan
        self._sucking = False
        """Whether the last command was for a suction cup, which reports nothing."""

    @property
    def width(self) -> float | None:
        """The measured distance between the pads, in m, or None if no state has had it."""
        if not self._gripper:
            return None
        position = self._state.others[self._gripper.joints[0]]
        return None if math.isnan(position) else self._gripper.width_at(position)

    @property
    def moving(self) -> bool:
        """Whether the fingers still move. Reading this property also repeats the command.

        Raises:
            ArmControlError: The joint states lack the gripper's joint.
        """
        t = self._state.t
        width = self.width
        if not 0 <= t - self._sent < LONGEST_DELAY:
            self._publisher.publish(self._command)
            self._sent = t
        if self._sucking or not self._gripper:
            return t < self._until
        if width is None:
            raise ArmControlError(
                f"joint_states lacks {self._gripper.joints[0]!r}; set gripper_action"
            )
        if abs(width - self._last) > SKIN / 10:
            self._last = width
            self._until = t + _STILL
        return t < self._until and abs(width - self._goal) > TOUCHING / 10

    def grip(self, width: float, force: float) -> None:
        """Set the fingers' goal to ``width``, in m, with a force of at most ``force``, in N."""
        assert self._gripper
        self._command = self._joints(width, force * self._gripper.lever)
        self._sucking = False
        self._sent = math.nan
        self._goal = self._gripper.reachable(width)
        self._last = self.width or 0.0
        self._until = self._state.t + _STARTING

    def suck(self, on: bool, force: float) -> None:
        """Switch a suction cup on or off, to bear up to ``force``, in N."""
        self._command = _suction(on, force)
        self._sucking = True
        self._sent = math.nan
        self._until = self._state.t + _STARTING

    def _joints(self, width: float, effort: float) -> JointState:
        assert self._gripper
        names = self._gripper.joints
        positions = self._gripper.commands(width)
        return JointState(name=names, position=positions, effort=[float(effort)] * len(names))


class ActionFingers(NamedFingers):
    """A `Fingers` drive that uses a driver's GripperCommand or ParallelGripperCommand action.

    The ROS graph tells which of the two kinds the action is.

    Args:
        gripper: The gripper's geometry, or None if there is at most a suction cup.
        state: The joint states, which may give the fingers' position.
        node: The ROS node.
        name: The action's name.
        every: A function that runs a job periodically, such as `ArmNode.every`.

    Raises:
        ArmControlError: The control_msgs package is not installed.
    """

    def __init__(
        self,
        gripper: Gripper | None,
        state: StateAssembler,
        node: Any,
        name: str,
        every: Callable[[float, Callable[[], None]], None],
    ) -> None:
        if not find_spec("control_msgs"):
            raise ArmControlError("gripper_action needs control_msgs")
        super().__init__(gripper, state, None)
        self._node = node
        self._name = node.resolve_topic_name(name)
        self._client: Any = None
        self._reported_width: float | None = None
        self._order: object = None
        self._refusal = ""
        every(PERSISTENCE, self._discover_action)

    @property
    def blind(self) -> bool:  # type: ignore[override]
        """Whether the joint states lack the fingers, so only the action's results give a width."""
        return super().width is None

    @property
    def width(self) -> float | None:
        """The last known distance between the pads, in m, or None if there is none yet."""
        return self._reported_width if self.blind else super().width

    @property
    def moving(self) -> bool:
        """Whether the goal still runs. An aborted one has ended, as many drivers abort on a stall.

        Raises:
            MotionError: The driver has rejected the goal.
        """
        if self._refusal:
            raise MotionError("disconnected", self._refusal)
        return self._order is not None

    def grip(self, width: float, force: float) -> None:
        """Send a goal of ``width``, in m, with a force of at most ``force``, in N.

        Raises:
            MotionError: No driver offers the action.
        """
        self._sucking = False
        self._send(self._joints(width, force))

    def suck(self, on: bool, force: float) -> None:
        """Send a goal that switches a suction cup on or off. It raises as `grip` does."""
        self._sucking = True
        self._send(_suction(on, force))

    def _send(self, joints: JointState) -> None:
        if not (self._client and self._client.server_is_ready()):
            raise MotionError("disconnected", f"no gripper action is offered at {self._name}")
        goal = self._kind.Goal()
        if isinstance(goal.command, JointState):
            goal.command = joints
        else:
            goal.command.position = joints.position[0]
            goal.command.max_effort = joints.effort[0]
        order = object()  # This token tells the newest goal's callbacks from older ones.
        self._order = order
        self._refusal = ""
        self._client.send_goal_async(goal).add_done_callback(
            lambda f: self._accepted(order, f.result())
        )

    def _discover_action(self) -> None:
        """Make the action's client, once the action has appeared in the ROS graph."""
        from control_msgs import action
        from rclpy.action import ActionClient, get_action_names_and_types

        offered = {} if self._client else dict(get_action_names_and_types(self._node))
        for kind in offered.get(self._name, ()):
            if kind.endswith("GripperCommand"):
                self._kind = getattr(action, kind.rpartition("/")[2])
                self._client = ActionClient(self._node, self._kind, self._name)

    def _accepted(self, order: object, handle: Any) -> None:
        if handle.accepted:
            handle.get_result_async().add_done_callback(
                lambda f: self._ended(order, f.result().result)
            )
        elif order is self._order:
            self._refusal = f"{self._name} has rejected the goal"

    def _ended(self, order: object, result: Any) -> None:
        if order is self._order:
            positions = result.state.position if hasattr(result, "state") else [result.position]
            if self._gripper and len(positions) and not self._sucking:
                self._reported_width = self._gripper.width_at(positions[0])
            self._order = None


def _suction(on: bool, force: float) -> JointState:
    """Return the command that switches a suction cup."""
    return JointState(name=[SUCTION], position=[0.0 if on else VENTED], effort=[float(force)])
