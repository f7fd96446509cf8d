"""A wrist sensor: its bias and the tool's weight are learned in free space, and taken off.

A reading is linear in the bias, and in the tool's mass and first moment (Atkeson, An and
Hollerbach, 1986). Those two are learned twice, as weight and as inertia, since some drivers take
one of them off themselves.
"""

import math

import numpy as np

from arm_control.control.records import Felt
from arm_control.maths.arrays import Array
from arm_control.model.dynamics import GRAVITY
from arm_control.model.robot import Robot
from arm_control.model.scales import LONGEST_DELAY, PERSISTENCE, SIGMAS, STILL, TOOL

_BANDWIDTH = 200.0  # rad/s of each of two filter stages: 10 ms, a third of the quickest servo's lag
_PERIOD = 0.01  # s between updates of the estimate: the filtered signals have nothing newer to say
_TARING = PERSISTENCE / 2  # s for which whatever is read is taken for bias
_GATE = 4.5  # standard deviations that noise passes, in three axes, once in ten thousand readings
_FIRST_NOISE, _LEAST_ERROR = 0.3, 0.04  # N: that of a poor sensor, and the linearity of a good one
_INERTIAL_ERROR = 0.2  # of the tool's inertial force, as the joints are measured at another instant
_DRIFT = 1e-4  # N² each second: a newton in a few hours, as a sensor warms
_PAYLOAD = 0.06  # of the arm's mass, so that a full load is within the gate
_LET_GO = 3 * PERSISTENCE  # s for which no hand holds a force as steady as a sensor's noise
_TURNED = 0.4  # rad: a tool's weight has then changed by more than a resting hand pushes
_READING = 14  # its column, after six of bias, four of weight and four of inertia
_NOTHING = np.zeros(6)


class WristSensor:
    """A Kalman filter that stops learning while it feels what it cannot explain."""

    def __init__(self, robot: Robot) -> None:
        self._robot, lever = robot, TOOL * robot.survey.size
        self._units = np.repeat([1.0, lever], 3)
        self._mass = max(_PAYLOAD * robot.bodies["mass"].sum(), 0.5)
        self._prior = np.tile(self._mass * np.array([1, lever, lever, lever]), 2) ** 2
        self._theta, self._P = np.zeros(14), np.diag(np.r_[np.zeros(6), self._prior])
        self._noise, self._count = (_FIRST_NOISE * self._units) ** 2, 0
        self._raw, self._frozen_for, self._lively = np.full(6, np.nan), np.zeros(6), np.zeros(6)
        self._stages: Array | None = None
        self._silent = self._unlearned = self._wary = 0.0
        self._steady, self._steady_for = _NOTHING, 0.0
        self.felt = Felt(_NOTHING, _NOTHING)
        self.tare()

    def tare(self) -> None:
        """Take the next readings for bias. What is known of the tool is kept."""
        self._P[:6], self._P[:, :6], self._taring = 0.0, 0.0, _TARING
        self._P[range(6), range(6)] = (1e4 * self._units) ** 2
        self._unlearned, self._wary = math.inf, 0.0

    def add_mass(self, mass: float, moment: Array) -> None:
        """Take note that the tool has gained a mass, with this first moment in the tip's axes."""
        self._theta[6:] += np.tile([mass, *moment], 2)
        self._P[range(10, 14), range(10, 14)] += (mass / self._mass) ** 2 * self._prior[4:]

    def update(
        self, raw: Array | None, q: Array, dq: Array, elapsed: float, press: bool, led: bool
    ) -> Felt:
        """Take a reading in the tip's axes, or None if there is no new one.

        An arm that is ``led`` moves only when it is pushed, so it learns only once it is let go.
        """
        self._silent += elapsed
        if raw is not None and not np.abs(raw).max() < 1e9:
            return self._fail("reads a value that is not finite")
        if raw is None:
            silent = self._silent > max(LONGEST_DELAY, 2.5 * elapsed)
            return self._fail("has gone silent") if silent else self.felt
        elapsed, self._silent = self._silent, 0.0
        pose, twist = self._robot.tip_pose(q), self._robot.jacobian(q) @ dq
        if self._is_frozen(raw, pose[:3, 3], elapsed, press):
            return self._fail("has saturated, or repeats an old reading")
        if self._stages is not None and not elapsed:
            return self.felt
        gain = -math.expm1(-_BANDWIDTH * elapsed) if elapsed else 1.0
        Y, reading = self._filtered(raw, pose[:3, :3], twist, elapsed, gain)
        noise = self._noise * gain * (2 - 2 * gain + gain**2) / (2 - gain) ** 3
        R, jitter = self._variance(Y, noise), _GATE * math.sqrt(noise[:3].max())
        if np.abs(reading - self._steady)[:3].max() > 2 * jitter + _LEAST_ERROR:
            self._steady, self._steady_for = reading.copy(), 0.0
        self._steady_for += elapsed
        if self._taring > 0:
            self._down = pose[2, :3]
        turned = (
            self._down @ pose[2, :3] < math.cos(_TURNED) or self._P[6, 6] < (self._mass / 10) ** 2
        )
        if not led or self._taring > 0 or (turned and self._steady_for > _LET_GO):
            self._learn(Y, reading, R, elapsed)
        wrench, S = reading - Y @ self._theta, Y @ self._P @ Y.T + R
        parts = slice(3), slice(3, 6)
        beyond = [
            wrench[k] * max(1 - (_GATE / _deviations(wrench[k], S[k, k])) ** 2, 0.0) for k in parts
        ]
        in_root = np.vstack([wrench[:3], wrench[3:], *beyond]) @ pose[:3, :3].T
        wrench, sure = in_root.reshape(2, 6)
        self.felt = Felt(wrench, sure, jitter)
        return self.felt

    def _fail(self, how: str) -> Felt:
        self.felt, self._stages = Felt(_NOTHING, _NOTHING, 0.0, f"the wrist sensor {how}"), None
        return self.felt

    def _is_frozen(self, raw: Array, tip: Array, elapsed: float, press: bool) -> bool:
        """A channel that has noise never stands quite still, nor does one that is pressed on."""
        change, self._raw = raw - self._raw, raw
        if np.isnan(change).any():
            self._frozen_at = np.tile(tip, (6, 1))
            return False
        still, self._count = change == 0, self._count + 1
        self._frozen_for, self._frozen_at[~still] = (self._frozen_for + elapsed) * still, tip
        gain = max(1 / (self._count + 1), elapsed)
        self._lively += gain * (~still - self._lively) * (self._frozen_for < LONGEST_DELAY / 2)
        self._noise += gain * (np.minimum(change**2 / 2, SIGMAS**2 * self._noise) - self._noise)
        self._noise = np.maximum(self._noise, (_LEAST_ERROR / 10 * self._units) ** 2)
        frozen = self._frozen_for > max(LONGEST_DELAY, 3.5 * elapsed)
        if press and frozen.any():
            moved = np.linalg.norm(tip - self._frozen_at, axis=1) > STILL * LONGEST_DELAY / 10
            pressed = np.abs(raw - self._theta[:6]) > GRAVITY * abs(self._theta[6]) + self._units
            pressed &= bool(self.felt.fault or self.felt.sure.any())
            if (frozen & moved & pressed).any():
                return True
        return bool((frozen & (self._lively > 3 / 4)).any())

    def _filtered(
        self, raw: Array, R: Array, twist: Array, elapsed: float, gain: float
    ) -> tuple[Array, Array]:
        """Return the regressor and the reading, low-passed alike."""
        Z, down = np.eye(6, 15), -GRAVITY * R[2]
        Z[:3, 6], Z[3:, 7:10], Z[:, _READING] = down, -_skew(down), raw
        if self._stages is None:
            self._stages = np.array([Z, Z])
        elif np.abs(twist).max() > STILL:  # At rest, these would be only the velocities' noise.
            linear, angular = ((twist - self._twist) / elapsed).reshape(2, 3) @ R
            spin = _skew(twist[3:] @ R)
            Z[:3, 10], Z[:3, 11:14] = -linear, -_skew(angular) - spin @ spin
            Z[3:, 11:14] = _skew(linear)
        self._twist: Array = twist
        self._stages[0] += gain * (Z - self._stages[0])
        self._stages[1] += gain * (self._stages[0] - self._stages[1])
        return self._stages[1, :, :_READING], self._stages[1, :, _READING]

    def _variance(self, Y: Array, noise: Array) -> Array:
        """The tool's own moments of inertia are not learned, and count as an error."""
        mass = max(abs(self._theta[10]), abs(self._theta[6]))
        force = _INERTIAL_ERROR * mass * np.linalg.norm(Y[:3, 10])
        torque = mass * np.linalg.norm(Y[:3, 11:14]) * self._units[3] / 2
        errors = _LEAST_ERROR + force + np.repeat([_INERTIAL_ERROR * torque, torque], 3)
        return np.diag(noise + (errors * self._units) ** 2)

    def _learn(self, Y: Array, reading: Array, R: Array, elapsed: float) -> None:
        self._taring, self._unlearned = self._taring - elapsed, self._unlearned + elapsed
        if self._unlearned < _PERIOD - elapsed / 2:
            return
        period, self._unlearned = min(self._unlearned, PERSISTENCE), 0.0
        self._P[range(6), range(6)] += _DRIFT * self._units**2 * period
        error, S = reading - Y @ self._theta, Y @ self._P @ Y.T + R
        touched = self._taring < 0 and _deviations(error[:3], S[:3, :3]) > _GATE
        # A glitch is soon forgotten, but a touch may fade out slowly.
        self._wary = min(max(self._wary + (2 * period if touched else -period), 0.0), _TARING)
        if self._taring < 0 and self._wary:
            return
        surprise = max(_deviations(error, S) / _GATE, 1.0) if self._taring < 0 else 1.0
        K = np.linalg.solve(S + R * (2 * surprise**2 - 1), Y @ self._P).T  # Neighbours err alike.
        self._theta += K @ error
        self._P -= K @ Y @ self._P
        self._P = (self._P + self._P.T) / 2


def _deviations(error: Array, covariance: Array) -> float:
    return math.sqrt(abs(error @ np.linalg.solve(covariance, error))) + 1e-12


def _skew(v: Array) -> Array:
    x, y, z = v.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
