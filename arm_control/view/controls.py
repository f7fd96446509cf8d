"""What the user can do from the page."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_quaternion, from_rpy, to_quaternion, to_rpy
from arm_control.settings.vocabulary import CONTROLLERS, IMPEDANCE
from arm_control.view.page import Frame, Page

SHAPES = ("box", "sphere", "cylinder")
_HANDS_OFF = 0.7  # s after the user's last touch, before a control follows the arm again


class Actions(Protocol):
    """Called on the page's threads."""

    def aim(self, position: Array, orientation: Array | None) -> None:
        """Send a point, or with a quaternion a pose."""

    def pose(self, q: Array | None) -> None:
        """Send joint positions; with None, home."""

    def grip(self, closes: bool) -> None:
        """Grasp, or release."""

    def place(self, number: int, shape: str, position: Array | None, size: float) -> None:
        """Add or move one of the `SHAPES`, or with None remove it."""

    def change(self, name: str, value: object) -> None:
        """Set one of the controller's parameters."""

    def trigger(self, service: str) -> None:
        """Call one of its services."""


class Controls:
    """While ``locked``, nothing but a stop gets through, whatever a browser sends."""

    def __init__(self, page: Page, actions: Actions, locked: bool) -> None:
        gui, self._scene, self._robot = page.server.gui, page.server.scene, page.robot
        self._actions, self._touched, self._stage = actions, -math.inf, page.stage
        self._inputs, self._things = list[Any](), list[Any]()
        # It comes first, so that nothing which grows or appears can move it.
        gui.add_button("Stop", color="red", order=-1).on_click(lambda _: actions.trigger("stop"))
        self._allowed = gui.add_checkbox("Allow control", not locked, visible=locked)
        self._recover = self._button(gui, "Recover", lambda: actions.trigger("recover"))
        self._recover.visible = False
        self._button(gui, "Home", lambda: actions.pose(None))
        if page.stage.gripper:
            buttons = gui.add_button_group("Gripper", ("Release", "Grasp"))
            buttons.on_click(self._by_user(lambda: actions.grip(buttons.value == "Grasp")))
        self._add_target(gui)
        with gui.add_folder("Joints", expand_by_default=False):
            self._joints = [self._add_joint(gui, i) for i in range(self._robot.n)]
        with gui.add_folder("Settings and obstacles"):
            self._law = self._input(
                gui.add_dropdown("Controller", (*CONTROLLERS, IMPEDANCE)),
                lambda: actions.change("controller", self._law.value),
            )
            self._adapt = self._input(
                gui.add_checkbox("Adapt", False), lambda: actions.change("adapt", self._adapt.value)
            )
            self._shape = self._input(gui.add_dropdown("Shape", SHAPES), lambda: None)
            self._button(gui, "Add an obstacle", self._add_thing)
            self._button(gui, "Remove the last", self._remove_thing)

    def follow(self, frame: Frame) -> None:
        """Show the arm's own settings and target, which anyone may have changed."""
        allowed, status = self._allowed.value, frame.status
        for control in self._inputs:
            control.disabled = not allowed
        self._recover.visible = status.get("state") == "collided"
        for gizmo in self._things:
            gizmo.visible = allowed
        for turns, handle in enumerate(self._handles):
            handle.visible = allowed and turns == self._turns.value
        if time.monotonic() - self._touched > _HANDS_OFF:
            pose = self._robot.tip_pose(frame.q)
            self._show_target(np.array(frame.target or pose[:3, 3]), pose[:3, :3])
            for control, value in zip(self._joints, frame.q.tolist(), strict=True):
                control.value = round(value, 3)
            self._follow_settings(status)

    def _add_target(self, gui: Any) -> None:
        def dragged(handle: Any) -> None:
            self._aim(np.array(handle.position, float), from_quaternion(np.roll(handle.wxyz, -1)))

        def typed() -> None:
            self._aim(np.array(self._place.value, float), from_rpy(np.radians(self._angles.value)))

        self._handles = [self._gizmo(f"/handle/{k}", dragged, turns=bool(k)) for k in range(2)]
        self._rotation = np.eye(3)
        self._place = self._input(gui.add_vector3("Target, m", (0, 0, 0), step=0.001), typed)
        self._angles = self._input(gui.add_vector3("R, P, Y, °", (0, 0, 0), step=1.0), typed)
        self._turns = self._input(gui.add_checkbox("Orientation", False), lambda: None)
        self._angles.on_update(self._by_user(lambda: self._want_turns(typed)))

    def _want_turns(self, then: Callable[[], None]) -> None:
        if not self._turns.value:
            self._turns.value = True
            then()

    def _aim(self, position: Array, rotation: Array) -> None:
        turns = self._turns.value
        self._show_target(position, rotation if turns else self._rotation)
        self._actions.aim(position, to_quaternion(rotation) if turns else None)

    def _show_target(self, position: Array, rotation: Array) -> None:
        self._rotation = rotation
        for handle in self._handles:
            handle.position = position
        self._handles[1].wxyz = np.roll(to_quaternion(rotation), 1)
        self._place.value = tuple((position.round(3) + 0.0).tolist())
        self._angles.value = tuple((np.degrees(to_rpy(rotation)).round() + 0.0).tolist())

    def _add_joint(self, gui: Any, i: int) -> Any:
        """No text of the user's goes into a hint, which is Markdown. A label is plain."""
        survey = self._robot.survey
        label = f"{self._robot.joint_names[i]}, {'m' if survey.prismatic[i] else 'rad'}"

        def send() -> None:
            self._actions.pose(np.array([control.value for control in self._joints], float))

        return self._input(gui.add_number(label, 0.0, step=0.001), send)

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

    def _input(self, control: Any, job: Callable[[], None]) -> Any:
        self._inputs.append(control)
        control.on_update(self._by_user(job))
        return control

    def _button(self, gui: Any, label: str, job: Callable[[], None]) -> Any:
        self._inputs.append(button := gui.add_button(label))
        button.on_click(self._by_user(job))
        return button

    def _gizmo(
        self,
        name: str,
        moved: Callable[[Any], None],
        position: Any = (0, 0, 0),
        turns: bool = False,
    ) -> Any:
        gizmo = self._scene.add_transform_controls(
            name, 0.25 * self._robot.survey.size, disable_rotations=not turns, depth_test=False,
            position=position, visible=self._allowed.value and not turns,
        )  # fmt: skip
        gizmo.on_update(self._by_user(lambda: moved(gizmo)))
        return gizmo

    def _add_thing(self) -> None:
        """In sight, and clear of the arm, from where the user drags it in."""
        number, shape, size = len(self._things), self._shape.value, 0.15 * self._robot.survey.size

        def moved(gizmo: Any) -> None:
            self._actions.place(number, shape, np.array(gizmo.position, float), size)

        self._things.append(self._gizmo(f"/things/{number}", moved, self._stage.free_place(size)))
        moved(self._things[-1])

    def _remove_thing(self) -> None:
        if self._things:
            self._things.pop().remove()
            self._actions.place(len(self._things), SHAPES[0], None, 0.0)
