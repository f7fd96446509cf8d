"""``arm_viewer``: the page, in a process of its own. It uses the public topics and services."""

import itertools
import math
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import PointStamped, PoseStamped, Vector3, WrenchStamped
from nav_msgs.msg import Path
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker, MarkerArray

from arm_control.console import PAGE_NOTICE
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_quaternion, transform
from arm_control.ros.messages import jobs, obstacles
from arm_control.ros.messages.plain import BEST_EFFORT, RELIABLE, point, pose, xyz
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
        self._poses_out = node.create_publisher(PoseStamped, "target_pose", RELIABLE)
        self._joints = node.create_publisher(JointState, "target_joint", RELIABLE)
        self._calls, self._numbers = (
            node.create_publisher(String, jobs.CALLS, jobs.QUEUED),
            itertools.count(1),
        )
        self._things = node.create_publisher(MarkerArray, obstacles.TOPIC, RELIABLE)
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
            if (gripper := self._page.stage.gripper) and not math.isnan(
                at := state.others[gripper.joints[0]]
            ):
                seen["width"] = gripper.width_at(at)
            frame = Frame(state.t, state.q, state.effort, report, self.scene, **seen)
            server.change(self._page.show, frame)
            server.change(self._controls.follow, frame)
        return True

    def finish(self) -> None:
        """Close the page."""
        self._page.server.stop()

    def aim(self, position: Array, orientation: Array | None) -> None:
        """See `Actions`."""
        if orientation is None:
            return self._targets.publish(PointStamped(point=point(position)))
        self._poses_out.publish(
            PoseStamped(pose=pose(transform(from_quaternion(orientation), position)))
        )

    def pose(self, q: Array | None) -> None:
        """See `Actions`."""
        q = self.robot.start(None, self.scene) if q is None else q
        self._joints.publish(
            JointState(position=q.clip(self.robot.lower, self.robot.upper).tolist())
        )

    def grip(self, closes: bool) -> None:
        """See `Actions`."""
        call, arguments = ("grasp", {"force": None}) if closes else ("release", {"width": None})
        self._calls.publish(
            jobs.message(
                client=self.name, number=next(self._numbers), call=call, arguments=arguments
            )
        )

    def place(self, number: int, shape: str, position: Array | None, size: float) -> None:
        """See `Actions`."""
        kind = {"box": Marker.CUBE, "sphere": Marker.SPHERE, "cylinder": Marker.CYLINDER}[shape]
        thing = Marker(ns="page", id=number, type=kind, scale=Vector3(x=size, y=size, z=size))
        if position is None:
            thing.action = Marker.DELETE
        else:
            thing.pose.position = point(position)
        self._things.publish(MarkerArray(markers=[thing]))

    def change(self, name: str, value: object) -> None:
        """See `Actions`."""
        self._call("set_parameters", parameters=[Parameter(name, value=value).to_parameter_msg()])

    def trigger(self, service: str) -> None:
        """See `Actions`."""
        self._call(service)

    def _call(self, service: str, **request: Any) -> None:
        self._services[service].call_async(self._services[service].srv_type.Request(**request))
