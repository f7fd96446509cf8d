"""The compiled iLQR for an arm: its rollout, and a backward pass that uses the step's structure.

A step is semi-implicit Euler: dq' = dq + dt ddq, then q' = q + dt dq'. So the state passes through
dq' alone, and only that n-row block of fx and fu is ever formed.
"""

from typing import NamedTuple

import numpy as np

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import implement, inline, routine
from arm_control.maths.linear import copy, inner
from arm_control.maths.quads import LANES, in_lanes, quads
from arm_control.maths.vec3 import vec
from arm_control.maths.wide import add_lower_product, product, solve_columns, wide
from arm_control.model.derivatives import differentiate
from arm_control.model.dynamics import Terms, accelerate, evaluate
from arm_control.model.kinematics import FRAME, place
from arm_control.planning.ilqr import descent
from arm_control.planning.ilqr.descent import Policy
from arm_control.planning.ilqr.reach_cost import Aim, Weights, add_state_expansion, state_cost
from arm_control.planning.ilqr.riccati import Expansion, improve, new_expansion


class Reach(NamedTuple):
    """A reach from ``x0``. Effort costs ``effort_weight * (u - effort_centre)**2`` a step."""

    bodies: Records
    x0: Array
    dt: float
    aim: Aim
    running: Weights
    final: Weights
    effort_weight: Array
    effort_centre: Array
    effort_limit: Array


class _Trial(NamedTuple):
    """The last rollout, with what the backward pass reuses of it."""

    x: Array
    u: Array
    ddq: Array
    L: Array
    frames: Records
    M: Array
    gravity: Array
    bias: Array


class _Four(NamedTuple):
    """Four knots side by side, in the last axis, to be differentiated at once."""

    frames: Records
    rates: Array  # rows: dq and ddq
    work: Array
    D: Array


class _Step(NamedTuple):
    """One knot's linearisation, and the value seen through dq'. All wide but the last."""

    D: Array  # minus the derivatives of inverse dynamics
    identity: Array
    fx: Array  # d(dq')/dx
    fu: Array  # d(dq')/du, symmetric
    W: Array  # d²V/d(dq')²
    Y: Array  # d²V/d(dq')dq
    Z: Array  # W fx + Y
    Wfu: Array
    w: Array  # dV/d(dq')


class _Problem(NamedTuple):
    reach: Reach
    trial: _Trial
    four: _Four
    step: _Step
    Q: Expansion


@inline
def _same(a: Array, b: Array) -> bool:
    for i in range(len(a)):  # noqa: SIM110
        if a[i] != b[i]:
            return False
    return True


def _roll_out(problem: _Problem, policy: Policy, alpha: float) -> float:
    reach, trial = problem.reach, problem.trial
    steps, n = policy.u.shape
    copy(trial.x[0], reach.x0)
    cost = 0.0
    for t in range(steps):
        x, u, frames = trial.x[t], trial.u[t], trial.frames[t]
        for i in range(n):
            effort = policy.u[t, i] + alpha * policy.k[t, i]
            for j in range(2 * n):
                effort += policy.K[t, i, j] * (x[j] - policy.x[t, j])
            u[i] = min(max(effort, -reach.effort_limit[i]), reach.effort_limit[i])
            cost += reach.effort_weight[i] * (u[i] - reach.effort_centre[i]) ** 2
        if t and _same(x, trial.x[t - 1]):  # A first guess stands still.
            copy(frames, trial.frames[t - 1])
        else:
            evaluate(Terms(reach.bodies, frames, trial.M, trial.gravity, trial.bias), x[:n], x[n:])
        accelerate(trial.M, trial.bias, u, trial.L[t], trial.ddq[t])
        cost += state_cost(reach.bodies, frames, x, reach.aim, reach.running)
        for i in range(n):
            trial.x[t + 1, n + i] = x[n + i] + reach.dt * trial.ddq[t, i]
            trial.x[t + 1, i] = x[i] + reach.dt * trial.x[t + 1, n + i]
    x, frames = trial.x[steps], trial.frames[steps]
    place(reach.bodies, x[:n], frames)
    return cost + state_cost(reach.bodies, frames, x, reach.aim, reach.final)


def _accept(problem: _Problem, policy: Policy) -> None:
    for t in range(len(policy.x)):
        copy(policy.x[t], problem.trial.x[t])
    for t in range(len(policy.u)):
        copy(policy.u[t], problem.trial.u[t])


@routine
def _differentiate_from(bodies: Records, trial: _Trial, t: int, four: _Four) -> None:
    """Differentiate inverse dynamics at knot ``t`` and the three before it."""
    n = trial.ddq.shape[1]
    for lane in range(LANES):
        knot = max(t - lane, 0)
        for i in range(n):
            four.rates[0, LANES * i + lane] = trial.x[knot, n + i]
            four.rates[1, LANES * i + lane] = trial.ddq[knot, i]
        for i in range(len(four.frames)):
            frame, out = trial.frames[knot, i], four.frames[i]
            for k in range(6):
                out.axis[k, lane], out.axis_rate[k, lane] = frame.axis[k], frame.axis_rate[k]
                out.velocity[k, lane], out.force[k, lane] = frame.velocity[k], frame.force[k]
                out.rotational[k, lane] = frame.rotational[k]
            out.moment[0, lane], out.moment[1, lane], out.moment[2, lane] = vec(frame.moment)
    rates = quads(four.rates)
    differentiate(bodies, quads(four.frames), rates[0], rates[1], quads(four.work), quads(four.D))


@inline
def _linearise(s: _Step, D: Array, lane: int, L: Array, dt: float) -> None:
    """fu = dt inverse(M) and fx = [0 I] - fu D, for one lane of ``D``."""
    n = len(s.w)
    for i in range(n):
        for j in range(2 * n):
            s.D[i, j] = -D[i, LANES * j + lane]
    solve_columns(s.fu, L, s.identity, dt)
    product(s.fx, s.fu, s.D)
    for i in range(n):
        s.fx[i, n + i] += 1.0


@inline
def _pull_back(s: _Step, dt: float, Q: Expansion) -> None:
    """Replace the next knot's value by its expansion in this knot's x and u."""
    n, Vx, Vxx = len(s.w), Q.Vx, Q.Vxx
    for i in range(n):
        s.w[i] = dt * Vx[i] + Vx[n + i]
        Vx[n + i] = 0.0
        for j in range(n):
            s.Y[i, j] = y = dt * Vxx[i, j] + Vxx[n + i, j]
            s.W[i, j] = dt * (y + Vxx[i, n + j]) + Vxx[n + i, n + j]
        for j in range(Vxx.shape[1] // LANES):
            quads(Vxx)[n + i, j] = 0.0
    product(s.Z, s.W, s.fx)
    product(s.Wfu, s.W, s.fu)
    for i in range(n):
        Q.Qu[i], w = inner(s.fu[i], s.w), s.w[i]
        for j in range(s.Y.shape[1] // LANES):
            quads(s.Z)[i, j] += quads(s.Y)[i, j]
        for j in range(2 * n):
            Vx[j] += s.fx[i, j] * w
    add_lower_product(Vxx, s.fx, s.Z)
    add_lower_product(Vxx[:n], s.Y, s.fx)
    product(Q.Qux, s.fu, s.Z)
    product(Q.Quu, s.fu, s.Wfu)


def _sweep(problem: _Problem, policy: Policy, damping: float) -> float:
    reach, trial, four, s, Q = problem
    steps, n = policy.u.shape
    for i in range(2 * n):
        Q.Vx[i] = 0.0
        for j in range(Q.Vxx.shape[1]):
            Q.Vxx[i, j] = 0.0
    bodies, aim = reach.bodies, reach.aim
    add_state_expansion(bodies, trial.frames[steps], trial.x[steps], aim, reach.final, Q.Vx, Q.Vxx)
    saving = 0.0
    for t in range(steps - 1, -1, -1):
        x, u, frames = trial.x[t], trial.u[t], trial.frames[t]
        lane = (steps - 1 - t) % LANES
        if lane == 0:
            _differentiate_from(bodies, trial, t, four)
        _linearise(s, four.D, lane, trial.L[t], reach.dt)
        _pull_back(s, reach.dt, Q)
        add_state_expansion(bodies, frames, x, aim, reach.running, Q.Vx, Q.Vxx)
        for i in range(n):
            Q.Qu[i] += 2 * reach.effort_weight[i] * (u[i] - reach.effort_centre[i])
            Q.Quu[i, i] += 2 * reach.effort_weight[i]
            Q.lower[i], Q.upper[i] = -reach.effort_limit[i] - u[i], reach.effort_limit[i] - u[i]
        saving += improve(Q, damping, policy.k[t], policy.K[t])
        if np.isnan(saving):
            break
    return saving


implement(descent.roll_out, _roll_out)
implement(descent.accept, _accept)
implement(descent.sweep, _sweep)


class ReachSolver:
    """The workspace for reaches of up to ``steps`` steps on ``n`` driven joints."""

    def __init__(self, steps: int, n: int, mimics: int = 0) -> None:
        self.frames = np.empty((steps + 1, n + mimics + 1), FRAME)
        self.first_frames, tip = self.frames[0], self.frames[-1, -1]
        self.last_tip = tip["origin"], tip["rotation"]
        """Views of the tip's pose at the end of the last full-length rollout."""
        x, (u, ddq) = np.empty((steps + 1, 2 * n)), np.empty((2, steps, n))
        L, M, (gravity, bias, w) = np.empty((steps, n, n)), np.empty((n, n)), np.empty((3, n))
        self._trial = _Trial(x, u, ddq, L, self.frames, M, gravity, bias)
        D, fx, Z = wide(3 * n, 2 * n).reshape(3, n, -1)
        identity, fu, W, Y, Wfu = wide(5 * n, n).reshape(5, n, -1)
        identity.flat[:: identity.shape[1] + 1] = 1.0
        self._step = _Step(D, identity, fx, fu, W, Y, Z, Wfu, w)
        self._four = _Four(
            np.empty(n + mimics, in_lanes(FRAME)),
            *(
                np.empty((rows, size * LANES))
                for rows, size in ((2, n), (n + mimics, 6), (n, 2 * n))
            ),
        )
        self._Q = new_expansion(2 * n, n)

    def solve(self, reach: Reach, policy: Policy, iterations: int) -> tuple[float, int, int]:
        """Run `descend`, compiled."""
        problem = _Problem(reach, self._trial, self._four, self._step, self._Q)
        return descent.compiled_descend(problem, policy, iterations)
