"""This module follows the scene that MoveIt's move_group publishes, where MoveIt is installed."""

from collections.abc import Iterable
from importlib.util import find_spec
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile

from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.live import LiveScene
from arm_control.geometry.scenes.scene import Scene
from arm_control.model.robot import Robot
from arm_control.ros.nodes.scene_input import SceneInput
from arm_control.settings.vocabulary import Settings

# The whole scene is asked for this often, in s, until it has come. A reply is lost if the server
# has yet to discover this node.
_ASKING_PERIOD = 1.0
# A stamp says nothing of the scene, and an octomap may have megabytes.
_UNREAD = ("stamp", "octomap")


def follow_moveit(
    node: Node,
    lane: CallbackGroup,
    settings: Settings,
    robot: Robot,
    fixed: Scene,
    scene_input: SceneInput,
) -> None:
    """Keep a node's obstacles up to date with MoveIt's, if the settings ask for that.

    Args:
        node: The ROS node.
        lane: The callback group in which the scene is changed.
        settings: The node's settings.
        robot: The arm.
        fixed: The obstacles that the settings give, which stay.
        scene_input: The node's scene.

    Raises:
        ArmControlError: The user has named a topic, and ``moveit_msgs`` is not installed.
    """
    topic = settings.planning_scene_topic
    if topic and find_spec("moveit_msgs"):
        _MoveItInput(node, lane, topic, robot, fixed, scene_input)
    elif topic not in ("", Settings.planning_scene_topic):
        raise ArmControlError("planning_scene_topic needs the ROS package moveit_msgs; install it")


class _MoveItInput:
    """Asks move_group for its whole scene once, and then takes each change from the topic."""

    def __init__(
        self,
        node: Node,
        lane: CallbackGroup,
        topic: str,
        robot: Robot,
        fixed: Scene,
        scene_input: SceneInput,
    ) -> None:
        from moveit_msgs.msg import PlanningScene
        from moveit_msgs.srv import GetPlanningScene

        self._log = node.get_logger()
        self._topic = topic
        self._robot = robot
        self._fixed = fixed
        self._scene_input = scene_input
        self._live = LiveScene()
        node.create_subscription(
            PlanningScene, topic, self._take, QoSProfile(depth=100), callback_group=lane
        )
        folder, slash, _ = topic.rpartition("/")
        service = f"{folder}{slash}get_planning_scene"
        self._client = node.create_client(GetPlanningScene, service, callback_group=lane)
        self._request: Any = None
        clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = node.create_timer(_ASKING_PERIOD, self._ask, lane, clock)
        self._lane_has_reply = node.create_guard_condition(self._ask, lane)

    def _ask(self) -> None:
        """Take the reply if it has come, and otherwise ask again."""
        if self._timer.is_canceled():
            return
        if self._request and self._request.done():
            self._timer.cancel()
            self._take(self._request.result().scene)
        elif self._client.service_is_ready():
            if self._request:
                self._client.remove_pending_request(self._request)
            # A request that names no components is for all of them.
            self._request = self._client.call_async(self._client.srv_type.Request())
            self._request.add_done_callback(lambda _: self._lane_has_reply.trigger())

    def _take(self, message: Any) -> None:
        if len(message.world.octomap.octomap.data):
            self._log.warning(f"the octomap on {self._topic} is NOT avoided", once=True)
        if not self._live.take(_as_tree(message)):
            return
        try:
            scene = self._live.scene(self._fixed, self._robot, self._topic)
        except ArmControlError as error:
            why = (
                f"the arm rests until the scene on {self._topic} is mended, or you give "
                f"planning_scene_topic:=none: {error}"
            )
            self._log.warning(why)
            self._scene_input.replace_fixed(None, why)
        else:
            self._scene_input.replace_fixed(scene)


def _as_tree(value: Any) -> Any:
    """Convert a message or a field to mappings, lists, flags and text."""
    if hasattr(value, "get_fields_and_field_types"):
        names = (name for name in value.get_fields_and_field_types() if name not in _UNREAD)
        return {name: _as_tree(getattr(value, name)) for name in names}
    if isinstance(value, bytes):
        return str(ord(value))
    if isinstance(value, str | bool):
        return value
    return list(map(_as_tree, value)) if isinstance(value, Iterable) else str(value)
