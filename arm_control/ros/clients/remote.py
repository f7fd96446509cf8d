"""The script's side of `Arm.connect`."""

import itertools
import math
import os
import secrets
import tempfile
import time
from pathlib import Path
from typing import Any

import rclpy
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from std_msgs.msg import String

from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.scenes.scene import EMPTY
from arm_control.loading import robot_from
from arm_control.ros.clients.session import absent
from arm_control.ros.discovery import prefer_local
from arm_control.ros.messages import jobs
from arm_control.ros.transport.deadline import deadline
from arm_control.ros.transport.joining import start
from arm_control.runtime.local import Backend
from arm_control.runtime.precompile import SHAPES, compile_kernels
from arm_control.runtime.records import Snapshot, Ticket
from arm_control.runtime.wire import Reader
from arm_control.settings.kinds import NAMESPACE
from arm_control.settings.vocabulary import Settings, as_parameter

_GLANCE, _PING = 0.02, 0.25  # s for which it sleeps at most; and between signs of life
_COMPILING = 120.0  # s that a change of controller may take, the first time


class Remote(Backend):
    """It has a ROS context of its own, and listens only inside calls.

    An arm that is silent for ``timeout`` seconds, or whose clock stands still so long, is lost.
    """

    def __init__(self, namespace: str, timeout: float) -> None:
        namespace = NAMESPACE.check(
            "namespace", namespace or os.getenv(jobs.NAMESPACE_VARIABLE, "")
        )
        prefer_local()
        self._name, self._timeout, self._context = secrets.token_hex(6), timeout, rclpy.Context()
        with deadline(30):
            self._node = node = start(
                f"arm_control_{self._name}", [], namespace=namespace, context=self._context
            )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(node)
        self._calls = node.create_publisher(String, jobs.CALLS, jobs.QUEUED)
        node.create_subscription(String, jobs.RESULTS, self._take, jobs.QUEUED)
        self._setter = node.create_client(
            SetParametersAtomically, "arm_controller/set_parameters_atomically"
        )
        self._read, self._numbers, self._open = Reader(), itertools.count(1), dict[int, Ticket]()
        self._session, self._scene, self._edition, self._lost = "", EMPTY, 0, ""
        self._t, self._pinged = math.nan, -math.inf
        self._heard = self._ticked = self._polled = time.monotonic()
        try:
            self._learn(self._find(namespace))
        except BaseException:
            self.close()
            raise

    def submit(self, ticket: Ticket) -> None:
        """See `Backend`."""
        if self._lost:
            raise MotionError("disconnected", self._lost)
        number, arguments = next(self._numbers), dict(ticket.arguments)
        other = arguments.pop("ticket", None)
        of = next((k for k, each in self._open.items() if each is other), 0)
        self._open[number] = ticket
        self._calls.publish(jobs.message(
            client=self._name, number=number, call=ticket.call, arguments=arguments, of=of,
            scene=self._edition,
        ))  # fmt: skip

    def finish(self, ticket: Ticket) -> None:
        """See `Backend`."""
        while not ticket.done:
            self.poll(_GLANCE)

    def poll(self, seconds: float = 0.0) -> None:
        """Ask now and then whether the arm is there, and fail every call if it is not."""
        if (now := time.monotonic()) - self._polled > _PING:  # Nobody has been listening.
            self._heard = self._ticked = self._pinged = now
        self._executor.spin_once(seconds)
        self._polled = now = time.monotonic()
        if now - self._heard > self._timeout:
            self._lose(f"the connection is lost: no answer for {self._timeout:g} s")
        elif now - self._ticked > self._timeout:
            self._give_up(f"the arm's clock has stood still for {self._timeout:g} s; is it paused?")
        elif self._open and now - self._pinged > _PING and not self._lost:
            self._pinged = now
            self.submit(Ticket("look", {}))

    def change(self, settings: Settings, names: list[str]) -> None:
        """They are the node's parameters."""
        values = [Parameter(k, value=as_parameter(getattr(settings, k))) for k in names]
        request = SetParametersAtomically.Request(parameters=[v.to_parameter_msg() for v in values])
        ends, future = time.monotonic() + _COMPILING, None
        while not (future and future.done()):
            if not future and self._setter.service_is_ready():
                future = self._setter.call_async(request)
            if time.monotonic() > ends:
                raise MotionError("disconnected", "the controller has not taken the options")
            self._ask("look")
            self.poll(_GLANCE)
        if not (result := future.result().result).successful:
            raise ArmControlError(result.reason)
        self._ask("wait", seconds=2 / settings.rate)

    def close(self) -> None:
        """See `Backend`."""
        with deadline(10):
            self._executor.shutdown()
            self._node.destroy_node()
            rclpy.shutdown(context=self._context)

    def _ask(self, call: str, **arguments: Any) -> Any:
        self.submit(ticket := Ticket(call, arguments))
        self.finish(ticket)
        if ticket.error:
            raise ticket.error
        return ticket.result

    def _find(self, namespace: str) -> dict[str, Any]:
        """Ask until it is ready. The first calls, and answers, may be lost in discovery."""
        ends, asked, why = time.monotonic() + self._timeout, list[Ticket](), absent(namespace)
        while time.monotonic() < ends:
            if time.monotonic() - self._pinged > _PING:
                self._pinged = time.monotonic()
                asked.append(Ticket("describe", {}))
                self.submit(asked[-1])
            self._executor.spin_once(_GLANCE)
            for ticket in filter(lambda each: each.done, asked):
                if not (why := ticket.result["waiting"]):
                    self._open.clear()
                    return dict(ticket.result)
        raise MotionError("disconnected", why)

    def _learn(self, described: dict[str, Any]) -> None:
        known = {k: v for k, v in described["settings"].items() if k in Settings.names()}
        self.settings = Settings(**known)
        compile_kernels(["model", "smooth", *SHAPES])
        with tempfile.TemporaryDirectory() as folder:
            paths = {
                name: Path(folder, name + Path(known[name]).suffix) for name in described["files"]
            }
            for name, path in paths.items():
                path.write_text(described["files"][name], "utf-8")
            self.robot = robot_from(self.settings.changed(paths), described["urdf"])

    def _take(self, message: String) -> None:
        if self._name not in message.data[:200]:  # It is for another client.
            return
        fields = self._read(message.data)
        if (self._session or fields["session"]) != fields["session"]:
            return self._lose("the connection is lost: another controller answers")
        self._session, self._heard = fields["session"], time.monotonic()
        if not (ticket := self._open.pop(fields["number"], None)):
            return
        ticket.result, ticket.error, ticket.done = fields["result"], fields["error"], True
        if ticket.call != "look" or ticket.error or ticket.result["t"] != self._t:
            self._ticked = self._heard
        if ticket.call == "look" and not ticket.error:
            ticket.result = self._snapshot(ticket.result)

    def _snapshot(self, fields: dict[str, Any]) -> Snapshot:
        edition, self._t = fields.pop("edition"), fields["t"]
        if fields["scene"] is not None and edition > self._edition:
            self._scene, self._edition = fields["scene"], edition
        fields.update(scene=self._scene, poses=jobs.poses_of(fields))
        return Snapshot(**fields)

    def _give_up(self, why: str) -> None:
        """The arm must not go on with a move that the script has been told has failed."""
        self.submit(Ticket("stop", {}))
        self._fail_all(why)
        self._ticked = time.monotonic()

    def _lose(self, why: str) -> None:
        if not self._lost:
            self._give_up(why)
        self._lost = why

    def _fail_all(self, why: str) -> None:
        for ticket in self._open.values():
            ticket.error, ticket.done = MotionError("disconnected", why), True
        self._open.clear()
