"""This module has the ROS clients of a gripper's action, and of its two services."""

import importlib
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple, Protocol

from arm_control.errors import MotionError
from arm_control.settings.topic_patterns import alternatives, is_pattern, matching
from arm_control.settings.vocabulary import Settings

_PARALLEL = "control_msgs/action/ParallelGripperCommand"
_ACTIONS = ("control_msgs/action/GripperCommand", _PARALLEL)
# Only these types are taken, so that nothing in the ROS graph can have a node import other code.
_SERVICES = ("std_srvs/srv/Trigger", "std_srvs/srv/Empty", "xarm_msgs/srv/Call")


class Goal(NamedTuple):
    """What a gripper's first joint is asked to do."""

    joint: str
    position: float
    """The joint's position, in rad or m."""
    force: float
    """The most force between the pads, in N."""
    effort: float
    """The joint's own effort at that force, in N·m or N."""
    closes: bool
    """Whether the goal is to grasp, which is all that a gripper with two states is told."""


class Outcome(NamedTuple):
    """How a driver has ended a goal."""

    position: float | None = None
    """The position in the driver's result, if it has one."""
    aborted: bool = False
    stalled: bool = False
    refusal: str = ""
    """The reason why the driver did not take the goal, or empty text if it did."""


class Client(Protocol):
    """A way to give a driver's gripper a goal."""

    def send(self, goal: Goal, done: Callable[[Outcome], None]) -> None:
        """Send a goal, and have ``done`` called on another thread once it has ended.

        Raises:
            MotionError: No driver can be reached.
        """


class GripperAction:
    """A `Client` of a GripperCommand or ParallelGripperCommand action, as the ROS graph has it.

    Args:
        node: The ROS node.
        setting: The action's name, or a pattern for it.
    """

    def __init__(self, node: Any, setting: str) -> None:
        self._node = node
        self._name = setting if is_pattern(setting) else node.resolve_topic_name(setting)
        self._client: Any = None
        self._kind = ""

    def find(self) -> tuple[str, str]:
        """Return the action's name, and why it cannot be used or else empty text."""
        from rclpy.action import get_action_names_and_types

        if not find_spec("control_msgs"):
            return self._name, "gripper_action needs the ROS package control_msgs; install it"
        offered = {
            name: kinds[0]
            for name, kinds in get_action_names_and_types(self._node)
            if kinds[0] in _ACTIONS
        }
        for name in matching(self._name, self._node.get_namespace(), offered):
            self._kind = offered[name]
            return name, ""
        others = f"; set gripper_action to {' or '.join(offered)}" if offered else ""
        return self._name, f"no gripper action is offered at {self._name}{others}"

    def connect(self) -> None:
        """Make the client once the action has appeared. Call this method now and then."""
        from rclpy.action import ActionClient

        if not self._client:
            name, problem = self.find()
            if not problem:
                self._name = name
                self._client = ActionClient(self._node, _imported(self._kind), name)

    def send(self, goal: Goal, done: Callable[[Outcome], None]) -> None:
        """Send a goal for one joint, since ros2_controllers refuses one that has more."""
        if not (self._client and self._client.server_is_ready()):
            raise MotionError("disconnected", self.find()[1] or f"{self._name} does not answer")
        message = _imported(self._kind).Goal()
        command = message.command
        if self._kind == _PARALLEL:
            command.name = [goal.joint]
            command.position = [goal.position]
            command.effort = [goal.effort]
        else:
            command.position = goal.position
            command.max_effort = goal.force
        self._client.send_goal_async(message).add_done_callback(partial(self._on_answer, done))

    def _on_answer(self, done: Callable[[Outcome], None], future: Any) -> None:
        handle = future.result()
        if handle.accepted:
            handle.get_result_async().add_done_callback(partial(self._on_result, done))
        else:
            done(Outcome(refusal=f"{self._name} has rejected the goal"))

    def _on_result(self, done: Callable[[Outcome], None], future: Any) -> None:
        from action_msgs.msg import GoalStatus

        reply = future.result()
        result = reply.result
        positions = result.state.position if self._kind == _PARALLEL else [result.position]
        aborted = reply.status != GoalStatus.STATUS_SUCCEEDED
        done(Outcome(next(iter(positions), None), aborted, result.stalled))


class GripperServices:
    """A `Client` of two services with empty requests, which close and open a gripper.

    Args:
        node: The ROS node.
        setting: The services' names, with a comma between them.
    """

    def __init__(self, node: Any, setting: str) -> None:
        self._node = node
        self._names = [node.resolve_service_name(name) for name in alternatives(setting)]
        self._kinds = list[str]()
        self._clients = list[Any]()

    def find(self) -> tuple[str, str]:
        """Return the services' names, and why they cannot be used or else empty text."""
        offered = dict(self._node.get_service_names_and_types())
        names = " and ".join(self._names)
        for name in self._names:
            if name not in offered:
                return names, f"no service is offered at {name}; enable it in the driver"
            kind = offered[name][0]
            if kind not in _SERVICES:
                return names, f"{name} is a {kind}; it must be one of {', '.join(_SERVICES)}"
            if not find_spec(package := kind.partition("/")[0]):
                return names, f"{name} needs the ROS package {package}; source its workspace"
        self._kinds = [offered[name][0] for name in self._names]
        return names, ""

    def connect(self) -> None:
        """Make the clients once the services have appeared. Call this method now and then."""
        if not self._clients and not self.find()[1]:
            kinds = map(_imported, self._kinds)
            self._clients = list(map(self._node.create_client, kinds, self._names))

    def send(self, goal: Goal, done: Callable[[Outcome], None]) -> None:
        """Call the service that closes the gripper, or the one that opens it."""
        which = 0 if goal.closes else 1
        name = self._names[which]
        client = self._clients[which] if self._clients else None
        if not (client and client.service_is_ready()):
            raise MotionError("disconnected", self.find()[1] or f"{name} does not answer")

        def on_reply(future: Any) -> None:
            reply = future.result()
            failed = getattr(reply, "ret", 0) or not getattr(reply, "success", True)
            done(Outcome(refusal=f"{name} has failed: {reply}" if failed else ""))

        client.call_async(client.srv_type.Request()).add_done_callback(on_reply)


def gripper_client(node: Any, settings: Settings) -> GripperAction | GripperServices | None:
    """Return the client that the settings ask for, which has yet to connect, or else None."""
    if settings.gripper_services:
        return GripperServices(node, settings.gripper_services)
    return GripperAction(node, settings.gripper_action) if settings.gripper_action else None


def _imported(kind: str) -> Any:
    """Return the class of an interface that is named as in ``std_srvs/srv/Trigger``."""
    module, _, name = kind.rpartition("/")
    return getattr(importlib.import_module(module.replace("/", ".")), name)
