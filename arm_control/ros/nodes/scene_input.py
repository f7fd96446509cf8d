"""Listening to the ``obstacles`` topic and to jobs, and ending the markers that have a lifetime."""

from collections.abc import Callable

from rclpy.callback_groups import CallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Scene
from arm_control.ros.messages.jobs import EDITS
from arm_control.ros.messages.obstacles import TOPIC, Obstacles
from arm_control.ros.messages.plain import LATCHED
from arm_control.runtime.records import Edits
from arm_control.runtime.wire import Reader

_PERIOD = 0.05  # s by which a marker may outlive its lifetime


class SceneInput:
    """Calls ``rearrange`` with each new scene, in a lane. Its timer runs only when needed."""

    def __init__(
        self, node: Node, lane: CallbackGroup, obstacles: Obstacles,
        rearrange: Callable[[Scene], None], refuse: Callable[[str, ArmControlError], None],
    ) -> None:  # fmt: skip
        self._obstacles, self._rearrange, self._refuse = obstacles, rearrange, refuse
        self._timer = node.create_timer(
            _PERIOD, lambda: self._change(obstacles.expire), lane,
            Clock(clock_type=ClockType.STEADY_TIME),
        )  # fmt: skip
        self._wake = node.create_guard_condition(lambda: None)
        node.create_subscription(
            MarkerArray, TOPIC, lambda message: self._change(lambda: obstacles.apply(message)),
            QoSProfile(depth=100), callback_group=lane,
        )  # fmt: skip

    def follow_jobs(self, node: Node, lane: CallbackGroup) -> None:
        """Take the edits that the controller publishes."""
        read = Reader()

        def take(message: String) -> None:
            self._change(lambda: self._obstacles.edit(read(message.data).get("edits", Edits())))

        node.create_subscription(String, EDITS, take, LATCHED, callback_group=lane)

    def _change(self, action: Callable[[], bool]) -> None:
        try:
            if action():
                self._rearrange(self._obstacles.scene)
        except ArmControlError as error:
            self._refuse(TOPIC, error)
        if not self._obstacles.mortal:
            self._timer.cancel()
        elif self._timer.is_canceled():
            self._timer.reset()
            self._wake.trigger()
