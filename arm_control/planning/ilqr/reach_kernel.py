"""These are the rollout and the backward pass of the compiled iLQR for an arm."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import Packed, implement, inline
from arm_control.maths.linear import copy
from arm_control.maths.signatures import Vector
from arm_control.maths.simd import LANES
from arm_control.model.dynamics import Terms, accelerate, evaluate
from arm_control.model.kinematics import Bodies, place
from arm_control.planning.costs.closures import call
from arm_control.planning.ilqr import descent
from arm_control.planning.ilqr.descent import Policy
from arm_control.planning.ilqr.knot import (
    KnotLanes,
    Step,
    differentiate_lanes,
    linearise,
    pull_back,
    put_knot,
)
from arm_control.planning.ilqr.reach_cost import ReachGoal, Weights, add_state_expansion, state_cost
from arm_control.planning.ilqr.riccati import Expansion, improve
from arm_control.planning.ilqr.tracking_cost import (
    Reference,
    add_tracking_ahead,
    add_tracking_behind,
    tracking_cost,
)


class Reach(NamedTuple):
    """This is the problem of a reach from the state ``x0`` = (q, dq), in steps of ``dt`` seconds.

    Effort costs ``effort_weight * (u - effort_centre)**2`` in each step. A joint whose
    ``effort_limit`` is zero is passive.
    """

    bodies: Bodies
    x0: Vector
    dt: float
    aim: ReachGoal
    running: Weights
    final: Weights
    effort_weight: Vector
    effort_centre: Vector
    effort_limit: Vector


class Trial(NamedTuple):
    """This holds the last rollout, with what the backward pass reuses of it."""

    x: Array
    u: Array
    ddq: Array
    L: Array
    frames: Records
    M: Array
    gravity: Array
    bias: Array
    costs: Array  # of the last rollout, and of the last that was accepted


class _Problem(NamedTuple):
    reach: Reach
    trial: Trial
    lanes: KnotLanes
    step: Sequence[Step]  # These two have one item each: a named tuple, or `fixed_shapes` of it.
    Q: Sequence[Expansion]
    reference: Reference
    terms: NDArray[np.int64]  # Each row is a closure's entry.


@inline
def _same(a: Array, b: Array) -> bool:
    for i in range(len(a)):  # noqa: SIM110
        if a[i] != b[i]:
            return False
    return True


@inline
def _stands_still(trial: Trial, steps: int) -> bool:
    for t in range(1, steps):
        if not (_same(trial.x[t], trial.x[0]) and _same(trial.u[t], trial.u[0])):
            return False
    return True


@inline
def _terms_at(terms: NDArray[np.int64], knot: int, expanding: bool) -> float:
    """Return the cost of all the terms at a knot, and if ``expanding`` add their derivatives."""
    cost = 0.0
    for k in range(len(terms)):
        cost += call(terms[k, 0], terms[k, 1], knot, expanding)
    return cost


@inline
def _without_control(Q: Expansion, i: int) -> None:
    """Make a control change nothing, so that its step and its gains come out as exact zeros."""
    Q.Qu[i] = 0.0
    for j in range(len(Q.Vx)):
        Q.Qux[i, j] = 0.0
    for j in range(len(Q.Qu)):
        Q.Quu[i, j] = Q.Quu[j, i] = 0.0
    Q.Quu[i, i] = 1.0


def _roll_out(problem: _Problem, policy: Policy, alpha: float) -> float:
    reach, trial = problem.reach, problem.trial
    steps = len(policy.u)
    n = len(problem.step[0].w)
    away = problem.Q[0].Vx  # It is free to serve as scratch until the next sweep.
    copy(trial.x[0], reach.x0)
    cost = 0.0
    for t in range(steps):
        x = trial.x[t]
        u = trial.u[t]
        frames = trial.frames[t]
        for j in range(2 * n):
            away[j] = x[j] - policy.x[t, j]
        for i in range(n):
            effort = policy.u[t, i] + alpha * policy.k[t, i]
            for j in range(n):
                effort += policy.K[t, i, j] * away[j] + policy.K[t, i, n + j] * away[n + j]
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
    x = trial.x[steps]
    frames = trial.frames[steps]
    place(reach.bodies, x[:n], frames)
    cost += state_cost(reach.bodies, frames, x, reach.aim, reach.final)
    if len(problem.reference.acceleration):
        cost += tracking_cost(problem.reference, trial.x, trial.ddq)
    # No term is negative. So a step that has lost already, which may be wild, is kept from them.
    for t in range(steps + 1 if len(problem.terms) else 0):
        if not cost < trial.costs[1]:
            break
        cost += _terms_at(problem.terms, t, False)
    trial.costs[0] = cost
    return cost


def _accept(problem: _Problem, policy: Policy) -> None:
    problem.trial.costs[1] = problem.trial.costs[0]
    for t in range(len(policy.x)):
        copy(policy.x[t], problem.trial.x[t])
    for t in range(len(policy.u)):
        copy(policy.u[t], problem.trial.u[t])


def _sweep(problem: _Problem, policy: Policy, damping: float) -> float:
    reach = problem.reach
    trial = problem.trial
    lanes = problem.lanes
    s, Q = problem.step[0], problem.Q[0]
    steps, n = len(policy.u), len(s.w)
    for i in range(2 * n):
        Q.Vx[i] = 0.0
        for j in range(Q.Vxx.shape[1]):
            Q.Vxx[i, j] = 0.0
    bodies, aim = reach.bodies, reach.aim
    add_state_expansion(bodies, trial.frames[steps], trial.x[steps], aim, reach.final, Q.Vx, Q.Vxx)
    if np.isnan(_terms_at(problem.terms, steps, True)):
        return np.nan
    tracking = len(problem.reference.acceleration) > 0
    still = _stands_still(trial, steps)  # A first guess does, and one linearisation then serves.
    passive = False
    for i in range(n):
        passive |= reach.effort_limit[i] == 0.0
    saving = 0.0
    for t in range(steps - 1, -1, -1):
        x = trial.x[t]
        u = trial.u[t]
        frames = trial.frames[t]
        lane = (steps - 1 - t) % LANES
        known = still and t < steps - 1
        if lane == 0 and not known:
            for before in range(LANES):
                knot = max(t - before, 0)
                put_knot(lanes, before, trial.frames[knot], trial.x[knot, n:], trial.ddq[knot])
            differentiate_lanes(bodies, lanes)
        if not known:
            linearise(s, lanes.D, lane, trial.L[t], reach.dt)
        if tracking:
            add_tracking_ahead(problem.reference, t, s, trial.x, trial.ddq, reach.dt, Q)
        pull_back(s, reach.dt, Q)
        if tracking:
            add_tracking_behind(problem.reference, t, s, trial.ddq, reach.dt, Q)
        if len(problem.terms) and np.isnan(_terms_at(problem.terms, t, True)):
            return np.nan
        add_state_expansion(bodies, frames, x, aim, reach.running, Q.Vx, Q.Vxx)
        for i in range(n):
            Q.Qu[i] += 2 * reach.effort_weight[i] * (u[i] - reach.effort_centre[i])
            Q.Quu[i, i] += 2 * reach.effort_weight[i]
            Q.lower[i], Q.upper[i] = -reach.effort_limit[i] - u[i], reach.effort_limit[i] - u[i]
        for i in range(n if passive else 0):
            if reach.effort_limit[i] == 0.0:
                _without_control(Q, i)
        saving += improve(Q, damping, policy.k[t], policy.K[t])
        if np.isnan(saving):
            break
    return saving


implement(descent.roll_out, _roll_out)
implement(descent.accept, _accept)
implement(descent.sweep, _sweep)


def descend_reach(
    reach: Reach, workspace: Packed, policy: Policy, iterations: int
) -> tuple[float, int, int]:
    """Run `descend` on a reach, in the workspace of a `ReachSolver`."""
    trial, lanes, step, Q, reference, terms = workspace
    trial.costs[1] = np.inf
    problem = _Problem(reach, trial, lanes, step, Q, reference, terms)
    return descent.descend(problem, policy, iterations)
