"""This module has the ``arm_viewer`` node, which serves the live page in its own process.

The node uses only the controller's public topics and services.
"""

import itertools
import math
import secrets
import time
from contextlib import suppress
from typing import Any

import numpy as np
from geometry_msgs.msg import PointStamped, PoseStamped, TwistStamped, WrenchStamped
from nav_msgs.msg import Path
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from std_srvs.srv import Trigger

from arm_control.console import PAGE_NOTICE
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.obstacles import Obstacle
from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_quaternion, transform
from arm_control.planning.target import Target
from arm_control.ros.clients.job_node import JOB_RUN, JOB_STATE
from arm_control.ros.messages import jobs, targets
from arm_control.ros.messages.plain import BEST_EFFORT, LATCHED, RELIABLE, point, pose, xyz
from arm_control.ros.nodes.monitor import MonitorNode
from arm_control.ros.transport.timing import Ticker
from arm_control.runtime.calls.wire import Reader
from arm_control.view import require_page

# The time between pings, in s, as for a script. The controller ends the calls of a silent client.
_PING_PERIOD = 0.25


class ViewerNode(MonitorNode):
    """The node that draws the live page while a browser is connected.

    It also implements the page's `Actions`, through which the page's controls command the arm.
    """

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
        self._results = inbox.open(String, jobs.RESULTS, jobs.QUEUED)
        self._job_states = inbox.open(String, JOB_STATE, LATCHED)
        self._points = node.create_publisher(PointStamped, "target_point", RELIABLE)
        self._poses_out = node.create_publisher(PoseStamped, "target_pose", RELIABLE)
        self._joints = node.create_publisher(JointState, "target_joint", RELIABLE)
        self._twists = node.create_publisher(TwistStamped, targets.TWIST, RELIABLE)
        self._calls = node.create_publisher(String, jobs.CALLS, jobs.QUEUED)
        self._stop = node.create_client(Trigger, "arm_controller/stop")
        self._recover = node.create_client(Trigger, "arm_controller/recover")
        self._set = node.create_client(SetParameters, "arm_controller/set_parameters")
        self._run = node.create_client(Trigger, JOB_RUN)
        self._client = f"page_{secrets.token_hex(6)}"
        self._numbers = itertools.count(1)
        self._pending_calls: set[int] = set()
        self._pings = Ticker(_PING_PERIOD)
        self._plan: Array | None = None
        self._force: Array | None = None
        self._job = ""
        self._ticker = Ticker(FRAME_PERIOD)
        self._page = Page(self.robot, self.settings.view_port)
        self._controls = Controls(self._page, self, locked=self.settings.hardware)
        print(f"{PAGE_NOTICE} {self._page.server.address}", flush=True)

    def tick(self) -> bool:
        """Read the messages that have arrived, and draw one frame."""
        from arm_control.view.page import Frame

        self._ticker.sleep()
        self.do_jobs()
        report = self.look(time.monotonic())
        state = self.state
        self._read_messages(bool(report))
        if self._pending_calls and self._pings.due(time.monotonic()):
            self._call("ping")
        server = self._page.server
        if server.watched:
            seen = self._plan, self._force, self._width(), self.robot
            frame = Frame(state.t, state.q, state.effort, report, self.scene, *seen)
            server.change(self._draw, frame)
        return True

    def finish(self) -> None:
        """Close the page."""
        self._page.server.stop()

    def stop(self) -> None:
        """Call the controller's stop service."""
        self._request(self._stop)

    def recover(self) -> None:
        """Call the controller's recover service."""
        self._request(self._recover)

    def send(self, target: Target) -> None:
        """Publish a target on the topic for its kind."""
        if target.joints is not None:
            self._joints.publish(JointState(position=target.joints.tolist()))
        elif target.position is not None and target.orientation is not None:
            goal = transform(from_quaternion(target.orientation), target.position)
            self._poses_out.publish(PoseStamped(pose=pose(goal)))
        else:
            self._points.publish(PointStamped(point=point(target.position)))

    def jog(self, twist: Array, anew: bool) -> None:
        """Publish a twist. The controller itself ignores a button that is held through a stop."""
        message = TwistStamped()
        linear, angular = message.twist.linear, message.twist.angular
        linear.x, linear.y, linear.z, angular.x, angular.y, angular.z = twist.tolist()
        self._twists.publish(message)

    def home(self, scene: Scene) -> Array:
        """Return the positions from which a simulated arm would start in a scene."""
        return self.robot.start(None, scene)

    def grip(self, closes: bool) -> None:
        """Grasp or release, as a script would."""
        if closes:
            self._call("grasp", force=None)
        else:
            self._call("release", width=None)

    def add(self, obstacle: Obstacle) -> None:
        """Add or replace an obstacle, as a script would."""
        self._call("add", obstacle=obstacle)

    def remove(self, name: str) -> None:
        """Remove an obstacle, as a script would."""
        self._call("remove", name=name)

    def change(self, name: str, value: object) -> None:
        """Set one of the controller's parameters."""
        self._request(self._set, parameters=[Parameter(name, value=value).to_parameter_msg()])

    def run_job(self) -> None:
        """Ask ``arm_control job`` to run its script again."""
        self._request(self._run)

    def _draw(self, frame: Any) -> None:
        self._page.show(frame)
        self._controls.follow(frame, self._job)

    def _read_messages(self, controlled: bool) -> None:
        """Read plans, forces and results. ``controlled`` says whether a controller is there."""
        for path in self._paths.take()[-1:]:
            self._plan = np.array([xyz(each.pose.position) for each in path.poses])
        for estimate in self._wrenches.take()[-1:]:
            self._force = np.array(xyz(estimate.wrench.force))
        if not controlled:
            self._plan = self._force = None
            self._pending_calls.clear()
        for state in self._job_states.take():
            self._job = state.data
        for result in self._results.take():
            with suppress(ArmControlError):  # Anyone may publish there.
                fields = Reader()(result.data) if self._client in result.data else {}
                self._pending_calls.discard(fields.get("number", 0))
                if error := fields.get("error"):
                    self._show_failure(str(error))

    def _width(self) -> float | None:
        """Return the distance between the fingers, in m, or None if it is not known."""
        if not (gripper := self._page.stage.gripper):
            return None
        position = self.state.others[gripper.joints[0]]
        return None if math.isnan(position) else float(gripper.width_at(position))

    def _show_failure(self, failure: str) -> None:
        self._page.server.change(self._controls.report, failure)

    def _call(self, call: str, **arguments: Any) -> None:
        """Publish a call to the controller, as a script's `Arm` does."""
        number = next(self._numbers)
        if call != "ping":
            self._pending_calls.add(number)
        self._calls.publish(
            jobs.message(client=self._client, number=number, call=call, arguments=arguments)
        )

    def _request(self, client: Any, **fields: Any) -> None:
        """Call a service without waiting, and show the reason if it refuses."""

        def answered(future: Any) -> None:
            reply = future.result()
            if isinstance(reply, SetParameters.Response):
                failure = "; ".join(each.reason for each in reply.results if not each.successful)
            else:
                failure = "" if reply.success else reply.message
            if failure:
                self.later(lambda: self._show_failure(failure))

        client.call_async(client.srv_type.Request(**fields)).add_done_callback(answered)
        if not client.service_is_ready():
            raise ArmControlError(f"nothing answers at {client.srv_name}")
