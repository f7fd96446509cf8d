"""`Guide` and `assess`, on today's reference generator."""

from typing import Any

from arm_control.control.reference.generator import ReferenceGenerator
from arm_control.control.reference.tasks import REPEAT_TIME, as_task
from arm_control.control.status import Status, compare
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import Directions
from arm_control.settings.vocabulary import ControlOptions

__all__ = ["REPEAT_TIME", "Guide", "assess"]


class Guide:
    """Turns targets and trajectories into setpoints."""

    def __init__(
        self, robot: Robot, dt: float, options: ControlOptions, directions: Directions | None
    ) -> None:
        self.generator = ReferenceGenerator(robot, dt, options, directions)

    @classmethod
    def of(cls, generator: ReferenceGenerator) -> "Guide":
        """Return a view of a controller's own generator."""
        guide = cls.__new__(cls)
        guide.generator = generator
        return guide

    @property
    def task(self) -> Any:
        """The target or the trajectory."""
        return self.generator.task and self.generator.task.target

    @property
    def goal(self) -> Any:
        """The setpoint at which the task ends."""
        return self.generator.motion and self.generator.motion.segment.goal

    @property
    def search(self) -> Any:
        """The inverse kinematics, if the task is a point or a pose."""
        return self.generator.motion and self.generator.motion.solver

    def restart(self) -> None:
        """Forget the movement so far."""
        self.generator.restart()

    def assign(self, task: Any) -> None:
        """Take a checked target or trajectory, or None."""
        self.generator.assign(None if task is None else as_task(task))

    def resume(self, other: "Guide") -> None:
        """Take up another's task."""
        self.generator.resume(other.generator)

    def update(self, t: float, elapsed: float, q: Array, dq: Array, held: bool = False) -> Any:
        """Return the setpoint for this step."""
        return self.generator.update(t, elapsed, q, dq)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__dict__.get("generator"), name)


def assess(
    robot: Robot, guide: Guide, q: Array, dq: Array, note: str, saturated: bool, stall: str = ""
) -> Status:
    """Compare a state with a guide's goal."""
    return compare(robot, guide.generator, q, dq, note, saturated, stall)
