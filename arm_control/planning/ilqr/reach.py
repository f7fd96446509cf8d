"""This module has `plan_reach`, which finds an optimal reach for a robot by compiled iLQR."""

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
from arm_control.planning.ilqr.reach_cost import ReachGoal, Weights
from arm_control.planning.ilqr.reach_kernel import Reach, ReachSolver
from arm_control.planning.target import Target, as_target
from arm_control.settings.kinds import FLAG, NOT_NEGATIVE, POSITIVE, whole
from arm_control.settings.vocabulary import ControlOptions

STEPS = whole(1, MAX_STEPS)
ITERATIONS = whole(1, 10**6)

# The first descent, which ignores the limits, takes at most this many iterations.
_UNLIMITED_ITERATIONS = 25
# After this many iterations, a descent gives way to a stiffer penalty or another start.
_ROUND_ITERATIONS = 150
# A reach is long if one joint travels this far, in rad.
_LONG_TRAVEL = 2.0
_IDENTITY = np.eye(3)
# A workspace is kept up to this many steps times joints, which is about 15 MB.
_LARGEST_KEPT = 20_000
# An arm of up to this many joints gets a solver that is tailored to its size.
_MOST_TAILORED = 8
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

    The plan minimises, by iLQR, the sum over the steps of

        dt * (effort_weight |u|² + velocity_weight |dq|² + position_weight |e|²)

    plus ``final_position_weight |e|² + final_velocity_weight |dq|²`` at the end. ``e`` is the tip's
    error in metres (and radians for a pose), or the joints' error. Collisions are not checked.

    Args:
        robot: The robot.
        q0: The initial joint positions, in rad or m, shape (n,).
        target: A `Target`, or a point [x, y, z] in the root link's frame, in m.
        steps: The number of steps.
        dt: The length of each step, in s.
        limits: Whether to keep to the URDF's effort, position and speed limits.
        effort_weight: The running weight on the efforts.
        velocity_weight: The running weight on the joint velocities.
        position_weight: The running weight on the error.
        final_position_weight: The weight on the final error.
        final_velocity_weight: The weight on the final joint velocities.
        dq0: The initial joint velocities, in rad/s or m/s, shape (n,). By default they are zero.
        warm_start: An earlier plan to start from, which may have another number of steps.
        max_iterations: The most iterations, over all attempts together.

    Returns:
        The best plan found. Its ``reached`` says whether it meets the target.

    Raises:
        ArmControlError: An argument has the wrong shape, or is out of range.
    """
    robot.require_one_tip()
    n = robot.n
    target = as_target(target, robot, q0)
    q0 = robot.check(q0, "q0")
    given = target.position is not None, target.orientation is not None, target.joints is not None
    settings = (
        n,
        given,
        steps,
        dt,
        limits,
        max_iterations,
        effort_weight,
        velocity_weight,
        position_weight,
        final_position_weight,
        final_velocity_weight,
    )
    try:
        steps, dt, budget, penalty, costs = _checked_cached(*settings)
    except TypeError:  # An argument cannot be hashed, so it cannot be cached.
        steps, dt, budget, penalty, costs = _checked(*settings)
    x0 = np.array(q0.tolist() + ([0.0] * n if dq0 is None else robot.check(dq0, "dq0").tolist()))
    aim = ReachGoal(
        np.zeros(3) if target.position is None else target.position.copy(),
        _IDENTITY if target.orientation is None else from_quaternion(target.orientation),
        q0 if target.joints is None else target.joint_positions(robot, q0),
    )
    free = Reach(robot.bodies_for(dt), x0, dt, aim, *costs)
    limits = penalty > 0
    attempts = _Attempts(robot, free, target, steps, budget, penalty)
    guess = q0 if warm_start is None else warm_start

    # Limits slow the descent even where the optimum is clear of them, so look without first.
    plan = attempts.unlimited(guess)
    travels = zip(plan.q[-1].tolist(), q0.tolist(), robot.survey.units.tolist(), strict=True)
    long = warm_start is None and any(abs(b - a) > _LONG_TRAVEL * unit for b, a, unit in travels)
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


def _weights(given: tuple[bool, bool, bool], error: float, speed: float) -> Weights:
    """Return the weights of one step, which count only the parts of the target that are given."""
    position, orientation, joints = (error if is_given else 0.0 for is_given in given)
    return Weights(position, orientation, joints, speed, 0.0)


def _checked(
    n: int,
    given: tuple[bool, bool, bool],
    steps: int,
    dt: float,
    limits: bool,
    iterations: int,
    effort: float,
    velocity: float,
    position: float,
    final_position: float,
    final_velocity: float,
) -> tuple[int, float, int, float, Packed]:
    """Return the steps, dt, most iterations, penalty on limits and costs of a `Reach`, checked.

    ``given`` says whether the target has a position, an orientation, and joints.
    """
    steps = STEPS.check("steps", steps)
    dt = POSITIVE.check("dt", dt)
    iterations = ITERATIONS.check("max_iterations", iterations)
    effort = NOT_NEGATIVE.check("effort_weight", effort) * dt
    velocity = NOT_NEGATIVE.check("velocity_weight", velocity) * dt
    position = NOT_NEGATIVE.check("position_weight", position) * dt
    final_position = NOT_NEGATIVE.check("final_position_weight", final_position)
    final_velocity = NOT_NEGATIVE.check("final_velocity_weight", final_velocity)
    running = _weights(given, position, velocity)
    final = _weights(given, final_position, final_velocity)
    efforts = (np.full(n, value) for value in (effort, 0.0, math.inf))
    penalty = max(final_position, 1.0) if FLAG.check("limits", limits) else 0.0
    return steps, dt, iterations, penalty, (running, final, *efforts)


# The checks are cached, since they take a tenth of a small arm's solve.
_checked_cached = lru_cache(16, typed=True)(_checked)


@dataclass
class _Attempts:
    """This class runs descents on one reach, which share a budget of iterations.

    A ``penalty`` of zero means no limits. Each descent starts from an earlier plan, or from a path
    to some joint positions.
    """

    robot: Robot
    free: Reach
    target: Target
    steps: int
    budget: int
    penalty: float
    iterations: int = 0

    def unlimited(self, guess: Plan | Array) -> Plan:
        """Descend as if there were no limits, but only briefly if there are."""
        solver = _solver_for(self.steps, self.robot)
        policy = self._first_guess(guess, solver)
        most = min(_UNLIMITED_ITERATIONS, self.budget // 2) if self.penalty else self.budget
        return self._judge(solver, policy, *self._descend(solver, self.free, policy, most))

    def limited(self, guess: Plan | Array) -> Plan:
        """Descend within the limits. A penalty lets a little through, so it is stiffened."""
        free = self.free
        solver = _solver_for(self.steps, self.robot)
        policy = self._first_guess(guess, solver)
        for stiffening in range(5):
            limits = self.penalty * 30.0**stiffening
            reach = free._replace(
                running=free.running._replace(limits=limits),
                final=free.final._replace(limits=limits),
                effort_limit=self.robot.effort_limit,
            )
            cost, outcome, crossed = self._descend(solver, reach, policy, _ROUND_ITERATIONS)
            if not crossed:
                break
        return self._judge(solver, policy, cost, outcome, crossed)

    def _descend(
        self, solver: ReachSolver, reach: Reach, policy: Policy, most: int
    ) -> tuple[float, int, str]:
        """Improve a policy in place.

        Return its cost, the outcome, and any limit that it crosses.
        """
        cost, taken, outcome = solver.solve(reach, policy, min(self.budget - self.iterations, most))
        self.iterations += taken
        if not self.penalty:
            return cost, outcome, ""
        q, dq = np.hsplit(policy.x, 2)
        return cost, outcome, crossed_limit(self.robot, q, dq, policy.u)

    def _first_guess(self, guess: Plan | Array, solver: ReachSolver) -> Policy:
        free = self.free
        policy = new_policy(self.steps, 2 * self.robot.n, self.robot.n)
        if isinstance(guess, Plan):
            _resample(guess, policy)
        else:
            guess_path(free.bodies, free.x0, guess, free.dt, solver.first_frames, policy)
        return policy

    def _judge(
        self, solver: ReachSolver, policy: Policy, cost: float, outcome: int, crossed: str
    ) -> Plan:
        """Turn a policy into a `Plan`, and say whether it meets the target."""
        robot = self.robot
        n = self.robot.n
        if outcome != SETTLED:
            cost = cost if math.isfinite(cost) else math.inf
            limit = robot.effort_limit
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
    """Return a solver, reusing this thread's last unless it is large. Fresh memory is slow."""
    size = steps, robot.n, len(robot.chain) - robot.n, robot.n <= _MOST_TAILORED
    if steps * robot.n > _LARGEST_KEPT:
        return ReachSolver(*size)
    if getattr(_kept, "size", None) != size:
        _kept.size = size
        _kept.solver = ReachSolver(*size)
    solver: ReachSolver = _kept.solver
    return solver


def _resample(plan: Plan, policy: Policy) -> None:
    """Start from an earlier plan, stretched to the new number of steps."""
    steps, n = policy.u.shape
    if plan.u.shape[1] != n:
        raise ArmControlError(f"warm_start is for {plan.u.shape[1]} joints, not {n}")
    knots = np.arange(steps + 1) * len(plan.u) // steps
    policy.x[:] = np.hstack([plan.q, plan.dq])[knots]
    policy.u[:] = plan.u[knots[:-1]]
    policy.K[:, :, : 2 * n] = plan.K[knots[:-1]]
