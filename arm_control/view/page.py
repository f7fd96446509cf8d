"""The live page, which has a 3D view, the status, and plots of error and effort."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from arm_control.geometry.attachments import carried_shapes
from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.settings.vocabulary import EFFORT
from arm_control.view.history import History
from arm_control.view.server import PrivateServer
from arm_control.view.stage import Stage
from arm_control.view.status import BAD, summarise

FRAME_PERIOD = 0.04
"""The time between frames, in s, which gives the rate of a film."""
# The plots are sent once in this many frames. They need not move smoothly, and are the largest part
# of a message.
_FRAMES_PER_PLOT = 5


class Frame(NamedTuple):
    """The state of the arm at one moment, as the page draws it. Vectors are in the root frame."""

    t: float
    """The time, in s, which is NaN until the arm's first state has come."""
    q: Array
    effort: Array | None
    status: Mapping[str, str]
    """The controller's diagnostics, which are empty if the controller is silent."""
    scene: Scene
    plan: Array | None = None
    """The points that the tip is to pass, in m, with shape (n, 3)."""
    force: Array | None = None
    """The force that the world exerts on the tip, in N, with shape (3,)."""
    width: float | None = None
    """The gap between the gripper's fingers, in m."""
    robot: Robot | None = None
    """The robot with its present tool, or None if that is as it was."""

    @property
    def target(self) -> list[float]:
        """The point [x, y, z] that the controller aims at, in m, or an empty list."""
        return [float(word) for word in self.status.get("target", "").split()]


class Page:
    """A web page that shows one robot.

    Open ``server.address`` to see the page, and draw in it only through ``server.change``.

    Args:
        robot: The robot to show.
        port: The port to listen on, or None for the first free one from 8080.
    """

    def __init__(self, robot: Robot, port: int | None) -> None:
        self.robot = robot
        self.server = PrivateServer(port)
        self.stage = Stage(self.server, robot)
        self.panel = self.server.panel
        self._history = History()
        self._frames = itertools.count()

    def show(self, frame: Frame) -> None:
        """Draw the frame that follows the last one."""
        self.robot = frame.robot or self.robot
        summary = summarise(frame.status)
        interface = frame.status.get("command_interface", EFFORT)
        drives = "" if interface == EFFORT else f", {interface} drives"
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
            self.stage.show_carried(carried_shapes(self.robot, frame.scene, frame.q))
            self.stage.show_lines(self._history.trail(), frame.plan, frame.force)
            self.stage.show_target(frame.target, summary.tone != BAD)
        if next(self._frames) % _FRAMES_PER_PLOT == 0:
            self.panel.show(plots=self._history.plots())

    def jump(self, earlier: Iterable[Frame]) -> None:
        """Rebuild the trail and the plots from ``earlier`` frames, after a jump in time."""
        self._history.clear()
        for frame in earlier:
            self._remember(frame)
        self._frames = itertools.count()

    def _remember(self, frame: Frame) -> None:
        tip = (frame.robot or self.robot).tip_pose(frame.q)[:3, 3]
        target = frame.target
        load = 0.0 if frame.effort is None else (np.abs(frame.effort) / self.robot.strength).max()
        self._history.add(frame.t, tip, math.dist(tip, target) if target else 0.0, float(load))


def _gripper_text(frame: Frame) -> str:
    if frame.width is None:
        return "The gripper's width is not known"
    held = f", holding {frame.scene.held.name}" if frame.scene.held else ""
    return f"Gripper: {1e3 * frame.width:.0f} mm wide{held}"
