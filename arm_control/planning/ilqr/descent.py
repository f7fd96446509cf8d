"""This is iLQR's outer loop, with a line search and Levenberg-Marquardt damping.

It runs as plain Python for `plan_ilqr`, and compiled for `plan_reach`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from arm_control.maths.signatures import Matrices, Matrix

MAX_STEPS = 100_000
SETTLED, UNFINISHED, STUCK, DIVERGED = range(4)
OUTCOMES = (
    "converged",
    "stopped at the iteration limit",
    "no step lowers the cost any further; this is the last good plan",
    "diverged; this is the last good plan",
)

_TOLERANCE = 1e-4  # relative saving below which a plan has settled
_SHORTEST_STEP = 1 / 128
_LEAST_DAMPING, _MOST_DAMPING = 1e-6, 1e8


class Policy(NamedTuple):
    """This is a trajectory and its feedback: apply u + alpha k + K (state - x). ``K`` is padded."""

    x: Matrix
    u: Matrix
    k: Matrix
    K: Matrices


def new_policy(steps: int, nx: int, nu: int) -> Policy:
    """Return a policy of zeros, for so many ``steps``, ``nx`` states and ``nu`` controls."""
    padded = (nx + 3) // 4 * 4
    shapes = (steps + 1, nx), (steps, nu), (steps, nu), (steps, nu, padded)
    return Policy(*map(np.zeros, shapes))


def roll_out(problem: Any, policy: Policy, alpha: float) -> float:
    """Try a step of length ``alpha``, keeping the trajectory aside. Return its cost."""
    return float(problem.roll_out(policy, alpha))


def accept(problem: Any, policy: Policy) -> None:
    """Make the last trajectory that was tried the policy's own."""
    problem.accept(policy)


def sweep(problem: Any, policy: Policy, damping: float) -> float:
    """Find k and K around the last trajectory tried. Return the expected saving, or NaN."""
    return float(problem.sweep(policy, damping))


@register_jitable(inline="always")
def descend(problem: Any, policy: Policy, iterations: int) -> tuple[float, int, int]:
    """Improve a policy in place.

    Args:
        problem: What does `roll_out`, `accept` and `sweep`. In a kernel, those three must have
            been given to `implement`.
        policy: The first guess, which becomes the result.
        iterations: The most iterations to take.

    Returns:
        The policy's cost, the iterations taken, and an index into `OUTCOMES`.
    """
    alpha, damping, last_saving = 0.0, 0.0, 0.0
    cost = roll_out(problem, policy, alpha)
    if not np.isfinite(cost):
        return cost, 0, DIVERGED
    accept(problem, policy)
    for iteration in range(1, iterations + 1):
        expected = sweep(problem, policy, damping)
        negligible = _TOLERANCE * abs(cost) + 1e-14
        if expected <= negligible and damping <= 1e-3:
            return cost, iteration, SETTLED

        alpha, saving = 2.0, np.nan
        while np.isfinite(expected) and alpha > _SHORTEST_STEP and not saving > 0.0:
            alpha /= 2
            trial = roll_out(problem, policy, alpha)
            if np.isfinite(trial) and cost - trial > 0.1 * expected * alpha * (2.0 - alpha):
                cost, saving = trial, cost - trial

        if saving > 0.0:
            accept(problem, policy)
            # Savings shrink at least geometrically near the optimum, which foretells the next.
            foretold = saving * min(saving / last_saving, 1.0) if last_saving else saving
            if alpha == 1.0 and damping <= 1e-3 and max(foretold, saving / 100) <= negligible:
                return cost, iteration, SETTLED
            last_saving = saving
            if alpha >= 0.5:
                damping = damping / 10 if damping > _LEAST_DAMPING else 0.0
        else:
            damping = max(damping * 10, _LEAST_DAMPING)
            if damping > _MOST_DAMPING or iteration == iterations:
                return cost, iteration, STUCK if np.isfinite(expected) else DIVERGED
            if alpha <= 1.0:
                roll_out(problem, policy, 0.0)  # The next sweep must be around the policy again.
    return cost, iterations, UNFINISHED
