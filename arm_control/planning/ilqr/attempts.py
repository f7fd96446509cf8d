"""This module runs several descents on one reach, and keeps the best. One alone is only local."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.ilqr.descent import (
    OUTCOMES,
    SETTLED,
    STUCK,
    UNFINISHED,
    Policy,
    new_policy,
)
from arm_control.planning.ilqr.first_guess import guess_path
from arm_control.planning.ilqr.plan import Plan, crossed_limit, shortfall
from arm_control.planning.ilqr.reach_kernel import Reach, ReachSolver
from arm_control.planning.target import Target
from arm_control.settings.vocabulary import ControlOptions

# The first descent, which ignores the limits, takes at most this many iterations.
_UNLIMITED_ITERATIONS = 25
# After this many iterations, a descent gives way to a stiffer penalty or another start.
_ROUND_ITERATIONS = 150
# A penalty lets a little through, so it is stiffened by these factors in turn.
_STIFFENINGS = tuple(30.0**power for power in range(5))
# A reach is long if one joint travels this far, in rad.
_LONG_TRAVEL = 2.0
# Up to this many detours are tried, each by joint positions about this far off the way, in rad.
_DETOURS = 12
_DETOUR_SIZE = 1.0
# A passive joint is lent a drive, whose effort costs more by each of these factors in turn.
_WEANING = tuple(10.0**power for power in range(1, 7))
_WEANING_ITERATIONS = 15


class _Attempt(NamedTuple):
    plan: Plan
    outcome: int
    crosses: bool  # whether it crosses a limit
    touches: bool
    stiffening: int = 0  # its index in `_STIFFENINGS`


def _best(attempts: Sequence[_Attempt]) -> _Attempt:
    return min(attempts, key=lambda each: (each.crosses, each.touches, each.plan.cost))


class Attempts:
    """These descents on one reach share a ``budget`` of iterations.

    ``free`` is the reach without its limits, and a ``penalty`` of zero means that it has none.
    """

    def __init__(
        self,
        robot: Robot,
        free: Reach,
        target: Target,
        solver: ReachSolver,
        budget: int,
        penalty: float,
    ) -> None:
        self._robot = robot
        self._free = free
        self._target = target
        self._solver = solver
        self._budget = budget
        self._penalty = penalty
        self._iterations = 0

    def best(self, warm_start: Plan | None) -> Plan:
        """Return the best plan that the budget allows, starting from an earlier one if given."""
        robot = self._robot
        q0 = self._free.x0[: robot.n]
        passive = True in robot.passive.tolist()

        def first_guess() -> Policy:
            return self._resampled(warm_start) if warm_start else self._through(q0)

        # Limits slow the descent even where the optimum is clear of them, so look without first.
        brief = min(_UNLIMITED_ITERATIONS, self._budget // 2)
        first = self._unlimited(first_guess(), brief if self._penalty or passive else self._budget)
        plan = first.plan
        travels = zip(plan.q[-1].tolist(), q0.tolist(), robot.survey.units.tolist(), strict=True)
        long = not warm_start and any(abs(b - a) > _LONG_TRAVEL * unit for b, a, unit in travels)
        if plan.reached and plan.converged and not long:
            return plan

        attempts = []
        if self._penalty and (warm_start or not passive):
            attempts.append(self._attempt(first_guess()))
        # Descent can go the dearer way round, and a singular start or a limit can hold it.
        if long or not (attempts or [first])[0].plan.reached:
            for policy in self._other_guesses():
                attempts.append(self._attempt(self._weaned(policy) if passive else policy))
                best = _best(attempts)
                if best.plan.reached or not (passive or best.touches):
                    break
        if not (attempts and first.crosses):
            attempts.append(first)
        return self._finished(_best(attempts))

    def _finished(self, attempt: _Attempt) -> Plan:
        """Give what is left of the budget to the best attempt, if it was cut short."""
        plan = attempt.plan
        if attempt.outcome == UNFINISHED and self._iterations < self._budget:
            further = self._attempt(self._resampled(plan), self._budget, attempt.stiffening)
            if further.plan.reached or (not plan.reached and further[2:4] <= attempt[2:4]):
                plan = further.plan
            elif self._iterations < self._budget:
                why = "stopped early, as a cheaper plan would miss the target or be unsafe"
                plan = replace(plan, message=plan.message.replace(OUTCOMES[UNFINISHED], why))
        return replace(plan, iterations=self._iterations)

    def _other_guesses(self) -> Iterator[Policy]:
        """Yield a path to the target's joint positions, and then seeded detours on the way."""
        robot, target = self._robot, self._target
        if self._iterations >= self._budget:
            return
        q0 = self._free.x0[: robot.n]
        on_joints = target.joints is not None
        end = self._free.aim.joints if on_joints else IKSolver(robot, target, q0).finish().q
        yield self._through(end)
        rng = np.random.default_rng(0)
        for _ in range(_DETOURS if self._solver.steps > 1 else 0):
            if self._iterations >= self._budget:
                return
            aside = rng.normal(0.0, _DETOUR_SIZE * robot.survey.units)
            yield self._through(np.clip((q0 + end) / 2 + aside, robot.lower, robot.upper), end)

    def _weaned(self, policy: Policy) -> Policy:
        """Return a guess that passive joints can follow, from one that needs drives in them."""
        free, passive = self._free, self._robot.passive
        limit = self._robot.effort_limit if self._penalty else free.effort_limit
        lent = self._within_limits(0)._replace(effort_limit=np.where(passive, math.inf, limit))
        for factor in _WEANING:
            weights = np.where(
                passive, factor * free.dt * ControlOptions.effort_weight, free.effort_weight
            )
            self._descend(lent._replace(effort_weight=weights), policy, _WEANING_ITERATIONS)
        return policy

    def _unlimited(self, policy: Policy, most: int) -> _Attempt:
        """Descend as if there were no limits."""
        return self._judged(self._free, policy, *self._descend(self._free, policy, most))

    def _attempt(
        self, policy: Policy, most: int = _ROUND_ITERATIONS, stiffening: int = 0
    ) -> _Attempt:
        """Descend within any limits, with a stiffer penalty each time that one is crossed."""
        if not self._penalty:
            return self._unlimited(policy, most if self._robot.passive.any() else self._budget)
        for level in range(stiffening, len(_STIFFENINGS)):
            reach = self._within_limits(level)
            cost, outcome, crossed = self._descend(reach, policy, most)
            if not crossed:
                break
        return self._judged(reach, policy, cost, outcome, crossed)._replace(stiffening=level)

    def _within_limits(self, stiffening: int) -> Reach:
        free = self._free
        limits = self._penalty * _STIFFENINGS[stiffening]
        return free._replace(
            running=free.running._replace(limits=limits),
            final=free.final._replace(limits=limits),
            effort_limit=self._robot.effort_limit,
        )

    def _descend(self, reach: Reach, policy: Policy, most: int) -> tuple[float, int, str]:
        """Improve a policy in place. Return its cost, the outcome and any limit that it crosses."""
        most = min(self._budget - self._iterations, most)
        cost, taken, outcome = self._solver.solve(reach, policy, most)
        self._iterations += taken
        if outcome == STUCK and taken == most:  # More damping might yet have found a step.
            outcome = UNFINISHED
        if not self._penalty:
            return cost, outcome, ""
        q, dq = np.hsplit(policy.x, 2)
        return cost, outcome, crossed_limit(self._robot, q, dq, policy.u)

    def _through(self, *stops: Array) -> Policy:
        """Return a guess that comes to rest at each of some joint positions in turn."""
        free, steps = self._free, self._solver.steps
        policy = new_policy(steps, 2 * self._robot.n, self._robot.n)
        x0 = free.x0
        for leg, stop in enumerate(stops):
            a, b = leg * steps // len(stops), (leg + 1) * steps // len(stops)
            part = Policy(policy.x[a : b + 1], policy.u[a:b], policy.k[a:b], policy.K[a:b])
            guess_path(free.bodies, x0, stop, free.dt, self._solver.first_frames, part)
            x0 = policy.x[b].copy()
        return policy

    def _resampled(self, plan: Plan) -> Policy:
        """Return an earlier plan as a guess, stretched to the new number of steps."""
        steps, n = self._solver.steps, self._robot.n
        if plan.u.shape[1] != n:
            raise ArmControlError(f"warm_start is for {plan.u.shape[1]} joints, not {n}")
        policy = new_policy(steps, 2 * n, n)
        knots = np.arange(steps + 1) * len(plan.u) // steps
        policy.x[:] = np.hstack([plan.q, plan.dq])[knots]
        policy.u[:] = plan.u[knots[:-1]]
        policy.K[:, :, : 2 * n] = plan.K[knots[:-1]]
        return policy

    def _judged(
        self, reach: Reach, policy: Policy, cost: float, outcome: int, crossed: str
    ) -> _Attempt:
        """Turn a policy into a `Plan`, and say whether it meets the target."""
        robot, solver = self._robot, self._solver
        n = robot.n
        if outcome != SETTLED:
            cost = cost if math.isfinite(cost) else math.inf
            for part in policy:
                np.nan_to_num(part, copy=False, posinf=0.0, neginf=0.0)
            limit = robot.effort_limit if self._penalty else reach.effort_limit
            np.clip(policy.u, -limit, limit, out=policy.u)
            policy.K[:, robot.passive] = 0.0
            if solver.terms:  # They judge the last rollout, which may have been a rejected one.
                solver.solve(reach, Policy(*map(np.copy, policy)), 0)
        touched = solver.violation() if cost < math.inf else ""
        tip = solver.last_tip if outcome == SETTLED else None
        error, missed = shortfall(robot, reach.aim, self._target, policy.x[-1], tip)
        problem = touched or missed or crossed or ("no finite rollout" if cost == math.inf else "")
        plan = Plan(
            u=policy.u,
            q=policy.x[:, :n].copy(),
            dq=policy.x[:, n:].copy(),
            K=policy.K[:, :, : 2 * n],
            dt=reach.dt,
            cost=cost,
            iterations=self._iterations,
            converged=outcome == SETTLED,
            reached=not problem,
            error=error,
            message=OUTCOMES[outcome] + (f"; the target is not met: {problem}" if problem else ""),
        )
        return _Attempt(plan, outcome, bool(crossed), bool(touched))
