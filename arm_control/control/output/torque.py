"""The output for drives that take efforts."""

from dataclasses import replace

import numpy as np

from arm_control.control.gains import slew_limits, smooth_slew
from arm_control.control.output.base import Output
from arm_control.control.output.blind import BlindBrake, bearable_gap
from arm_control.control.output.effort_kernel import SCRATCH_ROWS, meet_coupled_constraints, realise
from arm_control.control.output.friction import STICTION
from arm_control.control.output.holding import HoldingEffort
from arm_control.control.records import (
    Command,
    Condition,
    Constraints,
    Estimate,
    Goal,
    Loop,
    Setpoint,
)
from arm_control.maths.arrays import Array, Records
from arm_control.maths.discrete import lowpass_gain, lowpass_input
from arm_control.model.dynamics import Dynamics
from arm_control.model.kinematics import of_joints
from arm_control.model.robot import Robot
from arm_control.model.scales import SIGMAS, STILL
from arm_control.model.tooled import bare_of
from arm_control.planning.timing.limits import Limits, limits_of
from arm_control.settings.vocabulary import ControlOptions

# After this multiple of the usual time between states, an effort is no longer just repeated.
_MISSED = 1.5
# Each joint has this many constraints of its own, for position and speed. Others couple joints.
_OWN_ROWS = 4
# A change of more than this many steps' worth answers a knock or a limit. Delaying it would make
# the arm oscillate.
_SPIKE = 3.0


class TorqueOutput(Output):
    """The output that enforces the limits, compensates friction, and allows for the drives.

    Args:
        robot: The model of the arm.
        dt: The control period, in s.
        options: The controller's settings.
        yields: Whether the law is compliant, so that friction compensation must not stiffen it.
        limits: The kinematic limits of smooth motion, or None for those of the robot and options.
    """

    runs_on = True

    def __init__(
        self,
        robot: Robot,
        dt: float,
        options: ControlOptions,
        yields: bool = False,
        limits: Limits | None = None,
    ) -> None:
        self.period = dt
        self._limit = robot.effort_limit
        self._lag = options.lag_compensation
        self._still = STILL * robot.survey.units
        self._slew = slew_limits(robot, options)
        self._adapting = options.adapt
        self._trims = self._slew is None and options.reference == "smooth"
        if self._trims:
            self._slew = np.full(robot.n, smooth_slew(robot, limits or limits_of(robot, options)))
        self._yields = yields
        self._smooth = options.reference == "smooth"
        self._knows_drives = options.adapt or bool(robot.bodies["friction"].any())
        self._drives = Dynamics(bare_of(robot).uncalibrated().bodies)
        self._support = self._set_support = float(options.drives_add_gravity)
        self._plain = not (self._lag or self._slew is not None or self._support)
        self.restart()

    def restart(self, warm: bool = False) -> None:
        """Forget the last command."""
        n = len(self._limit)
        self._epoch = -1
        self._stiction = np.zeros(n, STICTION)
        self._expected = np.zeros(n)
        self._wanted = np.zeros(n)
        self._own = self._stiction, self._expected, self._wanted, np.zeros((SCRATCH_ROWS + n, n))
        self.command = Command(None, np.zeros(n), self._expected, self._wanted)
        self._lagged = self.command.applied  # The efforts sent, low-passed by the drives' lag.
        self._dq = np.zeros(n)
        self.blind = None
        self._unseen_for = 0.0  # The time since the last state, in s.
        self._held_for = 0.0  # The part of that time for which the arm kept accelerating, in s.
        self._cruise: Array | None = None  # The efforts that keep the speed, once states are late.
        self._held = HoldingEffort(self._still / STILL)
        self._condition = Condition()
        self._told: tuple[object, ...] = (None,) * 4  # What `_choose_help` last went by.

    def sample(self) -> Array:
        """Return the last step's efforts."""
        return self.command.sent.copy()  # type: ignore[union-attr]

    @property
    def resting(self) -> bool:
        """Whether the arm stands still, so that holding it up is enough."""
        return self.blind.finished if self.blind else bool((np.abs(self._dq) < self._still).all())

    def take_over(self, other: "TorqueOutput") -> None:
        """Carry on from another output's last command."""
        self._stiction[:], self._expected[:], self._wanted[:] = other._own[:3]
        self.command = replace(other.command, expected=self._expected, wanted=self._wanted)
        self._lagged = other.command.applied if other._plain else other._lagged
        self._dq = other._dq
        self.blind = other.blind
        self._unseen_for = other._unseen_for
        self._held = other._held
        if other._set_support == self._set_support:
            self._support = other._support

    def update(
        self,
        estimate: Estimate,
        condition: Condition,
        goal: Goal,
        setpoint: Setpoint,
        asked: Array,
        constraints: Constraints,
    ) -> Command:
        """Turn what the law has ``asked`` for, plus the load to carry, into a command."""
        loop, kind = estimate.loop, (setpoint.moving, setpoint.wrench is None)
        told = self._told
        if not (condition is told[0] and goal is told[1] and loop is told[2] and kind == told[3]):
            self._choose_help(condition, goal, loop, setpoint)
            self._told = condition, goal, loop, kind
        rows, most, drift, _, rate = constraints
        terms, dq, load = estimate.dynamics.terms, estimate.dq, estimate.load
        u = np.empty(len(asked))
        table = (rows, most, drift, rate)
        coupled = -1
        if len(most) != _OWN_ROWS * len(u):
            coupled = meet_coupled_constraints(terms, table, dq, load, asked, u, self._own[3])
            asked = u
        held_by, saturated, finite = realise(
            terms,
            estimate.joints,
            table,
            self._settings,
            estimate.elapsed,
            dq,
            load,
            asked,
            coupled,
            u,
            self._own,
        )
        self._dq = dq
        if self._unseen_for or self.blind:
            self.blind = self._cruise = None
            self._unseen_for = self._held_for = 0.0
        if estimate.support and self._plain:
            self._plain = False
            self._lagged = self.command.applied
        self._support = self._set_support + estimate.support
        sent, applied = (u, u) if self._plain else self._for_drives(u, estimate)
        if condition is not self._condition:  # The monitor's rate is often enough.
            self._condition = condition
            self._note_holding(estimate, goal, setpoint, sent)
        self.command = Command(
            sent, applied, self._expected, self._wanted, held_by, saturated, finite
        )
        return self.command

    def bridge(self, bodies: Records, last: Estimate, elapsed: float) -> Array:
        """Repeat the last efforts for a state or two. Then gain no more speed, and soon brake."""
        before = self.sample()
        gap = self._unseen_for + elapsed
        self._unseen_for = gap
        if self._cruise is None:
            self._held_for += elapsed
        if self.blind or gap >= bearable_gap(self.period):
            if not self.blind:
                dq = last.dq + self._held_for * self._expected
                q = last.q + gap * dq
                elapsed = 0.0
                self.blind = BlindBrake(bodies, q, dq, self._limit)
            u = self.blind.effort(elapsed, self.period) + self.holding(bodies, self.blind.q)
        elif gap < _MISSED * max(self.period, last.elapsed):
            return before
        else:
            driving = last.dynamics.M @ self._expected
            if self._cruise is None and driving @ last.dq > 0:
                self._cruise = before - driving
            u = before if self._cruise is None else self._cruise
        if self._slew is not None and not self._trims:
            u = before + _within(u - before, self._slew * self.period)
        self.command.sent = np.clip(u, -self._limit, self._limit)
        return self.sample()

    def holding(self, bodies: Records, q: Array) -> Array:
        """Return what holds an arm up at ``q``, with no feedback, less what the drives add."""
        needed = np.nan_to_num(Dynamics(bodies).update(q, 0 * q).gravity)
        limit = self._limit
        needed = np.clip(needed + of_joints(bodies, "effort_offset"), -limit, limit)
        return np.asarray(np.clip(needed - self._added(q), -limit, limit))

    def as_held(self, q: Array, holding: Array) -> Array:
        """Return the model's ``holding`` efforts, corrected by those that held the arm at ``q``."""
        return self._held.corrected(q, holding)

    def _choose_help(
        self, condition: Condition, goal: Goal, loop: Loop, setpoint: Setpoint
    ) -> None:
        """Choose the kernel's `friction.Settings`, which seldom change."""
        if goal.epoch != self._epoch:
            self._epoch = goal.epoch
            self._stiction["overshoots"] = 0
            if not self._knows_drives:
                self._stiction["effort"] *= 0.0
        # Friction is not compensated in contact, nor once a compliant arm has arrived, since what
        # moves it then is a hand.
        soft, arrived = self._yields, condition.arrived
        cancels = not (
            condition.contact or condition.led or condition.collided or (soft and arrived)
        )
        unsticks = cancels and setpoint.wrench is None
        unsticks = unsticks and not (soft and (setpoint.moving or not self._knows_drives))
        hurries = self._smooth and setpoint.moving
        gains = loop.gains.kp, loop.gains.kv, float(loop.bandwidth_scale)
        self._settings = (*gains, self._adapting, cancels, unsticks, arrived, hurries)

    def _note_holding(
        self, estimate: Estimate, goal: Goal, setpoint: Setpoint, sent: Array
    ) -> None:
        """Sample the efforts, unless they strain towards a goal, press, or resist a hand."""
        condition, joints = self._condition, estimate.joints
        strains = not condition.near and (goal.task is not None or self._yields)
        touches = condition.contact or condition.collided or setpoint.wrench is not None
        if strains or touches:
            self._held.clear()
        else:
            still = (np.abs(joints["smooth"]) < self._still + SIGMAS * joints["noise"]).all()
            self._held.add(estimate.q, sent, bool(still))

    def _added(self, q: Array) -> Array:
        """Return the gravity compensation that the drives add by themselves at ``q``."""
        if not self._support:
            return np.zeros(len(q))
        return self._support * np.nan_to_num(self._drives.update(q, np.zeros(len(q))).gravity)

    def _for_drives(self, u: Array, estimate: Estimate) -> tuple[Array, Array]:
        """Allow for added gravity, lag and the effort's rate. Return what is sent, and applied."""
        before = self.command.sent
        period = estimate.elapsed or self.period
        slew = None if self._lag or self._support else self._slew
        if not (slew is None or before is None) and (np.abs(u - before) <= slew * period).all():
            self._lagged = u
            return u, u
        added = self._added(estimate.q)
        limit = self._limit
        if before is None:
            holding = np.clip(np.nan_to_num(estimate.dynamics.gravity), -limit, limit)
            before = self._lagged = np.clip(holding - added, -limit, limit)
        gain = lowpass_gain(self._lag, period)
        change = lowpass_input(self._lagged, u - added, gain) - self._lagged
        room = np.maximum(limit - np.sign(change) * (self._lagged + added), 0.0)
        u = self._lagged + _within(change, room)
        if self._slew is not None:
            urgent = self._trims and (np.abs(u - before) > _SPIKE * self._slew * period).any()
            if not urgent:
                u = before + _within(u - before, self._slew * period)
        sent = np.clip(u, -limit, limit)
        self._lagged = self._lagged + gain * (sent - self._lagged)
        return sent, self._lagged + added


def _within(change: Array, room: Array) -> Array:
    """Scale a change down as a whole to fit ``room``.

    Clipping a joint would fling a lighter one.
    """
    size = np.abs(change)
    over = size > room + 1e-12
    return change * (room[over] / size[over]).min() if over.any() else change
