"""This module plans the swing of an arm with passive joints, for a controller to follow."""

import math

import numpy as np

from arm_control.geometry.world import TOUCHING, World
from arm_control.maths.arrays import Array
from arm_control.model.dynamics import Dynamics
from arm_control.model.passive import passive_acceleration
from arm_control.model.robot import Robot
from arm_control.planning.ilqr.plan import Plan
from arm_control.planning.ilqr.reach import plan_reach
from arm_control.planning.paths.clearances import is_free
from arm_control.planning.refining import pendulum_period, refined, with_room
from arm_control.planning.target import Target

# Each try allows one of these numbers of periods of a pendulum of the arm's size.
_PERIODS = (2.5, 3.5, 3.0, 4.0, 2.0, 5.0)
# Each of those periods has this many knots in the search, whose result is then refined.
_KNOTS = 120
# The swing of an arm whose drives hold still is foreseen in steps of at most this time, in s.
_STEP = 0.002


def swung(robot: Robot, q: Array, dq: Array, duration: float) -> tuple[Array, Array]:
    """Return the positions and velocities after ``duration`` s with the driven joints held."""
    terms, passive = Dynamics(robot.bodies_for(_STEP)), robot.passive
    steps = math.ceil(duration / _STEP)
    h = duration / steps
    dq = dq * passive
    for _ in range(steps):  # This is the leapfrog method.
        q = q + h / 2 * dq
        terms.update(q, dq)
        dq = dq + h * passive_acceleration(terms.M, terms.bias, passive)[1]
        q = q + h / 2 * dq
    return q, dq


def plan_swing(
    robot: Robot, q: Array, dq: Array, goal: Array, world: World | None, attempt: int
) -> Plan | str:
    """Plan a swing to rest at an equilibrium.

    Args:
        robot: The robot.
        q: The joint positions to start from, in rad or m, shape (n,).
        dq: The joint velocities then, in rad/s or m/s, shape (n,).
        goal: The joint positions to end at, shape (n,).
        world: The collision world in which the swing must be free, if any.
        attempt: The number of this try, from 1. Each allows the swing another time.

    Returns:
        The plan, or the reason why none was found.
    """
    dt = pendulum_period(robot) / _KNOTS
    steps = round(_KNOTS * _PERIODS[(attempt - 1) % len(_PERIODS)])
    # The positions of a plan lead those of the arm by half a step.
    start = q + dt / 2 * dq
    target = Target(joints=np.clip(goal, robot.lower, robot.upper))
    plan = plan_reach(with_room(robot), start, target, steps, dt, dq0=dq)
    if not plan.reached:
        return f"no swing to the target was found ({plan.message})"
    plan = refined(robot, plan, goal + robot.whole_turns(plan.q[-1] - goal))
    if world and not is_free(world, np.full(len(world), TOUCHING), plan.q):
        return "the swing that was found would collide"
    return plan
