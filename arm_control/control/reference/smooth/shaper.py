"""The one state that every smooth setpoint comes from, so that none can pass a limit."""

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

_CALM = 0.01  # s: the time constant for a stream, whose jitter is not worth full jerk
_AVERAGING = 0.03  # s more for one that only trembles, which would shake a geared arm loose
_SETTLED = 1e-7  # an error whose removal no difference of samples could show
_LOOKS = 10  # along a way, for whether anything is near it
_LEISURE = 1.5  # times the least time: a reach of least effort then keeps to the limits


class Shaper:
    """Follows a setpoint that moves, and takes the quickest way to one that stands still.

    One that ``optimises`` takes iLQR's way instead.
    """

    def __init__(
        self, robot: Robot, options: ControlOptions, limits: Limits, optimises: bool,
        yields: bool = False,
    ) -> None:  # fmt: skip
        """``yields`` says that the law is a spring."""
        # On servos that drives an ideal arm, which is off its setpoint only when it is held back.
        exact = yields and options.command_interface != EFFORT
        self._behind = (ANGLE_TOLERANCE if exact else KEEPING_UP) * robot.survey.units
        self._robot, self._options, self._optimises = robot, options, optimises
        self._limits, self._planned = limits, limits.planned()
        self._slider = Slider(robot, self._planned)
        self.clock = SpeedScaling()
        """The clock of the times that it is given. Its state has the rates of true time."""
        self.world: World | None = None
        self.state = np.zeros((3, robot.n))
        """The joints' positions, velocities and accelerations, at the last step."""
        self.restart()

    def restart(self) -> None:
        """Begin again from wherever the arm is next found."""
        self._t, self._settled, self.remark = math.nan, False, ""
        self._goal: Array | None = None
        self._way: Curve | SlewedPlan | None = None

    def take_over(self, other: "Shaper") -> None:
        """Carry on from another's state."""
        self.state[:], self._t, self.clock = other.state, other._t, other.clock

    def join(self, t: float, elapsed: float, q: Array, dq: Array, anew: bool = False) -> Array:
        """Return the state, after putting it on the arm if there is none.

        For a motion that begins ``anew``, that is done too if the arm has not kept up.
        """
        if anew and (np.abs(self.state[0] - q) > self._behind).any():
            self.restart()
        if math.isnan(self._t):
            dq = dq * (np.abs(dq) > STILL * self._robot.survey.units).any()  # Else it is noise.
            self.state[:], self._t = (q - elapsed * dq, dq, 0 * q), t - elapsed
        return self.state

    @property
    def ahead(self) -> Array | None:
        """The positions of iLQR's plan, while one is followed."""
        plan = self._way
        return plan.policy.x[:, : self._robot.n].copy() if isinstance(plan, SlewedPlan) else None

    def shape(
        self, t: float, setpoint: Setpoint, motion: Motion, constraints: Constraints | None,
        speed_cap: Array | None = None,
    ) -> Setpoint:  # fmt: skip
        """Return the nearest to a joint setpoint that the limits allow.

        ``speed_cap`` has the joints' speeds that drives which cap their own can bear.
        """
        state, solver, streamed = self.state, motion.solver, motion.streamed
        if setpoint.moving:
            wanted, self._goal, self._way, self.remark = setpoint.motion, None, None, ""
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
        doomed = not setpoint.moving and (motion.problem or (solver and solver.best.contact))
        limits, drift, aside = self._limits, motion.segment.drift, np.zeros(1)
        if constraints and (streamed or doomed):
            wanted, aside = self._slider.slid(wanted, state, constraints)
        if motion.sampled and not (drift and drift.given):
            limits = self._around(setpoint.joints, aside)
        if speed_cap is not None and not waits:
            limits = limits._replace(speed=speed_cap.clip(SLOWEST * limits.speed, limits.speed))
        calm = _CALM * streamed + (_AVERAGING * (1 - drift.steadiness) if drift else 0.0)
        error = track(tuple(limits), wanted, (t - self._t) / self.clock.scale, calm, state)
        planned, self._t = setpoint.moving or self._way is not None, t
        self._settled = not planned and error < _SETTLED and not math.isnan(wanted[0, 0])
        if self._settled:
            state[:] = setpoint.motion
            return setpoint
        moving = planned or np.abs(state[1]).max() > SLIDING
        return Setpoint(state.copy(), setpoint.joints, moving=bool(moving))

    def _around(self, sample: Array, aside: Array) -> Limits:
        """Any sample may be a stream's last, so the joints must stay able to stop near it.

        They may be farther off by as much as an obstacle has turned them ``aside``.
        """
        limits, reach = self._limits, REACH * self._robot.survey.units
        ends = sample + np.minimum(aside, 0) - reach, sample + np.maximum(aside, 0) + reach
        lower, upper = np.clip(ends, limits.lower, limits.upper)
        return limits._replace(lower=lower, upper=upper)

    def _towards(self, t: float, goal: Array, motion: Motion) -> Array:
        if goal is not self._goal:
            self._goal, self._way = goal, self._plan(goal, motion)
        way = self._way
        if isinstance(way, Curve) and t < way.ends:
            return way.at(t)
        if isinstance(way, SlewedPlan) and t < way.arrival:
            return way.motion(t, self.state[0], self.state[1])
        self._way, self.remark = None, ""
        return at_rest(goal)

    def _plan(self, goal: Array, motion: Motion) -> Curve | SlewedPlan | None:
        self.clock.reset()
        robot, options, t, (q, dq, _) = self._robot, self._options, self._t, self.state
        limits = for_line(robot, self._planned, q, goal)
        curve = quickest(t, self.state, at_rest(goal), limits)
        if curve and not dq.any() and self._passes_near(curve):  # It is the line that is checked.
            curve = straight(t, q, goal, limits)
        far, self.remark = np.abs(goal - q).max() > POSITION_TOLERANCE, ""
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
        world, along = self.world, curve.rows(np.linspace(curve.begins, curve.ends, _LOOKS))[0]
        return bool(world and any((world.distances(q) < 2 * world.margins).any() for q in along))
