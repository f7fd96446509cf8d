"""What the nodes that only show the arm share."""

import math

from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from arm_control.geometry.scenes.scene import Scene
from arm_control.ros.messages import diagnostics
from arm_control.ros.messages.jobs import OBJECTS, LoosePoses
from arm_control.ros.messages.joint_states import StateAssembler
from arm_control.ros.messages.plain import BEST_EFFORT, LATCHED
from arm_control.ros.nodes.base import ArmNode

_SILENCE = 1.5  # s without diagnostics, after which the controller counts as gone


class MonitorNode(ArmNode):
    """Samples the state and the controller's diagnostics."""

    def __init__(self, argv: list[str]) -> None:
        super().__init__(argv)
        topic = self.settings.joint_states_topic
        self._states = self.inbox.open(JointState, topic, BEST_EFFORT, raw=True)
        self._reports = self.inbox.open(DiagnosticArray, diagnostics.TOPIC, BEST_EFFORT)
        self.state = StateAssembler(self.robot)
        self._report = dict[str, str]()
        self._heard = -math.inf
        self._poses = LoosePoses(self.inbox.open(String, OBJECTS, LATCHED))
        self._present: tuple[object, object, Scene] = None, None, self.obstacles.scene

    @property
    def scene(self) -> Scene:
        """The obstacles, with loose objects where they now are. It is replaced only on a change."""
        scene, poses = self.obstacles.scene, self._poses()
        if scene.held and not poses:  # There is no simulator to say.
            poses = scene.carried(self.robot.tip_pose(self.state.q))
        if scene is not self._present[0] or poses is not self._present[1]:
            self._present = scene, poses, scene.with_poses(poses)
        return self._present[2]

    def look(self, now: float) -> dict[str, str]:
        """Bring ``state`` up to date, and return the controller's report, or nothing."""
        self.state.read(self._states.take(), now)
        namespace = self.node.get_namespace()
        if report := diagnostics.latest(self._reports.take(), namespace, "arm_controller"):
            self._report, self._heard = report, now
        return self._report if now - self._heard < _SILENCE else {}
