"""How the scene travels between nodes.

Every node takes the ``obstacles`` topic. The controller owns the scene, and publishes it latched
with what scripts have changed, for nodes that start later. The others publish latched copies, from
which a controller that is started again gets it back.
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

_PERIOD = 0.05  # s by which a marker may outlive its lifetime
_SHARING = 0.25  # s between messages, which spares the others a marker that keeps moving
_GATHERING = 3.0  # s to wait for a copy: DDS goes on listing a node that has been killed
_COPIES = QoSProfile(depth=20, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class SceneInput:
    """Calls ``rearrange`` with each new scene, in a lane. Its timer runs only when needed."""

    def __init__(
        self, node: Node, lane: CallbackGroup, obstacles: Obstacles, owns: bool,
        rearrange: Callable[[Scene], None], refuse: Callable[[str, ArmControlError], None],
    ) -> None:  # fmt: skip
        self._obstacles, self._rearrange, self._refuse = obstacles, rearrange, refuse
        self._node, self._owns, self._read, self._name = node, owns, Reader(), secrets.token_hex(6)
        self._senders, self._lacking_since = set[str](), math.inf
        self._unshared, self._shared_at = not owns, -math.inf
        self.gathering = owns
        """Whether copies are taken. Meanwhile the controller publishes no scene of its own."""
        self._timer = node.create_timer(
            _PERIOD, lambda: self._change(obstacles.expire), lane,
            Clock(clock_type=ClockType.STEADY_TIME),
        )  # fmt: skip
        self._wake = node.create_guard_condition(lambda: None)
        node.create_subscription(
            MarkerArray, TOPIC, lambda message: self._change(lambda: obstacles.apply(message)),
            QoSProfile(depth=100), callback_group=lane,
        )  # fmt: skip
        heard, qos = (jobs.SCENE_COPIES, _COPIES) if owns else (jobs.SCENE, LATCHED)
        self._heard = node.create_subscription(String, heard, self._take, qos, callback_group=lane)
        self._publisher = node.create_publisher(
            String, jobs.SCENE if owns else jobs.SCENE_COPIES, LATCHED
        )
        self._share()

    def has_every_copy(self) -> bool:
        """Say whether each node that offers a copy has been heard, or waited for long enough."""
        if len(self._senders) >= self._node.count_publishers(self._heard.topic_name):
            return True
        self._lacking_since = min(self._lacking_since, now := time.monotonic())
        return now > self._lacking_since + _GATHERING

    def share(self, edits: Edits) -> None:
        """Publish the scene with scripts' edits, at once. Call this in the lane."""
        self._unshared, self._shared_at = True, -math.inf
        self._change(lambda: self._obstacles.edit(edits))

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
        refusal, changed = self._obstacles.refusal, False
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
        if not (self._obstacles.mortal or self._unshared):
            self._timer.cancel()
        elif self._timer.is_canceled():
            self._timer.reset()
            self._wake.trigger()

    def _share(self) -> None:
        now = time.monotonic()
        if self._unshared and not self.gathering and now > self._shared_at + _SHARING:
            self._unshared, self._shared_at = False, now
            self._publisher.publish(jobs.message(sender=self._name, **self._obstacles.shared()))
