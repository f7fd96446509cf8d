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
from arm_control.control.laws.mpc_start import Start
from arm_control.control.protection.distance import Barrier
from arm_control.control.records import Setpoint
from arm_control.errors import ArmControlError
from arm_control.geometry.world import TOUCHING, World
from arm_control.maths.arrays import Array, Records
from arm_control.model.dynamics import Dynamics
from arm_control.model.kinematics import of_joints
from arm_control.model.robot import Robot
from arm_control.model.scales import LEAST_SPARE, LONGEST_DELAY, MODEL_ERROR, STILL
from arm_control.planning.costs.avoid import Approach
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
    origin: Start
    """The start of the task, from which the costs count."""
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
    """The collision world, if anything in it moves or costs may lead the arm into it."""
    barrier: Barrier | None
    """What keeps the arm from obstacles, if costs may lead it to them."""

    @property
    def clock(self) -> float:
        """The time at which the plan begins, as the costs count it, in s."""
        return self.t - self.origin.t


class Solved(NamedTuple):
    """A good plan."""

    course: Course
    deviation: Course | None
    """The plan less the setpoints that were foreseen, or None if it follows a function of time."""
    settled: bool
    """Whether the plan is the same as those setpoints."""
    evading: bool = False
    """Whether it gives way to a moving obstacle."""
    hemmed: bool = False
    """Whether it comes as near to something as it may."""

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
        self._horizon = Horizon(robot, knots, spacing, costs)
        self._horizon.begin(0.0, robot.home, np.zeros(robot.n))  # This refuses a faulty cost.
        self._origin: Start | None = None
        self._model = b""  # The bodies that the horizon's model was made from.
        self._ik = LocalIK(robot)
        self.ahead: Array = spacing * np.arange(knots + 2, dtype=np.float64)
        """The times from now, in s, for which a request gives the future."""

    def job(self, request: Request) -> Generator[None, None, Solved]:
        """Solve, as a worker's job of one slice.

        Raises:
            ArmControlError: If the solver diverges, or a user's residual fails.
        """
        yield from ()
        horizon, h, start = self._horizon, self._spacing, request.start
        if request.origin is not self._origin:
            horizon.begin_costs(0.0, request.origin.states)
            self._origin = request.origin
        asked = self._asked(request)
        wanted = self._eased(request, asked, request.last)
        self._surround(request, asked)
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
        evading = horizon.avoiding and moves(request.world)
        if request.targets:
            return Solved(course, None, False, evading, horizon.avoiding)
        settled = (np.abs(points - asked) < _SAME * self._robot.survey.units).all()
        deviation = course_through(request.t, h, points - asked)
        return Solved(course, deviation, bool(settled), evading, horizon.avoiding)

    def _solve(self, request: Request, start: Array, wanted: Array, afresh: bool) -> Array:
        """Return the control points of the best plan from the state ``start``."""
        horizon, h = self._horizon, self._spacing
        first = first_points(start, h)
        q, dq = first[2], (first[2] - first[1]) / h
        if afresh:
            horizon.guess(request.clock + h, q, dq)
        self._pose(request, q, wanted)  # So even a first solve loads the kernel that retraces.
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
        self._relax(bodies, q, wanted[1], velocities)

    def _surround(self, request: Request, asked: Array) -> None:
        """Give the solver the world, and the clearance to keep in each pair.

        Routes and the barrier keep the arm from what stands still, and let it come near to grasp
        or press. So a plan only has not to dodge into such things, unless it has costs. The barrier
        would turn the arm aside with no regard for those, and the plan must leave it nothing to do.
        """
        world, barrier, survey = request.world, request.barrier, self._robot.survey
        if not world:
            self._horizon.set_world(None, request.clock)
            return
        speeds = np.linalg.norm(world.velocities, axis=1)[world.space.pairs[:, 1]]
        berth = np.minimum(_BERTH * speeds, _WIDEST * survey.size)
        passing = speeds > STILL
        standing = ~passing & (np.arange(len(world)) >= world.own)
        kept: Array | float = TOUCHING
        approach = None
        if barrier:
            # Between two knots the arm may cut a corner, by up to half of a stride.
            strides = np.diff(request.last.points if request.last else asked, axis=0)
            stride = survey.size * np.abs(strides / survey.units).max()
            kept = barrier.margins + standing * stride / 2
            approach = Approach(standing, barrier.time, barrier.deceleration)
        margins = np.where(passing, 2 * world.margin + berth, kept)
        self._horizon.set_world(world, request.clock, margin=margins, approach=approach)

    def _relax(self, bodies: Records, q: Array, wanted: Array, velocities: Array) -> None:
        """Set a model for long steps, whose limits hold back neither the start nor the target.

        The solver keeps a little way inside the limits, and a target may lie right on one.
        """
        horizon, n = self._horizon, self._robot.n
        if (model := bodies.tobytes()) != self._model:
            self._model, horizon.bodies = model, bodies.copy()
            # Damping is stepped implicitly.
            horizon.bodies["armature"] += self._spacing * bodies["damping"]
        joints = horizon.bodies[:n]
        slack = ANGLE_TOLERANCE * self._robot.survey.units
        lower, upper = self._robot.limits_from(wanted)
        joints["lower"] = np.minimum(lower - slack, q)
        joints["upper"] = np.maximum(upper + slack, q)
        fastest = np.minimum(np.abs(velocities).max(axis=0), self._robot.speed_limit)
        joints["speed"] = np.maximum(bodies["speed"][:n], fastest / SPEED_SHARE)


def moves(world: World | None) -> bool:
    """Return whether anything in a world visibly moves."""
    if not (world and len(world.movers)):
        return False
    return bool(np.linalg.norm(world.movers["velocity"], axis=1).max() > STILL)
