"""This module defines the base of every cost."""

import reprlib
from collections.abc import Iterable

from arm_control.errors import ArmControlError
from arm_control.model.robot import Robot
from arm_control.planning.costs.compiling import ResidualFunction
from arm_control.planning.costs.differenced import DifferencedTerm
from arm_control.planning.costs.term import Rollout, Term
from arm_control.settings.kinds import NOT_NEGATIVE


class Cost:
    """A cost is a wish that `plan_reach` or the ``mpc`` controller weighs against the others.

    To write one, override `residual`. It then adds ``weight * dt * |r|²`` at each step.

    Args:
        weight: The factor on the squared residual.

    Raises:
        ArmControlError: The weight is negative, or is not a finite number.
    """

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = NOT_NEGATIVE.check("weight", weight)

    def residual(self, robot: Robot) -> ResidualFunction:
        """Return a plain function ``r(t, q, dq, u, tip)`` for this robot, as `Residual` takes.

        The function is compiled, so it should use local variables and not ``self``.
        """
        raise ArmControlError(f"{type(self).__name__} must define residual(self, robot)")

    def _bind(self, robot: Robot, rollout: Rollout) -> Term:
        """Return the cost's term for one solver. A cost with exact derivatives overrides this."""
        return DifferencedTerm(repr(self), self.residual(robot), self.weight, robot, rollout)

    def _require_within(self, duration: float) -> None:
        """Raise if the cost could have no effect on a plan that lasts so long, in s."""

    def __repr__(self) -> str:
        return type(self).__name__


def checked_costs(costs: Iterable[Cost] | Cost | None) -> tuple[Cost, ...]:
    """Return a user's costs as a tuple. One cost may be given alone.

    Raises:
        ArmControlError: Something is not a `Cost`.
    """
    if costs is None:
        return ()
    listed = tuple(costs) if hasattr(costs, "__iter__") else (costs,)
    for cost in listed:
        if not isinstance(cost, Cost):
            cure = "; wrap a function in costs.Residual" if callable(cost) else ""
            raise ArmControlError(
                f"costs must be from arm_control.costs, got {reprlib.repr(cost)}{cure}"
            )
    return listed


def bind_costs(
    costs: Iterable[Cost], robot: Robot, rollout: Rollout, duration: float
) -> list[Term]:
    """Return the terms of some costs, for a motion of that ``duration``, in s, which may be inf.

    Raises:
        ArmControlError: A cost does not fit the robot or the duration.
    """
    terms = []
    for cost in costs:
        cost._require_within(duration)
        terms.append(cost._bind(robot, rollout))
    return terms
