"""One solve of model-predictive control, which may run on another thread than the loop's.

The solver minimises the user's costs, the nearness of moving obstacles, and

    ∫ |q - q*|² + 2 |dq - dq*|² / ω² + |ddq - ddq*|² / ω⁴ dt

where a star marks the reference. Left alone, a deviation thus dies away critically damped at ω.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from arm_control.control.approach import SPEED_SHARE, Gains, approach_velocity
from arm_control.control.laws.mpc_course import Course, course_through, first_points
from arm_control.control.laws.mpc_preview import LocalIK, setpoint_points, without_jumps
from arm_control.control.records import Setpoint
from arm_control.errors import ArmControlError
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array, Records
from arm_control.model.dynamics import Dynamics
from arm_control.model.kinematics import of_joints
from arm_control.model.robot import Robot
from arm_control.model.scales import LEAST_SPARE, MODEL_ERROR
from arm_control.planning.costs.cost import Cost
from arm_control.planning.ik.search import ANGLE_TOLERANCE, Directions
from arm_control.planning.ilqr.horizon import Horizon
from arm_control.planning.target import Target

ITERATIONS = 3
"""A solve takes at most this many iterations, as the next one goes on from it."""
# The plan's ω is this share of the feedback's, so that feedback can keep the arm on it.
_PACE = 0.75
# A moving obstacle is passed at this multiple of the collision margin, as it is seen only roughly.
_BERTH = 4.0
# A plan that stays this near to its reference, in rad, is the same thing to an arm.
_SAME = 1e-4


class Request(NamedTuple):
    """All that a solve needs to know. Nothing in it is shared with the control loop."""

    t: float
    """The time at which the plan begins, in s."""
    clock: float
    """That time as the costs count it, in s."""
    start: Array
    """The position, velocity and acceleration to begin with, shape (3, n)."""
    setpoint: Setpoint
    future: Array | None
    """The motion's own joint positions now and at each later knot, if it knows them."""
    targets: list[Target]
    """The targets for those times if they come from a function, in place of the setpoint."""
    directions: Directions | None
    """The directions of the tip that count, or None if each joint does."""
    last: Course | None
    """The plan to go on from, or None to start afresh."""
    bodies: Records
    load: Array
    gains: Gains
    world: World | None
    """The collision world, if anything in it moves."""


class Solved(NamedTuple):
    """A good plan."""

    course: Course
    deviation: Course | None
    """The plan less the setpoints that were foreseen, or None if it follows a function of time."""
    settled: bool
    """Whether the plan is the same as those setpoints."""


class Solver:
    """The workspace of one controller's solves, of which only one may run at a time.

    Args:
        robot: The model of the arm.
        knots: The number of steps in the horizon.
        spacing: The length of a step, in s.
        costs: The user's costs.
    """

    def __init__(self, robot: Robot, knots: int, spacing: float, costs: tuple[Cost, ...]) -> None:
        self._robot, self._spacing, self._has_costs = robot, spacing, bool(costs)
        self._horizon = Horizon(robot, knots, spacing, costs, tailored=False)
        self._ik = LocalIK(robot)
        self.ahead = spacing * np.arange(knots + 2)
        """The times from now, in s, for which a request gives the future."""

    def job(self, request: Request) -> Generator[None, None, Solved]:
        """Solve, as a worker's job of one slice.

        Raises:
            ArmControlError: If the solver diverges, or a user's residual fails.
        """
        yield from ()
        horizon, h, n = self._horizon, self._spacing, self._robot.n
        first = first_points(request.start, h)
        q, dq = first[2], (first[2] - first[1]) / h
        asked = self._asked(request)
        self._pose(request, q, self._eased(request, asked))
        if request.last is None:
            horizon.begin(request.clock + h, q, dq)
        if not horizon.solve(request.clock + h, q, dq, ITERATIONS):
            raise ArmControlError("the solver diverged")
        points = np.vstack([first[:2], horizon.x[:, :n]])
        course = course_through(request.t, h, points)
        if request.targets:
            return Solved(course, None, False)
        settled = (np.abs(points - asked) < _SAME * self._robot.survey.units).all()
        return Solved(course, course_through(request.t, h, points - asked), bool(settled))

    def _asked(self, request: Request) -> Array:
        """Return the control points of the motion that the arm is asked to make."""
        if not request.targets:
            count = len(self.ahead) + 1
            return setpoint_points(request.setpoint, request.future, self._spacing, count)
        points = self._ik.through(request.targets, request.setpoint.joints)
        # A B-spline cuts inside its control points by a sixth of their second difference.
        bends = np.diff(without_jumps(np.diff(points, axis=0)), axis=0)
        points = points - np.vstack([bends[0], bends, bends[-1]]) / 6
        return np.vstack([2 * points[0] - points[1] + bends[0], points])

    def _eased(self, request: Request, asked: Array) -> Array:
        """Return the reference, with any freedom that the tip's task leaves given to the costs.

        Otherwise the posture that inverse kinematics happened to choose would pull against them.
        """
        last, directions = request.last, request.directions
        if not (self._has_costs and directions and last):
            return asked
        passed = round((request.t - last.begins) / self._spacing)
        seeds = last.points[np.minimum(np.arange(len(asked)) + passed, len(asked) - 1)]
        if request.targets or request.setpoint.moving:
            return self._ik.nearest(asked, seeds, directions)
        return np.broadcast_to(self._ik.nearest(asked[-1:], seeds[-1:], directions), asked.shape)

    def _pose(self, request: Request, q: Array, wanted: Array) -> None:
        """Give the solver its problem: to follow the ``wanted`` control points from ``q`` on."""
        horizon, h, n = self._horizon, self._spacing, len(q)
        reference, units = horizon.reference, self._robot.survey.units
        bodies = request.bodies
        terms = Dynamics(bodies).update(q, np.zeros(n))
        steps = np.diff(wanted[1:], axis=0)
        velocities = (without_jumps(steps) if request.targets else steps) / h

        # From far off, the reference closes in no faster than the speed limits allow.
        gap, speed = q - wanted[2], np.empty(n)
        hurried = request.gains._replace(kp=request.gains.kv / h)
        approach_velocity(terms.terms, tuple(hurried), q, wanted[2], speed)
        closing = np.abs(speed).max() / (np.abs(gap).max() + 1e-300)
        left = np.maximum(1 - closing * self.ahead[:-1], 0.0)
        reference.state[:, :n] = wanted[2:] + np.outer(left, gap)
        reference.state[:, n:] = velocities
        reference.acceleration[:] = np.diff(velocities, axis=0) / h

        omega = _PACE * min(request.gains.kp**0.5, 2 * request.gains.kp / request.gains.kv)
        weights = 1 / units**2
        reference.state_weights[:] = h * np.concatenate([weights, 2 * weights / omega**2])
        # The last knot bears the cost of all that would follow, as the Riccati equation gives it.
        reference.state_weights[-1] = np.concatenate([weights, weights / omega**2]) * 2 / omega
        reference.acceleration_weights[:] = h * weights / omega**4

        # The plan leaves some effort to feedback. If a joint cannot even hold the arm up, it is
        # the drive that shows it, and the monitor that says so.
        limit = self._robot.effort_limit
        usable = (1 - MODEL_ERROR) * limit - of_joints(bodies, "friction") - np.abs(request.load)
        horizon.effort_limit[:] = np.maximum(usable, np.abs(terms.gravity) + LEAST_SPARE * limit)
        horizon.bodies = self._relaxed(bodies, q, wanted[1], velocities)
        world = request.world
        horizon.set_world(world, request.clock, margin=world and _BERTH * world.margin)

    def _relaxed(self, bodies: Records, q: Array, wanted: Array, velocities: Array) -> Records:
        """Return a model for long steps, whose limits hold back neither the start nor the target.

        The solver keeps a little way inside the limits, and a target may lie right on one.
        """
        joints = bodies[: self._robot.n]
        slack = ANGLE_TOLERANCE * self._robot.survey.units
        lower, upper = self._robot.limits_from(wanted)
        joints["lower"] = np.minimum(lower - slack, q)
        joints["upper"] = np.maximum(upper + slack, q)
        fastest = np.minimum(np.abs(velocities).max(axis=0), self._robot.speed_limit)
        joints["speed"] = np.maximum(joints["speed"], fastest / SPEED_SHARE)
        bodies["armature"] += self._spacing * bodies["damping"]  # Damping is stepped implicitly.
        return bodies
