"""A model of how drives that close their own loop follow commands: their lag, sag and give."""

import math

import numpy as np

from arm_control.control.estimation.sensing import VARIANCE
from arm_control.control.estimation.speed_cap import SpeedCap
from arm_control.control.records import Estimate, LastStep, Tracking
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.scales import KEEPING_UP, LAGGING, LONGEST_DELAY, PERSISTENCE, SIGMAS, STILL
from arm_control.settings.vocabulary import MIT, VELOCITY

# With this time between samples, in s, a parabola finds the lag to a millisecond.
_PERIOD = LONGEST_DELAY / 3
# The longest lag to look for, in s, is twice that of a hobby servo.
_LONGEST_LAG = 0.4
# This lag, in s, is assumed until the true one is known.
_FIRST_LAG = 0.15
# The lag is estimated over this much motion, in s.
_MEMORY = 5.0
# The longest lag must fit this many times worse than the best, for the best to mean anything.
_CONTRAST = 4.0
# A springy servo bears this gain of the correction, in 1/s.
_GAIN = 2.5
# The lag may cost the correction this much phase, in rad.
_PHASE = 0.45
# Backlash and friction take up this much, in rad, on a servo that has shown no give.
_STIFF = 0.03
# A joint that moves towards its command at this speed, in rad/s, is only slowed, and not held.
_BRISK = 2 * STILL
# The dead band is this fraction of an encoder's step, so the nearest count is always inside it.
_DEAD_BAND = 0.6
# The gain is halved at most this often. A drive with a tenth of critical damping bears the rest.
_HALVINGS = 2
# This time at rest, in s, is enough to correct the slowest servo a thousandfold.
_PATIENCE = 6.0


class ServoModel:
    """The comparison of the real arm with the recent past of the ideal arm and of the commands.

    An integrator removes the error that the lag cannot explain. For velocity drives, that
    integrator is the position loop, and a second one removes creep.

    Args:
        robot: The model of the arm.
        dt: The ideal arm's step, in s.
        interface: The ``command_interface`` setting.
    """

    def __init__(self, robot: Robot, dt: float, interface: str) -> None:
        self._units, self._interface = robot.survey.units, interface
        self._stride = max(round(_PERIOD / dt), 1)
        self._period = self._stride * dt
        self._misfit = np.zeros(math.ceil(_LONGEST_LAG / self._period) + 2)
        self._lag = _FIRST_LAG
        self._known = False  # Whether the lag has been measured.
        self._give = 0.0  # The most that a joint has been seen to sag, in rad.
        self._speed_cap = SpeedCap(self._units, self._period, interface)
        self.sag = np.zeros(robot.n)
        """How far the commands lay off the ideal arm when the real one was last on it."""

    def begin(self, q: Array, sent: Array, held: bool) -> Tracking:
        """Forget the movement so far, but not what the drives are like. Return the first result.

        Args:
            q: The measured joint positions, in rad or m, shape (n,).
            sent: The positions that were last commanded, shape (n,).
            held: Whether the arm is held back. It is then not corrected until its next task, since
                that would push again.
        """
        self._held = held
        self._strained = 0.0  # The time for which the resting arm has pushed on something, in s.
        if held:
            self._misfit *= 0.0
        self._past = np.tile([[q], [sent]], (1, 2 * len(self._misfit), 1))
        # This many samples must pass before the commands' past is known.
        self._blind = len(self._misfit) if self._known else 0
        self._q = q
        self._anchor = np.array([q, sent, sent])
        self._count = 0
        self._rest = 0.0  # The time for which the ideal arm has stood still, in s.
        self._creep, self._stuck, self._side, self._overshoots = np.zeros((4, len(q)))
        self.tracking = Tracking(self._lag, 0 * q, 0 * q)
        return self.tracking

    def update(
        self, real: Estimate | None, ideal: Array, last: LastStep, touching: bool
    ) -> Tracking:
        """Compare the two arms, and return how the drives follow. Call this method at each step.

        Args:
            real: The estimate of the real arm, or None if nothing was measured.
            ideal: The ideal arm's joint positions, in rad or m, shape (n,).
            last: The results of the last step.
            touching: Whether the arm touches something on purpose, and so is meant to be held back.
        """
        self._count += 1
        if self._count % self._stride:
            return self.tracking
        lead, task = last.command.lead, last.goal.task
        tasked = bool(task and not task.outcome)
        assert lead is not None
        if np.abs(lead[3] - ideal).max() > _STIFF / 10:  # The commands have yet to catch up.
            ideal = lead[3]
        # The history of the ideal arm and of the commands, newest first, moves on by a sample.
        self._past[:, 1:] = self._past[:, :-1]
        self._past[:, 0] = (ideal, lead[0])
        newest = self._steps(self._lag / 2) if self._known else 0
        oldest = self._steps(2 * self._lag) + 2
        recent = self._past[0, newest:oldest]
        moving = bool((np.ptp(self._past[0, :oldest], axis=0) > 1e-4).any())
        self._rest = 0.0 if moving else self._rest + self._period
        if real is None:
            self.tracking = self.tracking._replace(correction=0 * ideal, moving=moving)
            return self.tracking
        q, joints = real.q, real.joints
        noise = _DEAD_BAND * joints["step"] + SIGMAS / 2 * np.sqrt(joints["q"][:, VARIANCE])
        error = q.clip(recent.min(axis=0), recent.max(axis=0)) - q
        error *= np.abs(error) > noise
        pushed = bool(real.sensed and real.sensed.significant[:3].any())
        cap = None
        if not (pushed or touching):
            cap = self._speed_cap.update(self._past[0], q, noise, self._lag, self._give, moving)
        if not (pushed or self._held or cap is not None):
            self._fit_lag(q - self._q, noise)
        self._held = self._held and not (tasked or touching)
        behind = self._left_behind(q, noise, error, moving, touching)
        self._q = q
        if cap is not None and not last.goal.proved:  # A capped joint has no corner to cut.
            behind *= cap == np.inf
        # A task that has yet to set off, as after a press, has not been held back.
        straining = pushed and tasked and not (touching or moving or last.setpoint.moving)
        self._strained = self._strained + self._period if straining else 0.0
        if self._strained > PERSISTENCE:  # A sensor need not wait for the slack.
            behind = np.maximum(behind, np.abs(error) / (_STIFF / 10 * self._units))
        if pushed or touching:  # Nothing would stop a false creep from pressing on.
            self._creep *= 0.0
        pushed = pushed or touching or (self._held and self._interface != VELOCITY)
        near = np.abs(error) < _STIFF / 3 * self._units
        self.sag = np.where(near & (behind < LAGGING), lead[0] - lead[3], self.sag)
        # A capped position drive catches up by itself, so its error is no sag.
        catches_up = cap is not None and self._interface != VELOCITY
        correction = self._correction(0 * error if pushed or catches_up else error)
        settled = not moving and (pushed or not error.any() or self._rest > _PATIENCE)
        self.tracking = Tracking(self._lag, correction, behind, moving, settled, None, cap)
        return self.tracking

    def error(self, q: Array, uncommanded: float) -> Array:
        """Return how far the positions are from any that the lag explains, in rad or m.

        Args:
            q: The measured joint positions, shape (n,).
            uncommanded: The time for which no command has been sent, in s.
        """
        lagging = max(2 * self._lag - abs(uncommanded), 0.0)
        recent = self._past[0, : self._steps(lagging) + 2]
        return np.asarray(q.clip(recent.min(axis=0), recent.max(axis=0)) - q)

    def _steps(self, seconds: float) -> int:
        return round(seconds / self._period)

    def _fit_lag(self, moved: Array, noise: Array) -> None:
        """Find the delay at which the commands' speed is most like the arm's. Sag has no speed."""
        asked = -np.diff(self._past[1, : len(self._misfit) + 1], axis=0)
        self._blind = max(self._blind - 1, 0)
        if self._blind or not (np.abs(asked) > 1e-6).any():
            return
        misfit = self._misfit
        misfit *= 1 - self._period / _MEMORY
        misfit += (((asked - moved) / self._units) ** 2).sum(axis=1)
        k = int(misfit[:-1].argmin())
        # An encoder's first few ticks fit some lag by chance.
        chance = (2 * SIGMAS * (noise / self._units).max()) ** 2
        if misfit[-1] > _CONTRAST * misfit[k] + chance + 1e-12:
            # A parabola through three samples gives the minimum between them.
            k = max(k, 1)
            before, at, after = misfit[k - 1 : k + 2]
            shift = (before - after) / (2 * max(before - 2 * at + after, 1e-300))
            self._lag = (k + min(max(shift, -1.0), 1.0)) * self._period
            self._known = True

    def _left_behind(
        self, q: Array, noise: Array, error: Array, moving: bool, touching: bool
    ) -> Array:
        """Return each joint's following error, as a fraction of the most that is allowed.

        A joint that sags still answers its command. A joint that is held, or off, stands still.
        """
        sent = self._past[1, self._steps(self._lag)]
        now = np.array([q, sent, self._past[1, 0]])
        travel, *commands = np.abs(now - self._anchor)
        asked = np.minimum(*commands)  # The true lag may be less.
        onwards = (q - self._q) * np.sign(sent - q) > noise + _BRISK * self._units * self._period
        answers = (travel > noise + LAGGING * asked) | onwards | touching
        if moving:  # Where a slow servo turns back, it stands still and is yet where it should be.
            asked = np.minimum(asked, np.abs(self._past[0, self._steps(self._lag)] - q))
        self._anchor[:, answers] = now[:, answers]
        self._stuck = (self._stuck + self._period) * ~answers
        if not touching and self._interface != VELOCITY and not self._known:
            self._give = max(self._give, (np.abs(sent - q) * answers / self._units).max())
        slack = KEEPING_UP if self._interface == MIT else min(_STIFF + 2 * self._give, KEEPING_UP)
        share = np.maximum(asked * ~answers / slack, np.abs(error) * moving / (2 * KEEPING_UP))
        if self._held:  # If it is moved meanwhile, the commands go with it.
            self._anchor = now
            share = (0 * np.abs(error) if moving else np.abs(error)) / slack
        share = share / self._units
        return np.asarray(0 * share if touching else share)

    def _correction(self, error: Array) -> Array:
        """Return the velocity at which each command is corrected, in rad/s or m/s.

        While friction holds a joint, its gain grows, up to where it could overshoot by its error.
        """
        lag = self._lag + 2 * self._period
        self._stuck *= error != 0
        if self._interface == VELOCITY:
            gain = min(_PHASE / lag, 2 * _GAIN)
            self._creep += gain**2 / 6 * self._period * error * (self._rest > SIGMAS / gain)
            return np.asarray(gain * error + self._creep)
        gain = min(_GAIN, _PHASE / lag)
        lag += LONGEST_DELAY
        gains = np.minimum(gain * 2 ** np.minimum(gain * self._stuck, 9), 1 / lag)
        return np.asarray(gains * self._wariness(error) * error)

    def _wariness(self, error: Array) -> Array:
        """Return each joint's share of its gain, which halves whenever it overshoots at rest.

        A soft drive under a heavy load swings so slowly that the usual gain would keep it swinging.
        """
        side = np.where(error != 0, np.sign(error), self._side)
        self._overshoots = (self._overshoots + (side * self._side < 0)) * (self._rest > 0)
        self._side = side
        return np.asarray(0.5 ** np.minimum(self._overshoots, _HALVINGS))
