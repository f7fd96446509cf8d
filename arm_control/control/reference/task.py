"""What the arm is asked to do, as an object with an identity and one outcome."""

import math
from abc import ABC, abstractmethod

from arm_control.control.reference.motions.motion import Motion, StartState
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot

REACHED, FAILED, REPLACED = "reached", "failed", "replaced"


class Task(ABC):
    """One thing for the arm to do. `Controller.set_target` returns one, and takes your own.

    For a new kind, write `begin`. The outcome is the first end that the task comes to, and never
    changes, though an arm that has stalled goes on trying.
    """

    id = 0
    """It counts a controller's tasks from 1."""
    given_at = math.nan
    """The time of the last step before it was given, s; NaN if there was none."""
    outcome = ""
    """``reached``, ``failed`` or ``replaced``; empty while it is under way."""
    reason = ""
    """Why it failed."""
    target: object = None
    """The `Target` or `Trajectory` that it was made from, if any."""
    touches = False
    """Whether it must feel a force, for which drives that close their own loop need a sensor."""
    resumable = False
    """Whether it may begin again by itself after a gap in time. A timetable may not."""

    @abstractmethod
    def begin(self, start: StartState) -> Motion:
        """Return the motion that carries it out from the arm's present state."""

    def check(self, robot: Robot, q: Array | None) -> None:  # noqa: B027
        """Raise `ArmControlError` if the robot, at ``q`` if that is known, cannot do it."""

    def repeats(self, other: "Task", gap: float) -> bool:
        """Say whether it only repeats another, which was last sent ``gap`` seconds ago."""
        return self is other

    def end(self, outcome: str, reason: str = "") -> None:
        """Give it its outcome, unless it has one."""
        if not self.outcome:
            self.outcome, self.reason = outcome, reason

    def __repr__(self) -> str:
        return f"<task {self.id}: {self.outcome or 'under way'}>"
