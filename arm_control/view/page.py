"""The page: the stage, the status, and plots of error and effort."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.settings.vocabulary import EFFORT
from arm_control.view.history import History
from arm_control.view.server import PrivateServer
from arm_control.view.stage import Stage
from arm_control.view.status import BAD, summarise

FRAME_PERIOD = 0.04  # s, which is the rate of a film
_FRAMES_A_PLOT = 5  # Plots need not move smoothly, and are the largest part of a message.


class Frame(NamedTuple):
    """One moment of the arm."""

    t: float
    """The time, s. It is NaN until the arm's first state has come."""
    q: Array
    effort: Array | None
    status: Mapping[str, str]
    """The controller's diagnostics, which are empty if it is silent."""
    scene: Scene
    plan: Array | None = None
    """The (n, 3) points that the tip is to pass, m."""
    force: Array | None = None
    """What the world exerts on the tip, N."""
    width: float | None = None
    """The gap between the gripper's fingers, m."""

    @property
    def target(self) -> list[float]:
        """The point that the controller aims at, which is empty if it has none."""
        return [float(word) for word in self.status.get("target", "").split()]


class Page:
    """Open ``server.address`` to see the page, and draw in it only through ``server.change``."""

    def __init__(self, robot: Robot, port: int | None) -> None:
        self.robot, self.server = robot, PrivateServer(port)
        self.stage, self.panel = Stage(self.server, robot), self.server.panel
        self._history, self._frames = History(), itertools.count()

    def show(self, frame: Frame) -> None:
        """Draw the frame that follows the last one."""
        summary, interface = summarise(frame.status), frame.status.get("command_interface", EFFORT)
        drives = f", {interface} drives" * (interface != EFFORT)
        self.panel.show(
            title=f"{self.robot.name}, tip {self.robot.tip}{drives}",
            status=summary._asdict(),
            gripper=_gripper_text(frame) if self.stage.gripper else None,
        )
        with self.server.atomic():
            self.stage.show_scene(frame.scene)
            if math.isnan(frame.t):
                return
            self._remember(frame)
            self.stage.show_arm(frame.q, frame.width)
            self.stage.show_lines(self._history.trail(), frame.plan, frame.force)
            self.stage.show_target(frame.target, summary.tone != BAD)
        if next(self._frames) % _FRAMES_A_PLOT == 0:
            self.panel.show(plots=self._history.plots())

    def jump(self, earlier: Iterable[Frame]) -> None:
        """Replace the trail and the plots with those of the frames that lead up to the next one."""
        self._history.clear()
        for frame in earlier:
            self._remember(frame)
        self._frames = itertools.count()

    def _remember(self, frame: Frame) -> None:
        tip, target = self.robot.tip_pose(frame.q)[:3, 3], frame.target
        load = 0.0 if frame.effort is None else (np.abs(frame.effort) / self.robot.strength).max()
        self._history.add(frame.t, tip, math.dist(tip, target) if target else 0.0, float(load))


def _gripper_text(frame: Frame) -> str:
    if frame.width is None:
        return "The gripper's width is not known"
    held = f", holding {frame.scene.held.name}" if frame.scene.held else ""
    return f"Gripper: {1e3 * frame.width:.0f} mm wide{held}"
