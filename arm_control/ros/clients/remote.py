"""This module is the script's side of `Arm.connect`."""

import math
import os
import re
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import rclpy
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from std_msgs.msg import String

from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.tool import with_tool
from arm_control.loading import robot_from
from arm_control.ros.clients.session import absent
from arm_control.ros.discovery import prefer_local
from arm_control.ros.messages import jobs
from arm_control.ros.transport.deadline import deadline
from arm_control.ros.transport.joining import start
from arm_control.runtime.backends.base import POLL_INTERVAL
from arm_control.runtime.backends.client import Client
from arm_control.runtime.calls.records import Ticket
from arm_control.runtime.precompile import SHAPES, compile_kernels
from arm_control.settings.kinds import NAMESPACE
from arm_control.settings.vocabulary import Settings, as_parameter

_PING_PERIOD = 0.25  # The time between pings to the controller, in s.
_CHANGE_TIMEOUT = 120.0  # A change of controller may take this long the first time, in s.
_FILES = ("calibration", "srdf", "joint_limits")  # The node sends the files of these settings.


class Remote(Client):
    """A backend that sends a script's calls to a controller node over ROS.

    The backend has a ROS context of its own, and a thread that listens for results and pings the
    node to show that the script is alive.

    Args:
        namespace: The arm's ROS namespace. If it is empty, ``ARM_CONTROL_NAMESPACE`` gives it.
        timeout: How long to look for the arm, in s. An arm that later leaves a call unanswered for
            this long, or whose clock stands still for this long, counts as lost.

    Raises:
        MotionError: No controller is ready in time.
    """

    def __init__(self, namespace: str, timeout: float) -> None:
        super().__init__()
        namespace = NAMESPACE.check(
            "namespace", namespace or os.getenv(jobs.NAMESPACE_VARIABLE, "")
        )
        prefer_local()
        self._timeout = timeout
        self._context = rclpy.Context()
        with deadline(30):
            self._node = node = start(
                f"arm_control_{self.name}", [], namespace=namespace, context=self._context
            )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(node)
        self._calls = node.create_publisher(String, jobs.CALLS, jobs.QUEUED)
        node.create_subscription(String, jobs.RESULTS, self._on_result, jobs.QUEUED)
        self._setter = node.create_client(
            SetParametersAtomically, "arm_controller/set_parameters_atomically"
        )
        self._found = self._closing = False
        self._listener = threading.Thread(target=self._listen, name="arm_control", daemon=True)
        self._listener.start()
        try:
            self._learn(self._find(namespace))
        except BaseException:
            self.close()
            raise

    @property
    def hardware(self) -> bool:
        """Whether the node drives a real arm."""
        return self.settings.hardware

    def change(self, settings: Settings, names: list[str]) -> None:
        """Set the named parameters of the controller node to their values in ``settings``.

        Raises:
            ArmControlError: The controller refuses the values.
            MotionError: The controller does not answer.
        """
        values = [Parameter(k, value=as_parameter(getattr(settings, k))) for k in names]
        request = SetParametersAtomically.Request(parameters=[v.to_parameter_msg() for v in values])
        ends = time.monotonic() + _CHANGE_TIMEOUT
        future = None
        while not (future and future.done()):
            if not future and self._setter.service_is_ready():
                future = self._setter.call_async(request)
            if time.monotonic() > ends:
                raise MotionError("disconnected", "the controller has not taken the options")
            self._ask("look")
            time.sleep(POLL_INTERVAL)
        result = future.result().result
        if not result.successful:
            raise ArmControlError(result.reason)

    def close(self) -> None:
        """End the connection, and shut down this backend's ROS context."""
        self._closing = True
        self._lose("the arm has been closed")
        with deadline(10):
            self._listener.join()
            self._executor.shutdown()
            self._node.destroy_node()
            rclpy.shutdown(context=self._context)

    def _send(self, text: str) -> None:
        self._calls.publish(String(data=text))

    def _on_result(self, message: String) -> None:
        if self.name in message.data[:200]:  # Any other result is for another client.
            self._take(message.data)

    def _listen(self) -> None:
        pinged = -math.inf
        try:
            while not self._closing:
                self._executor.spin_once(POLL_INTERVAL)
                now = time.monotonic()
                if self._found and not self._lost and now > pinged + _PING_PERIOD:
                    self._check_liveness(now, held_up=now > pinged + 4 * _PING_PERIOD)
                    pinged = now
        except Exception as error:  # No call may wait for a listener that has gone.
            self._lose(f"the connection is lost: {error}")

    def _check_liveness(self, now: float, held_up: bool) -> None:
        """Ping the arm, and fail the calls that wait for one that has gone or stands still."""
        with self._news:
            waiting = any(each.call != "ping" for each in self._open.values())
        if held_up or not (waiting or self._waiters):
            self._heard = self._ticked = now
        self.submit(Ticket("ping", {}))
        if now - min(self._heard, self._ticked) > self._timeout:
            # The arm must not go on with a move that the script is told has failed.
            self.submit(Ticket("leave", {}))
            self._ticked = now
            seconds = f"{self._timeout:g} s"
            if now - self._heard > self._timeout - 2 * _PING_PERIOD:
                self._lose(f"the connection is lost: no answer for {seconds}; connect again")
            self._fail_all(f"the arm's clock has stood still for {seconds}; is it paused?")

    def _find(self, namespace: str) -> dict[str, Any]:
        """Ask the controller to describe the arm until it is ready, and return the description.

        The first calls and answers may be lost during discovery.
        """
        ends = time.monotonic() + self._timeout
        asked: list[Ticket] = []
        why = absent(namespace)
        while time.monotonic() < ends:
            asked.append(Ticket("describe", {}))
            self.submit(asked[-1])
            with self._news:
                self._news.wait_for(lambda: any(map(_is_ready, asked)), _PING_PERIOD)
                for ticket in filter(lambda each: each.result, asked):
                    why = ticket.result["waiting"]
                    if not why:
                        self._open.clear()
                        self._found = True
                        return dict(ticket.result)
        raise MotionError("disconnected", why)

    def _learn(self, described: dict[str, Any]) -> None:
        """Build the settings and the robot from the controller's description of the arm."""
        known = {k: v for k, v in described["settings"].items() if k in Settings.names()}
        self.settings = Settings(**known)
        self.calibration = described["files"].get("calibration", "")
        compile_kernels(["model", *SHAPES])
        with tempfile.TemporaryDirectory() as folder:
            paths = {name: _stored(Path(folder, name), described["files"]) for name in _FILES}
            bare = robot_from(self.settings.changed({**paths, "tool": ""}), described["urdf"])
        self.robot = with_tool(bare, described.get("tool"))


def _stored(path: Path, texts: dict[str, str]) -> str:
    """Write one of the node's files, and return its path, or nothing if the node has none.

    Anyone may answer in a node's place, so the answer chooses no path, and no xacro in it is run.
    """
    if path.name not in texts:
        return ""
    if path.name == "srdf" and re.search(r"<xacro:|\$\{", texts["srdf"], re.IGNORECASE):
        raise ArmControlError("the controller has sent its srdf as xacro; upgrade it")
    path.write_text(texts[path.name], "utf-8")
    return str(path)


def _is_ready(asked: Ticket) -> bool:
    return bool(asked.result) and not asked.result["waiting"]
