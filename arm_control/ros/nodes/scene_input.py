"""This module carries the scene between the nodes.

Every node subscribes to the ``obstacles`` topic. The controller owns the scene, and publishes it
latched with what scripts have changed, for nodes that start later. The other nodes publish latched
copies, from which a controller that is started again gets the scene back.
"""

import math
import secrets
import time
from collections.abc import Callable

from rclpy.callback_groups import CallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Scene
from arm_control.ros.messages import jobs
from arm_control.ros.messages.obstacles import TOPIC, Obstacles
from arm_control.ros.messages.plain import LATCHED
from arm_control.runtime.calls.wire import Reader
from arm_control.runtime.scenes import Edits

_PERIOD = 0.05  # A marker may outlive its lifetime by this timer period, in s.
# The least time between messages, in s, which spares the other nodes a marker that keeps moving.
_SHARING_PERIOD = 0.25
# The longest wait for a copy, in s, since DDS goes on listing a node that has been killed.
_GATHERING_TIMEOUT = 3.0
_COPIES = QoSProfile(depth=20, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class SceneInput:
    """Keeps one node's obstacles up to date, and shares them with the other nodes.

    Its timer runs only while a marker has a lifetime, or a change is still to be shared.

    Args:
        node: The ROS node.
        lane: The callback group in which all changes are made.
        obstacles: The node's obstacles.
        owns: Whether this node is the controller, which owns the scene.
        rearrange: A function that is called with each new scene, in the lane.
        refuse: A function that is called with the topic and the error of each bad message.
    """

    def __init__(
        self,
        node: Node,
        lane: CallbackGroup,
        obstacles: Obstacles,
        owns: bool,
        rearrange: Callable[[Scene], None],
        refuse: Callable[[str, ArmControlError], None],
    ) -> None:
        self._obstacles = obstacles
        self._rearrange = rearrange
        self._refuse = refuse
        self._node = node
        self._owns = owns
        self._read = Reader()
        self._name = secrets.token_hex(6)
        self._senders: set[str] = set()
        self._lacking_since = math.inf
        self._unshared = True  # Even an empty scene says which tool the arm has.
        self._shared_at = -math.inf
        self.gathering = owns
        """Whether the controller still takes copies. Meanwhile it publishes no scene itself."""
        self._timer = node.create_timer(
            _PERIOD,
            lambda: self._change(obstacles.expire),
            lane,
            Clock(clock_type=ClockType.STEADY_TIME),
        )
        self._wake = node.create_guard_condition(lambda: None)
        node.create_subscription(
            MarkerArray,
            TOPIC,
            lambda message: self._change(lambda: obstacles.apply(message)),
            QoSProfile(depth=100),
            callback_group=lane,
        )
        heard, qos = (jobs.SCENE_COPIES, _COPIES) if owns else (jobs.SCENE, LATCHED)
        self._subscription = node.create_subscription(
            String, heard, self._take, qos, callback_group=lane
        )
        self._publisher = node.create_publisher(
            String, jobs.SCENE if owns else jobs.SCENE_COPIES, LATCHED
        )
        self._share()

    def has_every_copy(self) -> bool:
        """Return whether each node that offers a copy was heard, or waited for long enough."""
        if len(self._senders) >= self._node.count_publishers(self._subscription.topic_name):
            return True
        now = time.monotonic()
        self._lacking_since = min(self._lacking_since, now)
        return now > self._lacking_since + _GATHERING_TIMEOUT

    def share(self, edits: Edits) -> None:
        """Publish the scene with scripts' edits, at once. Call this in the lane."""
        self._unshared = True
        self._shared_at = -math.inf
        self._change(lambda: self._obstacles.edit(edits))

    def replace_fixed(self, scene: Scene | None, refusal: str = "") -> None:
        """Call `Obstacles.replace_fixed`, and pass the change on. Call this in the lane."""
        self._change(lambda: self._obstacles.replace_fixed(scene, refusal))

    def _take(self, message: String) -> None:
        def adopt() -> bool:
            fields = self._read(message.data)
            senders.append(str(fields.get("sender")))
            return self._obstacles.adopt(fields, merging=self._owns)

        senders = list[str]()
        if self.gathering or not self._owns:
            self._change(adopt)
            self._senders.update(senders)

    def _change(self, action: Callable[[], bool | None]) -> None:
        """Run an action that returns whether it changed the obstacles, and pass any change on."""
        refusal = self._obstacles.refusal
        changed = False
        try:
            changed = bool(action())
        except ArmControlError as error:
            self._refuse(TOPIC, error)
        try:
            if changed or self._obstacles.refusal != refusal:
                self._unshared = True
                self._rearrange(self._obstacles.scene)
        except ArmControlError as error:
            self._refuse(TOPIC, error)
        self._share()
        if not (self._obstacles.has_lifetimes or self._unshared):
            self._timer.cancel()
        elif self._timer.is_canceled():
            self._timer.reset()
            self._wake.trigger()

    def _share(self) -> None:
        now = time.monotonic()
        if self._unshared and not self.gathering and now > self._shared_at + _SHARING_PERIOD:
            self._unshared = False
            self._shared_at = now
            self._publisher.publish(jobs.message(sender=self._name, **self._obstacles.shared()))
