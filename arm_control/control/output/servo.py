"""The output for drives that close their own loop: on positions, on velocities, or in MIT mode."""

import numpy as np

from arm_control.control.output.base import Output
from arm_control.control.output.playback import Playback
from arm_control.control.output.timeline import PositionClock, Timeline, VelocityClock
from arm_control.control.output.torque import TorqueOutput
from arm_control.control.records import Command, Condition, Constraints, Estimate, Goal, Setpoint
from arm_control.maths.arrays import Array, Records
from arm_control.model.chain import Payload
from arm_control.model.dynamics import Dynamics
from arm_control.model.kinematics import of_joints
from arm_control.model.robot import Robot
from arm_control.model.scales import KEEPING_UP, LONGEST_DELAY, STILL
from arm_control.planning.timing.limits import Limits
from arm_control.planning.timing.tracking import track
from arm_control.settings.vocabulary import MIT, VELOCITY, ControlOptions

# Motions are planned for this fraction of the jerk limit, and for its square root of the
# acceleration limit. The rest is for catching up.
_ROOM = 0.8
# Full acceleration takes at least this many steps. The ideal arm cannot follow a steeper ramp.
_RAMP = 5
# Motions are planned for this fraction of the speed limit, since a servo overshoots, and faults on
# overspeed.
_SPEED = 0.95
# Commands that are played as trajectories catch up at this fraction of the speed limit. The rest is
# for the change from one trajectory to the next.
_PLAYED_SPEED = (1 + _SPEED) / 2
# A trajectory guesses at the motion for no longer than this, in s, before it brakes.
_LONGEST_GUESS = LONGEST_DELAY / 2
# The ideal arm makes up for this much lateness, in s. More would count as a loss of the states.
_MADE_UP = 2 * LONGEST_DELAY / 3
# A velocity loop may have integrated this much error, in rad, and still push with it.
_WIND_UP = 0.02
# Within this error, in rad, the commands have caught up. It is about a reach's tolerance, 1 mm.
_CAUGHT_UP = 1e-3
# An arm that is farther off its path than this, in rad, is not where its plan is free.
_OVERRUN = KEEPING_UP / 3
# The largest sag to correct, in rad. A MIT drive with no feed-forward sags by tens of degrees.
_LARGEST_SAG = 1.0


def planned_for_servos(limits: Limits, dt: float) -> Limits:
    """Return the limits for the ideal arm's motions, which a command must be able to follow."""
    return limits._replace(
        speed=_SPEED * limits.speed,
        acceleration=_ROOM**0.5 * limits.acceleration,
        jerk=np.minimum(_ROOM * limits.jerk, limits.acceleration / (_RAMP * dt)),
    )


def _coasting(state: Array, jerk: Array) -> Array:
    """Return the velocities at each moment that a joint has ramped its acceleration to zero."""
    _, dq, ddq = state
    ends = np.abs(ddq) / jerk
    t = np.minimum(np.sort(ends)[:, None], ends)
    return np.asarray(dq + t * (ddq - np.sign(ddq) * jerk * t / 2))


class ServoOutput(Output):
    """The output that applies efforts to the ideal arm, and leads the drives after that arm.

    Whatever the law or the world does to the ideal arm, the commands come from one jerk-limited
    state, and so keep within every limit.

    Args:
        robot: The ideal arm.
        real: The model of the real arm, which gives MIT mode's feed-forward effort.
        dt: The ideal arm's step, in s.
        options: The controller's settings.
        limits: The kinematic limits of the commands.
    """

    def __init__(
        self, robot: Robot, real: Robot, dt: float, options: ControlOptions, limits: Limits
    ) -> None:
        self._interface = options.command_interface
        self._limits = limits
        self._real = real
        self._adds_gravity = options.drives_add_gravity
        self._model = Dynamics(real.bodies)
        self._dt = dt
        self._ideal = TorqueOutput(robot, dt, ControlOptions())
        self.runs_on = self._interface == VELOCITY
        self.overrun: Array | None = None
        """How far a late period has just carried the joints off their path, if that is too far."""
        self._clock = VelocityClock() if self.runs_on else PositionClock()
        self.playing: Playback | None = None
        """The last trajectory that was sent, if the drives play trajectories."""
        self.restart()

    @property
    def period(self) -> float:  # type: ignore[override]
        """The measured time between commands, in s."""
        return self._clock.period.steps * self._dt

    def restart(self, warm: bool = False) -> None:
        """Have the next command be where the arm stands, unless ``warm`` says to go on."""
        if warm:
            return
        self._ideal.restart()
        self._clock.restart()
        self.command = self._ideal.command
        self._timeline = Timeline(self._dt)
        n = self._real.n
        self._sent = np.zeros(n)
        self._drift = np.zeros(n)  # How far uneven periods have taken the joints off the timeline.
        self._state = np.zeros((3, n))  # The jerk-limited position, velocity and acceleration.
        self._offset = np.zeros(n)  # How far the commands lie off that state, to make up for sag.
        self._slipping = False  # Whether velocities that were not followed are being written off.
        self._capped = False  # Whether max_speed keeps the commands from catching up.
        self._returning = False  # Whether the commands are going back to the real arm.

    def carry(self, payload: Payload | None) -> None:
        """Add what the gripper holds to the feed-forward."""
        self._model = Dynamics(self._real.carrying(payload).bodies)

    def take_over(self, other: "ServoOutput") -> None:
        """Carry on from another output's last command."""
        self._ideal.take_over(other._ideal)
        self.command = self._ideal.command
        self._sent, self._drift = other._sent, other._drift
        if other._dt == self._dt:
            self._clock, self._timeline = other._clock, other._timeline
        elif other.command.lead is not None:
            self._timeline.append(other.command.lead - np.outer([1, 0, 0, 0], other._drift))
        self._state[:] = other._state
        self._offset = other._offset
        self._slipping = other._slipping
        self._capped, self._returning = other._capped, other._returning
        self.playing = other.playing

    def steps_due(self, elapsed: float | None) -> int:
        """Return how many steps of the ideal arm the next command needs.

        Args:
            elapsed: The time since the last command, in s, or None if that time is unknown.
        """
        if self._timeline:
            clock = self._clock
            interval = clock.period.steps if elapsed is None else elapsed / self._dt
            if self.playing and isinstance(clock, PositionClock):
                clock.keep_up(interval, _MADE_UP / self._dt)
            else:
                clock.advance(interval, interval > 1 and not self.runs_on and self.resting)
        return self._timeline.lacking(self._clock.until)

    def sample(self) -> Array:
        """Return the command for this period, from the steps so far."""
        clock, timeline = self._clock, self._timeline
        point = timeline.at(clock.until)
        if isinstance(clock, VelocityClock) and clock.until > 0:
            self._sent = self._velocity(clock, point[0])
        else:
            self._sent = self._for_interface(point)
        self.command.sent = self._sent
        return self._sent.copy()

    def update(
        self,
        estimate: Estimate,
        condition: Condition,
        goal: Goal,
        setpoint: Setpoint,
        asked: Array,
        constraints: Constraints,
    ) -> Command:
        """Turn what the law has ``asked`` for into the next point for the drives."""
        terms, tracking = estimate.dynamics, estimate.tracking
        dt, state = self._dt, self._state
        assert tracking
        first = self.command.lead is None
        if tracking.sag is not None:
            self._rejoin(estimate, tracking.sag, first)
        with np.errstate(all="ignore"):  # No law may run away from what the commands can follow.
            excess = np.abs(terms.acceleration(asked) / self._limits.acceleration).max()
        if 1 < excess < np.inf:
            asked = terms.bias + (asked - terms.bias) / excess
        command = self._ideal.update(estimate, condition, goal, setpoint, asked, constraints)
        self.command = command
        ddq = command.expected
        if not first:
            if not self._capped:  # Else the correction would wind up.
                self._correct(dt * tracking.correction)
            if self._slipping:  # Velocities that were not followed are lost, and not taken back.
                most = _WIND_UP * self._real.survey.units
                excess = state[0] - estimate.q
                self._correct(excess - excess.clip(-most, most))
                self._slipping = bool((state[1] * excess > 0).any())
            # The ideal arm's acceleration changes in steps. Its mean over one step has finite jerk.
            dq = estimate.dq + dt * ddq / 2
            wanted = np.array([estimate.q + dt * (estimate.dq / 2 + dt * ddq / 6), dq, ddq])
            self._follow(wanted)
        command.lead = lead = np.vstack([state[0] + self._offset, state[1:], state[0]])
        self._timeline.append(
            np.vstack([lead[0] - self._drift, lead[1:]]) if self.runs_on else lead
        )
        return command

    def holding(self, bodies: Records, q: Array) -> Array:
        """Return what holds the arm still: where it was last sent, or else at ``q``."""
        lead = self.command.lead
        place = (q, q) if lead is None else lead[[0, 3]]
        return self._for_interface(np.array([place[0], 0 * q, 0 * q, place[1]]))

    def trajectory(self, t: float, now: float) -> Playback:
        """Return the last command as a trajectory, which the drives can change to ``now``.

        If they have played to somewhere else, it leads from there to where the command would end.

        Args:
            t: The time that the command is for, in s.
            now: The present time, in s.
        """
        state = self._timeline.at(self._clock.until)[:3]
        period = max(min(self.period, _LONGEST_GUESS), self._dt)
        limits = self._limits._replace(speed=_PLAYED_SPEED * self._limits.speed)
        new = Playback.braking(t, state, period, limits)
        if not self.playing or self.playing.meets(new, now, self._real.survey.units):
            return new
        return self.playing.diverted(now, new.curve.end, limits)

    def has_strayed(self, t: float) -> bool:
        """Return whether drives that play a trajectory are, at ``t``, far from the last command."""
        if not self.playing:
            return False
        q, dq, _ = self.playing.at(t) - self._timeline.at(self._clock.until)[:3]
        astray = np.abs(q) + dq**2 / (2 * self._limits.acceleration)
        return bool((astray > KEEPING_UP * self._real.survey.units).any())

    def adopt(self, played: Array) -> None:
        """Make the drives' own state, shape (3, n), the command for this period."""
        self._state[:] = played
        self._state[0] -= self._offset
        self.command.lead = np.vstack([played, self._state[0]])
        self._timeline.amend(self.command.lead)
        self._clock.until = self._timeline.newest

    @property
    def resting(self) -> bool:
        """Whether commands may end here with no jolt."""
        limits, dt = self._limits, self._dt
        return bool((np.abs(self._state[1:]) < np.outer([dt**2, dt], limits.jerk) / 100).all())

    def _velocity(self, clock: VelocityClock, end: Array) -> Array:
        """Return the mean velocity over the coming period.

        If the last one was in force for longer or shorter than was meant, the joints have drifted
        off the timeline. The commands' state takes that up, and leads them back within the limits.
        """
        start = self._timeline.at(clock.since)[0]
        self.overrun = None
        if not clock.on_time:
            meant = start - self._timeline.at(clock.before)[0]
            drift = self._sent * clock.held * self._dt - meant
            self._state[0] += drift
            self._drift = self._drift + drift
            if (np.abs(drift) > _OVERRUN * self._real.survey.units).any():
                self.overrun = drift
        return np.asarray((end - start) / self.period)

    def _follow(self, wanted: Array) -> None:
        """Take a step after the ideal arm, which knows no limit of jerk and so may get ahead.

        Where catching up would pass ``max_speed``, only its velocity is followed. Where that would
        too, the joints coast, and slow down alike: braking each apart could speed the tip up.
        """
        bounds, state, dt = self._bounds(), self._state, self._dt
        before = state.copy()
        track(tuple(bounds), wanted, dt, 0.0, state)
        if bounds.tip_speed == np.inf:
            return
        if np.abs(state[0] - wanted[0]).max() < _CAUGHT_UP:
            self._capped = self._returning = False
        if self._returning:  # Going back to the real arm moves nothing, and eases a contact.
            return
        J = self._real.jacobian(state[0])[:3]
        jerk = _ROOM * bounds.jerk
        for coasts in (False, True):
            if np.linalg.norm(_coasting(state, jerk) @ J.T, axis=1).max() <= bounds.tip_speed:
                return
            state[:] = before
            wanted[0] = np.nan  # With no position, only the velocity is tracked.
            self._capped = True
            if coasts:
                wanted[1] = _SPEED * _coasting(before, jerk)[-1]
                wanted[2] = 0.0
            track(tuple(bounds), wanted, dt, 0.0, state)

    def _rejoin(self, estimate: Estimate, sag: Array, first: bool) -> None:
        """Follow a reset of the ideal arm to the real one, with no jump in the commands."""
        state = self._state
        if first:
            state[:] = estimate.q, estimate.dq, 0 * sag
        elif self._interface == VELOCITY:
            self._slipping = True
        else:
            state[0] = state[0] + self._offset - sag
            self._offset = sag
            self._returning = True

    def _correct(self, change: Array) -> None:
        """Move ``change`` from the state into the offset. The command itself stays the same."""
        if self._interface != VELOCITY:
            most = _LARGEST_SAG * self._real.survey.units
            place, limits = self._state[0], self._limits
            change = np.clip(self._offset + change, -most, most) - self._offset
            moved = place - change
            below_upper = moved <= np.maximum(limits.upper, place)
            above_lower = moved >= np.minimum(limits.lower, place)
            change *= below_upper & above_lower
        self._offset = self._offset + change
        self._state[0] -= change

    def _bounds(self) -> Limits:
        """Return the limits for the state, shifted so that a position sent is within them too."""
        limits = self._limits
        if self._interface == VELOCITY:
            return limits
        if self.playing:
            limits = limits._replace(speed=_PLAYED_SPEED * limits.speed)
        return limits._replace(lower=limits.lower - self._offset, upper=limits.upper - self._offset)

    def _for_interface(self, lead: Array) -> Array:
        """Convert the rows of `Command.lead` to a command of the drives' interface."""
        if self._interface != MIT:
            return np.array(lead[1] if self._interface == VELOCITY else lead[0])
        real = self._real
        sent, dq, ddq, q = lead
        terms = self._model.update(q.copy(), dq.copy())
        effort = terms.M @ ddq + terms.bias - self._adds_gravity * terms.gravity
        effort += of_joints(real.bodies, "friction") * np.tanh(dq / (STILL * real.survey.units))
        if real.description.guessed and real.uncalibrated() is real:
            effort *= 0.0  # Masses that are only guessed give no feed-forward.
        return np.array([sent, dq, effort.clip(-real.effort_limit, real.effort_limit)])
