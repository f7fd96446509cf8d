"""This module makes the policies from which the descents on a reach start."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.model.dynamics import GRAVITY
from arm_control.model.robot import Robot
from arm_control.planning.ilqr.descent import Policy, new_policy
from arm_control.planning.ilqr.first_guess import guess_path
from arm_control.planning.ilqr.plan import Plan
from arm_control.planning.ilqr.reach_kernel import Reach
from arm_control.planning.ilqr.solver import ReachSolver

_TRIES = 12  # If so many random guesses fail, more seldom succeed.
_DETOUR = 1.0  # A detour takes each joint about this far off its way, in rad.
_AMPLITUDES = 0.7, 2.5  # A swing's amplitude is in this range, in rad.
# A swing takes this share of the time that a simple pendulum of the arm's size would. A real arm's
# mass is nearer its pivot, so it swings sooner.
_SWING_TIMES = 0.4, 1.1


@dataclass
class Guesses:
    """This class makes first guesses for one reach. Its random ones are always the same."""

    robot: Robot
    reach: Reach
    solver: ReachSolver

    def through(self, *stops: Array) -> Policy:
        """Return a guess that comes to rest at each of some joint positions in turn."""
        reach, steps = self.reach, self.solver.steps
        policy = new_policy(steps, 2 * self.robot.n, self.robot.n)
        if len(stops) == 1:
            guess_path(reach.bodies, reach.x0, stops[0], reach.dt, self.solver.first_frames, policy)
            return policy
        stops = stops[-steps:]  # Each needs a step at least.
        policy.x[0] = reach.x0
        for leg, stop in enumerate(stops):
            a, b = leg * steps // len(stops), (leg + 1) * steps // len(stops)
            part = Policy(policy.x[a : b + 1], policy.u[a:b], policy.k[a:b], policy.K[a:b])
            x0 = policy.x[a].copy()
            guess_path(reach.bodies, x0, stop, reach.dt, self.solver.first_frames, part)
        return policy

    def resampled(self, plan: Plan) -> Policy:
        """Return an earlier plan as a guess, stretched to the new number of steps.

        Raises:
            ArmControlError: The plan is for another number of joints.
        """
        steps, n = self.solver.steps, self.robot.n
        if plan.u.shape[1] != n:
            raise ArmControlError(f"warm_start is for {plan.u.shape[1]} joints, not {n}")
        policy = new_policy(steps, 2 * n, n)
        knots = np.arange(steps + 1) * len(plan.u) // steps
        policy.x[:] = np.hstack([plan.q, plan.dq])[knots]
        policy.u[:] = plan.u[knots[:-1]]
        policy.K[:, :, : 2 * n] = plan.K[knots[:-1]]
        return policy

    def detours(self, end: Array) -> Iterator[Policy]:
        """Yield guesses that go to the positions ``end`` by way of random ones."""
        robot = self.robot
        rng = np.random.default_rng(0)
        middle = (self.reach.x0[: robot.n] + end) / 2
        for _ in range(_TRIES):
            aside = rng.normal(middle, _DETOUR * robot.survey.units)
            yield self.through(aside.clip(robot.lower, robot.upper), end)

    def swings(self, end: Array) -> Iterator[Policy]:
        """Yield guesses that swing the driven joints about ``end``, to pump the passive ones."""
        robot, passive = self.robot, self.robot.passive
        rng = np.random.default_rng(0)
        centre = np.where(passive, self.reach.x0[: robot.n], end)
        duration = self.solver.steps * self.reach.dt
        half_period = math.pi * math.sqrt(robot.survey.size / GRAVITY)
        for _ in range(_TRIES):
            count = round(
                min(duration / half_period / rng.uniform(*_SWING_TIMES), self.solver.steps)
            )
            amplitude = rng.uniform(*_AMPLITUDES, robot.n) * rng.choice([-1, 1], robot.n)
            amplitude *= robot.survey.units * ~passive
            turns = (centre + (-1) ** k * amplitude for k in range(max(count - 1, 1)))
            policy = self.through(*(q.clip(robot.lower, robot.upper) for q in turns), centre)
            # The passive joints will not keep to the guess, so the others must not mind them.
            policy.K[:, :, np.flatnonzero(np.tile(passive, 2))] = 0.0
            yield policy
