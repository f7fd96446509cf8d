"""This module has `plan_reach`, which finds an optimal reach for a robot by compiled iLQR."""

import math
import threading
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import warn
from arm_control.maths.jit import Packed
from arm_control.maths.transforms import from_quaternion
from arm_control.model.robot import Robot
from arm_control.planning.costs.cost import Cost, bind_costs, checked_costs
from arm_control.planning.costs.via import ViaTerm, joint_velocities
from arm_control.planning.ilqr.attempts import Attempts
from arm_control.planning.ilqr.descent import MAX_STEPS
from arm_control.planning.ilqr.plan import Plan, arrives_moving
from arm_control.planning.ilqr.reach_cost import ReachGoal, Weights
from arm_control.planning.ilqr.reach_kernel import Reach
from arm_control.planning.ilqr.solver import MOST_TAILORED, ReachSolver
from arm_control.planning.target import Target, as_target
from arm_control.settings.kinds import FLAG, NOT_NEGATIVE, POSITIVE, whole
from arm_control.settings.vocabulary import ControlOptions

STEPS = whole(1, MAX_STEPS)
ITERATIONS = whole(1, 10**6)

_IDENTITY = np.eye(3)
# A workspace is kept up to this many steps times joints, which is about 15 MB.
_LARGEST_KEPT = 20_000
_kept = threading.local()
# A light joint needs almost no effort, so the cheapest throw would be a flick in the last step.
# A cost on acceleration spreads the run-up over about this time, in s, which an arm can follow.
_RUN_UP = 0.15
# However little speed costs, acceleration has this share of the final velocity's weight, in s. That
# is about what it has by default.
_LEAST_SMOOTHING = 2e-5
# If speed were free, the joints would fall in whatever way does not change the tip's velocity. So
# their speed at the end has at least this share of that weight, as the default run-up gives it.
_LEAST_CALMING = 1.5e-4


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
    costs: Iterable[Cost] = (),
    dq0: ArrayLike | None = None,
    warm_start: Plan | None = None,
    max_iterations: int = 1000,
) -> Plan:
    """Plan efforts that take the arm from ``q0`` to a point, a pose or a joint target.

    The plan minimises, by iLQR, the sum over the steps of

        dt * (effort_weight |u|² + velocity_weight |dq|² + position_weight |e|²)

    plus ``final_position_weight |e|² + final_velocity_weight |dq|²`` at the end, and any ``costs``.
    ``e`` is the tip's error in metres (and radians for a pose), or the joints' error. If the target
    has a velocity, the error in that takes the place of the final ``dq``, and each step also costs

        dt * max(0.15² velocity_weight, 2e-5 final_velocity_weight) |ddq|²

    so that the arm gathers speed smoothly. The final ``|dq|²`` then keeps only the weight
    ``1.5e-4 final_velocity_weight - 0.15 velocity_weight``, if that is positive. A passive joint
    gets no effort. Collisions are checked only by `costs.Avoid`.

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
        final_velocity_weight: The weight on the final velocity's error.
        costs: More costs, from `arm_control.costs`.
        dq0: The initial joint velocities, in rad/s or m/s, shape (n,). By default they are zero.
        warm_start: An earlier plan to start from, which may have another number of steps.
        max_iterations: The most iterations, over all attempts together.

    Returns:
        The best plan found. Its ``reached`` says whether it meets the target.

    Raises:
        ArmControlError: An argument has the wrong shape, or is out of range, or a residual fails.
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
        steps, dt, budget, penalty, weights = _checked_cached(*settings)
    except TypeError:  # An argument cannot be hashed, so it cannot be cached.
        steps, dt, budget, penalty, weights = _checked(*settings)
    x0 = np.array(q0.tolist() + ([0.0] * n if dq0 is None else robot.check(dq0, "dq0").tolist()))
    aim = ReachGoal(
        np.zeros(3) if target.position is None else target.position.copy(),
        _IDENTITY if target.orientation is None else from_quaternion(target.orientation),
        q0 if target.joints is None else target.joint_positions(robot, q0),
    )
    if target.wrench is not None or target.acceleration is not None:
        warn("plan_reach does not meet a target's wrench or acceleration; leave them out")
    free = Reach(robot.bodies_for(dt), x0, dt, aim, *weights)
    if 0.0 in free.bodies["effort"].tolist()[:n]:  # This is sooner than asking for ``passive``.
        free = free._replace(effort_limit=np.where(robot.passive, 0.0, math.inf))
    throws = arrives_moving(target)
    solver = _solver_for(steps, robot, throws)
    costs = checked_costs(costs)
    terms = bind_costs(costs, robot, solver.rollout(free.bodies, dt), steps * dt) if costs else []
    arrival = None
    if throws:
        arrival = _arrival(robot, target, free, solver)
        terms.append(arrival)
        free = _calmed(free, solver)
    for term in terms:
        term.begin(q0, x0[n:])
    solver.use(terms)
    return Attempts(robot, free, target, solver, budget, penalty, arrival).best(warm_start)


def _arrival(robot: Robot, target: Target, reach: Reach, solver: ReachSolver) -> ViaTerm:
    """Return the term for a target's velocity. Any joints that it omits are to end at rest."""
    if target.joints is not None:
        target = Target(joints=reach.aim.joints, velocity=joint_velocities(robot, target))
    rollout = solver.rollout(reach.bodies, reach.dt)
    return ViaTerm(target, solver.steps * reach.dt, (0.0, reach.final.velocity), robot, rollout)


def _calmed(reach: Reach, solver: ReachSolver) -> Reach:
    """Return a throw's reach, and have its solver weigh acceleration, so that no joint flicks."""
    running, final = reach.running.velocity / reach.dt, reach.final.velocity
    smoothing = max(_RUN_UP**2 * running, _LEAST_SMOOTHING * final)
    solver.reference.acceleration_weights[:] = reach.dt * smoothing
    calming = max(_LEAST_CALMING * final - _RUN_UP * running, 0.0)
    return reach._replace(final=reach.final._replace(velocity=calming))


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
    """Return the steps, dt, most iterations, penalty on limits and weights of a `Reach`, checked.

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


def _solver_for(steps: int, robot: Robot, tracking: bool) -> ReachSolver:
    """Return a solver, reusing this thread's last unless it is large. Fresh memory is slow."""
    size = steps, robot.n, len(robot.chain) - robot.n, robot.n <= MOST_TAILORED, tracking
    if steps * robot.n > _LARGEST_KEPT:
        return ReachSolver(*size)
    if getattr(_kept, "size", None) != size:
        _kept.size = size
        _kept.solver = ReachSolver(*size)
    solver: ReachSolver = _kept.solver
    return solver
