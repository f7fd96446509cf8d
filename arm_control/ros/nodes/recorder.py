"""This module has the ``arm_recorder`` node, which writes a rosbag2 in its own process."""

import time
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistStamped, WrenchStamped
from nav_msgs.msg import Path as PathMessage
from rcl_interfaces.msg import ParameterEvent
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from arm_control.errors import ArmControlError
from arm_control.report.logs.about import ABOUT, SCENE, about_text, loose_poses, scene_text
from arm_control.report.logs.bag_writer import BagWriter
from arm_control.ros.messages import diagnostics, jobs, obstacles, targets
from arm_control.ros.messages.plain import LATCHED
from arm_control.ros.nodes.base import ArmNode
from arm_control.ros.transport.timing import Ticker

_PERIOD = 0.02  # The time between writes, in s.
# A deep best-effort queue holds up no publisher.
_DEEP_QUEUE = QoSProfile(depth=4000, reliability=ReliabilityPolicy.BEST_EFFORT)
_TOPICS = {
    "joint_commands": JointState,
    **{topic: kind for topic, (kind, _) in targets.TOPICS.items()},
    **dict.fromkeys(("target_wrench", "estimated_wrench", "external_wrench"), WrenchStamped),
    targets.TWIST: TwistStamped,
    "planned_path": PathMessage,
    obstacles.TOPIC: MarkerArray,
    diagnostics.TOPIC: DiagnosticArray,
    "/parameter_events": ParameterEvent,
}


class RecorderNode(ArmNode):
    """The node that copies messages into a bag, as bytes.

    If the disk fills, this node ends with an error, and the other nodes carry on.
    """

    name = "arm_recorder"
    parameters = ("record",)

    def __init__(self, argv: list[str]) -> None:
        super().__init__(argv)
        if not self.settings.record:
            raise ArmControlError("give record:=FOLDER")
        self._folder = Path(self.settings.record).expanduser()
        self._bag = BagWriter(self._folder)
        self._ticker = Ticker(_PERIOD)
        self._describing = Ticker(5)
        self._texts = {topic: self._channel(topic, String) for topic in (ABOUT, SCENE)}
        self._scene: object = None
        self._placed: object = None
        self._tool: object = None
        self._poses = jobs.PresentPoses(self.inbox.open(String, jobs.OBJECTS, LATCHED))
        self._prefix = f"{self.node.get_namespace().rstrip('/')}/arm_"
        wrist = {self.settings.wrench_topic: WrenchStamped} if self.settings.wrench_topic else {}
        kinds = {**_TOPICS, **wrist, self.settings.joint_states_topic: JointState}
        self._mailboxes = [
            (kind, self._channel(topic, kind), self.inbox.open(kind, topic, _DEEP_QUEUE, raw=True))
            for topic, kind in kinds.items()
        ][::-1]  # The simulator waits for the last of these, and states are to be written first.
        self._failed = False

    def tick(self) -> bool:
        """Write the messages that have arrived to the bag."""
        self._ticker.sleep()
        try:
            self._write()
        except (OSError, ArmControlError) as error:
            self._failed = True
            self.log.error(f"the recording has ended: cannot write {self._folder}: {error}")
            raise SystemExit(1) from None
        return True

    def finish(self) -> None:
        """Take the last messages, and close the bag."""
        if not self._failed:
            self.tick()
            self._bag.close()

    def _write(self) -> None:
        now = time.time_ns()
        bag = self._bag
        scene = self.obstacles.scene
        first = not self._begun
        poses = self._poses(scene)
        if first:
            self._write_text(ABOUT, about_text(self.robot, self.settings, self._folder), now)
        tool = self.obstacles.edits.tool
        placed = {k: pose.tolist() for k, pose in loose_poses(scene, poses).items()}
        if scene is not self._scene or placed != self._placed or tool is not self._tool:
            self._tool = tool
            self._scene = scene
            self._placed = placed
            self._write_text(SCENE, scene_text(scene.with_poses(poses), tool), now)
        for kind, channel, mailbox in self._mailboxes:
            for data in mailbox.take():
                if kind is not DiagnosticArray or self._is_ours(data):
                    bag.write(channel, time.time_ns(), data)
        bag.flush()
        if self._describing.due(time.monotonic()) or first:
            bag.describe()

    @property
    def _begun(self) -> bool:
        return self._scene is not None

    def _is_ours(self, data: bytes) -> bool:
        """Return whether diagnostics are from this arm, as other arms share their topic."""
        statuses = deserialize_message(data, DiagnosticArray).status
        return any(status.name.startswith(self._prefix) for status in statuses)

    def _channel(self, topic: str, kind: type) -> int:
        name = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
        return self._bag.add_topic(self.node.resolve_topic_name(topic), name)

    def _write_text(self, topic: str, text: str, now: int) -> None:
        self._bag.write(self._texts[topic], now, serialize_message(String(data=text)))
