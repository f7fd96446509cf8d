"""The keeping of an arm's one task: which it is, and how it is replaced, stopped or failed."""

import copy
import math
from collections.abc import Callable
from functools import partial

from arm_control.control.lifecycle import Stage
from arm_control.control.records import STOPPED, Ending, Outcome
from arm_control.control.reference.motions.brake import brake
from arm_control.control.reference.motions.hold import Hold
from arm_control.control.reference.motions.motion import Motion, StartState
from arm_control.control.reference.motions.recoil import Recoil
from arm_control.control.reference.task import Schedule, Task, conclude, renew
from arm_control.maths.arrays import Array


class TaskKeeper(Stage):
    """The half of the reference stage that says what is asked. Its subclass makes the motion."""

    def __init__(self) -> None:
        self.task: Task | None = None
        """The arm's present task, or None while the arm only holds or brakes."""
        self.latest: Task | None = None
        """The last task that was given, even if it has been dropped."""
        self.schedule: Schedule | None = None
        """The function that the targets come from, if any. Whatever ends a task early ends it."""
        self.notice = ""
        """Why the last task was dropped, if nobody asked for that."""
        self.stuck = False
        """Whether the last task was dropped because the arm did not follow its commands."""
        self.paused = ""
        """Why the arm is kept at rest though it may have a task; empty if it is not."""
        self.late_chunks = 0
        """The number of chunks that were ignored because they lay wholly in the past."""

    def restart(self, warm: bool = False) -> None:
        """Have the task begin again at the next step."""
        self.pending = True
        """Whether a motion has yet to be begun for the task."""
        self.motion: Motion | None = None
        self._t = math.nan  # The time of the last step, in s.
        self._sent_at = math.nan  # The time at which the task was last sent or begun, in s.
        self._ending: Callable[[StartState], Motion] = Hold  # What follows if no task does.
        if self.task and self.task.outcome:  # An outcome is final, so a second try is a new task.
            self._take(copy.copy(self.task))

    def take_over(self, other: "TaskKeeper") -> None:
        """Take up another keeper's task."""
        self.task = other.task
        self.latest = other.latest
        self.schedule = other.schedule
        self.notice = other.notice
        self._t = other._t
        self._sent_at = other._sent_at
        self._ending = other._ending
        self.paused = other.paused
        self.late_chunks = other.late_chunks

    def assign(self, task: Task | None) -> Task | None:
        """Take a checked task, or with None hold still. Return the arm's task from now on.

        A task that only repeats the present one is ignored.
        """
        self.schedule = None
        gap = self._t - self._sent_at
        self._sent_at = self._t
        if task is not self.task and not (task and self.task and task.repeats(self.task, gap)):
            self._drop(Hold, Outcome(Ending.REPLACED))
            if task:
                self._take(copy.copy(task) if task.id else task)
        return self.task

    def stop(self, outcome: Outcome = STOPPED) -> None:
        """Drop the task with this outcome, and brake. A second stop in a row changes nothing."""
        self.schedule = None
        if self._ending is Hold:
            self._drop(brake, outcome)

    def fail(self, why: str, stuck: bool = False) -> None:
        """Drop the task as stalled, and hold still.

        Args:
            why: The reason, which the status keeps reporting.
            stuck: Whether the arm is not where it was commanded, and so holds where it is next
                found.
        """
        self.notice = self._fail(Hold, why)
        self.stuck = stuck
        if stuck:
            self.restart()

    def recoil(self, external: Array, why: str) -> None:
        """Drop the task as collided, and back away from the ``external`` joint torques."""
        self._drop(partial(Recoil, external), Outcome(Ending.COLLIDED, why))

    def pause(self, why: str) -> None:
        """Brake, and begin no task until this is called with an empty ``why``.

        A task that has begun and is not resumable fails, with ``why`` as its reason.
        """
        if bool(why) != bool(self.paused):
            if why:
                self.cut_short(why)
            self.pending = True
        self.paused = why

    def cut_short(self, why: str) -> None:
        """Drop a task that has begun and may not begin again, after a gap in time or a leap."""
        if self.task and not self.task.resumable and not self.pending:
            unfinished = self.motion is not None and self.motion.timed
            why = self._fail(Hold, f"the motion was cut short: {why}")
            self.notice = why if unfinished else ""

    def _take(self, task: Task) -> None:
        """Make a task the present one, with the next id."""
        renew(task, self.latest.id + 1 if self.latest else 1, self._t)
        self.task = self.latest = task

    def _fail(self, ending: Callable[[StartState], Motion], why: str) -> str:
        """Drop the task as stalled, and return the reason."""
        self._drop(ending, Outcome(Ending.STALLED, why))
        return why

    def _drop(self, ending: Callable[[StartState], Motion], outcome: Outcome) -> None:
        """End the task with an outcome.

        ``ending`` makes the motion that follows if no task does.
        """
        if self.task:
            conclude(self.task, outcome, dropped=True)
        self.task = None
        self.schedule = None
        self.pending = True
        self._ending = ending
        self.notice = ""
        self.stuck = False
