"""This module plans a reach one iLQR iteration at a time, and replans if the arm strays."""

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.signatures import conformed
from arm_control.model.dynamics import Dynamics
from arm_control.model.kinematics import of_joints
from arm_control.model.robot import Robot
from arm_control.model.scales import KEEPING_UP, LONGEST_DELAY, MODEL_ERROR, PERSISTENCE
from arm_control.planning.ik.search import ANGLE_TOLERANCE
from arm_control.planning.ilqr.descent import DIVERGED, UNFINISHED, Policy, new_policy
from arm_control.planning.ilqr.first_guess import guess_path
from arm_control.planning.ilqr.reach_cost import ReachGoal, Weights
from arm_control.planning.ilqr.reach_kernel import Reach
from arm_control.planning.ilqr.solver import ReachSolver
from arm_control.settings.vocabulary import ControlOptions

_MOST_KNOTS = 50  # More knots gain nothing.
_FEWEST_KNOTS = 8  # Fewer knots cannot shape a reach.
# A processor iterates over this many knots times joints squared in a second.
_WORK = 1.2e6
# Effort is weighed as if every joint had this inertia, in kg·m².
_REFERENCE_INERTIA = 0.3
# The plan uses this share of the effort limits, and leaves the rest for feedback.
_EFFORT_SHARE = 1 - MODEL_ERROR
# An arm that is this far off its plan, in rad, beyond what a delay explains, gets a new one.
_REPLAN_DISTANCE = KEEPING_UP / 3
LATE = "the target is not met in reach_time; arriving later"


class Replanner:
    """A replanner takes the arm from ``q`` and ``dq`` at time ``t`` to rest at ``goal``.

    The arm is to be there at the time ``arrival``. Times are in s, and ``dt`` is the control
    period. ``problem`` says why the plan falls short, if it does.

    The number of knots is bounded, so an iteration fits in a control step and no thread is needed.
    The plan's positions lead the arm's by half a knot, as semi-implicit Euler has it.
    """

    def __init__(
        self,
        robot: Robot,
        dt: float,
        options: ControlOptions,
        t: float,
        q: Array,
        dq: Array,
        goal: Array,
        arrival: float,
    ) -> None:
        n = robot.n
        self.goal = goal
        self.arrival = arrival
        self._units = robot.survey.units
        affordable = min(max(_WORK * dt / n**2, _FEWEST_KNOTS), _MOST_KNOTS)
        knots = max(int(min(affordable, (arrival - t) / dt + 1e-6)), 1)
        self._knot_time = t
        self._h = (arrival - t) / knots
        self._reach = scaled_reach(robot, options, q, goal, self._h)
        self._solver = ReachSolver(knots, n, len(robot.chain) - n)
        self._terms = Dynamics(robot.bodies_for(dt))
        self.policy = new_policy(knots, 2 * n, n)
        self.problem = ""
        self._begin(t, self._in_plan(q, dq))

    def motion(self, t: float, q: Array, dq: Array) -> Array:
        """Improve the plan if need be, given the arm's state at time ``t``.

        Returns:
            The planned position, velocity and acceleration at ``t``, shape (3, n).
        """
        n = len(q)
        s = self._advance(t)
        wanted = self._between(s)[0]
        x0 = self.policy.x[0].copy()
        offset = (self._in_plan(q, dq) - wanted)[:n]
        astray = (
            np.abs(offset) - LONGEST_DELAY * np.abs(wanted[n:]) > _REPLAN_DISTANCE * self._units
        )
        if astray.any() and self._begun + PERSISTENCE < t < self.arrival - PERSISTENCE:
            # The measured velocity is left out, since a late one would make the arm oscillate.
            x0[:n] += offset
            self._begin(t, x0)
        if not self._settled:
            self._iterate(x0)
        wanted, ddq = self._between(s)
        return np.array([wanted[:n] - self._h / 2 * wanted[n:], wanted[n:], ddq])

    def effort(self, t: float, q: Array, dq: Array) -> Array:
        """Return the efforts that follow `motion` with the plan's own gains, in N·m or N.

        Those gains tolerate less delay than PD's.
        """
        position, velocity, ddq = self.motion(t, q, dq)
        terms = self._terms.update(position, velocity)
        error = self._in_plan(q - position, dq - velocity)
        return terms.M @ ddq + terms.bias + self.policy.K[0, :, : len(error)] @ error

    def _begin(self, t: float, x0: Array) -> None:
        """Start a new plan from the state ``x0``."""
        self._begun = t
        self._settled = False
        frames = self._solver.first_frames
        guess_path(self._reach.bodies, x0, self.goal, self._h, frames, self.policy)

    def _advance(self, t: float) -> float:
        """Drop the knots that have passed, and return the time since the first that is left."""
        passed = min(int((t - self._knot_time) / self._h + 1e-6), len(self.policy.u) - 1)
        if passed:
            self.policy = Policy(*(part[passed:] for part in self.policy))
            self._knot_time += passed * self._h
        return t - self._knot_time

    def _in_plan(self, q: Array, dq: Array) -> Array:
        """Return a state of the arm as the plan has it, with the positions half a knot ahead."""
        return np.concatenate([q + self._h / 2 * dq, dq])

    def _between(self, s: float) -> tuple[Array, Array]:
        """Return the plan's state ``s`` seconds after its first knot, and its acceleration."""
        n = len(self.goal)
        x = self.policy.x
        ddq = (x[1, n:] - x[0, n:]) / self._h
        travel = s * (x[0, n:] + (s + self._h) / 2 * ddq)
        return x[0] + np.concatenate([travel, s * ddq]), ddq

    def _iterate(self, x0: Array) -> None:
        """Take one iLQR iteration from ``x0``, and keep the result unless it diverges."""
        trial = Policy(*(part.copy() for part in self.policy))
        outcome = self._solver.solve(self._reach._replace(x0=x0), trial, 1)[2]
        self._settled = outcome != UNFINISHED
        if outcome == DIVERGED:
            self.problem = "the solver diverged; following the last good plan"
            return
        self.policy = trial
        if self._settled:
            miss = np.abs((trial.x[-1, : len(self.goal)] - self.goal) / self._units)
            late = miss.max() > ANGLE_TOLERANCE
            self.problem = LATE if late else ""


def scaled_reach(robot: Robot, options: ControlOptions, q: Array, goal: Array, h: float) -> Reach:
    """Return the problem from ``q`` to ``goal``, with knots ``h`` seconds apart.

    The weights are scaled by the arm's size and inertia, so that the same options fit any arm.
    """
    bodies = robot.bodies_for(h)
    size = robot.survey.size
    units = robot.survey.units
    ends = [Dynamics(bodies).update(end, np.zeros(robot.n)) for end in (q, goal)]
    inertia = np.maximum(ends[0].M.diagonal(), ends[1].M.diagonal())
    inertia += of_joints(bodies, "damping") / options.kp**0.5
    penalty = max(options.final_position_weight, 1.0)
    position = h * options.position_weight / size**2
    return Reach(
        bodies,
        np.zeros(2 * robot.n),
        h,
        conformed(ReachGoal(ends[1].frames["origin"][-1].copy(), np.eye(3), goal)),
        Weights(position, 0.0, 0.0, h * options.velocity_weight, h * penalty),
        Weights(0.0, 0.0, options.final_position_weight, options.final_velocity_weight, 0.0),
        h * max(options.effort_weight, 1e-9) * (_REFERENCE_INERTIA / (inertia * units)) ** 2,
        ends[1].gravity,
        _EFFORT_SHARE * robot.effort_limit,
    )
