"""The commands that the user can give from the page, and the rules for when they are allowed."""

import asyncio
import math
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from arm_control.errors import ArmControlError, unknown
from arm_control.geometry.scenes.obstacles import Obstacle
from arm_control.geometry.scenes.scene import EMPTY, Scene
from arm_control.maths.arrays import Array
from arm_control.planning.target import Target
from arm_control.settings.vocabulary import CONTROLLERS, IMPEDANCE
from arm_control.view.jogging import twist_of
from arm_control.view.obstacles import ObstacleControls
from arm_control.view.page import Frame, Page
from arm_control.view.panel import Values
from arm_control.view.targets import TargetControls


class Actions(Protocol):
    """The interface that carries the page's commands to the arm.

    Every method but `home` must return at once.
    """

    def stop(self) -> None:
        """Have the arm brake and hold."""

    def recover(self) -> None:
        """Have the arm take targets again after a collision or a fault."""

    def send(self, target: Target) -> None:
        """Send a point, a pose or joint positions."""

    def jog(self, twist: Array, anew: bool) -> None:
        """Jog the tip along the root's axes. ``anew`` is true as a button is first pressed."""

    def home(self, scene: Scene) -> Array:
        """Return a home position that is clear of a scene. The call has a thread of its own."""

    def grip(self, closes: bool) -> None:
        """Grasp if ``closes`` is true, and otherwise release."""

    def add(self, obstacle: Obstacle) -> None:
        """Put an obstacle in the scene, in place of any of its name."""

    def remove(self, name: str) -> None:
        """Take an obstacle out of the scene."""

    def change(self, name: str, value: object) -> None:
        """Set one of the controller's parameters."""

    def run_job(self) -> None:
        """Run the job's script again."""


class Controls:
    """The page's controls, which pass the user's commands to the arm unless they are locked.

    While the controls are locked, only a stop gets through to the arm, whatever a browser sends.
    They lock themselves when the controller reports that it has hardware. Use them only on the
    server's event loop.

    Args:
        page: The page that shows the controls.
        actions: The carrier of the commands.
        locked: Whether the controls start locked, until the user ticks "Allow control".
    """

    def __init__(self, page: Page, actions: Actions, locked: bool) -> None:
        self._panel = page.panel
        self._actions = actions
        self._lockable = locked
        self._allowed = not locked
        self._offered: list[str] = []
        self._status: Mapping[str, str] = {}
        self._scene = EMPTY
        self._jogging = False
        self._homing = list[asyncio.Task[None]]()
        self._targets = targets = TargetControls(page, self._send)
        self._obstacles = obstacles = ObstacleControls(page, actions.add, actions.remove)
        guarded: dict[str, Callable[[Values], None]] = {
            "move": targets.move,
            "move_joints": targets.move_joints,
            "jog": self._jog,
            "home": self._start_homing,
            "recover": lambda _: actions.recover(),
            "grasp": lambda _: actions.grip(True),
            "release": lambda _: actions.grip(False),
            "add": obstacles.add,
            "place": obstacles.place,
            "remove": obstacles.remove,
            "controller": self._switch,
            "adapt": lambda values: actions.change("adapt", values.get("value") == "true"),
            "run_job": lambda _: actions.run_job(),
        }
        self._panel.commands = {name: self._guarded(job) for name, job in guarded.items()} | {
            "stop": self._stop,
            "end_jog": self._end_jog,
            "allow": self._allow,
            "orient": targets.orient,
            "choose": obstacles.choose,
        }
        targets.handle.on_update(self._on_drag(targets.drag))
        obstacles.handle.on_update(self._on_drag(obstacles.drag))

    def follow(self, frame: Frame, job: str = "") -> None:
        """Show the arm's own target, scene and settings, and the state of a job if there is one."""
        if frame.status.get("hardware") == "True" and not self._lockable:
            self._lockable = True
            self._allowed = False
        if frame.status.get("task") != self._status.get("task"):
            self._panel.show(notice="")
        if self._status and not frame.status:  # What the controller was sent has gone with it.
            self._obstacles.forget()
        self._status = frame.status
        self._scene = frame.scene
        known = not math.isnan(frame.t)
        if known:
            self._targets.follow(frame)
        self._obstacles.follow(frame)
        self._targets.handle.visible = self._allowed and known and bool(frame.status)
        self._obstacles.handle.visible = self._allowed and bool(self._obstacles.chosen)
        law = frame.status.get("controller", "")
        offered = frame.status.get("controllers", "").split() or [*CONTROLLERS, IMPEDANCE, law]
        self._offered = [*filter(None, dict.fromkeys(offered))]
        self._panel.show(
            live=True,
            lockable=self._lockable,
            allow=self._allowed,
            recoverable=frame.status.get("state") in ("collided", "stopped"),
            controllers=self._offered,
            controller=law,
            adapt=frame.status.get("adapting") == "True",
            job=job,
        )

    def report(self, failure: str) -> None:
        """Show why the arm has refused a command or failed at it, until the next command."""
        self._panel.show(notice=failure)
        self._obstacles.forget()

    def _stop(self, _: Values) -> None:
        self._cancel_homing()
        self._targets.forget()
        self._actions.stop()

    def _switch(self, values: Values) -> None:
        """Change to a controller on the list. Any other name could be that of a script to run."""
        if (name := values.get("value", "")) not in self._offered:
            raise unknown("controller", name, self._offered)
        self._actions.change("controller", name)

    def _allow(self, values: Values) -> None:
        self._allowed = values.get("value") == "true" or not self._lockable
        self._cancel_homing()
        self._panel.show(allow=self._allowed)

    def _guarded(self, job: Callable[[Any], None]) -> Callable[[Any], None]:
        """Wrap a command so that it is refused while the page is locked or has no controller."""

        def run(given: Any) -> None:
            if not self._allowed:
                raise ArmControlError('the controls are locked; tick "Allow control"')
            if not self._status:
                raise ArmControlError("no controller is running")
            self._panel.show(notice="")
            job(given)

        return run

    def _on_drag(self, job: Callable[[Any], None]) -> Callable[[Any], Any]:
        """Wrap a command as viser's callback for a handle that the user drags."""

        async def dragged(event: Any) -> None:  # viser runs a coroutine on the event loop.
            try:
                if event.client_id is not None and event.phase == "update":
                    self._guarded(job)(event.target)
            except ArmControlError as refusal:
                self.report(str(refusal))

        return dragged

    def _jog(self, values: Values) -> None:
        twist = twist_of(values)
        self._require_ready()
        self._cancel_homing()
        self._targets.forget()
        self._jogging = True
        self._actions.jog(twist, values.get("anew") == "true")

    def _end_jog(self, _: Values) -> None:
        """Brake if the page is jogging, without waiting for the jog to run out."""
        if self._jogging:
            self._jogging = False
            self._actions.jog(np.zeros(6), False)

    def _send(self, target: Target) -> None:
        self._require_ready()
        self._cancel_homing()
        self._actions.send(target)

    def _require_ready(self) -> None:
        """Refuse to move an arm whose controller would drop the order with no word to the page."""
        if self._status.get("state") == "collided":
            raise ArmControlError("the arm has collided; press Recover first")
        if self._status.get("state") in ("waiting", "stopped"):
            raise ArmControlError(f"the arm takes no target: {self._status.get('message')}")

    def _start_homing(self, _: Values) -> None:
        """Find the home off the event loop, since that may compile. A later command cancels it."""

        async def go_home() -> None:
            try:
                q = await asyncio.to_thread(self._actions.home, self._scene)
                self._homing.clear()
                self._targets.send_joints(q)
            except ArmControlError as refusal:
                self.report(str(refusal))

        self._cancel_homing()
        self._homing.append(asyncio.create_task(go_home()))

    def _cancel_homing(self) -> None:
        while self._homing:
            self._homing.pop().cancel()
