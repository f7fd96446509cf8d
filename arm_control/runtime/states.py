"""Checking each state before it is believed: it is new, finite, and one that the arm can have."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from arm_control.drivers.protocol import Note, Reading
from arm_control.maths.arrays import FLOAT, Array
from arm_control.model.robot import Robot
from arm_control.model.scales import LONGEST_DELAY, PERSISTENCE, STILL

_SLACK = 0.05  # rad that no speed need explain: more than any backlash, noise or encoder's step
_ACCELERATION = 100.0  # rad/s²: more than a drive gives. An impact has its next state confirm it.
_SPEEDS = 1.0, 5.0  # rad/s between which a URDF's limit is believed; some are tokens, or absent
_FAR_OUT = 0.5  # rad past a limit: further than any hard stop lies
_FILLING = 2.0  # s that a driver's cache may take to get its first packet
_TICKS = 4  # of an encoder in one period, from which a speed is known to within a quarter
_CLOCK_RESTART = 1.0  # s: a stamp this much too old is of a new clock, and not a late message


class Verdict(Enum):
    """What a reading amounts to."""

    SKIPPED = 0
    """It is old, bad or not yet confirmed."""
    NEXT = 1
    """It follows from the last."""
    RESET = 2
    """A simulator has put the arm there."""


class State(NamedTuple):
    """A reading whose numbers are in order."""

    t: float
    q: Array
    """The positions, with any wrapping undone."""
    dq: Array | None
    wrench: Array | None
    came_at: float
    """When it was read, by the loop's clock."""


class StateCheck:
    """Believes a state at once if it is about where the last was heading.

    Any other is a suspect. It is believed only if the arm could have got there, and the next state
    bears it out. So a lone bad sample is skipped, and a lasting one never becomes the truth.
    """

    def __init__(self, robot: Robot, period: float, noise: float = 0.0) -> None:
        units = robot.survey.units
        self._period, self.unfilled = period, False
        """Whether the driver seems to have no state yet, though it gives one."""
        self._empty: State | None = None
        self._robot, self._ahead = robot, max(LONGEST_DELAY, 3 * period)
        self._units, self._slack = units.tolist(), (_SLACK * units + noise).tolist()
        self._fastest = (units * np.clip(robot.speed_limit / units, *_SPEEDS)).tolist()
        self._wraps, self._trusting = robot.continuous.copy(), math.isinf(noise)
        self.state: State | None = None
        """The last that was believed."""
        self.speeds = np.zeros(robot.n)
        """Its velocities, as measured or else by difference."""
        self.problem = ""
        """Why the last reading was skipped."""
        self.clock = math.nan
        """The newest stamp that is plausible, even if its state was not."""
        self._peaks, self._clocked, self._frozen = [0.0] * robot.n, math.nan, math.nan
        self._impossible, self._finest, self._too_fast_to_stop = "", math.inf, False
        self.forget()

    def forget(self) -> None:
        """Take the arm to be wherever two states in a row next show it."""
        self._anywhere = True
        self._suspect: tuple[State, bool] | None = None

    def give_up(self) -> None:
        """Never again believe the last stamp, since no other has followed it in time."""
        self._frozen = self.state.t if self.state else math.nan

    def judge(self, reading: Reading, now: float) -> Verdict:
        """Check a reading, which came at ``now`` by the loop's clock."""
        last, new = self.state, self._in_order(reading, now)
        if new is None:
            return Verdict.SKIPPED
        if reading.note is Note.RESET:
            self._believe(new, None)
            return Verdict.RESET
        old = last and not self._anywhere and -_CLOCK_RESTART < new.t - last.t <= 0
        if old or new.t == self._frozen:
            return self._skip("are stale: their stamp has stood still")
        if self._is_unfilled(new):
            return self._skip("are all zero, as from a cache that has yet to be filled")
        on_time = self._mind_clock(new.t, now)
        if last and not self._trusting:
            new = self._unwrapped(new, last)
            if self._is_copy(new, last):
                return self._skip("are stale: the arm was moving, and no number has changed")
            if self._anywhere or not on_time or self._leap(last, new, 0.0):
                return self._doubt(new, reading.note)
        elif not self._trusting:
            return self._doubt(self._within_limits(new), reading.note)
        self._believe(new, last)
        return Verdict.NEXT

    def _is_unfilled(self, new: State) -> bool:
        """Doubt a first state of zeros until its stamp moves on, or it has lasted for long."""
        if self.state or self._trusting or new.q.any():
            self.unfilled = False
            return False
        self._empty = first = self._empty or new
        robot = self._robot
        outside = np.maximum(robot.lower, -robot.upper).max() > _SLACK
        self.unfilled = new.t == first.t and new.came_at < first.came_at + _FILLING
        return bool(self.unfilled or (outside and new.t == first.t))

    def _in_order(self, reading: Reading, now: float) -> State | None:
        """Return a reading as numbers of its own, since a driver may reuse its arrays."""
        shape, (t, q, dq, wrench, _) = (self._robot.n,), reading
        try:
            t, q = float(t), np.array(q, FLOAT)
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
        self._mind_clock(t, now)
        return None

    def _mind_clock(self, t: float, now: float) -> bool:
        """Return whether a stamp is plausible: it has not gone back, nor outrun the loop's time."""
        on_time = 0 <= t - self.clock <= now - self._clocked + self._ahead
        if on_time and t > self.clock:
            self.clock, self._clocked = t, now
        return on_time

    def _unwrapped(self, new: State, last: State) -> State:
        """Undo the turns that a driver takes off an angle to keep it within ±π, or 0 to 2π."""
        moved = new.q - last.q
        if max(map(abs, moved.tolist())) <= math.pi:
            return new
        sudden = np.abs(moved) > 2 * np.array(self._fastest) * _span(last, new)
        turns = np.rint(moved / math.tau) * self._robot.periodic * (self._wraps | sudden)
        self._wraps |= (turns != 0) & (np.abs(moved - math.tau * turns) < self._slack)
        return new._replace(q=new.q - math.tau * turns)

    def _within_limits(self, first: State) -> State:
        """Put back the turn that a first angle lacks, if that leaves it far outside its limits."""
        q, lower, upper = first.q, self._robot.lower, self._robot.upper
        turns = np.where(q < lower - _FAR_OUT, 1, 0) - np.where(q > upper + _FAR_OUT, 1, 0)
        turned = q + math.tau * turns
        fits = self._robot.periodic & (turns != 0) & (lower <= turned) & (turned <= upper)
        self._wraps |= fits
        return first._replace(q=np.where(fits, turned, q))

    def _is_copy(self, new: State, last: State) -> bool:
        """Say whether a moving arm's state has been served again from a cache, with a new stamp."""
        if new.q.tolist() != last.q.tolist():
            return False
        if new.dq is None or last.dq is None:
            return self._too_fast_to_stop and not self._anywhere
        speeds = new.dq.tolist()
        return speeds == last.dq.tolist() and max(map(abs, speeds)) > 2 * STILL

    def _leap(self, last: State, new: State, haste: float) -> str:
        """Say which joint has gone too far or too fast, at ``haste`` times its speed limit."""
        span = _span(last, new)
        coasting, gained = (
            2 * span + LONGEST_DELAY,
            _ACCELERATION / 2 * min(span, LONGEST_DELAY) ** 2,
        )
        speeds = self._peaks if new.dq is None else new.dq.tolist()
        rows = (new.q - last.q).tolist(), speeds, self._peaks, self._fastest, self._slack
        for i, (moved, speed, peak, fastest, slack) in enumerate(zip(*rows, strict=True)):
            moved, speed = abs(moved), abs(speed)
            if moved > slack + coasting * peak + gained * self._units[i] + haste * fastest * span:
                return f"{self._robot.joint_names[i]!r} leapt by {moved:.3g} in {span:.3g} s"
            # A joint that speeds up evenly ends at twice its mean speed. A knock may double that.
            if speed > 2 * peak + (1 + haste) * fastest and (speed - 2 * peak) * span > 4 * moved:
                return f"{self._robot.joint_names[i]!r} has a speed of {speed:.3g}, and lags it"
        return ""

    def _doubt(self, new: State, note: Note) -> Verdict:
        """Believe a state that bears out a suspect which is possible, or make it the suspect."""
        last, (suspect, possible) = self.state, self._suspect or (None, False)
        # A driver whose time passes only as it is written to can only repeat itself.
        repeats = self._anywhere or note is Note.PAUSED
        span = new.t - suspect.t if suspect else math.nan
        later = suspect and (span > 0 or (span == 0 and repeats))
        later = later and suspect and span <= new.came_at - suspect.came_at + self._ahead
        if suspect and later and not self._leap(suspect, new, 2.0 * possible):
            if possible:
                self._believe(new, suspect)
                return Verdict.NEXT
            self._suspect = new, False
            return self._skip(self._impossible)
        why = self._leap(last, new, 2.0) if last and not self._anywhere else ""
        if last and not new.q.any() and self._leap(last, new, 0.0):
            why = "every position is zero, as from a bus that has failed"
        if suspect and not possible and new.t == suspect.t:
            return self._skip(self._impossible)
        self._suspect, self._impossible = (new, not why), f"cannot be true: {why}"
        return self._skip(
            self._impossible
            if why
            else "do not follow from one another; are the stamps in seconds?"
        )

    def _believe(self, new: State, before: State | None) -> None:
        span = new.t - before.t if before else 0.0
        if new.dq is not None:
            self.speeds = new.dq
        else:
            self.speeds = (new.q - before.q) / span if before and span > 0 else 0 * new.q
        if new.dq is None:  # A step or two of an encoder says little of the speed.
            moved = float(np.abs(self.speeds / self._units).max()) * span
            self._finest = min(self._finest, moved or math.inf)
            self._too_fast_to_stop = moved > max(
                _TICKS * self._finest, _ACCELERATION * span * min(span, self._period)
            )
        kept = math.exp(-abs(span) / PERSISTENCE) if before else 0.0
        rows = zip(self.speeds.tolist(), self._peaks, self._fastest, strict=True)
        most = 2.0 if new.dq is None else math.inf  # Jitter in the stamps inflates a difference.
        self._peaks = [max(min(abs(v), most * top), kept * peak) for v, peak, top in rows]
        self.state, self.problem, self.clock, self._clocked = new, "", new.t, new.came_at
        self._anywhere, self._suspect, self._frozen = False, None, math.nan

    def _skip(self, problem: str) -> Verdict:
        self.problem = problem
        return Verdict.SKIPPED


def _span(last: State, new: State) -> float:
    """Return the time between two states: by their stamps, unless that clock has begun again."""
    return new.t - last.t if new.t >= last.t else new.came_at - last.came_at
