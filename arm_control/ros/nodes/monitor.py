"""This module has the base class of the nodes that only show the arm."""

import math

from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from arm_control.geometry.scenes.scene import Scene
from arm_control.ros.messages import diagnostics
from arm_control.ros.messages.jobs import OBJECTS, PresentPoses
from arm_control.ros.messages.joint_states import StateAssembler
from arm_control.ros.messages.plain import BEST_EFFORT, LATCHED
from arm_control.ros.nodes.base import ArmNode

_SILENCE = 1.5  # The controller counts as gone after this long without diagnostics, in s.


class MonitorNode(ArmNode):
    """A node that samples the joint states and the controller's diagnostics."""

    def __init__(self, argv: list[str]) -> None:
        super().__init__(argv)
        topic = self.settings.joint_states_topic
        self._states = self.inbox.open(JointState, topic, BEST_EFFORT, raw=True)
        self._reports = self.inbox.open(DiagnosticArray, diagnostics.TOPIC, BEST_EFFORT)
        self.state = StateAssembler(self.robot)
        self._report = dict[str, str]()
        self._heard = -math.inf
        self._poses = PresentPoses(self.inbox.open(String, OBJECTS, LATCHED))
        self._present: tuple[object, object, Scene] = None, None, self.obstacles.scene

    @property
    def scene(self) -> Scene:
        """The scene, with every object where it now is. It is replaced only on a change."""
        scene = self.obstacles.scene
        poses = self._poses(scene)
        if scene is not self._present[0] or poses is not self._present[1]:
            self._present = scene, poses, scene.with_poses(poses)
        return self._present[2]

    def look(self, now: float) -> dict[str, str]:
        """Bring ``state`` up to date, and read the controller's diagnostics.

        Args:
            now: The present time by `time.monotonic`, in s.

        Returns:
            The controller's latest diagnostic values, or an empty dict if it has gone silent.
        """
        self.state.read(self._states.take(), now)
        namespace = self.node.get_namespace()
        if report := diagnostics.latest(self._reports.take(), namespace, "arm_controller"):
            self._report = report
            self._heard = now
        return self._report if now - self._heard < _SILENCE else {}
