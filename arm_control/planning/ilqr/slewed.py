"""This form of iLQR keeps to a limit on how fast efforts change.

The state is (q, dq, last effort) and the control is the change of effort, so that the limit is a
box like any other.
"""

import numpy as np

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import kernel
from arm_control.maths.linear import copy, solve
from arm_control.maths.padded import padded
from arm_control.model.derivatives import differentiate
from arm_control.model.dynamics import Dynamics, Terms, accelerate, evaluate
from arm_control.planning.ilqr.descent import Policy, new_policy
from arm_control.planning.ilqr.reach_cost import add_state_expansion, state_cost
from arm_control.planning.ilqr.reach_kernel import Reach
from arm_control.planning.ilqr.riccati import Knots, sweep_dense

_HOLDING = 1e3  # The last effort counts this much more, so that the plan ends holding the arm up.


@kernel(allocates=True)
def _roll_out(
    reach: Reach,
    terms: Terms,
    most: Array,
    policies: tuple[Policy, Policy],
    alpha: float,
    knots: Knots,
) -> float:
    """Follow the first policy, keeping the trajectory in the second and its expansion in knots."""
    policy, trial = policies
    n = len(most)
    h = reach.dt
    cost = 0.0
    L = np.zeros((n, n))
    ddq = np.zeros(n)
    D = np.zeros((n, 2 * n))
    work = np.zeros((len(reach.bodies), 6))
    steps = len(policy.u)
    copy(trial.x[0], policy.x[0])
    for t in range(steps + 1):
        x = trial.x[t]
        gradient = knots.gradient[t]
        hessian = knots.hessian[t]
        weights, holding = (reach.running, 1.0) if t < steps else (reach.final, _HOLDING)
        evaluate(terms, x[:n], x[n : 2 * n])
        cost += state_cost(reach.bodies, terms.frames, x, reach.aim, weights)
        add_state_expansion(reach.bodies, terms.frames, x, reach.aim, weights, gradient, hessian)
        for i in range(n):
            weight = holding * reach.effort_weight[i]
            excess = x[2 * n + i] - reach.effort_centre[i]
            cost += weight * excess**2
            gradient[2 * n + i], hessian[2 * n + i, 2 * n + i] = 2 * weight * excess, 2 * weight
        if t == steps:
            break
        after, f = trial.x[t + 1], knots.f[t]
        for i in range(n):
            change = policy.u[t, i] + alpha * policy.k[t, i]
            last = x[2 * n + i]
            for j in range(3 * n):
                change += policy.K[t, i, j] * (x[j] - policy.x[t, j])
            low = min(max(-most[i], -reach.effort_limit[i] - last), most[i])
            high = max(min(most[i], reach.effort_limit[i] - last), low)
            trial.u[t, i] = change = min(max(change, low), high)
            after[2 * n + i], weight = last + change, reach.effort_weight[i]
            cost += weight * change**2
            gradient[3 * n + i], hessian[3 * n + i, 3 * n + i] = 2 * weight * change, 2 * weight
            knots.bounds[t, 0, i], knots.bounds[t, 1, i] = low - change, high - change
        accelerate(terms.M, terms.bias, after[2 * n :], L, ddq)
        for i in range(n):
            after[n + i] = x[n + i] + h * ddq[i]
            after[i] = x[i] + h * after[n + i]
        differentiate(reach.bodies, terms.frames, x[n : 2 * n], ddq, work, D)
        for j in range(4 * n):
            for i in range(n):
                f[2 * n + i, j] = j >= 2 * n and j % n == i
                ddq[i] = -D[i, j] if j < 2 * n else f[2 * n + i, j]
            solve(L, ddq)
            for i in range(n):
                f[n + i, j] = (j == n + i) + h * ddq[i]
                f[i, j] = (j == i) + h * f[n + i, j]
    return cost


class SlewedReach:
    """This is a problem for `descend`, in which each effort changes by at most ``most`` a step."""

    def __init__(self, reach: Reach, most: Array, steps: int) -> None:
        n = len(most)
        self._reach = reach
        self._most = most
        self._terms = Terms(*Dynamics(reach.bodies).terms)
        self._trial = new_policy(steps, 3 * n, n)
        self._knots = Knots(
            padded(steps * 3 * n, 4 * n).reshape(steps, 3 * n, -1),
            np.zeros((steps + 1, 4 * n)),
            np.zeros((steps + 1, 4 * n, 4 * n)),
            np.zeros((steps, 2, n)),
        )

    def roll_out(self, policy: Policy, alpha: float) -> float:
        """Try a step of length ``alpha``, keeping the trajectory aside. Return its cost."""
        self._knots.gradient[:], self._knots.hessian[:] = 0.0, 0.0
        policies = policy, self._trial
        return _roll_out(self._reach, self._terms, self._most, policies, alpha, self._knots)

    def accept(self, policy: Policy) -> None:
        """Make the last trajectory that was tried the policy's own."""
        policy.x[:], policy.u[:] = self._trial.x, self._trial.u

    def sweep(self, policy: Policy, damping: float) -> float:
        """Find k and K around the last trajectory tried. Return the expected saving, or NaN."""
        nx = policy.x.shape[1]
        Vx = self._knots.gradient[-1, :nx].copy()
        Vxx = padded(nx, nx)
        Vxx[:, :nx] = self._knots.hessian[-1, :nx, :nx]
        return sweep_dense(self._knots, damping, Vx, Vxx, policy)


def smooth_guess(bodies: Records, x0: Array, end: Array, dt: float, steps: int) -> Policy:
    """Return a policy that follows a quintic to rest, whose efforts start and end with no jump.

    Args:
        bodies: The model.
        x0: The first state (q, dq), shape (2n,).
        end: The last joint positions, rad or m, shape (n,).
        dt: The time between knots, s.
        steps: The number of steps.
    """
    n = len(end)
    terms = Dynamics(bodies)
    s = np.arange(-1, steps + 1)[:, None] / steps
    blend = s**3 * (10 - 15 * s + 6 * s**2)
    coast = s * (1 - s) ** 3 * (1 + 3 * s)
    q = x0[:n] + (end - x0[:n]) * blend + x0[n:] * coast * steps * dt
    q[0] = x0[:n] - dt * x0[n:]
    dq = np.diff(q, axis=0) / dt
    policy = new_policy(steps, 3 * n, n)
    omega = 0.2 / dt
    policy.x[:, :n], policy.x[:, n : 2 * n] = q[1:], dq
    policy.x[0, 2 * n :] = terms.update(q[1], dq[0]).bias
    for t in range(steps):
        terms.update(q[t + 1], dq[t])
        policy.x[t + 1, 2 * n :] = terms.M @ (dq[t + 1] - dq[t]) / dt + terms.bias
        policy.K[t, :, : 3 * n] = -np.hstack([omega**2 * terms.M, 2 * omega * terms.M, np.eye(n)])
    policy.u[:] = np.diff(policy.x[:, 2 * n :], axis=0)
    return policy


def least_duration(bodies: Records, x0: Array, end: Array, rates: Array, shortest: float) -> float:
    """Return a duration, s, in which `smooth_guess` keeps to the limits on effort rate and speed.

    Args:
        bodies: The model.
        x0: The first state (q, dq), shape (2n,).
        end: The last joint positions, rad or m, shape (n,).
        rates: How fast each effort may change, N·m/s or N/s, shape (n,).
        shortest: The duration to return if it is long enough, s.
    """
    n, terms = len(end), Dynamics(bodies)
    gap = end - x0[:n]
    jerk = np.zeros(n)
    stop = np.zeros(n)
    weights = []
    for share in np.linspace(0, 1, 5):
        terms.update(x0[:n] + share * gap, np.zeros(n))
        jerk = np.maximum(jerk, abs(terms.M @ gap))
        stop = np.maximum(stop, abs(terms.M @ x0[n:]))
        weights.append(terms.gravity.copy())
    lift = 4 * np.abs(np.diff(weights, axis=0)).max(axis=0)
    times = shortest * 1.1 ** np.arange(150)[:, None]
    needed = 60 * jerk / times**3 + 36 * stop / times**2 + 1.9 * lift / times
    fits = (needed <= rates) & (1.9 * np.abs(gap) / times <= 0.9 * bodies["speed"][:n])
    return float(times[fits.all(axis=1).argmax(), 0])
