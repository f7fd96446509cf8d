"""The validation of a driver's states, which must be new, finite and physically possible."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from arm_control.drivers.protocol import Note, Reading
from arm_control.maths.arrays import FLOAT, Array
from arm_control.model.robot import Robot
from arm_control.model.scales import LONGEST_DELAY, PERSISTENCE, STILL

# A jump of this size, in rad, needs no speed to explain it. It is more than any backlash, noise or
# encoder step.
_SLACK = 0.05
# This acceleration, in rad/s², is more than a drive gives. An impact may exceed it, and is then
# confirmed by the next state.
_MAX_ACCELERATION = 100.0
# A URDF's speed limit is clipped to this range, in rad/s, since some are placeholders or absent.
_SPEED_LIMIT_RANGE = 1.0, 5.0
# No hard stop lies this far past a joint's limit, in rad.
_FAR_OUT = 0.5
# The time that a driver's cache may take to get its first packet, in s.
_CACHE_FILL_TIME = 2.0
# With this many encoder steps in one period, a speed is known to within a quarter.
_TICKS = 4
# A stamp that is too old by this much, in s, is from a new clock, and not a late message.
_CLOCK_RESTART = 1.0


class Verdict(Enum):
    """The result of checking a reading."""

    SKIPPED = 0
    """The reading is old, invalid or not yet confirmed."""
    NEXT = 1
    """The reading is accepted, and follows from the last state."""
    RESET = 2
    """The reading is accepted, because a simulator has put the arm there."""


class State(NamedTuple):
    """A reading whose arrays have the right shapes, and whose time and joint values are finite.

    `Driver.read` gives the units and frames.
    """

    t: float
    q: Array
    """The joint positions, with any wrapping of angles undone."""
    dq: Array | None
    wrench: Array | None
    came_at: float
    """The time when the state was read, in s by the loop's clock."""


class StateCheck:
    """A filter that rejects stale and implausible readings of the arm's state.

    A state is accepted at once if it is about where the last state was heading. Any other state is
    a suspect, which is accepted only if the arm could have got there and the next state confirms
    it. So a lone bad sample is skipped, and a lasting one never becomes the truth.

    Args:
        robot: The robot whose states are checked.
        period: The control period, in s.
        noise: The most that two valid readings of a position differ, in rad or m. Infinity turns
            the checks of plausibility off.
    """

    def __init__(self, robot: Robot, period: float, noise: float = 0.0) -> None:
        units = robot.survey.units
        self._period = period
        self.unfilled = False
        """Whether the driver seems to have no state yet, though it gives one."""
        self._empty: State | None = None
        self._robot = robot
        self._ahead = max(LONGEST_DELAY, 3 * period)
        self._units = units.tolist()
        self._slack = (_SLACK * units + noise).tolist()
        self._speed_limits = (
            units * np.clip(robot.speed_limit / units, *_SPEED_LIMIT_RANGE)
        ).tolist()
        self._wraps = robot.continuous.copy()
        self._trusting = math.isinf(noise)
        self.state: State | None = None
        """The last state that was accepted."""
        self.speeds = np.zeros(robot.n)
        """The joint velocities of that state, as measured or else by finite difference."""
        self.problem = ""
        """The reason why the last reading was skipped, worded to follow "joint states"."""
        self.clock = math.nan
        """The newest stamp that is plausible, even if its state was not."""
        self._peaks = [0.0] * robot.n
        self._clocked = math.nan
        self._frozen = math.nan
        self._impossible = ""
        self._finest = math.inf
        self._too_fast_to_stop = False
        self.forget()

    def forget(self) -> None:
        """Drop the link to the last state: the arm is wherever two states in a row next show it."""
        self._anywhere = True
        self._suspect: tuple[State, bool] | None = None
        """The state that awaits confirmation, and whether the arm could have got there."""

    def give_up(self) -> None:
        """Reject the last stamp from now on, since no other has followed it in time."""
        self._frozen = self.state.t if self.state else math.nan

    def judge(self, reading: Reading, now: float) -> Verdict:
        """Check a reading, and make it the `state` if it is accepted.

        Args:
            reading: The reading, as the driver gave it.
            now: The time when it came, in s by the loop's clock.

        Returns:
            The verdict. If the reading is skipped, `problem` says why.
        """
        last = self.state
        new = self._parse(reading, now)
        if new is None:
            return Verdict.SKIPPED
        if reading.note is Note.RESET:
            self._accept(new, None)
            return Verdict.RESET
        old = last and not self._anywhere and -_CLOCK_RESTART < new.t - last.t <= 0
        if old or new.t == self._frozen:
            return self._skip("are stale: their stamp has stood still")
        if self._is_unfilled(new):
            return self._skip("are all zero, as from a cache that has yet to be filled")
        on_time = self._check_stamp(new.t, now)
        if last and not self._trusting:
            new = self._unwrapped(new, last)
            if self._is_copy(new, last):
                return self._skip("are stale: the arm was moving, and no number has changed")
            if self._anywhere or not on_time or self._implausible_jump(last, new, 0.0):
                return self._confirm_or_suspect(new, reading.note)
        elif not self._trusting:
            return self._confirm_or_suspect(self._within_limits(new), reading.note)
        self._accept(new, last)
        return Verdict.NEXT

    def _is_unfilled(self, new: State) -> bool:
        """Return whether a first state of all zeros is still taken for an empty cache.

        The doubt ends when the stamp moves on, or after a while if zero is within the joint limits.
        """
        if self.state or self._trusting or new.q.any():
            self.unfilled = False
            return False
        self._empty = first = self._empty or new
        robot = self._robot
        outside = np.maximum(robot.lower, -robot.upper).max() > _SLACK
        self.unfilled = new.t == first.t and new.came_at < first.came_at + _CACHE_FILL_TIME
        return bool(self.unfilled or (outside and new.t == first.t))

    def _parse(self, reading: Reading, now: float) -> State | None:
        """Copy a reading, since a driver may reuse its arrays. Return None if it is malformed."""
        shape = (self._robot.n,)
        t, q, dq, wrench, _ = reading
        try:
            t = float(t)
            q = np.array(q, FLOAT)
            dq = None if dq is None else np.array(dq, FLOAT)
            wrench = None if wrench is None else np.array(wrench, FLOAT).reshape(6)
        except (TypeError, ValueError, OverflowError):
            self._skip("are not numbers: give a time, positions, velocities, and six of a wrench")
            return None
        if q.shape != shape or (dq is not None and dq.shape != shape):
            got = q.size if q.shape != shape or dq is None else dq.size
            self._skip(f"have the wrong shape: q and dq need {shape[0]} numbers each, got {got}")
        elif not math.isfinite(t + sum(q.tolist()) + (0 if dq is None else sum(dq.tolist()))):
            self._skip("are not finite")
        else:
            return State(t, q, dq, wrench, now)
        self._check_stamp(t, now)
        return None

    def _check_stamp(self, t: float, now: float) -> bool:
        """Advance `clock` to a stamp, and return whether the stamp is plausible.

        A plausible stamp has neither gone back nor outrun the loop's time.
        """
        on_time = 0 <= t - self.clock <= now - self._clocked + self._ahead
        if on_time and t > self.clock:
            self.clock = t
            self._clocked = now
        return on_time

    def _unwrapped(self, new: State, last: State) -> State:
        """Undo the turns that a driver takes off an angle to keep it within ±π, or 0 to 2π."""
        moved = new.q - last.q
        if max(map(abs, moved.tolist())) <= math.pi:
            return new
        sudden = np.abs(moved) > 2 * np.array(self._speed_limits) * _span(last, new)
        turns = np.rint(moved / math.tau) * self._robot.periodic * (self._wraps | sudden)
        self._wraps |= (turns != 0) & (np.abs(moved - math.tau * turns) < self._slack)
        return new._replace(q=new.q - math.tau * turns)

    def _within_limits(self, first: State) -> State:
        """Add or remove a turn of a first angle that is far outside its limits, if it then fits."""
        q = first.q
        lower = self._robot.lower
        upper = self._robot.upper
        turns = np.where(q < lower - _FAR_OUT, 1, 0) - np.where(q > upper + _FAR_OUT, 1, 0)
        turned = q + math.tau * turns
        fits = self._robot.periodic & (turns != 0) & (lower <= turned) & (turned <= upper)
        self._wraps |= fits
        return first._replace(q=np.where(fits, turned, q))

    def _is_copy(self, new: State, last: State) -> bool:
        """Return whether a moving arm's state has come again from a cache, with a new stamp."""
        if new.q.tolist() != last.q.tolist():
            return False
        if new.dq is None or last.dq is None:
            return self._too_fast_to_stop and not self._anywhere
        speeds = new.dq.tolist()
        return speeds == last.dq.tolist() and max(map(abs, speeds)) > 2 * STILL

    def _implausible_jump(self, last: State, new: State, speed_factor: float) -> str:
        """Describe a joint that has gone implausibly far or fast, or return an empty string.

        Beyond coasting, a joint may move at ``speed_factor`` times its speed limit.
        """
        span = _span(last, new)
        coasting = 2 * span + LONGEST_DELAY
        gained = _MAX_ACCELERATION / 2 * min(span, LONGEST_DELAY) ** 2
        speeds = self._peaks if new.dq is None else new.dq.tolist()
        rows = (new.q - last.q).tolist(), speeds, self._peaks, self._speed_limits, self._slack
        for i, (moved, speed, peak, fastest, slack) in enumerate(zip(*rows, strict=True)):
            moved = abs(moved)
            speed = abs(speed)
            if (
                moved
                > slack + coasting * peak + gained * self._units[i] + speed_factor * fastest * span
            ):
                return f"{self._robot.joint_names[i]!r} leapt by {moved:.3g} in {span:.3g} s"
            # A joint that speeds up evenly ends at twice its mean speed. A knock may double that.
            if (
                speed > 2 * peak + (1 + speed_factor) * fastest
                and (speed - 2 * peak) * span > 4 * moved
            ):
                return f"{self._robot.joint_names[i]!r} has a speed of {speed:.3g}, and lags it"
        return ""

    def _confirm_or_suspect(self, new: State, note: Note) -> Verdict:
        """Accept a state if it confirms a possible suspect, and otherwise make it the suspect."""
        last = self.state
        (suspect, possible) = self._suspect or (None, False)
        # A driver whose time passes only as it is written to can only repeat itself.
        repeats = self._anywhere or note is Note.PAUSED
        span = new.t - suspect.t if suspect else math.nan
        later = suspect and (span > 0 or (span == 0 and repeats))
        later = later and suspect and span <= new.came_at - suspect.came_at + self._ahead
        if suspect and later and not self._implausible_jump(suspect, new, 2.0 if possible else 0.0):
            if possible:
                self._accept(new, suspect)
                return Verdict.NEXT
            self._suspect = new, False
            return self._skip(self._impossible)
        why = self._implausible_jump(last, new, 2.0) if last and not self._anywhere else ""
        if last and not new.q.any() and self._implausible_jump(last, new, 0.0):
            why = "every position is zero, as from a bus that has failed"
        if suspect and not possible and new.t == suspect.t:
            return self._skip(self._impossible)
        self._suspect = (new, not why)
        self._impossible = f"cannot be true: {why}"
        return self._skip(
            self._impossible
            if why
            else "do not follow from one another; are the stamps in seconds?"
        )

    def _accept(self, new: State, before: State | None) -> None:
        """Accept a state, and update the speeds and their decaying peaks."""
        span = new.t - before.t if before else 0.0
        if new.dq is not None:
            self.speeds = new.dq
        else:
            self.speeds = (new.q - before.q) / span if before and span > 0 else 0 * new.q
        if new.dq is None:  # A step or two of an encoder says little of the speed.
            moved = float(np.abs(self.speeds / self._units).max()) * span
            self._finest = min(self._finest, moved or math.inf)
            self._too_fast_to_stop = moved > max(
                _TICKS * self._finest, _MAX_ACCELERATION * span * min(span, self._period)
            )
        kept = math.exp(-abs(span) / PERSISTENCE) if before else 0.0
        rows = zip(self.speeds.tolist(), self._peaks, self._speed_limits, strict=True)
        most = 2.0 if new.dq is None else math.inf  # Jitter in the stamps inflates a difference.
        self._peaks = [max(min(abs(v), most * top), kept * peak) for v, peak, top in rows]
        self.state = new
        self.problem = ""
        self.clock = new.t
        self._clocked = new.came_at
        self._anywhere = False
        self._suspect = None
        self._frozen = math.nan

    def _skip(self, problem: str) -> Verdict:
        self.problem = problem
        return Verdict.SKIPPED


def _span(last: State, new: State) -> float:
    """Return the time between two states: by their stamps, unless that clock has begun again."""
    return new.t - last.t if new.t >= last.t else new.came_at - last.came_at
