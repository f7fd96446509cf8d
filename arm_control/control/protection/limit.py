"""What all kinematic limits have in common."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from arm_control.control.records import Cause, Constraints, Estimate, Goal, Setpoint
from arm_control.maths.arrays import Array

BRAKING_RATE = 60.0
"""How quickly an excess of speed is removed, 1/s. Any faster would not stand 20 ms of delay."""
CREEP = 1 / 7
"""The speed allowed towards a boundary, for each unit of distance and of braking rate. A quarter
would be critically damped; the rest allows for a late or heavy arm."""


class Intent(NamedTuple):
    """What the law is about to do."""

    velocity: Array
    """The joint velocities that its effort tends to, if nothing holds it back."""
    setpoint: Setpoint
    goal: Goal


class Limit(ABC):
    """A bound on how the arm may move, under any law. Give one to `Controller.add_limit`.

    A limit says only how fast the arm may go in some directions. The output stage changes the
    law's effort by as little as keeps to every limit.
    """

    size = 1
    """How many rows of `Constraints` it needs."""
    cause = Cause.OTHER_LIMIT
    """What the monitor makes of an arm that it holds back."""
    looks_ahead = True
    """Whether it reads the `Intent`'s velocity, which takes a microsecond to work out."""

    @abstractmethod
    def constrain(self, estimate: Estimate, intent: Intent, own: Constraints) -> None:
        """Fill in ``own``, so that ``own.rows[k] @ dq <= own.most[k]`` keeps to the limit.

        To stop at a boundary, allow `approach_speed` towards it. Rows keep their values from step
        to step, and begin idle.
        """

    def explain(self, row: int) -> str:
        """Say why an arm that one of its rows holds back has stalled."""
        return f"{type(self).__name__} holds the arm back"

    def restart(self) -> None:  # noqa: B027
        """Forget where the arm has been."""


def approach_speed(distance: float, constraints: Constraints) -> float:
    """Return the fastest approach to a boundary, per second, from which no arm overshoots it.

    It is negative past the boundary, which leads the arm back.
    """
    return CREEP * constraints.braking_rate * distance
