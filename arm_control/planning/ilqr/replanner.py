"""A reach that is planned, and replanned if the arm strays, one iLQR iteration at a time."""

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
from arm_control.planning.ilqr.reach_cost import Aim, Weights
from arm_control.planning.ilqr.reach_kernel import Reach, ReachSolver
from arm_control.settings.vocabulary import ControlOptions

_MOST_KNOTS, _FEWEST_KNOTS = 50, 8  # More gain nothing, and fewer cannot shape a reach.
_WORK = 1.2e6  # knots times joints squared that a processor iterates over in a second
_REFERENCE_INERTIA = 0.3  # kg m²: effort is weighed as if every joint had this inertia
_EFFORT_SHARE = 1 - MODEL_ERROR  # of the limits; the rest is for feedback
_ASTRAY = KEEPING_UP / 3  # rad off its plan, beyond what a delay explains, for a new one
LATE = "the target is not met in reach_time; arriving later"


class Replanner:
    """Plans from ``x`` at time ``t`` to rest at ``goal`` at time ``arrival``.

    The number of knots is bounded, so an iteration fits in a control step and no thread is needed.
    The plan's positions lead the arm's by half a knot, as semi-implicit Euler has it.
    """

    def __init__(
        self, robot: Robot, dt: float, options: ControlOptions,
        t: float, q: Array, dq: Array, goal: Array, arrival: float,
    ) -> None:  # fmt: skip
        n, self.goal, self.arrival, self._units = robot.n, goal, arrival, robot.survey.units
        affordable = min(max(_WORK * dt / n**2, _FEWEST_KNOTS), _MOST_KNOTS)
        knots = max(int(min(affordable, (arrival - t) / dt + 1e-6)), 1)
        self._knot_time, self._h = t, (arrival - t) / knots
        self._reach = scaled_reach(robot, options, q, goal, self._h)
        self._solver = ReachSolver(knots, n, len(robot.chain) - n)
        self._terms = Dynamics(robot.bodies_for(dt))
        self.policy, self.problem = new_policy(knots, 2 * n, n), ""
        self._begin(t, self._in_plan(q, dq))

    def motion(self, t: float, q: Array, dq: Array) -> Array:
        """Improve the plan if need be. Return its position, velocity and acceleration."""
        n, s = len(q), self._advance(t)
        wanted, x0 = self._between(s)[0], self.policy.x[0].copy()
        offset = (self._in_plan(q, dq) - wanted)[:n]
        astray = np.abs(offset) - LONGEST_DELAY * np.abs(wanted[n:]) > _ASTRAY * self._units
        if astray.any() and self._begun + PERSISTENCE < t < self.arrival - PERSISTENCE:
            x0[:n] += offset  # The measured velocity is left out: if it is late, it would ring.
            self._begin(t, x0)
        if not self._settled:
            self._iterate(x0)
        wanted, ddq = self._between(s)
        return np.array([wanted[:n] - self._h / 2 * wanted[n:], wanted[n:], ddq])

    def effort(self, t: float, q: Array, dq: Array) -> Array:
        """Follow `motion` with the plan's own gains, which stand less delay than PD's."""
        position, velocity, ddq = self.motion(t, q, dq)
        terms = self._terms.update(position, velocity)
        error = self._in_plan(q - position, dq - velocity)
        return terms.M @ ddq + terms.bias + self.policy.K[0, :, : len(error)] @ error

    def _begin(self, t: float, x0: Array) -> None:
        self._begun, self._settled = t, False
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
        return np.concatenate([q + self._h / 2 * dq, dq])

    def _between(self, s: float) -> tuple[Array, Array]:
        """The plan's state ``s`` seconds after its first knot, and its acceleration."""
        n, x = len(self.goal), self.policy.x
        ddq = (x[1, n:] - x[0, n:]) / self._h
        travel = s * (x[0, n:] + (s + self._h) / 2 * ddq)
        return x[0] + np.concatenate([travel, s * ddq]), ddq

    def _iterate(self, x0: Array) -> None:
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
    """Return the problem, with weights scaled so that the options fit any arm."""
    bodies, size, units = robot.bodies_for(h), robot.survey.size, robot.survey.units
    ends = [Dynamics(bodies).update(end, np.zeros(robot.n)) for end in (q, goal)]
    inertia = np.maximum(ends[0].M.diagonal(), ends[1].M.diagonal())
    inertia += of_joints(bodies, "damping") / options.kp**0.5
    penalty = max(options.final_position_weight, 1.0)
    position = h * options.position_weight / size**2
    return Reach(
        bodies,
        np.zeros(2 * robot.n),
        h,
        conformed(Aim(ends[1].frames["origin"][-1].copy(), np.eye(3), goal)),
        Weights(position, 0.0, 0.0, h * options.velocity_weight, h * penalty),
        Weights(0.0, 0.0, options.final_position_weight, options.final_velocity_weight, 0.0),
        h * max(options.effort_weight, 1e-9) * (_REFERENCE_INERTIA / (inertia * units)) ** 2,
        ends[1].gravity,
        _EFFORT_SHARE * robot.effort_limit,
    )
