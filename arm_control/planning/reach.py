"""`plan_reach`: an optimal reach for a robot, by compiled iLQR."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_quaternion, to_rotation_vector
from arm_control.model.robot import Robot
from arm_control.planning.descent import MAX_STEPS, OUTCOMES, SETTLED, Policy, new_policy
from arm_control.planning.first_guess import guess_path
from arm_control.planning.inverse_kinematics import Search
from arm_control.planning.reach_cost import Aim, Weights
from arm_control.planning.reach_kernel import Reach, ReachSolver
from arm_control.planning.target import Target, as_target
from arm_control.settings.kinds import FLAG, NOT_NEGATIVE, POSITIVE, whole
from arm_control.settings.vocabulary import ControlOptions

STEPS, ITERATIONS = whole(1, MAX_STEPS), whole(1, 10**6)

_MET_DISTANCE, _MET_ANGLE, _MET_SPEED = 0.005, 0.02, 0.1
_ROUND = 150  # iterations before a descent gives way to a stiffer penalty or another start
_IDENTITY = np.eye(3)


@dataclass(frozen=True)
class Plan:
    """A reach. To track it, apply ``u[t] + K[t] @ (state - [q[t], dq[t]])``."""

    u: Array
    """Efforts, shape (steps, n)."""
    q: Array
    """Positions, shape (steps + 1, n)."""
    dq: Array
    K: Array
    """Feedback gains, shape (steps, n, 2n)."""
    dt: float
    cost: float
    iterations: int
    converged: bool
    """Whether the solver settled. The best plan for an impossible task also converges."""
    reached: bool
    """Whether the plan ends on the target, at rest, and within the limits it was to keep."""
    error: float
    """The final distance from the target: the tip's, or the worst joint's for a joint target."""
    message: str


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
    steps, dt = STEPS.check("steps", steps), POSITIVE.check("dt", dt)
    budget, limits = (
        ITERATIONS.check("max_iterations", max_iterations),
        FLAG.check("limits", limits),
    )
    effort = NOT_NEGATIVE.check("effort_weight", effort_weight) * dt
    velocity = NOT_NEGATIVE.check("velocity_weight", velocity_weight) * dt
    position = NOT_NEGATIVE.check("position_weight", position_weight) * dt
    final_position = NOT_NEGATIVE.check("final_position_weight", final_position_weight)
    final_velocity = NOT_NEGATIVE.check("final_velocity_weight", final_velocity_weight)
    n, target, q0 = robot.n, as_target(target), robot.check(q0, "q0")
    x0 = np.concatenate([q0, np.zeros(n) if dq0 is None else robot.check(dq0, "dq0")])

    aim = Aim(
        np.zeros(3) if target.position is None else target.position.copy(),
        _IDENTITY if target.orientation is None else from_quaternion(target.orientation),
        q0 if target.joints is None else target.joint_positions(robot, q0),
    )
    given = [part is not None for part in (target.position, target.orientation, target.joints)]
    penalty = max(final_position, 1.0) if limits else 0.0
    reach = Reach(
        robot.bodies_for(dt),
        x0,
        dt,
        aim,
        Weights(position * given[0], position * given[1], position * given[2], velocity, penalty),
        Weights(*[final_position * part for part in given], final_velocity, penalty),  # type: ignore[call-arg]
        np.full(n, effort),
        np.zeros(n),
        robot.effort_limit if limits else np.full(n, np.inf),
    )
    plan = _solve(robot, reach, target, q0 if warm_start is None else warm_start, steps, budget)

    # Descent is local: a singular start or a joint limit can hold it. Try from the far end too.
    if not plan.reached and plan.iterations < budget:
        end = aim.joints if target.joints is not None else Search(robot, target, q0).finish().q
        other = _solve(robot, reach, target, end, steps, budget - plan.iterations)
        best = min(
            plan, other, key=lambda p: (bool(_crossed_limit(robot, reach, p.q, p.dq)), p.cost)
        )
        plan = replace(best, iterations=plan.iterations + other.iterations)
    return plan


def _solve(
    robot: Robot, reach: Reach, target: Target, guess: Plan | Array, steps: int, budget: int
) -> Plan:
    n = robot.n
    policy, solver = new_policy(steps, 2 * n, n), ReachSolver(steps, n)
    if isinstance(guess, Plan):
        _resample(guess, policy)
    else:
        guess_path(reach.bodies, reach.x0, guess, reach.dt, solver.frames[0], policy)
    cost, iterations, outcome = solver.solve(reach, policy, min(budget, _ROUND))

    q, dq = policy.x[:, :n], policy.x[:, n:]
    crossed = _crossed_limit(robot, reach, q, dq)
    for _ in range(4):  # A penalty lets a little through; stiffen it until that is inside.
        if not crossed or iterations >= budget:
            break
        reach = reach._replace(
            running=reach.running._replace(limits=30 * reach.running.limits),
            final=reach.final._replace(limits=30 * reach.final.limits),
        )
        cost, more, outcome = solver.solve(reach, policy, min(budget - iterations, _ROUND))
        iterations, crossed = iterations + more, _crossed_limit(robot, reach, q, dq)

    if outcome != SETTLED:
        cost = cost if math.isfinite(cost) else math.inf
        np.nan_to_num(policy.K, copy=False, posinf=0.0, neginf=0.0)
        np.clip(policy.u, -reach.effort_limit, reach.effort_limit, out=policy.u)
    error, shortfall = _shortfall(robot, reach.aim, target, policy.x[-1])
    problem = shortfall or crossed or ("no finite rollout" if cost == math.inf else "")
    return Plan(
        u=policy.u,
        q=q.copy(),
        dq=dq.copy(),
        K=policy.K[:, :, : 2 * n],
        dt=reach.dt,
        cost=cost,
        iterations=iterations,
        converged=outcome == SETTLED,
        reached=not problem,
        error=error,
        message=OUTCOMES[outcome] + (f"; the target is not met: {problem}" if problem else ""),
    )


def _resample(plan: Plan, policy: Policy) -> None:
    """Start from an earlier plan, stretched to the new number of steps."""
    steps, n = policy.u.shape
    if plan.u.shape[1] != n:
        raise ArmControlError(f"warm_start is for {plan.u.shape[1]} joints, not {n}")
    knots = np.arange(steps + 1) * len(plan.u) // steps
    policy.x[:] = np.hstack([plan.q, plan.dq])[knots]
    policy.u[:], policy.K[:, :, : 2 * n] = plan.u[knots[:-1]], plan.K[knots[:-1]]


def _crossed_limit(robot: Robot, reach: Reach, q: Array, dq: Array) -> str:
    """Name a limit that the plan goes further past than its start was."""
    if not reach.running.limits:
        return ""
    lower = np.minimum(np.concatenate([robot.lower, -robot.speed_limit]), reach.x0)
    upper = np.maximum(np.concatenate([robot.upper, robot.speed_limit]), reach.x0)
    x = np.hstack([q, dq])
    outside = ((x < lower - 1e-9) | (x > upper + 1e-9)).any(axis=0)
    if not outside.any():
        return ""
    kind, joint = divmod(int(outside.argmax()), robot.n)
    return f"it crosses the {('position', 'speed')[kind]} limit of {robot.joints[joint].name!r}"


def _shortfall(robot: Robot, aim: Aim, target: Target, x: Array) -> tuple[float, str]:
    """The final error, and in words how the end misses the target, if it does."""
    q, speed = x[: robot.n], max(map(abs, x[robot.n :].tolist()))
    distance = angle = 0.0
    if target.joints is not None:
        angle = float(np.abs(q - aim.joints).max())
    else:
        pose = robot.tip_pose(q)
        if target.position is not None:
            distance = math.dist(pose[:3, 3].tolist(), aim.position.tolist())
        if target.orientation is not None:
            angle = math.hypot(*to_rotation_vector(pose[:3, :3] @ aim.rotation.T))
    error = angle if target.position is None else distance
    if distance > _MET_DISTANCE:
        return error, f"it ends {distance:.3g} m away"
    if angle > _MET_ANGLE:
        return error, f"it ends {angle:.3g} rad away"
    return error, f"a joint still moves at {speed:.3g} per second" if speed > _MET_SPEED else ""
