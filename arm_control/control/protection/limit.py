"""The base class of kinematic limits, which are written as velocity dampers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from arm_control.control.records import Cause, Constraints, Estimate, Goal, Setpoint
from arm_control.maths.arrays import Array

BRAKING_RATE = 60.0
"""The rate at which excess speed is removed, in 1/s.

A higher rate would not bear 20 ms of delay.
"""
CREEP = 1 / 7
"""The speed allowed towards a boundary, as a fraction of distance times braking rate.

A quarter would be critically damped. The smaller value allows for a late or heavy arm.
"""


class Intent(NamedTuple):
    """What the control law is about to do, for a limit that looks ahead."""

    velocity: Array
    """The joint velocities that the law's effort tends to if nothing limits it, shape (n,)."""
    setpoint: Setpoint
    goal: Goal


class Limit(ABC):
    """A bound on how the arm may move, under any law. Give one to `Controller.add_limit`.

    A limit says only how fast the arm may go in some directions, as linear inequalities on the
    joint velocities. The output stage changes the law's effort as little as it can to satisfy every
    limit. To write your own, subclass `Limit` and define `constrain`.
    """

    size = 1
    """The number of inequalities, or rows of `Constraints`, that the limit needs."""
    cause = Cause.OTHER_LIMIT
    """The cause that the monitor reports when this limit holds the arm back."""
    looks_ahead = True
    """Whether `constrain` reads ``intent.velocity``, which takes a microsecond to compute."""

    @abstractmethod
    def constrain(self, estimate: Estimate, intent: Intent, own: Constraints) -> None:
        """Write this step's inequalities, ``own.rows[k] @ dq <= own.most[k]``, into ``own``.

        To stop at a boundary, allow `approach_speed` towards it. Rows keep their values from step
        to step. They begin inactive, with an infinite ``most``.

        Args:
            estimate: The arm's state, with ``q`` and ``dq`` of shape (n,), and its ``dynamics``.
            intent: What the law is about to do: its ``velocity``, ``setpoint`` and ``goal``.
            own: This limit's part of the constraints, to fill in place. ``rows`` has shape (size,
                n), and ``most`` has shape (size,).
        """

    def explain(self, row: int) -> str:
        """Return the status message for an arm that has stalled against this limit.

        Args:
            row: The index, among this limit's rows, of the one that holds the arm back.
        """
        return f"{type(self).__name__} holds the arm back"

    def restart(self) -> None:  # noqa: B027
        """Clear any memory of where the arm has been. Override this hook if the limit has any."""


def approach_speed(distance: float, constraints: Constraints) -> float:
    """Return the highest speed towards a boundary from which the arm does not overshoot it.

    Args:
        distance: The distance left to the boundary, in any unit. It is negative past the boundary.
        constraints: The ``own`` argument of `Limit.constrain`, which gives the braking rate.

    Returns:
        The speed, in the unit of ``distance`` per second. It is negative past the boundary, which
        leads the arm back.
    """
    return CREEP * constraints.braking_rate * distance
