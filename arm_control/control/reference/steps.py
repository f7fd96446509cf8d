"""The task of moving by a step, which is a jog of a set length."""

from arm_control.control.reference.jogging import JOG_FRAMES, JOG_TIME, as_twist
from arm_control.control.reference.motions.jog import JOINTS, Velocity
from arm_control.control.reference.motions.motion import Motion, StartState
from arm_control.control.reference.motions.stepping import Stepping, TimedStep
from arm_control.control.reference.streamed import StreamedTask
from arm_control.control.reference.task import Task
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.settings.kinds import between, choice

FRAME = choice(*JOG_FRAMES, JOINTS)
"""The kind of a step's ``frame``."""
SECONDS = between(1e-6, JOG_TIME)
"""The kind of a step's ``seconds``. A sender that falls silent leaves no more than a jog does."""
# A step waits at most this long for those before it, in s. No sender's jitter is so large.
_LONGEST_WAIT = 1.0


class Step(StreamedTask):
    """The task of going as far as a velocity goes in a time, after the steps before it.

    Args:
        velocity: The tip's twist, or the joints' velocities.
        seconds: The time for which the velocity counts, in s.
    """

    target: Velocity

    def __init__(self, velocity: Velocity, seconds: float) -> None:
        values, frame = velocity
        self.target = Velocity(values if frame == JOINTS else as_twist(values), frame)
        self._seconds = seconds
        self._steps: tuple[TimedStep, ...] = ()

    def check(self, robot: Robot, q: Array | None) -> None:
        """Refuse joint velocities that are not one for each joint."""
        super().check(robot, q)
        if self.target.frame == JOINTS:
            robot.check(self.target.values, "velocity")

    def arriving(self, now: float, robot: Robot, q: Array, before: Task | None) -> "Step":
        """Return the step with its turn, which is now or at the end of the step before it."""
        earlier = []
        if isinstance(before, Step) and before.target.frame == self.target.frame:
            recent = before.arrival <= now  # It is not if the clock has been set back.
            earlier = [each for each in before._steps if recent and each.end > now - JOG_TIME]
        start = max([now, *(each.end for each in earlier)])
        if start > now + _LONGEST_WAIT:
            raise ArmControlError("the steps come faster than they last; wait for each")
        task = super().arriving(now, robot, q, before)
        assert isinstance(task, Step)
        task._steps = (*earlier, TimedStep(self.target.values, start, start + self._seconds))
        return task

    def _motion(self, start: StartState) -> Motion:
        return Stepping(self._steps, self.target.frame, start)
