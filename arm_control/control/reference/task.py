"""What the arm is asked to do, as an object with an identity and one outcome."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from arm_control.control.records import Ending, Outcome
from arm_control.control.reference.motions.motion import Motion, StartState
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import Directions


class Task(ABC):
    """One thing for the arm to do. `Controller.set_target` returns a task, and accepts your own.

    To write a new kind of task, subclass `Task` and define `begin`. The outcome is the first end
    that the task comes to. It never changes, although an arm that has stalled goes on trying.
    """

    id = 0
    """The task's number. A controller counts its tasks from 1."""
    given_at = math.nan
    """The time of the last step before the task was given, in s, or NaN if there was none."""
    _result: Outcome | None = None
    _dropped: Outcome | None = None
    target: object = None
    """The `Target` or `Trajectory` that the task was made from, if any."""
    directions: Directions | None = None
    """The tip's directions that count, if the motion's joint positions are one way to meet them."""
    touches = False
    """Whether the task must sense a force. Drives that close their own loop then need a sensor."""
    resumable = False
    """Whether the task may begin again by itself after a gap in time. A trajectory may not."""

    @property
    def outcome(self) -> str:
        """How the task ended: ``reached``, ``failed`` or ``replaced``; empty while under way."""
        if not self._result:
            return ""
        ending = self._result.ending
        return ending.value if ending in (Ending.REACHED, Ending.REPLACED) else "failed"

    @property
    def reason(self) -> str:
        """Why the task failed, or an empty string."""
        return self._result.reason if self._result else ""

    @abstractmethod
    def begin(self, start: StartState) -> Motion:
        """Make the motion that carries out the task from the arm's present state.

        Args:
            start: The ``robot``, the time ``t`` in s, the joint positions ``q`` and velocities
                ``dq``, and whatever else a motion may need as it begins.

        Returns:
            The `Motion` that gives the setpoint at each step.
        """

    def check(self, robot: Robot, q: Array | None) -> None:  # noqa: B027
        """Check the task before `Controller.set_target` accepts it. The default accepts any.

        Args:
            robot: The model of the arm.
            q: The joint positions, in rad or m, shape (n,), or None before the first step.

        Raises:
            ArmControlError: If the robot cannot do the task.
        """

    def repeats(self, other: "Task", gap: float) -> bool:
        """Return whether this task only repeats another, so that the motion need not restart.

        Args:
            other: The earlier task.
            gap: The time since the earlier task was last sent, in s.
        """
        return self is other

    def __repr__(self) -> str:
        return f"<task {self.id}: {self.outcome or 'under way'}>"


class Schedule(NamedTuple):
    """A function of time that gives the arm its targets. A law may ask it about the future."""

    function: Callable[[float], Any]
    t: float = math.nan
    """The time for which it gave the present target, in s."""
    polled: bool = True
    """Whether the controller asks it at each step. If not, whoever steps the controller does."""


def result_of(task: Task) -> Outcome | None:
    """Return a task's one outcome, or None while it is under way."""
    return task._result


def loss_of(task: Task) -> Outcome | None:
    """Return why a task was taken from the arm, which may have been after its outcome."""
    return task._dropped


def conclude(task: Task, outcome: Outcome, dropped: bool = False) -> None:
    """Give a task its outcome, unless it has one. A ``dropped`` task no longer moves the arm."""
    task._result = task._result or outcome
    if dropped:
        task._dropped = outcome


def renew(task: Task, number: int, given_at: float) -> None:
    """Reset a task as the controller's next, with the id ``number`` and no outcome yet."""
    task.id = number
    task.given_at = given_at
    task._result = None
    task._dropped = None
