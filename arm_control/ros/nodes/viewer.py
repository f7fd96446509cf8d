"""``arm_viewer``: the page, in a process of its own. It uses the public topics and services."""

import math
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import PointStamped, Vector3, WrenchStamped
from nav_msgs.msg import Path
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker, MarkerArray

from arm_control.console import PAGE_NOTICE
from arm_control.maths.arrays import Array
from arm_control.ros.messages import obstacles
from arm_control.ros.messages.plain import BEST_EFFORT, RELIABLE, point, xyz
from arm_control.ros.nodes.monitor import MonitorNode
from arm_control.ros.transport.timing import Ticker
from arm_control.view import require_page


class ViewerNode(MonitorNode):
    """Draws only while a browser is connected."""

    name = "arm_viewer"
    parameters = ("view_port",)

    def __init__(self, argv: list[str]) -> None:
        require_page()
        from arm_control.view.controls import Controls
        from arm_control.view.page import FRAME_PERIOD, Page

        super().__init__(argv)
        node, inbox = self.node, self.inbox
        self._paths = inbox.open(Path, "planned_path", BEST_EFFORT)
        self._wrenches = inbox.open(WrenchStamped, "estimated_wrench", BEST_EFFORT)
        self._targets = node.create_publisher(PointStamped, "target_point", RELIABLE)
        self._cubes = node.create_publisher(MarkerArray, obstacles.TOPIC, RELIABLE)
        self._services = {
            name: node.create_client(kind, f"arm_controller/{name}")
            for name, kind in (
                ("stop", Trigger), ("recover", Trigger), ("set_parameters", SetParameters),
            )
        }  # fmt: skip
        self._seen: dict[str, Any] = {}
        self._ticker = Ticker(FRAME_PERIOD)
        self._page = Page(self.robot, self.settings.view_port)
        self._controls = Controls(self._page, self, locked=self.settings.hardware)
        print(f"{PAGE_NOTICE} {self._page.server.address}", flush=True)

    def tick(self) -> bool:
        """Draw one frame."""
        from arm_control.view.page import Frame

        self._ticker.sleep()
        self.do_jobs()
        if not (server := self._page.server).get_clients():
            return True
        report, state, seen = self.look(time.monotonic()), self.state, self._seen
        for path in self._paths.take()[-1:]:
            seen["plan"] = np.array([xyz(each.pose.position) for each in path.poses])
        for felt in self._wrenches.take()[-1:]:
            seen["force"] = np.array(xyz(felt.wrench.force))
        if math.isnan(state.t):
            server.change(self._page.tell, report)
        else:
            frame = Frame(state.t, state.q, state.effort, report, self.obstacles.scene, **seen)
            server.change(self._page.show, frame)
            server.change(self._controls.follow, frame)
        return True

    def finish(self) -> None:
        """Close the page."""
        self._page.server.stop()

    def aim(self, position: Array) -> None:
        """See `Actions`."""
        self._targets.publish(PointStamped(point=point(position)))

    def place(self, number: int, position: Array | None, size: float) -> None:
        """See `Actions`."""
        cube = Marker(ns="page", id=number, type=Marker.CUBE, scale=Vector3(x=size, y=size, z=size))
        if position is None:
            cube.action = Marker.DELETE
        else:
            cube.pose.position = point(position)
        self._cubes.publish(MarkerArray(markers=[cube]))

    def change(self, name: str, value: object) -> None:
        """See `Actions`."""
        self._call("set_parameters", parameters=[Parameter(name, value=value).to_parameter_msg()])

    def trigger(self, service: str) -> None:
        """See `Actions`."""
        self._call(service)

    def _call(self, service: str, **request: Any) -> None:
        self._services[service].call_async(self._services[service].srv_type.Request(**request))
