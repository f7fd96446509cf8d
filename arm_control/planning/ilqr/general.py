"""This module has `plan_ilqr`: iLQR for any system and cost, given as plain Python functions."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array, as_array
from arm_control.maths.differences import gradient_and_hessian, jacobian
from arm_control.maths.padded import padded
from arm_control.planning.ilqr.descent import OUTCOMES, SETTLED, Policy, descend, new_policy
from arm_control.planning.ilqr.reach import ITERATIONS, STEPS
from arm_control.planning.ilqr.riccati import Knots, sweep_dense


@dataclass(frozen=True)
class GeneralPlan:
    """This plan is an optimised trajectory. To track it, apply ``u[t] + K[t] @ (state - x[t])``."""

    x: Array
    """The states have shape (steps + 1, nx)."""
    u: Array
    """The controls have shape (steps, nu)."""
    K: Array
    """The feedback gains have shape (steps, nu, nx)."""
    cost: float
    iterations: int
    converged: bool
    message: str


def plan_ilqr(
    step: Callable[[Array, Array], ArrayLike],
    running_cost: Callable[[Array, Array], float],
    final_cost: Callable[[Array], float],
    x0: ArrayLike,
    u0: ArrayLike,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    max_iterations: int = 200,
) -> GeneralPlan:
    """Minimise the sum of ``running_cost(x, u)`` over the steps, plus ``final_cost(x)``, by iLQR.

    Derivatives are finite differences, so the functions must be smooth and keep no state.

    Args:
        step: The dynamics, which return the next state for a state and a control.
        running_cost: The cost of a state and a control at each step.
        final_cost: The cost of the last state.
        x0: The initial state, shape (nx,).
        u0: The first guess at the controls, shape (steps, nu).
        lower: The lower bound on the controls, as one number or nu of them.
        upper: The upper bound, in the same form.
        max_iterations: The most iterations to take.

    Returns:
        The best trajectory found, its feedback gains, and whether the solver converged.

    Raises:
        ArmControlError: An argument is malformed, or the first guess has no finite cost.
    """
    x0 = as_array(x0, "x0", None)
    u0 = as_array(u0, "u0", None, None)
    steps = STEPS.check("steps (the rows of u0)", len(u0))
    nu = u0.shape[1]
    budget = ITERATIONS.check("max_iterations", max_iterations)
    try:
        bounds = np.array([np.broadcast_to(bound, nu) for bound in (lower, upper)], dtype=float)
    except (TypeError, ValueError):
        raise ArmControlError(f"lower and upper must be one number, or {nu} numbers") from None
    if not (bounds[0] <= bounds[1]).all():
        raise ArmControlError("lower must not exceed upper")
    as_array(step(x0.copy(), np.clip(u0[0], *bounds)), "the result of step(x0, u0[0])", len(x0))

    policy = new_policy(steps, len(x0), nu)
    policy.u[:] = u0
    problem = _BlackBox(step, running_cost, final_cost, x0, bounds)
    with np.errstate(all="ignore"):  # A trial step may overflow; it is then rejected.
        cost, iterations, outcome = descend(problem, policy, budget)
    if not math.isfinite(cost):
        raise ArmControlError("the first guess u0 has no finite cost; give one that stays bounded")
    K = np.nan_to_num(policy.K[:, :, : len(x0)], posinf=0.0, neginf=0.0)
    return GeneralPlan(
        policy.x, policy.u, K, cost, iterations, outcome == SETTLED, OUTCOMES[outcome]
    )


@dataclass
class _BlackBox:
    """This problem gives `descend` its three operations, by calling the user's functions."""

    step: Callable[[Array, Array], ArrayLike]
    running_cost: Callable[[Array, Array], float]
    final_cost: Callable[[Array], float]
    x0: Array
    bounds: Array

    def roll_out(self, policy: Policy, alpha: float) -> float:
        """Simulate the policy with step length ``alpha``.

        Return the cost, or inf if it diverges.
        """
        x = np.empty_like(policy.x)
        u = np.empty_like(policy.u)
        x[0] = self.x0
        cost = 0.0
        try:
            for t in range(len(u)):
                feedback = policy.K[t, :, : len(self.x0)] @ (x[t] - policy.x[t])
                u[t] = np.clip(policy.u[t] + alpha * policy.k[t] + feedback, *self.bounds)
                cost += self.running_cost(x[t].copy(), u[t].copy())
                x[t + 1] = self.step(x[t].copy(), u[t].copy())
                if not np.abs(x[t + 1]).max() < 1e100:
                    return math.inf
            self._tried = x, u
            return cost + self.final_cost(x[-1].copy())
        except (OverflowError, np.linalg.LinAlgError):
            return math.inf

    def accept(self, policy: Policy) -> None:
        """Adopt the last rollout, and differentiate the dynamics and the costs along it."""
        policy.x[:], policy.u[:] = self._tried
        nx = len(self.x0)
        knots = np.hstack([policy.x[:-1], policy.u])
        self._f = padded(len(knots) * nx, knots.shape[1]).reshape(len(knots), nx, -1)
        self._f[:, :, : knots.shape[1]] = [
            jacobian(lambda z: np.array(self.step(z[:nx], z[nx:])), knot) for knot in knots
        ]
        running = [
            gradient_and_hessian(lambda z: self.running_cost(z[:nx], z[nx:]), knot.copy())
            for knot in knots
        ]
        self._gradient = np.array([gradient for gradient, _ in running])
        self._hessian = _convex(np.array([hessian for _, hessian in running]))
        self._Vx, Vxx = gradient_and_hessian(self.final_cost, policy.x[-1].copy())
        self._Vxx = padded(nx, nx)
        self._Vxx[:, :nx] = _convex(Vxx)

    def sweep(self, policy: Policy, damping: float) -> float:
        """Run the backward pass, and return the saving that it expects."""
        room = self.bounds - policy.u[:, None]
        knots = Knots(self._f, self._gradient, self._hessian, room)
        trial = policy._replace(k=policy.k.copy(), K=policy.K.copy())
        saving = sweep_dense(knots, damping, self._Vx.copy(), self._Vxx.copy(), trial)
        if math.isfinite(saving):
            policy.k[:] = trial.k
            policy.K[:] = trial.K
        return saving


def _convex(hessian: Array) -> Array:
    """Flip negative curvature, which eigenvalues show and singular values cannot."""
    if not np.isfinite(hessian).all():
        return hessian
    values, vectors = np.linalg.eigh(hessian)
    return np.asarray(vectors * np.abs(values)[..., None, :] @ np.swapaxes(vectors, -1, -2))
