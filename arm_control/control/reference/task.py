"""What the arm is asked to do, as an object with an identity and one outcome."""

import math
from abc import ABC, abstractmethod

from arm_control.control.records import Ending, Outcome
from arm_control.control.reference.motions.motion import Motion, StartState
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot


class Task(ABC):
    """One thing for the arm to do. `Controller.set_target` returns one, and takes your own.

    For a new kind, write `begin`. The outcome is the first end that the task comes to, and never
    changes, though an arm that has stalled goes on trying.
    """

    id = 0
    """It counts a controller's tasks from 1."""
    given_at = math.nan
    """The time of the last step before it was given, s; NaN if there was none."""
    _result: Outcome | None = None
    _dropped: Outcome | None = None
    target: object = None
    """The `Target` or `Trajectory` that it was made from, if any."""
    touches = False
    """Whether it must feel a force, for which drives that close their own loop need a sensor."""
    resumable = False
    """Whether it may begin again by itself after a gap in time. A timetable may not."""

    @property
    def outcome(self) -> str:
        """``reached``, ``failed`` or ``replaced``; empty while it is under way."""
        if not self._result:
            return ""
        ending = self._result.ending
        return ending.value if ending in (Ending.REACHED, Ending.REPLACED) else "failed"

    @property
    def reason(self) -> str:
        """Why it failed."""
        return self._result.reason if self._result else ""

    @abstractmethod
    def begin(self, start: StartState) -> Motion:
        """Return the motion that carries it out from the arm's present state."""

    def check(self, robot: Robot, q: Array | None) -> None:  # noqa: B027
        """Raise `ArmControlError` if the robot, at ``q`` if that is known, cannot do it."""

    def repeats(self, other: "Task", gap: float) -> bool:
        """Say whether it only repeats another, which was last sent ``gap`` seconds ago."""
        return self is other

    def __repr__(self) -> str:
        return f"<task {self.id}: {self.outcome or 'under way'}>"


def result_of(task: Task) -> Outcome | None:
    """Return a task's one outcome, or None while it is under way."""
    return task._result


def loss_of(task: Task) -> Outcome | None:
    """Return why a task was taken from the arm, which may have been after its outcome."""
    return task._dropped


def conclude(task: Task, outcome: Outcome, dropped: bool = False) -> None:
    """Give a task its outcome, unless it has one. A ``dropped`` one no longer moves the arm."""
    task._result = task._result or outcome
    if dropped:
        task._dropped = outcome


def renew(task: Task, number: int, given_at: float) -> None:
    """Make a task the controller's next, with no outcome yet."""
    task.id, task.given_at, task._result, task._dropped = number, given_at, None, None
