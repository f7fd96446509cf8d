"""What drives that close their own loop do with their commands: their lag, sag and give."""

import math

import numpy as np

from arm_control.control.estimation.sensing import VARIANCE
from arm_control.control.estimation.speed_cap import SpeedCap
from arm_control.control.records import Estimate, LastStep, Tracking
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.scales import KEEPING_UP, LAGGING, LONGEST_DELAY, PERSISTENCE, SIGMAS, STILL
from arm_control.settings.vocabulary import MIT, VELOCITY

_PERIOD = LONGEST_DELAY / 3  # s between samples: a parabola then finds the lag to a millisecond
_LONGEST_LAG, _FIRST_LAG = 0.4, 0.15  # s: twice a hobby servo's; and what is assumed until known
_MEMORY = 5.0  # s of motion over which the lag is judged
_CONTRAST = 4.0  # times worse that the longest lag must fit, for the best to mean anything
_GAIN, _PHASE = 2.5, 0.45  # 1/s that a springy servo bears; and rad that the lag may take of that
_STIFF = 0.03  # rad that backlash and friction take up, on a servo that has shown no give
_BRISK = 2 * STILL  # rad/s towards its command, at which a joint is only slowed, and not held
_DEAD_BAND = 0.6  # of an encoder's step: the nearest count is then always inside it
_HALVINGS = 2  # of that gain: the rest is borne by a drive with a tenth of critical damping
_PATIENCE = 6.0  # s at rest: enough for the slowest servo to be corrected a thousandfold


class ServoModel:
    """Compares the real arm with the recent past of the ideal one, and of the commands.

    An integrator removes what error the lag cannot explain. For velocities that is the position
    loop, and a second one removes creep.
    """

    def __init__(self, robot: Robot, dt: float, interface: str) -> None:
        self._units, self._interface = robot.survey.units, interface
        self._stride = max(round(_PERIOD / dt), 1)
        self._period = self._stride * dt
        self._misfit = np.zeros(math.ceil(_LONGEST_LAG / self._period) + 2)
        self._lag, self._known, self._give = _FIRST_LAG, False, 0.0
        self._speed_cap = SpeedCap(self._units, self._period, interface)
        self.sag = np.zeros(robot.n)
        """How far the commands lay off the ideal arm when the real one was last on it."""

    def begin(self, q: Array, sent: Array, held: bool) -> Tracking:
        """Forget the movement so far, but not what the drives are like.

        An arm that is ``held`` back is not corrected until its next task: that would push again.
        """
        self._held, self._strained = held, 0.0
        self._misfit *= not held
        self._past = np.tile([[q], [sent]], (1, 2 * len(self._misfit), 1))
        self._blind = len(self._misfit) * self._known  # samples until the commands' past is known
        self._q, self._anchor, self._count, self._rest = q, np.array([q, sent, sent]), 0, 0.0
        self._creep, self._stuck, self._side, self._overshoots = np.zeros((4, len(q)))
        self.tracking = Tracking(self._lag, 0 * q, 0 * q)
        return self.tracking

    def update(
        self, real: Estimate | None, ideal: Array, last: LastStep, touching: bool
    ) -> Tracking:
        """Call this at each step, with None for ``real`` if nothing was measured.

        An arm that is ``touching`` on purpose is meant to be held back.
        """
        self._count += 1
        if self._count % self._stride:
            return self.tracking
        lead, task = last.command.lead, last.goal.task
        tasked = bool(task and not task.outcome)
        assert lead is not None
        if np.abs(lead[3] - ideal).max() > _STIFF / 10:  # The commands have yet to catch up.
            ideal = lead[3]
        self._past[:, 1:], self._past[:, 0] = self._past[:, :-1], (ideal, lead[0])
        recent = self._past[
            0, self._steps(self._lag / 2 * self._known) : self._steps(2 * self._lag) + 2
        ]
        moving = bool(
            (np.ptp(self._past[0, : self._steps(2 * self._lag) + 2], axis=0) > 1e-4).any()
        )
        self._rest = 0.0 if moving else self._rest + self._period
        if real is None:
            self.tracking = self.tracking._replace(correction=0 * ideal, moving=moving)
            return self.tracking
        q, joints = real.q, real.joints
        noise = _DEAD_BAND * joints["step"] + SIGMAS / 2 * np.sqrt(joints["q"][:, VARIANCE])
        error = q.clip(recent.min(axis=0), recent.max(axis=0)) - q
        error *= np.abs(error) > noise
        pushed = bool(real.felt and real.felt.sure[:3].any())
        cap = None
        if not (pushed or touching):
            cap = self._speed_cap.update(self._past[0], q, noise, self._lag, self._give, moving)
        if not (pushed or self._held or cap is not None):
            self._fit_lag(q - self._q, noise)
        self._held = self._held and not (tasked or touching)
        behind, self._q = self._left_behind(q, noise, error, moving, touching), q
        if cap is not None and not last.goal.proved:  # It has no corner to cut as it catches up.
            behind *= cap == np.inf
        # A task that has yet to set off, as after a press, has not been held back.
        straining = pushed and tasked and not (touching or moving or last.setpoint.moving)
        self._strained = (self._strained + self._period) * straining
        if self._strained > PERSISTENCE:  # A sensor need not wait for the slack.
            behind = np.maximum(behind, np.abs(error) / (_STIFF / 10 * self._units))
        self._creep *= not (pushed or touching)  # Nothing would stop a false one from pressing on.
        pushed = pushed or touching or (self._held and self._interface != VELOCITY)
        near = np.abs(error) < _STIFF / 3 * self._units
        self.sag = np.where(near & (behind < LAGGING), lead[0] - lead[3], self.sag)
        catches_up = cap is not None and self._interface != VELOCITY  # by itself, and so is no sag
        correction = self._correction(error * (not (pushed or catches_up)))
        settled = not moving and (pushed or not error.any() or self._rest > _PATIENCE)
        self.tracking = Tracking(self._lag, correction, behind, moving, settled, None, cap)
        return self.tracking

    def error(self, q: Array, uncommanded: float) -> Array:
        """Return how far positions are from all that the lag explains.

        No command has been sent for the last ``uncommanded`` seconds.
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
            before, at, after = misfit[(k := max(k, 1)) - 1 : k + 2]
            shift = (before - after) / (2 * max(before - 2 * at + after, 1e-300))
            self._lag, self._known = (k + min(max(shift, -1.0), 1.0)) * self._period, True

    def _left_behind(
        self, q: Array, noise: Array, error: Array, moving: bool, touching: bool
    ) -> Array:
        """A joint that sags still answers its command. One that is held, or off, stands still."""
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
            self._anchor, share = now, np.abs(error) * (not moving) / slack
        return np.asarray(share / self._units * (not touching))

    def _correction(self, error: Array) -> Array:
        """Across a joint's friction the gain grows, to where it could overshoot by its error."""
        lag = self._lag + 2 * self._period
        self._stuck *= error != 0
        if self._interface == VELOCITY:
            gain = min(_PHASE / lag, 2 * _GAIN)
            self._creep += gain**2 / 6 * self._period * error * (self._rest > SIGMAS / gain)
            return np.asarray(gain * error + self._creep)
        gain, lag = min(_GAIN, _PHASE / lag), lag + LONGEST_DELAY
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
