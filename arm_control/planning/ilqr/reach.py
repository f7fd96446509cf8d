"""`plan_reach`: an optimal reach for a robot, by compiled iLQR."""

import math
import threading
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.maths.jit import Packed
from arm_control.maths.transforms import from_quaternion
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.ilqr.descent import MAX_STEPS, OUTCOMES, SETTLED, Policy, new_policy
from arm_control.planning.ilqr.first_guess import guess_path
from arm_control.planning.ilqr.plan import Plan, crossed_limit, shortfall
from arm_control.planning.ilqr.reach_cost import Aim, Weights
from arm_control.planning.ilqr.reach_kernel import Reach, ReachSolver
from arm_control.planning.target import Target, as_target
from arm_control.settings.kinds import FLAG, NOT_NEGATIVE, POSITIVE, whole
from arm_control.settings.vocabulary import ControlOptions

STEPS, ITERATIONS = whole(1, MAX_STEPS), whole(1, 10**6)

_GLANCE = 25  # iterations without limits
_ROUND = 150  # iterations before a descent gives way to a stiffer penalty or another start
_LONG = 2.0  # rad that one joint travels
_IDENTITY = np.eye(3)
_LARGEST_KEPT = 20_000  # steps times joints: about 15 MB
_MOST_TAILORED = 8  # joints
_kept = threading.local()


def plan_reach(
    robot: Robot,
    q0: ArrayLike,
    target: Target | ArrayLike,
    steps: int = 100,
    dt: float = 0.01,
    limits: bool = True,
    effort_weight: float = ControlOptions.effort_weight,
    velocity_weight: float = ControlOptions.velocity_weight,
    position_weight: float = ControlOptions.position_weight,
    final_position_weight: float = ControlOptions.final_position_weight,
    final_velocity_weight: float = ControlOptions.final_velocity_weight,
    *,
    dq0: ArrayLike | None = None,
    warm_start: Plan | None = None,
    max_iterations: int = 1000,
) -> Plan:
    """Plan efforts that take the arm from ``q0`` to rest on a point, a pose or a joint target.

    The plan minimises ``dt * (effort_weight |u|² + velocity_weight |dq|² + position_weight |e|²)``
    summed over the steps, plus ``final_position_weight |e|² + final_velocity_weight |dq|²`` at the
    end. ``e`` is the tip's error in metres (and radians for a pose), or the joints' error.
    With ``limits`` it keeps to the URDF's effort, position and speed limits.
    """
    n, target, q0 = robot.n, as_target(target), robot.check(q0, "q0")
    given = target.position is not None, target.orientation is not None, target.joints is not None
    settings = (
        n, given, steps, dt, limits, max_iterations, effort_weight, velocity_weight,
        position_weight, final_position_weight, final_velocity_weight,
    )  # fmt: skip
    try:
        steps, dt, budget, penalty, costs = _remembered(*settings)
    except TypeError:  # Something that cannot be hashed.
        steps, dt, budget, penalty, costs = _checked(*settings)
    x0 = np.array(q0.tolist() + ([0.0] * n if dq0 is None else robot.check(dq0, "dq0").tolist()))
    aim = Aim(
        np.zeros(3) if target.position is None else target.position.copy(),
        _IDENTITY if target.orientation is None else from_quaternion(target.orientation),
        q0 if target.joints is None else target.joint_positions(robot, q0),
    )
    free, limits = Reach(robot.bodies_for(dt), x0, dt, aim, *costs), penalty > 0
    attempts = _Attempts(robot, free, target, steps, budget, penalty)
    guess = q0 if warm_start is None else warm_start

    # Limits slow the descent even where the optimum is clear of them, so look without first.
    plan = attempts.unlimited(guess)
    travels = zip(plan.q[-1].tolist(), q0.tolist(), robot.survey.units.tolist(), strict=True)
    long = warm_start is None and any(abs(b - a) > _LONG * unit for b, a, unit in travels)
    if plan.reached and plan.converged and not long:
        return plan
    # Descent is local. It can go the dearer way round, and a singular start or a limit can hold it.
    plans = [attempts.limited(guess)] if limits else []
    if (long or not (plans or [plan])[0].reached) and attempts.iterations < budget:
        end = aim.joints if target.joints is not None else IKSolver(robot, target, q0).finish().q
        plans.append(attempts.limited(end) if limits else attempts.unlimited(end))
    if not limits or not crossed_limit(robot, plan.q, plan.dq, plan.u):
        plans.append(plan)
    best = min(plans, key=lambda p: (limits and bool(crossed_limit(robot, p.q, p.dq, p.u)), p.cost))
    return replace(best, iterations=attempts.iterations)


def _checked(
    n: int, given: tuple[bool, bool, bool], steps: int, dt: float, limits: bool, iterations: int,
    effort: float, velocity: float, position: float, final_position: float, final_velocity: float,
) -> tuple[int, float, int, float, Packed]:  # fmt: skip
    """Steps, dt, the most iterations, the penalty on limits, and the costs of a `Reach`.

    ``given`` says whether the target has a position, an orientation, and joints.
    """
    steps, dt = STEPS.check("steps", steps), POSITIVE.check("dt", dt)
    iterations = ITERATIONS.check("max_iterations", iterations)
    effort = NOT_NEGATIVE.check("effort_weight", effort) * dt
    velocity = NOT_NEGATIVE.check("velocity_weight", velocity) * dt
    position = NOT_NEGATIVE.check("position_weight", position) * dt
    final_position = NOT_NEGATIVE.check("final_position_weight", final_position)
    final_velocity = NOT_NEGATIVE.check("final_velocity_weight", final_velocity)
    running, final = (
        Weights(distance * given[0], distance * given[1], distance * given[2], speed, 0.0)
        for distance, speed in ((position, velocity), (final_position, final_velocity))
    )
    efforts = (np.full(n, value) for value in (effort, 0.0, math.inf))
    penalty = max(final_position, 1.0) * FLAG.check("limits", limits)
    return steps, dt, iterations, penalty, (running, final, *efforts)


_remembered = lru_cache(16, typed=True)(_checked)  # Checking is a tenth of a small arm's solve.


@dataclass
class _Attempts:
    """Descents on one reach, which share a budget of iterations. No penalty means no limits.

    Each starts from an earlier plan, or from a path to some joint positions.
    """

    robot: Robot
    free: Reach
    target: Target
    steps: int
    budget: int
    penalty: float
    iterations: int = 0

    def unlimited(self, guess: Plan | Array) -> Plan:
        """Descend as if there were no limits; only briefly, if there are."""
        solver = _solver_for(self.steps, self.robot)
        policy = self._first_guess(guess, solver)
        most = min(_GLANCE, self.budget // 2) if self.penalty else self.budget
        return self._judge(solver, policy, *self._descend(solver, self.free, policy, most))

    def limited(self, guess: Plan | Array) -> Plan:
        """Descend within the limits. A penalty lets a little through, so it is stiffened."""
        free, solver = self.free, _solver_for(self.steps, self.robot)
        policy = self._first_guess(guess, solver)
        for stiffening in range(5):
            limits = self.penalty * 30.0**stiffening
            reach = free._replace(
                running=free.running._replace(limits=limits),
                final=free.final._replace(limits=limits),
                effort_limit=self.robot.effort_limit,
            )
            cost, outcome, crossed = self._descend(solver, reach, policy, _ROUND)
            if not crossed:
                break
        return self._judge(solver, policy, cost, outcome, crossed)

    def _descend(
        self, solver: ReachSolver, reach: Reach, policy: Policy, most: int
    ) -> tuple[float, int, str]:
        cost, taken, outcome = solver.solve(reach, policy, min(self.budget - self.iterations, most))
        self.iterations += taken
        if not self.penalty:
            return cost, outcome, ""
        q, dq = np.hsplit(policy.x, 2)
        return cost, outcome, crossed_limit(self.robot, q, dq, policy.u)

    def _first_guess(self, guess: Plan | Array, solver: ReachSolver) -> Policy:
        free, policy = self.free, new_policy(self.steps, 2 * self.robot.n, self.robot.n)
        if isinstance(guess, Plan):
            _resample(guess, policy)
        else:
            guess_path(free.bodies, free.x0, guess, free.dt, solver.first_frames, policy)
        return policy

    def _judge(
        self, solver: ReachSolver, policy: Policy, cost: float, outcome: int, crossed: str
    ) -> Plan:
        robot, n = self.robot, self.robot.n
        if outcome != SETTLED:
            cost, limit = cost if math.isfinite(cost) else math.inf, robot.effort_limit
            for part in policy:
                np.nan_to_num(part, copy=False, posinf=0.0, neginf=0.0)
            if self.penalty:
                np.clip(policy.u, -limit, limit, out=policy.u)
        tip = solver.last_tip if outcome == SETTLED else None
        error, missed = shortfall(robot, self.free.aim, self.target, policy.x[-1], tip)
        problem = missed or crossed or ("no finite rollout" if cost == math.inf else "")
        return Plan(
            u=policy.u,
            q=policy.x[:, :n].copy(),
            dq=policy.x[:, n:].copy(),
            K=policy.K[:, :, : 2 * n],
            dt=self.free.dt,
            cost=cost,
            iterations=self.iterations,
            converged=outcome == SETTLED,
            reached=not problem,
            error=error,
            message=OUTCOMES[outcome] + (f"; the target is not met: {problem}" if problem else ""),
        )


def _solver_for(steps: int, robot: Robot) -> ReachSolver:
    """Keep this thread's last workspace, unless it is large: fresh memory is slow to touch."""
    size = steps, robot.n, len(robot.chain) - robot.n, robot.n <= _MOST_TAILORED
    if steps * robot.n > _LARGEST_KEPT:
        return ReachSolver(*size)
    if getattr(_kept, "size", None) != size:
        _kept.size, _kept.solver = size, ReachSolver(*size)
    solver: ReachSolver = _kept.solver
    return solver


def _resample(plan: Plan, policy: Policy) -> None:
    """Start from an earlier plan, stretched to the new number of steps."""
    steps, n = policy.u.shape
    if plan.u.shape[1] != n:
        raise ArmControlError(f"warm_start is for {plan.u.shape[1]} joints, not {n}")
    knots = np.arange(steps + 1) * len(plan.u) // steps
    policy.x[:] = np.hstack([plan.q, plan.dq])[knots]
    policy.u[:], policy.K[:, :, : 2 * n] = plan.u[knots[:-1]], plan.K[knots[:-1]]
