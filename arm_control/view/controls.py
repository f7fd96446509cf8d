"""What the user can do from the page."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.settings.vocabulary import CONTROLLERS, IMPEDANCE
from arm_control.view.page import Frame, Page

_HANDS_OFF = 0.7  # s after the user's last touch, before a control follows the arm again


class Actions(Protocol):
    """Called on the page's threads."""

    def aim(self, position: Array) -> None:
        """Send a target."""

    def place(self, number: int, position: Array | None, size: float) -> None:
        """Add or move a cube, or with None remove it."""

    def change(self, name: str, value: object) -> None:
        """Set one of the controller's parameters."""

    def trigger(self, service: str) -> None:
        """Call one of its services."""


class Controls:
    """While ``locked``, nothing but a stop gets through, whatever a browser sends."""

    def __init__(self, page: Page, actions: Actions, locked: bool) -> None:
        gui, self._scene, self._robot = page.server.gui, page.server.scene, page.robot
        self._actions, self._touched, self._cubes = actions, -math.inf, list[Any]()
        self._allowed = gui.add_checkbox("Allow control", not locked, visible=locked)
        self._handle = self._gizmo("/handle", actions.aim)
        self._law = gui.add_dropdown("Controller", (*CONTROLLERS, IMPEDANCE))
        self._adapt = gui.add_checkbox("Adapt", False)
        gui.add_button("Stop", color="red").on_click(lambda _: actions.trigger("stop"))
        buttons = {
            "Recover": lambda: actions.trigger("recover"),
            "Add an obstacle": self._add_cube,
            "Remove the last": self._remove_cube,
        }
        self._inputs = [self._law, self._adapt]
        for label, job in buttons.items():
            self._inputs.append(gui.add_button(label))
            self._inputs[-1].on_click(self._by_user(job))
        self._law.on_update(self._by_user(lambda: actions.change("controller", self._law.value)))
        self._adapt.on_update(self._by_user(lambda: actions.change("adapt", self._adapt.value)))

    def follow(self, frame: Frame) -> None:
        """Show the arm's own settings and target, which anyone may have changed."""
        allowed, status = self._allowed.value, frame.status
        for control in self._inputs:
            control.disabled = not allowed
        for gizmo in (self._handle, *self._cubes):
            gizmo.visible = allowed
        if time.monotonic() - self._touched > _HANDS_OFF:
            self._handle.position = frame.target or self._robot.tip_pose(frame.q)[:3, 3]
            self._follow_settings(status)

    def _follow_settings(self, status: Mapping[str, str]) -> None:
        if (law := status.get("controller")) and law != self._law.value:
            self._law.options = tuple(dict.fromkeys((*self._law.options, law)))
            self._law.value = law
        if (adapting := status.get("adapting") == "True") != self._adapt.value:
            self._adapt.value = adapting

    def _by_user(self, job: Callable[[], None]) -> Callable[[Any], Any]:
        async def handle(event: Any) -> None:  # viser keeps these, unlike plain ones, in order.
            if event.client_id is not None and self._allowed.value:
                self._touched = time.monotonic()
                job()

        return handle

    def _gizmo(self, name: str, moved: Callable[[Array], None], position: Any = (0, 0, 0)) -> Any:
        gizmo = self._scene.add_transform_controls(
            name, 0.25 * self._robot.survey.size, disable_rotations=True, depth_test=False,
            position=position, visible=self._allowed.value,
        )  # fmt: skip
        gizmo.on_update(self._by_user(lambda: moved(np.array(gizmo.position, float))))
        return gizmo

    def _add_cube(self) -> None:
        """Just out of the arm's reach, from where the user drags it in."""
        survey, number = self._robot.survey, len(self._cubes)
        size, turn = 0.15 * survey.size, 0.35 * number
        place = survey.base + (survey.reach + size) * np.array([np.cos(turn), 0, np.sin(turn)])

        def moved(position: Array) -> None:
            self._actions.place(number, position, size)

        self._cubes.append(self._gizmo(f"/cubes/{number}", moved, place))
        moved(place)

    def _remove_cube(self) -> None:
        if self._cubes:
            self._cubes.pop().remove()
            self._actions.place(len(self._cubes), None, 0.0)
