"""This module has the demo's tour of targets, and prints a line as each target is reached."""

import itertools
import math
import os
from contextlib import suppress

from arm_control.console import as_typed
from arm_control.control.status import Status
from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ring import ring_of_targets
from arm_control.planning.target import Target
from arm_control.report.tables import point_text

_DWELL = 0.3  # The tour rests on each target for this long, in s.
_PATIENCE = 3.0  # The tour waits this long beyond the reach time before it moves on, in s.
# The least time between lines, in s, so that a flood of targets is no flood of lines.
_LINES_APART = 0.2


class Tour:
    """The demo's endless tour of a ring of targets, around where the tip is at joint angles q."""

    def __init__(self, robot: Robot, q: Array, scene: Scene | None = None) -> None:
        self._points = itertools.cycle(
            ring_of_targets(robot, q, scene=scene)[[0, 3, 6, 1, 4, 7, 2, 5]]
        )
        self._leave_at = -math.inf

    def next_target(self, t: float, status: Status, reach_time: float) -> Target | None:
        """Return the next target, once the arm has rested on the last or has had time enough.

        Args:
            t: The present time, in s.
            status: The controller's status.
            reach_time: The time that a reach is expected to take, in s.

        Returns:
            The new target, or None if the arm is to keep its present one.
        """
        if status.state == "reached":
            self._leave_at = min(self._leave_at, t + _DWELL)
        if t < self._leave_at and status.state != "holding":
            return None
        self._leave_at = t + reach_time + _PATIENCE
        return Target(next(self._points))


class Announcer:
    """Prints one line for each task, when it is reached or turns out not to be."""

    def __init__(self) -> None:
        self._task: object = None
        self._began = 0.0
        self._printed = -math.inf
        self._said = "reached"

    def update(self, t: float, task: object, status: Status) -> None:
        """Print the task's outcome if it is new. Call this with each status and its time, in s."""
        if task is not self._task:
            self._task = task
            self._began = t
            self._said = ""
        if (
            self._said in ("reached", "unreachable", status.state)
            or not status.goal
            or 0 <= t - self._printed < _LINES_APART
        ):
            return
        if status.state in ("reached", "unreachable", "stalled"):
            self._said = status.state
            self._printed = t
            with suppress(OSError):  # A closed terminal is no reason to drop the arm.
                os.write(1, as_typed(f"{outcome(status.goal, status, t - self._began)}\n").encode())


def outcome(goal: tuple[float, ...], status: Status, seconds: float) -> str:
    """Describe in one line how a reach for the point ``goal`` ended after ``seconds``."""
    where = point_text(goal)
    if status.state == "stalled":
        return f"stalled {status.error * 1e3:.1f} mm from {where}: {status.message}"
    if status.state != "reached":
        return f"cannot reach {where}: {status.message}"
    remark = f" ({status.message})" if status.message else ""
    return f"reached {where} in {seconds:.2f} s, within {status.error * 1e3:.1f} mm{remark}"
