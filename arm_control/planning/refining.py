"""This module refines a plan for an arm with passive joints, until a real arm can follow it.

A plan's steps are a little off the true motion. Where every joint has a drive, feedback makes up
for that as it happens. A passive joint can only be corrected long beforehand, so the plan itself
must be true, and its gains must hold the arm to it all the way.
"""

import math
from dataclasses import replace

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.dynamics import GRAVITY
from arm_control.model.robot import Robot
from arm_control.model.scales import KEEPING_UP, MODEL_ERROR
from arm_control.planning.balance import balancer_at
from arm_control.planning.ilqr.horizon import Horizon
from arm_control.planning.ilqr.plan import Plan

# A refined plan has this many steps in a pendulum's period. Its error is then less than a model's.
_STEPS = 400
# It lingers at its end for this share of that period, so its gains lead into those of the balance.
_LINGERING = 0.3
# Its gains would settle a driven joint at this multiple of the pendulum's frequency.
_TRACKING = 2.0
# A plan is a good enough guess only for one with a few more steps, at first by this factor.
_FINER = 1.5
# The refining ends after this many solves of so many iterations. Most plans need a third of each.
_SOLVES = 16
_ITERATIONS = 30
# For each kg·m² and second, passing a limit by 0.1 rad/s costs about as much as straying 0.05 rad.
_LIMIT_WEIGHT = 1e3


def pendulum_period(robot: Robot) -> float:
    """Return the period of a pendulum of the arm's size, in s."""
    return math.tau * math.sqrt(robot.survey.size / GRAVITY)


def with_room(robot: Robot) -> Robot:
    """Return the robot with limits of effort and speed that leave some of each for feedback."""
    bodies = robot.bodies.copy()
    bodies["effort"] *= 1 - 2 * MODEL_ERROR
    bodies["speed"] *= 1 - 2 * MODEL_ERROR
    return robot.with_bodies(bodies)


def state_at(plan: Plan, t: float) -> tuple[Array, Array]:
    """Return the positions and velocities of a real arm that is ``t`` s into a plan.

    The solver's steps are semi-implicit, so its positions lead those of a real arm under the same
    efforts by half a step. After its end, the plan coasts on.
    """
    dq, h = plan.dq, plan.dt
    k = min(int(t / h), len(dq) - 1)
    s = t - k * h
    ddq = (dq[min(k + 1, len(dq) - 1)] - dq[k]) / h
    return plan.q[k] + (s - h / 2) * dq[k] + s * s / 2 * ddq, dq[k] + s * ddq


def refined(robot: Robot, plan: Plan, rest: Array | None) -> Plan:
    """Return the nearest plan in short steps, with gains that track it.

    Args:
        robot: The robot.
        plan: A plan for that robot.
        rest: The equilibrium at which the plan ends, shape (n,), or None if it ends in motion.

    Returns:
        The finest plan that was found, which is ``plan`` itself if none was.
    """
    period = pendulum_period(robot)
    guess = plan if rest is None else _lingering(robot, plan, rest, _LINGERING * period)
    if not (best := _tracked(robot, guess, len(guess.u))):
        return plan
    finest = math.ceil(_STEPS * len(best.u) * best.dt / period)
    factor = _FINER
    for _ in range(_SOLVES):
        if len(best.u) >= finest:
            break
        finer = _tracked(robot, best, min(math.ceil(factor * len(best.u)), finest))
        best = finer or best
        factor = factor**1.5 if finer else factor**0.4
    # Gains that must end all error by a deadline grow violent, so the lingering has the balance's.
    frequency = _TRACKING * math.tau / period
    if rest is not None and (balancer := balancer_at(robot, rest, best.dt, frequency)):
        best.K[round(len(plan.u) * plan.dt / best.dt) :] = balancer.gain
    return best


def _lingering(robot: Robot, plan: Plan, rest: Array, duration: float) -> Plan:
    """Return a plan that goes on to stand at ``rest`` for a ``duration``, in s."""
    count = math.ceil(duration / plan.dt)
    rows = {"q": rest, "dq": 0 * rest, "u": robot.gravity(rest), "K": 0 * plan.K[-1]}
    q, dq, u, K = (np.array([*getattr(plan, name), *[row] * count]) for name, row in rows.items())
    return replace(plan, q=q, dq=dq, u=u, K=K)


def _tracked(robot: Robot, plan: Plan, steps: int) -> Plan | None:
    """Return the plan of so many steps that best tracks another, or None if it strays."""
    n, period = robot.n, pendulum_period(robot)
    dt = len(plan.u) * plan.dt / steps
    x = np.array([np.concatenate(state_at(plan, t)) for t in dt * np.arange(steps + 1)])
    x[:, :n] += dt / 2 * x[:, n:]
    inertia = robot.mass_matrix(plan.q[-1]).diagonal()
    frequency = _TRACKING * math.tau / period
    horizon = Horizon(with_room(robot), steps, dt)
    horizon.limit_weight = _LIMIT_WEIGHT * dt * inertia.mean()
    wanted = horizon.reference
    wanted.state[:] = x
    wanted.state_weights[:] = dt * np.r_[frequency**4 * inertia, 2 * frequency**2 * inertia]
    wanted.state_weights[-1] *= period / dt
    wanted.acceleration[:] = np.diff(x[:, n:], axis=0) / dt
    wanted.acceleration_weights[:] = dt * inertia
    horizon.begin(0.0, x[0, :n], x[0, n:])
    knots = (2 * np.arange(steps) + 1) * len(plan.u) // (2 * steps)
    horizon.x[:], horizon.u[:], horizon.K[:] = x, plan.u[knots], plan.K[knots]
    solved = horizon.solve(0.0, x[0, :n], x[0, n:], _ITERATIONS)
    q, dq = np.hsplit(horizon.x.copy(), 2)
    if not (solved and np.abs((q - x[:, :n]) / robot.survey.units).max() < 2 * KEEPING_UP):
        return None
    return replace(plan, u=horizon.u.copy(), q=q, dq=dq, K=horizon.K.copy(), dt=dt)
