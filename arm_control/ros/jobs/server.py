"""Serving scripts' calls. Each is answered once, to its client and by its number."""

import dataclasses
import itertools
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any

from std_msgs.msg import String

from arm_control.control.controller import Controller
from arm_control.control.reference.task import Task
from arm_control.errors import ArmControlError
from arm_control.files import read_text
from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array
from arm_control.ros.driver.loop import DriverLoop
from arm_control.ros.jobs.fingers import ActionFingers, NamedFingers
from arm_control.ros.messages import jobs
from arm_control.ros.messages.plain import LATCHED
from arm_control.runtime.executive import Executive
from arm_control.runtime.records import Edits, Fingers, Snapshot, Ticket
from arm_control.runtime.wire import Reader

FILES = ("calibration", "srdf", "joint_limits")
"""The settings that name a file which shapes the robot."""

_QUICK = 2000  # characters of a call that the loop may read itself; more may be a mesh


class JobServer:
    """It is the executive's `Host`. ``owner`` is the controller's node."""

    def __init__(self, owner: Any, loop: DriverLoop) -> None:
        self._owner, self._loop, node, robot = owner, loop, owner.node, owner.robot
        self._calls = owner.inbox.open(String, jobs.CALLS, jobs.QUEUED)
        self._poses = jobs.LoosePoses(owner.inbox.open(String, jobs.OBJECTS, LATCHED))
        self._results = node.create_publisher(String, jobs.RESULTS, jobs.QUEUED)
        self._edits = node.create_publisher(String, jobs.EDITS, LATCHED)
        self._edits.publish(jobs.message(edits=Edits()))
        self.fingers: Fingers | None = None
        if gripper := robot.shapes.gripper if robot.held_joints else None:
            self.fingers = NamedFingers(gripper, loop.state, loop.commands.named)
            if action := owner.settings.gripper_action:
                self.fingers = ActionFingers(gripper, loop.state, node, action, owner.every)
        self._executive, self._read = Executive(self), Reader()
        self._session, self._count = secrets.token_hex(8), itertools.count(1)
        self._open: dict[tuple[str, int], tuple[Ticket, Any]] = {}
        self._answering = owner.executor.lane()
        self._scene: tuple[Scene | None, int] = None, 0
        self._files = {
            name: read_text(Path(path).expanduser())
            for name in FILES
            if (path := getattr(owner.settings, name))
        }

    @property
    def controller(self) -> Controller:
        """See `Host`."""
        return self._owner.controller

    @property
    def hindrance(self) -> str:
        """See `Host`."""
        unheard = "" if self._loop.driven else "no joint state has come yet"
        return self._loop.fault or self._owner.input.closed or self._loop.waiting or unheard

    def give(self, task: Task) -> Task | None:
        """See `Host`."""
        given = self.controller.set_target(task)
        self._owner.input.begin()
        return given

    def halt(self) -> None:
        """See `Host`."""
        self._owner.halt()

    def edit(self, edits: Edits, then: Callable[[ArmControlError | None], None]) -> None:
        """See `Host`. The other nodes are told too."""
        owner = self._owner

        def prepare() -> None:
            try:
                if owner.obstacles.edit(edits):
                    owner.rearrange(owner.obstacles.scene)
                    self._edits.publish(jobs.message(edits=edits))
            except ArmControlError as error:
                refusal = error
                return owner.later(lambda: then(refusal))
            owner.later(lambda: then(None))

        owner.executor.put(owner.scene_lane, prepare)

    def poses(self) -> dict[int, Array]:
        """See `Host`."""
        return self._poses()

    def tick(self) -> None:
        """Take new calls, go on with the others, and answer those that have ended."""
        for message in self._calls.take():
            if len(message.data) < _QUICK:
                self._take(self._parsed(message.data))
            else:
                self._owner.executor.put(
                    self._owner.scene_lane, lambda m=message: self._take_later(m.data)
                )
        self._executive.tick()
        for key in [key for key, (ticket, _) in self._open.items() if ticket.done]:
            self._answer(key, *self._open.pop(key))

    def _take_later(self, text: str) -> None:
        fields = self._parsed(text)
        self._owner.later(lambda: self._take(fields))

    def _parsed(self, text: str) -> dict[str, Any]:
        try:
            fields = self._read(text)
            return {**fields, "key": (str(fields["client"]), int(fields["number"]))}
        except (ArmControlError, KeyError, TypeError, ValueError) as error:
            self._owner.refuse(jobs.CALLS, ArmControlError(f"{error}"))
            return {}

    def _take(self, fields: dict[str, Any]) -> None:
        if not fields or (key := fields["key"]) in self._open:
            return
        ticket = Ticket(str(fields.get("call")), fields.get("arguments", {}))
        self._open[key] = ticket, fields.get("scene")
        if ticket.call == "describe":
            ticket.result, ticket.done = self._description(), True
        elif ticket.call == "cancel":
            other = self._open.get((key[0], fields.get("of", 0)), (None,))[0]
            ticket.arguments = {"ticket": other}
        if not ticket.done:
            self._executive.submit(ticket)

    def _description(self) -> dict[str, Any]:
        owner = self._owner
        settings = dataclasses.asdict(owner.settings) | {"tip": owner.robot.tip}
        if not owner.settings.speed_cap:
            del settings["max_speed"]
        return {
            "urdf": owner.robot.description.urdf,
            "settings": settings,
            "files": self._files,
            "waiting": self.hindrance,
        }

    def _answer(self, key: tuple[str, int], ticket: Ticket, known: Any) -> None:
        """A scene is sent only to a client that lacks it, and off the loop, as it may be large."""
        result, slow = ticket.result, ticket.call == "describe"
        if isinstance(result, Snapshot):
            if result.scene is not self._scene[0]:
                self._scene = result.scene, next(self._count)
            slow = known != self._scene[1]
            result = result._asdict() | {
                "scene": result.scene if slow else None,
                "edition": self._scene[1],
            }

        def send() -> None:
            address = {"session": self._session, "client": key[0], "number": key[1]}
            self._results.publish(jobs.message(**address, result=result, error=ticket.error))

        if slow:
            self._owner.executor.put(self._answering, send)
        else:
            send()
