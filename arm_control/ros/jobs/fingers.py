"""The gripper over ROS: a named joint on ``joint_commands``, or a driver's action."""

import math
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from sensor_msgs.msg import JointState

from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.gripper import Gripper
from arm_control.geometry.world import SKIN
from arm_control.model.scales import LONGEST_DELAY, PERSISTENCE
from arm_control.ros.messages.joint_states import StateAssembler

_STILL = 2 * LONGEST_DELAY  # s without moving, after which fingers have met something
_STARTING = 2 * PERSISTENCE  # s that the slowest take to start


class NamedFingers:
    """Sends a position and the most effort, again and again until the fingers stand still."""

    blind = False

    def __init__(self, gripper: Gripper, state: StateAssembler, publisher: Any) -> None:
        self._gripper, self._state, self._publisher = gripper, state, publisher
        self._goal = self._last = self._until = self._sent = math.nan

    @property
    def width(self) -> float | None:
        """See `Fingers`."""
        position = self._state.others[self._gripper.joints[0]]
        return None if math.isnan(position) else self._gripper.width_at(position)

    @property
    def moving(self) -> bool:
        """See `Fingers`."""
        t, width = self._state.t, self.width
        if not 0 <= t - self._sent < LONGEST_DELAY:
            self._publisher.publish(self._command)
            self._sent = t
        if width is None:
            raise ArmControlError(
                f"joint_states lacks {self._gripper.joints[0]!r}; set gripper_action"
            )
        if abs(width - self._last) > SKIN / 10:
            self._last, self._until = width, t + _STILL
        return t < self._until and abs(width - self._goal) > SKIN / 10

    def grip(self, width: float, force: float) -> None:
        """See `Fingers`."""
        self._command, self._sent = self._joints(width, force * self._gripper.lever), math.nan
        self._goal, self._last, self._until = width, self.width or 0.0, self._state.t + _STARTING

    def _joints(self, width: float, effort: float) -> JointState:
        names, positions = self._gripper.joints, self._gripper.positions(width)
        return JointState(
            name=names, position=[positions[k] for k in names], effort=[float(effort)] * len(names)
        )


class ActionFingers(NamedFingers):
    """Which of the two kinds of action it is, is found from the graph."""

    def __init__(
        self, gripper: Gripper, state: StateAssembler, node: Any, name: str,
        every: Callable[[float, Callable[[], None]], None],
    ) -> None:  # fmt: skip
        if not find_spec("control_msgs"):
            raise ArmControlError("gripper_action needs control_msgs")
        super().__init__(gripper, state, None)
        self._node, self._name = node, node.resolve_topic_name(name)
        self._client: Any = None
        self._told: float | None = None
        self._order: object = None
        self._refusal = ""
        every(PERSISTENCE, self._look)

    @property
    def blind(self) -> bool:  # type: ignore[override]
        """See `Fingers`."""
        return super().width is None

    @property
    def width(self) -> float | None:
        """See `Fingers`."""
        return self._told if self.blind else super().width

    @property
    def moving(self) -> bool:
        """See `Fingers`. A goal that is aborted has ended too: that is how many report a stall."""
        if self._refusal:
            raise MotionError("disconnected", self._refusal)
        return self._order is not None

    def grip(self, width: float, force: float) -> None:
        """See `Fingers`."""
        if not (self._client and self._client.server_is_ready()):
            raise MotionError("disconnected", f"no gripper action is offered at {self._name}")
        goal, joints = self._kind.Goal(), self._joints(width, force)
        if isinstance(goal.command, JointState):
            goal.command = joints
        else:
            goal.command.position, goal.command.max_effort = joints.position[0], float(force)
        self._order, self._refusal = (order := object()), ""
        self._client.send_goal_async(goal).add_done_callback(
            lambda f: self._accepted(order, f.result())
        )

    def _look(self) -> None:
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
            self._told = self._gripper.width_at(positions[0]) if len(positions) else self._told
            self._order = None
