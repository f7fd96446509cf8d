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
from arm_control.geometry.world import TOUCHING, World
from arm_control.maths.arrays import Array, Records
from arm_control.model.dynamics import Dynamics
from arm_control.model.kinematics import of_joints
from arm_control.model.robot import Robot
from arm_control.model.scales import LEAST_SPARE, LONGEST_DELAY, MODEL_ERROR, STILL
from arm_control.planning.costs.cost import Cost
from arm_control.planning.ik.search import ANGLE_TOLERANCE, Directions
from arm_control.planning.ilqr.horizon import Horizon
from arm_control.planning.target import Target

ITERATIONS = 3
"""A solve takes at most this many iterations, as the next one goes on from it."""
# The plan's ω is this share of the feedback's, so that feedback can keep the arm on it.
_PACE = 0.6
# A moving obstacle is given the room that it covers in this time, in s, as it is seen late.
_BERTH = 2 * LONGEST_DELAY
# That room is at most this share of the arm's size. To seek more would only fling the arm about.
_WIDEST = 0.1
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
    evading: bool = False
    """Whether it gives way to a moving obstacle."""

    def detached(self) -> "Solved":
        """Return the plan to be followed as it stands, whatever the setpoint does."""
        return self._replace(deviation=None, settled=False)


class Solver:
    """The workspace of one controller's solves, of which only one may run at a time.

    Args:
        robot: The model of the arm.
        knots: The number of steps in the horizon.
        spacing: The length of a step, in s.
        costs: The user's costs.

    Raises:
        ArmControlError: If a cost does not fit the robot, or fails at its home position.
    """

    def __init__(self, robot: Robot, knots: int, spacing: float, costs: tuple[Cost, ...]) -> None:
        self._robot, self._spacing, self._has_costs = robot, spacing, bool(costs)
        self._horizon = Horizon(robot, knots, spacing, costs, tailored=False)
        self._horizon.begin(0.0, robot.home, np.zeros(robot.n))  # This refuses a faulty cost.
        self._ik = LocalIK(robot)
        self.ahead: Array = spacing * np.arange(knots + 2)
        """The times from now, in s, for which a request gives the future."""

    def job(self, request: Request) -> Generator[None, None, Solved]:
        """Solve, as a worker's job of one slice.

        Raises:
            ArmControlError: If the solver diverges, or a user's residual fails.
        """
        yield from ()
        horizon, h, start = self._horizon, self._spacing, request.start
        asked = self._asked(request)
        wanted = self._eased(request, asked, request.last)
        points = self._solve(request, start, wanted, request.last is None)
        if request.last is None and not request.setpoint.moving and np.abs(start[1]).max() < STILL:
            # From rest, the plan's first acceleration need not be ramped up to. The arm then sets
            # off sooner, and estimation can time the loop's delay by the sharp command.
            launch = np.array([start[0], start[1], np.diff(points[1:4], 2, axis=0)[0] / h**2])
            points = self._solve(request, launch, wanted, False)
        elif wanted is not asked and (request.targets or request.setpoint.moving):
            # The posture that the costs want moves too, and one round a knot would lag behind it.
            wanted = self._eased(request, asked, Course(request.t, h, points))
            points = self._solve(request, start, wanted, False)
        course = course_through(request.t, h, points)
        if request.targets:
            return Solved(course, None, False, horizon.avoiding)
        settled = (np.abs(points - asked) < _SAME * self._robot.survey.units).all()
        deviation = course_through(request.t, h, points - asked)
        return Solved(course, deviation, bool(settled), horizon.avoiding)

    def _solve(self, request: Request, start: Array, wanted: Array, afresh: bool) -> Array:
        """Return the control points of the best plan from the state ``start``."""
        horizon, h = self._horizon, self._spacing
        first = first_points(start, h)
        q, dq = first[2], (first[2] - first[1]) / h
        self._pose(request, q, wanted)
        if afresh:
            horizon.begin(request.clock + h, q, dq)
        if not horizon.solve(request.clock + h, q, dq, ITERATIONS):
            raise ArmControlError("the solver diverged")
        return np.vstack([first[:2], horizon.x[:, : len(q)]])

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

    def _eased(self, request: Request, asked: Array, last: Course | None) -> Array:
        """Return the reference, with any freedom that the tip's task leaves given to the costs.

        Otherwise the posture that inverse kinematics happened to choose would pull against them.
        The reference takes the posture nearest to the ``last`` plan's that does the same task.
        """
        directions = request.directions
        if not (self._has_costs and directions and last):
            return asked
        if request.targets or request.setpoint.moving:
            knots = np.arange(len(asked)) + round((request.t - last.begins) / self._spacing)
            return self._ik.nearest(asked, last.points.take(knots, 0, mode="clip"), directions)
        end = last.points.take([len(asked) - 1], 0, mode="clip")
        return np.broadcast_to(self._ik.nearest(asked[-1:], end, directions), asked.shape)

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
        horizon.set_world(world, request.clock, margin=_margins(world) if world else None)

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


def passing(world: World | None) -> World | None:
    """Return a copy of a world for a request, or None if nothing in it visibly moves."""
    if not (world and len(world.movers)):
        return None
    return world.copy() if np.linalg.norm(world.movers["velocity"], axis=1).max() > STILL else None


def _margins(world: World) -> Array:
    """Return the clearance for a plan to keep in each pair, in m.

    Routes and the barrier keep the arm from what stands still, and let it come near to grasp or
    press. A plan only has not to dodge into such things.
    """
    speeds = np.linalg.norm(world.velocities, axis=1)[world.space.pairs[:, 1]]
    berth = np.minimum(_BERTH * speeds, _WIDEST * world.robot.survey.size)
    return np.where(speeds > STILL, 2 * world.margin + berth, TOUCHING)
