"""The filter for a wrist sensor, which learns and subtracts its bias and the tool's weight.

A reading is linear in the bias, and in the tool's mass and first moment (Atkeson, An and
Hollerbach, 1986). The mass and moment are learned twice, as weight and as inertia, since some
drivers subtract one of those themselves. Learning takes place in free space only.
"""

import math

import numpy as np

from arm_control.control.records import SensedWrench
from arm_control.geometry.tool import Tool, tool_of
from arm_control.maths.arrays import Array
from arm_control.model.dynamics import GRAVITY
from arm_control.model.robot import Robot
from arm_control.model.scales import LONGEST_DELAY, PERSISTENCE, SIGMAS, STILL, TOOL
from arm_control.model.tooled import bare_of

# Two filter stages of this bandwidth, in rad/s, take 10 ms: a third of the quickest servo's lag.
_BANDWIDTH = 200.0
# The time between updates of the estimate, in s. The filtered signals have nothing newer to say.
_PERIOD = 0.01
# For this time after a tare, in s, whatever is read is taken for bias.
_TARING = PERSISTENCE / 2
# Noise in three axes passes this many standard deviations once in ten thousand readings.
_GATE = 4.5
# The noise that is assumed at first, in N, is that of a poor sensor.
_FIRST_NOISE = 0.3
# The least error, in N, is the linearity of a good sensor.
_LEAST_ERROR = 0.04
# This fraction of the tool's inertial force is error, as the joints are measured at another time.
_INERTIAL_ERROR = 0.2
# The bias drifts by this variance each second, in N²: a newton in a few hours, as a sensor warms.
_DRIFT = 1e-4
# The tool's mass is uncertain by this fraction of the arm's, so a full load is within the gate.
_PAYLOAD = 0.06
# No hand holds a force as steady as a sensor's noise for this time, in s.
_LET_GO = 3 * PERSISTENCE
# After a turn by this angle, in rad, a tool's weight has changed by more than a resting hand
# pushes.
_TURNED = 0.4
# The reading's column, which follows six of bias, four of weight and four of inertia.
_READING = 14
_NOTHING = np.zeros(6)


class WristSensor:
    """A Kalman filter for the bias and the tool, which pauses while a force is unexplained.

    Readings are in the frame of the bare robot's tip, where the sensor stays under any tool.
    """

    def __init__(self, robot: Robot) -> None:
        self._robot = bare_of(robot)
        self._tool: Tool | None = None
        lever = TOOL * robot.survey.size
        self._units = np.repeat([1.0, lever], 3)
        self._mass = max(_PAYLOAD * robot.bodies["mass"].sum(), 0.5)
        self._prior = np.tile(self._mass * np.array([1, lever, lever, lever]), 2) ** 2
        self._theta = np.zeros(14)  # The bias, then mass and moment as weight and as inertia.
        self._P = np.diag(np.r_[np.zeros(6), self._prior])  # The covariance of those parameters.
        self._noise = (_FIRST_NOISE * self._units) ** 2  # Each channel's variance.
        self._count = 0
        self._raw = np.full(6, np.nan)
        self._frozen_for = np.zeros(6)  # The time since each channel last changed, in s.
        self._lively = np.zeros(6)  # The fraction of readings in which each channel changes.
        self._stages: Array | None = None
        self._silent = 0.0  # The time since the last reading, in s.
        self._unlearned = 0.0  # The time since the last update of the estimate, in s.
        self._wary = 0.0  # The time for which learning stays paused after a touch, in s.
        self._steady = _NOTHING
        self._steady_for = 0.0  # The time for which the reading has stayed near `_steady`, in s.
        self.sensed = SensedWrench(_NOTHING, _NOTHING)
        self.tare()
        self.set_robot(robot)

    def set_robot(self, robot: Robot) -> None:
        """Expect the mass of a robot's tool in place of the last one's, and report at its tip."""
        old, self._tool = self._tool, tool_of(robot)
        for tool, sign in [(old, -1.0), (self._tool, 1.0)] if old != self._tool else ():
            if tool:
                self.add_mass(sign * tool.mass, sign * tool.mass * tool.centre)

    def tare(self) -> None:
        """Take the next readings for bias. What is known of the tool is kept."""
        self._P[:6] = 0.0
        self._P[:, :6] = 0.0
        self._taring = _TARING
        self._P[range(6), range(6)] = (1e4 * self._units) ** 2
        self._unlearned = math.inf
        self._wary = 0.0

    def add_mass(self, mass: float, moment: Array) -> None:
        """Add a mass, in kg, to the tool.

        ``moment`` is its first moment in the sensor's frame, in kg·m.
        """
        change = np.tile([mass, *moment], 2)
        self._theta[6:] += change
        if self._stages is not None:  # The filtered readings must not lag behind the model.
            self._stages[:, :, _READING] += self._stages[:, :, 6:_READING] @ change
        self._P[range(10, 14), range(10, 14)] += (mass / self._mass) ** 2 * self._prior[4:]

    def update(
        self, raw: Array | None, q: Array, dq: Array, elapsed: float, press: bool, led: bool
    ) -> SensedWrench:
        """Take in a reading, and return the external wrench in root axes, or the sensor's fault.

        Args:
            raw: The force in N and the torque in N·m, in the tip's axes, or None if none is new.
            q: The joint positions, in rad or m, shape (n,).
            dq: The joint velocities, in rad/s or m/s, shape (n,).
            elapsed: The time since the last call, in s.
            press: Whether the arm is pressing.
            led: Whether the arm moves only when pushed, so that the filter learns only once it is
                let go.
        """
        self._silent += elapsed
        if raw is not None and not np.abs(raw).max() < 1e9:
            return self._fail("reads a value that is not finite")
        if raw is None:
            silent = self._silent > max(LONGEST_DELAY, 2.5 * elapsed)
            return self._fail("has gone silent") if silent else self.sensed
        elapsed = self._silent
        self._silent = 0.0
        pose = self._robot.tip_pose(q)
        twist = self._robot.jacobian(q) @ dq
        if self._is_frozen(raw, pose[:3, 3], elapsed, press):
            return self._fail("has saturated, or repeats an old reading")
        if self._stages is not None and not elapsed:
            return self.sensed
        gain = -math.expm1(-_BANDWIDTH * elapsed) if elapsed else 1.0
        Y, reading = self._filtered(raw, pose[:3, :3], twist, elapsed, gain)
        noise = self._noise * gain * (2 - 2 * gain + gain**2) / (2 - gain) ** 3
        R = self._variance(Y, noise)
        jitter = _GATE * math.sqrt(noise[:3].max())
        if np.abs(reading - self._steady)[:3].max() > 2 * jitter + _LEAST_ERROR:
            self._steady = reading.copy()
            self._steady_for = 0.0
        self._steady_for += elapsed
        if self._taring > 0:
            self._down = pose[2, :3]
        turned = (
            self._down @ pose[2, :3] < math.cos(_TURNED) or self._P[6, 6] < (self._mass / 10) ** 2
        )
        if not led or self._taring > 0 or (turned and self._steady_for > _LET_GO):
            self._learn(Y, reading, R, elapsed)
        wrench = reading - Y @ self._theta
        S = Y @ self._P @ Y.T + R
        if self._tool:  # The torque is wanted about the tool's tip.
            shift = np.eye(6)
            shift[3:, :3] = _skew(-self._tool.tip)
            wrench, S = shift @ wrench, shift @ S @ shift.T
        parts = slice(3), slice(3, 6)
        beyond = [
            wrench[k] * max(1 - (_GATE / _deviations(wrench[k], S[k, k])) ** 2, 0.0) for k in parts
        ]
        in_root = np.vstack([wrench[:3], wrench[3:], *beyond]) @ pose[:3, :3].T
        wrench, significant = in_root.reshape(2, 6)
        self.sensed = SensedWrench(wrench, significant, jitter)
        return self.sensed

    def _fail(self, how: str) -> SensedWrench:
        self.sensed = SensedWrench(_NOTHING, _NOTHING, 0.0, f"the wrist sensor {how}")
        self._stages = None
        return self.sensed

    def _is_frozen(self, raw: Array, tip: Array, elapsed: float, press: bool) -> bool:
        """Return whether a channel is stuck: it stands still though it is noisy or pressed on."""
        change = raw - self._raw
        self._raw = raw
        if np.isnan(change).any():
            self._frozen_at = np.tile(tip, (6, 1))
            return False
        still = change == 0
        self._count += 1
        self._frozen_for = (self._frozen_for + elapsed) * still
        self._frozen_at[~still] = tip
        gain = max(1 / (self._count + 1), elapsed)
        self._lively += gain * (~still - self._lively) * (self._frozen_for < LONGEST_DELAY / 2)
        self._noise += gain * (np.minimum(change**2 / 2, SIGMAS**2 * self._noise) - self._noise)
        self._noise = np.maximum(self._noise, (_LEAST_ERROR / 10 * self._units) ** 2)
        frozen = self._frozen_for > max(LONGEST_DELAY, 3.5 * elapsed)
        if press and frozen.any():
            moved = np.linalg.norm(tip - self._frozen_at, axis=1) > STILL * LONGEST_DELAY / 10
            pressed = np.abs(raw - self._theta[:6]) > GRAVITY * abs(self._theta[6]) + self._units
            pressed &= bool(self.sensed.fault or self.sensed.significant.any())
            if (frozen & moved & pressed).any():
                return True
        return bool((frozen & (self._lively > 3 / 4)).any())

    def _filtered(
        self, raw: Array, R: Array, twist: Array, elapsed: float, gain: float
    ) -> tuple[Array, Array]:
        """Return the regressor and the reading, low-passed alike."""
        Z = np.eye(6, 15)
        down = -GRAVITY * R[2]
        Z[:3, 6] = down
        Z[3:, 7:10] = -_skew(down)
        Z[:, _READING] = raw
        if self._stages is None:
            self._stages = np.array([Z, Z])
        elif np.abs(twist).max() > STILL:  # At rest, these would be only the velocities' noise.
            linear, angular = ((twist - self._twist) / elapsed).reshape(2, 3) @ R
            spin = _skew(twist[3:] @ R)
            Z[:3, 10] = -linear
            Z[:3, 11:14] = -_skew(angular) - spin @ spin
            Z[3:, 11:14] = _skew(linear)
        self._twist: Array = twist
        self._stages[0] += gain * (Z - self._stages[0])
        self._stages[1] += gain * (self._stages[0] - self._stages[1])
        return self._stages[1, :, :_READING], self._stages[1, :, _READING]

    def _variance(self, Y: Array, noise: Array) -> Array:
        """Return a reading's covariance.

        The tool's moments of inertia, not learned, count as error.
        """
        mass = max(abs(self._theta[10]), abs(self._theta[6]))
        force = _INERTIAL_ERROR * mass * np.linalg.norm(Y[:3, 10])
        torque = mass * np.linalg.norm(Y[:3, 11:14]) * self._units[3] / 2
        errors = _LEAST_ERROR + force + np.repeat([_INERTIAL_ERROR * torque, torque], 3)
        return np.diag(noise + (errors * self._units) ** 2)

    def _learn(self, Y: Array, reading: Array, R: Array, elapsed: float) -> None:
        """Update the Kalman filter when that is due, unless the tool is or was just touched."""
        self._taring -= elapsed
        self._unlearned += elapsed
        if self._unlearned < _PERIOD - elapsed / 2:
            return
        period = min(self._unlearned, PERSISTENCE)
        self._unlearned = 0.0
        self._P[range(6), range(6)] += _DRIFT * self._units**2 * period
        error = reading - Y @ self._theta
        S = Y @ self._P @ Y.T + R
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
    """Return the Mahalanobis length of an error, in standard deviations. It is never zero."""
    return math.sqrt(abs(error @ np.linalg.solve(covariance, error))) + 1e-12


def _skew(v: Array) -> Array:
    """Return the matrix of the cross product with ``v``."""
    x, y, z = v.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
