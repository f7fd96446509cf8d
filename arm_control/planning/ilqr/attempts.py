"""This module runs several descents on one reach, and keeps the best. One alone is only local."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from arm_control.model.robot import Robot
from arm_control.planning.costs.via import ViaTerm
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.ilqr.descent import OUTCOMES, SETTLED, STUCK, UNFINISHED, Policy
from arm_control.planning.ilqr.guesses import Guesses
from arm_control.planning.ilqr.plan import Plan, at_speed_limit, crossed_limit, overrun, shortfall
from arm_control.planning.ilqr.reach_cost import Weights
from arm_control.planning.ilqr.reach_kernel import Reach
from arm_control.planning.ilqr.solver import ReachSolver
from arm_control.planning.target import Target

# The first descent, which ignores the limits, takes at most this many iterations.
_UNLIMITED_ITERATIONS = 25
# After this many iterations, a descent gives way to a stiffer penalty or another start.
_ROUND_ITERATIONS = 150
# A penalty lets a little through, so it is stiffened by these factors in turn.
_STIFFENINGS = tuple(30.0**power for power in range(5))
# A reach is long if one joint travels this far, in rad.
_LONG_TRAVEL = 2.0
# A descent has stalled when a whole round saves less than this share of its cost.
_STALLED = 1e-3
# A swing-up or a throw cannot simply be pulled onto its target: descent then crawls. So the weights
# on its end are eased by each of these factors in turn, and those on its limits still more.
_EASINGS = (1e-4, 1e-3, 1e-2, 1e-1)
_EASED_LIMITS = 1e-2
_EASED_ITERATIONS = 25


class _Attempt(NamedTuple):
    plan: Plan
    outcome: int
    crosses: bool  # whether it crosses a limit
    touches: bool
    stiffening: int = 0  # its index in `_STIFFENINGS`

    @property
    def flaws(self) -> tuple[bool, bool, bool]:
        """These say what is wrong with the plan, the worst first."""
        return self.crosses, self.touches, not self.plan.reached


def _best(attempts: Sequence[_Attempt]) -> _Attempt:
    return min(attempts, key=lambda each: (each.crosses, each.touches, each.plan.cost))


class Attempts:
    """These descents on one reach share a ``budget`` of iterations.

    ``free`` is the reach without its limits, and a ``penalty`` of zero means that it has none.
    ``arrival`` is the term for the target's velocity, if it has one.
    """

    def __init__(
        self,
        robot: Robot,
        free: Reach,
        target: Target,
        solver: ReachSolver,
        budget: int,
        penalty: float,
        arrival: ViaTerm | None,
    ) -> None:
        self._robot = robot
        self._free = free
        self._target = target
        self._solver = solver
        self._budget = budget
        self._penalty = penalty
        self._arrival = arrival
        # A swing-up or a throw has many local minima, and is always approached by `_EASINGS`.
        self._delicate = arrival is not None or 0.0 in free.effort_limit.tolist()
        self._iterations = 0

    def best(self, warm_start: Plan | None) -> Plan:
        """Return the best plan that the budget allows, starting from an earlier one if given."""
        robot = self._robot
        q0 = self._free.x0[: robot.n]
        delicate = self._delicate

        guesses = Guesses(robot, self._free, self._solver)

        def first_guess() -> Policy:
            return guesses.resampled(warm_start) if warm_start else guesses.through(q0)

        # Limits slow the descent even where the optimum is clear of them, so look without first.
        brief = min(_UNLIMITED_ITERATIONS, self._budget // 2)
        first = self._unlimited(first_guess(), brief if self._penalty or delicate else self._budget)
        plan = first.plan
        travels = zip(plan.q[-1].tolist(), q0.tolist(), robot.survey.units.tolist(), strict=True)
        long = not warm_start and any(abs(b - a) > _LONG_TRAVEL * unit for b, a, unit in travels)
        if plan.reached and plan.converged and not long:
            return plan

        attempts = []
        if self._penalty and (warm_start or not delicate):
            attempts.append(self._attempt(first_guess(), _ROUND_ITERATIONS))
        # Descent can go the dearer way round, and a singular start or a limit can hold it.
        latest = attempts[-1] if attempts else first
        eased = latest.outcome == UNFINISHED or delicate
        doubtful = long or not (latest.plan.reached and latest.outcome != UNFINISHED)
        if doubtful and self._iterations < self._budget:
            attempts += self._restarts(guesses, eased, attempts)
        if not (attempts and first.crosses):
            attempts.append(first)
        return self._finished(_best(attempts), guesses)

    def _restarts(self, guesses: Guesses, eased: bool, earlier: list[_Attempt]) -> list[_Attempt]:
        """Descend from a path to the target, and from others while there is reason to hope."""
        robot, free = self._robot, self._free
        if self._target.joints is None:
            end = IKSolver(robot, self._target, free.x0[: robot.n]).finish().q
        else:
            end = free.aim.joints
        passive = bool(robot.passive.any())
        others = guesses.swings(end) if passive else guesses.detours(end)
        attempts = []
        for policy in chain([guesses.through(end)], others):
            most = _EASED_ITERATIONS if passive else _ROUND_ITERATIONS
            attempts.append(self._attempt(self._eased(policy) if eased else policy, most))
            best = _best([*earlier, *attempts])
            hopeful = self._delicate or any(each.touches for each in (*earlier, *attempts))
            if best.plan.reached or not hopeful or self._iterations >= self._budget:
                break
        return attempts

    def _eased(self, policy: Policy) -> Policy:
        """Improve a guess in place on ever harder forms of the reach, and return it."""
        reach = self._within_limits(0) if self._penalty else self._free
        for easing in _EASINGS:
            if self._arrival:
                self._arrival.ease(easing)
            final = Weights(*(easing * weight for weight in reach.final))
            running = reach.running._replace(limits=_EASED_LIMITS * final.limits)
            self._descend(reach._replace(running=running, final=final), policy, _EASED_ITERATIONS)
        if self._arrival:
            self._arrival.ease(1.0)
        return policy

    def _finished(self, attempt: _Attempt, guesses: Guesses) -> Plan:
        """Give what is left of the budget to the best attempt, if it was cut short."""
        why = ""
        while attempt.outcome == UNFINISHED and self._iterations < self._budget and not why:
            plan = attempt.plan
            further = self._attempt(guesses.resampled(plan), _ROUND_ITERATIONS, attempt.stiffening)
            if further.flaws > attempt.flaws:
                why = "stopped where a cheaper plan would miss the target or be unsafe"
                continue
            stalled = further.plan.cost > (1 - _STALLED) * plan.cost
            if stalled and further.stiffening == attempt.stiffening:
                why = f"stopped where {_ROUND_ITERATIONS} iterations saved under {_STALLED:.1%}"
            attempt = further
        message = attempt.plan.message
        if self._iterations < self._budget:
            message = message.replace(OUTCOMES[UNFINISHED], why)
        return replace(attempt.plan, iterations=self._iterations, message=message)

    def _unlimited(self, policy: Policy, most: int) -> _Attempt:
        """Descend as if there were no limits."""
        return self._judged(self._free, policy, *self._descend(self._free, policy, most))

    def _attempt(self, policy: Policy, most: int, stiffening: int = 0) -> _Attempt:
        """Descend within any limits, with a stiffer penalty each time that one is crossed."""
        if not self._penalty:
            return self._unlimited(policy, most)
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
        if self._penalty and self._arrival:
            q, dq = np.split(policy.x[-1], 2)
            missed = missed + at_speed_limit(robot, dq) if missed else overrun(robot, q, dq)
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
