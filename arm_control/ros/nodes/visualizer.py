"""This module has the ``arm_visualizer`` node, which makes RViz's markers in its own process."""

import math
import time

from visualization_msgs.msg import MarkerArray

from arm_control.geometry.attachments import carried_shapes
from arm_control.ros.messages import diagnostics
from arm_control.ros.messages.markers import Markers
from arm_control.ros.messages.plain import RELIABLE
from arm_control.ros.nodes.monitor import MonitorNode
from arm_control.ros.transport.timing import Ticker

_FRAME_PERIOD = 0.05  # The time between frames, in s.


class VisualizerNode(MonitorNode):
    """The node that publishes markers for RViz, while the markers have a subscriber."""

    name = "arm_visualizer"
    parameters = ("singularity_margin",)

    def __init__(self, argv: list[str]) -> None:
        super().__init__(argv)
        self._publisher = self.node.create_publisher(MarkerArray, "markers", RELIABLE)
        self._markers = Markers(self.robot, self.settings.singularity_margin)
        self._ticker = Ticker(_FRAME_PERIOD)
        self._refresh = Ticker(1.0)
        self._shown = self.obstacles.scene

    def tick(self) -> bool:
        """Draw one frame."""
        self._ticker.sleep()
        if not self._publisher.get_subscription_count():
            return True
        now = time.monotonic()
        markers = self._markers
        report = self.look(now)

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
        scene = self.scene
        if not math.isnan(self.state.t):
            tip = self.robot.tip_pose(self.state.q)[:3, 3]
            J = self.robot.jacobian(self.state.q)
            drawn += [markers.trail(tip), markers.ellipsoid(tip, J)]
            drawn += markers.carried(carried_shapes(self.robot, scene, self.state.q))
        # The obstacles are sent again now and then, since an RViz that starts later has missed
        # them.
        if scene is not self._shown or self._refresh.due(now):
            drawn += [markers.reachable, *markers.obstacles(scene, len(self._shown))]
            self._shown = scene
        self._publisher.publish(MarkerArray(markers=drawn))
        return True
