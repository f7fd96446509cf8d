"""The base of the tasks that come one after another, and count by the time of their arrival."""

import copy
import math
from abc import abstractmethod

from arm_control.control.reference.motions.brake import brake
from arm_control.control.reference.motions.motion import Motion, StartState
from arm_control.control.reference.task import Task
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot


class StreamedTask(Task):
    """A task that is fixed in time as it arrives, so that a pause or a restart cannot replay it."""

    arrival = math.nan
    """The stamp of the newest state when the task arrived, in s, or NaN if it has yet to."""

    def check(self, robot: Robot, q: Array | None) -> None:
        """Refuse an arm with passive joints."""
        if robot.passive.any():
            raise ArmControlError(
                f"with {robot.passive_names[0]!r} passive, the arm cannot jog or follow chunks; "
                "give it a target at rest, or a Plan from plan_reach"
            )

    def is_past(self, now: float) -> bool:
        """Return whether the task lies wholly before a time, in s, and so is to be ignored."""
        return False

    def arriving(self, now: float, robot: Robot, q: Array, before: Task | None) -> "StreamedTask":
        """Return the task as the arm takes it.

        Args:
            now: The stamp of the newest state, in s.
            robot: The model of the arm.
            q: That state's joint positions, in rad or m, shape (n,).
            before: The arm's task until now, if it has one.

        Raises:
            ArmControlError: The arm cannot take the task from where it is.
        """
        task = copy.copy(self)
        task.arrival = now
        return task

    def begin(self, start: StartState) -> Motion:
        """Return the task's motion. A task that was given before any state arrives now."""
        if math.isnan(self.arrival):
            now = start.situation.now
            try:
                now = start.t if math.isnan(now) else now
                vars(self).update(vars(self.arriving(now, start.robot, start.q, None)))
            except ArmControlError as error:
                motion = brake(start)
                motion.problem = str(error)
                return motion
        return self._motion(start)

    @abstractmethod
    def _motion(self, start: StartState) -> Motion:
        """Return the motion of a task that has arrived."""
