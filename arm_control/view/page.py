"""The page: a stage, the status, and plots of error and effort."""

import html
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.settings.vocabulary import EFFORT
from arm_control.view.server import PrivateServer
from arm_control.view.stage import Stage

FRAME_PERIOD = 0.04
_PLOTTED, _FRAMES_A_PLOT = 200, 5
_AXIS = {"stroke": "#aaa", "labelSize": 14, "labelFont": "11px sans-serif"}
_WELL = ("holding", "moving", "reached", "recorded")
_TROUBLE = ("unreachable", "stalled", "collided", "stopped")


class Frame(NamedTuple):
    """One moment. ``status`` is the controller's diagnostics, or empty."""

    t: float
    q: Array
    effort: Array | None
    status: Mapping[str, str]
    scene: Scene
    plan: Array | None = None
    force: Array | None = None
    width: float | None = None
    """The gripper's."""

    @property
    def target(self) -> list[float]:
        """The point, or nothing."""
        return [float(word) for word in self.status.get("target", "").split()]


class Page:
    """Open ``server.address`` to see it, and from then on draw through ``server.change``."""

    def __init__(self, robot: Robot, port: int | None) -> None:
        self.robot, self.server = robot, PrivateServer(port, "arm_control")
        self.stage, gui = Stage(self.server, robot), self.server.gui
        self._status = gui.add_html("", order=0)
        self._samples, self._count = deque[tuple[float, float, float]](maxlen=_PLOTTED), 0
        self._plots = [
            gui.add_uplot(
                (np.zeros(1), np.zeros(1)), ({}, {"stroke": colour, "width": 2}), title=title,
                scales={"x": {"time": False}}, legend={"show": False}, height=120, order=1e6 + k,
                axes=(_AXIS | {"size": 25, "label": "time, s"},
                      _AXIS | {"size": 40, "label": unit}),
            )
            for k, (title, unit, colour) in enumerate(
                (("Tip error", "mm", "#ffa519"), ("Largest effort", "% of strength", "#5096ff"))
            )
        ]  # fmt: skip

    def show(self, frame: Frame) -> None:
        """Draw a frame."""
        if self._samples and not 0 <= frame.t - self._samples[-1][0] < 1:
            self._samples.clear()
            self.stage.trail.clear()
        state, target = frame.status.get("state", ""), frame.target
        with self.server.atomic():
            self.stage.show_arm(frame.q, frame.plan, frame.force, frame.width)
            self.stage.show_target(target, state not in _TROUBLE)
            self.stage.show_scene(frame.scene)
        error = np.linalg.norm(self.robot.tip_pose(frame.q)[:3, 3] - target) if target else 0.0
        load = 0.0 if frame.effort is None else (np.abs(frame.effort) / self.robot.strength).max()
        if not self._samples or frame.t > self._samples[-1][0]:
            self._samples.append((frame.t, 1e3 * float(error), 100 * float(load)))
        self._count += 1
        if self._count % _FRAMES_A_PLOT == 1:
            t, *values = np.array(self._samples).T
            for plot, series in zip(self._plots, values, strict=True):
                plot.data = t.copy(), series.copy()
            self.tell(frame.status)

    def tell(self, status: Mapping[str, str]) -> None:
        """Show the state, and its reason."""
        state, reason = status.get("state", "no controller"), status.get("message", "")
        interface = status.get("command_interface", EFFORT)
        drives = f", {interface} drives" * (interface != EFFORT)
        lines = (
            f"{self.robot.name}, tip {self.robot.tip}{drives}",
            state,
            "" if reason == state else reason,
        )
        title, shown, reason = map(html.escape, lines)
        colour = "#4d8" if state in _WELL else "#fa2" if state == "waiting" else "#f66"
        self._status.content = (
            f'<div style="padding: 0 0.8em; font-size: 0.85em; min-height: 5.5em">{title}<br>'
            f'<b style="color: {colour}; font-size: 1.3em">{shown}</b><br>{reason}</div>'
        )
