"""``arm_visualizer``: markers for RViz, in a process of its own."""

import math
import time

from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import JointState
from visualization_msgs.msg import MarkerArray

from arm_control.ros.messages import diagnostics
from arm_control.ros.messages.joint_states import StateAssembler
from arm_control.ros.messages.markers import Markers
from arm_control.ros.messages.plain import BEST_EFFORT, RELIABLE
from arm_control.ros.nodes.base import ArmNode
from arm_control.ros.transport.timing import Ticker

_FRAME_PERIOD = 0.05
_SILENCE = 1.5  # s without diagnostics, after which the controller counts as gone


class VisualizerNode(ArmNode):
    """Samples the state and the controller's diagnostics, and draws while someone is looking."""

    name = "arm_visualizer"
    parameters = ("singularity_margin",)

    def __init__(self, argv: list[str]) -> None:
        super().__init__(argv)
        self._states = self.inbox.open(
            JointState, self.settings.joint_states_topic, BEST_EFFORT, raw=True
        )
        self._reports = self.inbox.open(DiagnosticArray, diagnostics.TOPIC, BEST_EFFORT)
        self._publisher = self.node.create_publisher(MarkerArray, "markers", RELIABLE)
        self._markers = Markers(self.robot, self.settings.singularity_margin)
        self._state, self._ticker = StateAssembler(self.robot), Ticker(_FRAME_PERIOD)
        self._report: dict[str, str] = {}
        self._heard, self._shown, self._refresh = -math.inf, self.obstacles.scene, Ticker(1.0)

    def tick(self) -> bool:
        """Draw one frame."""
        self._ticker.sleep()
        if not self._publisher.get_subscription_count():
            return True
        now, markers = time.monotonic(), self._markers
        self._state.read(self._states.take(), now)
        if report := diagnostics.latest(
            self._reports.take(), self.node.get_namespace(), "arm_controller"
        ):
            self._report, self._heard = report, now
        report = self._report if now - self._heard < _SILENCE else {}

        label = "no controller"
        if report:
            error = float(report["tip_error_m"]) * 1e3
            label = f"{report['controller']}: {report['message']}\nerror {error:.1f} mm"
        drawn = [
            markers.workspace,
            markers.label(label),
            markers.target(
                diagnostics.target_of(report), report.get("state") not in ("unreachable", "stalled")
            ),
        ]
        if not math.isnan(self._state.t):
            tip, J = self.robot.tip_pose(self._state.q)[:3, 3], self.robot.jacobian(self._state.q)
            drawn += [markers.trail(tip), markers.ellipsoid(tip, J)]
        scene = self.obstacles.scene
        if scene is not self._shown or self._refresh.due(now):  # A new RViz has missed them.
            drawn, self._shown = drawn + markers.obstacles(scene, len(self._shown)), scene
        self._publisher.publish(MarkerArray(markers=drawn))
        return True
