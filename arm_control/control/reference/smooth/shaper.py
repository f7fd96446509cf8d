"""The jerk-limited state that every smooth setpoint comes from, so that none can pass a limit."""

import math

import numpy as np

from arm_control.control.records import Constraints, Setpoint
from arm_control.control.reference.motions.motion import Motion, rest_at
from arm_control.control.reference.smooth.sliding import Slider
from arm_control.control.reference.speed_scaling import SLOWEST, SpeedScaling
from arm_control.control.reference.stream import REACH
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.scales import KEEPING_UP, SLIDING, STILL
from arm_control.planning.ik.search import ANGLE_TOLERANCE, POSITION_TOLERANCE
from arm_control.planning.ilqr.replanner import LATE
from arm_control.planning.ilqr.slewed_plan import SlewedPlan
from arm_control.planning.timing.curves import Curve, at_rest, for_line, quickest, straight
from arm_control.planning.timing.limits import Limits, effort_rates
from arm_control.planning.timing.tracking import track
from arm_control.settings.vocabulary import EFFORT, ControlOptions

# A stream is followed with this time constant, in s, since its jitter is not worth full jerk.
_CALM = 0.01
# This time, in s, is added for a stream that only trembles, which would shake a geared arm loose.
_AVERAGING = 0.03
# An error this small can be removed with no trace in any difference of samples.
_SETTLED = 1e-7
# A path is checked at this many points for whether anything is near it.
_LOOKS = 10
# At this multiple of the least time, a reach of least effort keeps to the limits.
_LEISURE = 1.5


class Shaper:
    """A filter that follows a moving setpoint, and takes the quickest path to a fixed one.

    Args:
        robot: The model of the arm.
        options: The controller's settings.
        limits: The limits of speed, acceleration and jerk.
        optimises: Whether to take iLQR's path instead of the quickest.
        yields: Whether the law is compliant.
    """

    def __init__(
        self,
        robot: Robot,
        options: ControlOptions,
        limits: Limits,
        optimises: bool,
        yields: bool = False,
    ) -> None:
        # On servos, a compliant law drives an ideal arm, which leaves its setpoint only if held.
        exact = yields and options.command_interface != EFFORT
        self._behind = (ANGLE_TOLERANCE if exact else KEEPING_UP) * robot.survey.units
        self._robot, self._options, self._optimises = robot, options, optimises
        self._limits = limits
        self._planned = limits.planned()
        self._slider = Slider(robot, self._planned)
        self.clock = SpeedScaling()
        """The scaled clock of the times that the shaper is given.

        `state` has rates in true time.
        """
        self.world: World | None = None
        self.state = np.zeros((3, robot.n))
        """The joints' positions, velocities and accelerations, at the last step."""
        self.restart()

    def restart(self) -> None:
        """Begin again from wherever the arm is next found."""
        self._t = math.nan
        self._settled = False
        self.remark = ""
        self._goal: Array | None = None
        self._way: Curve | SlewedPlan | None = None

    def take_over(self, other: "Shaper") -> None:
        """Carry on from another shaper's state."""
        self.state[:] = other.state
        self._t = other._t
        self.clock = other.clock

    def join(self, t: float, elapsed: float, q: Array, dq: Array, anew: bool = False) -> Array:
        """Return the state, shape (3, n), after starting it from the arm's if there is none.

        Args:
            t: The time, in s.
            elapsed: The time since the last step, in s.
            q: The arm's joint positions, in rad or m, shape (n,).
            dq: The arm's joint velocities, in rad/s or m/s, shape (n,).
            anew: Whether a new motion begins. The state then also restarts if the arm has not kept
                up.
        """
        if anew and (np.abs(self.state[0] - q) > self._behind).any():
            self.restart()
        if math.isnan(self._t):
            if not (np.abs(dq) > STILL * self._robot.survey.units).any():
                dq = 0 * dq  # Such small velocities are noise.
            self.state[:] = (q - elapsed * dq, dq, 0 * q)
            self._t = t - elapsed
        return self.state

    @property
    def ahead(self) -> Array | None:
        """The positions of iLQR's plan, while one is followed."""
        plan = self._way
        return plan.policy.x[:, : self._robot.n].copy() if isinstance(plan, SlewedPlan) else None

    def future(self, times: Array) -> Array | None:
        """Return the positions at some coming times on the path to a fixed goal, or None."""
        return np.asarray(self._way.rows(times)[0]) if isinstance(self._way, Curve) else None

    def shape(
        self,
        t: float,
        setpoint: Setpoint,
        motion: Motion,
        constraints: Constraints | None,
        speed_cap: Array | None = None,
    ) -> Setpoint:
        """Return the setpoint that is nearest to the given one within the limits.

        Args:
            t: The time by `clock`, in s.
            setpoint: The motion's setpoint, in joint space.
            motion: The motion that gave it.
            constraints: The last step's constraints, along which a stream slides.
            speed_cap: The joint speeds that drives which cap their own can reach, shape (n,).
        """
        state = self.state
        solver, streamed = motion.solver, motion.streamed
        if setpoint.moving:
            wanted = setpoint.motion
            self._goal = None
            self._way = None
            self.remark = ""
        elif self._settled and solver and not solver.done:  # The goal may yet be another.
            self._t = t
            return rest_at(state[0].copy())
        elif self._settled and setpoint.joints is self._goal:
            self._t = t
            return setpoint
        else:
            wanted = self._towards(t, setpoint.joints, motion)
        waits = not (streamed or motion.sampled)  # A stream's own time does not wait for the arm.
        wanted = self.clock.scaled(wanted, speed_cap if waits else None)
        infeasible = not setpoint.moving and (motion.problem or (solver and solver.best.contact))
        limits = self._limits
        drift = motion.segment.drift
        aside = np.zeros(1)
        if constraints and (streamed or infeasible) and not motion.slides:
            wanted, aside = self._slider.slid(wanted, state, constraints, solver is not None)
        if motion.sampled and not (drift and drift.given):
            limits = self._around(setpoint.joints, aside)
        if speed_cap is not None and not waits:
            limits = limits._replace(speed=speed_cap.clip(SLOWEST * limits.speed, limits.speed))
        calm = _CALM if streamed else 0.0
        if drift:
            # A joint that saturates falls out of step with the others, and takes the tip where no
            # sample was. So larger jitter is averaged for longer, though not so long as to lag far.
            jitter = np.nan_to_num(wanted[0] - state[0])  # A sliding stream has no position.
            gentle = math.sqrt((np.abs(jitter) / limits.acceleration).max())
            calm += min(max(gentle, _AVERAGING), 2 * _AVERAGING) * (1 - drift.steadiness)
        error = track(tuple(limits), wanted, (t - self._t) / self.clock.scale, calm, state)
        planned = setpoint.moving or self._way is not None
        self._t = t
        self._settled = not planned and error < _SETTLED and not math.isnan(wanted[0, 0])
        if self._settled:
            state[:] = setpoint.motion
            return setpoint
        moving = planned or np.abs(state[1]).max() > SLIDING
        return Setpoint(state.copy(), setpoint.joints, moving=bool(moving))

    def _around(self, sample: Array, aside: Array) -> Limits:
        """Return limits that keep the joints able to stop near a sample, which may be the last.

        The joints may be farther off by as much as an obstacle has turned them ``aside``.
        """
        limits = self._limits
        reach = REACH * self._robot.survey.units
        ends = sample + np.minimum(aside, 0) - reach, sample + np.maximum(aside, 0) + reach
        lower, upper = np.clip(ends, limits.lower, limits.upper)
        return limits._replace(lower=lower, upper=upper)

    def _towards(self, t: float, goal: Array, motion: Motion) -> Array:
        """Return the wanted state on the path to a fixed goal, planning the path if need be."""
        if goal is not self._goal:
            self._way = self._plan(goal, motion)
            self._goal = goal
        way = self._way
        if isinstance(way, Curve) and t < way.ends:
            return way.at(t)
        if isinstance(way, SlewedPlan) and t < way.arrival:
            return way.motion(t, self.state[0], self.state[1])
        self._way = None
        self.remark = ""
        return at_rest(goal)

    def _plan(self, goal: Array, motion: Motion) -> Curve | SlewedPlan | None:
        """Plan from the state to rest at a goal: the quickest curve, or else iLQR's plan."""
        self.clock.reset()
        robot, options, t = self._robot, self._options, self._t
        q, dq, _ = self.state
        limits = for_line(robot, self._planned, q, goal)
        curve = quickest(t, self.state, at_rest(goal), limits)
        if curve and not dq.any() and self._passes_near(curve):  # The router checks only the line.
            curve = straight(t, q, goal, limits)
        far = np.abs(goal - q).max() > POSITION_TOLERANCE
        self.remark = ""
        if not (self._optimises and curve and far and motion.free_way and not motion.sampled):
            return curve
        arrival = t + max(options.reach_time, _LEISURE * (curve.ends - t))
        plan = SlewedPlan(
            robot, options, effort_rates(robot, options), t, q.copy(), dq.copy(), goal, arrival
        )
        if plan.arrival > t + options.reach_time + 1e-9:
            self.remark = f"{LATE}, to keep to the limits"
        return plan

    def _passes_near(self, curve: Curve) -> bool:
        """Return whether a curve comes within twice the margin of anything."""
        world = self.world
        along = curve.rows(np.linspace(curve.begins, curve.ends, _LOOKS))[0]
        return bool(world and any((world.distances(q) < 2 * world.margins).any() for q in along))
