"""Force control for a press: directly through torque drives, and by admittance through servos."""

import math
from dataclasses import replace

import numpy as np

from arm_control.control.protection.touch_speed import HARD, OWN_LAG, touch_damping
from arm_control.control.records import Estimate, SensedWrench, Setpoint
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.scales import MODEL_ERROR, PERSISTENCE, STILL, TOOL

# The integral gain on force, in 1/s, is well under an arm's bounce on a soft surface, 30 rad/s.
_FORCE_GAIN = 10.0
# Within this fraction of the force, a joint that sticks and slips is left alone.
_DEAD_BAND = 0.015
# The damping is this many times stiffness times lag. Two is the edge of oscillation.
_MARGIN = 3.0
# The corner frequency, in rad/s, of the filter that gives the force's rate of change.
_WASHOUT = 50.0
# The stiffness estimate halves over a motion for which it predicts this many times the force.
_FORGETTING = 4.0
# A contact is remembered for this time, in s, which is longer than a bounce lasts.
_MEMORY = 2 * PERSISTENCE


class ForceControl:
    """Force control through torque drives, which adds J' times the wrench to the law's efforts.

    With a wrist sensor, an integrator makes up for the force that friction absorbs.
    """

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._extra = 0.0  # The integrator's force, in N.
        self._most = (
            2 * MODEL_ERROR * (robot.strength * robot.survey.units).max() / robot.survey.size
        )

    def apply(self, estimate: Estimate, setpoint: Setpoint, asked: Array) -> tuple[Estimate, Array]:
        """Add a press's joint efforts. The part that a surface takes up counts as a load.

        Args:
            estimate: The arm's state.
            setpoint: The setpoint, whose ``wrench`` is None unless the arm is pressing.
            asked: The law's efforts, in N·m or N, shape (n,).

        Returns:
            The estimate with the surface's part in its ``load``, and the efforts with the rest,
            which moves the arm.
        """
        if setpoint.wrench is None:
            self._extra = 0.0
            return estimate, asked
        J = self._robot.jacobian(estimate.q)
        sensed = estimate.sensed
        along = setpoint.along
        press = setpoint.wrench @ J
        if sensed and along is not None and not sensed.fault:
            speed = float(along @ J[:3] @ estimate.joints["smooth"])
            self._integrate(
                float(setpoint.wrench[:3] @ along), sensed, along, speed, estimate.elapsed
            )
            press = press + self._extra * along @ J[:3]
        taken = -(estimate.joints["external"][:, 1] @ press) / (press @ press + 1e-12)
        taken = min(max(taken, 0.0), 1.0)
        return replace(estimate, load=estimate.load + taken * press), asked + (1 - taken) * press

    def _integrate(
        self, wanted: float, sensed: SensedWrench, along: Array, speed: float, dt: float
    ) -> None:
        """Integrate the force error.

        The integral decays while the tip moves and touches nothing.
        """
        error = wanted + float(sensed.wrench[:3] @ along)
        if not sensed.significant[:3].any() and speed > STILL / 10:
            self._extra *= max(1 - dt / PERSISTENCE * min(speed / STILL, 1.0), 0.0)
        else:
            error -= math.copysign(min(abs(error), _DEAD_BAND * wanted), error)
            most = self._most + wanted
            self._extra = min(max(self._extra + _FORCE_GAIN * dt * error, -most), most)


class Admittance(ForceControl):
    """Admittance control through servos, which answer their commands late.

    If the arm is to give way, the sensed wrench pushes the ideal arm that the servos follow. That
    loop is stable only with more damping than the contact's stiffness times the lag, so the
    stiffness is estimated from how fast the force rises against the motion.
    """

    def __init__(self, robot: Robot, dt: float, yields: bool) -> None:
        self._robot, self._dt, self._yields = robot, dt, yields
        self._scales = np.repeat([1.0, TOOL * robot.survey.size], 3)
        self._stiffness = 0.0  # The estimated stiffness of the contact, in N/m.
        self._slow = np.zeros(6)  # The low-passed wrench.
        self._recent = np.zeros(6)  # The decaying peak of the twist along the contact.
        self._direction = np.zeros(6)  # The unit direction of the contact's wrench.
        self._peak = 0.0  # The decaying peak of the force, in N.

    def apply(self, estimate: Estimate, setpoint: Setpoint, asked: Array) -> tuple[Estimate, Array]:
        """Add the sensed wrench to the efforts. Along a press, set the speed by the force error."""
        sensed = estimate.sensed
        pressing = setpoint.wrench
        dt = self._dt
        if not sensed or (pressing is None and not self._yields):
            return estimate, asked
        assert estimate.tracking
        J = self._robot.jacobian(estimate.q)
        lag = estimate.tracking.lag + dt + OWN_LAG
        scaled = self._scales[:, None] * J
        along = setpoint.along
        presses = pressing is not None and along is not None and along.any()
        wrench = sensed.wrench / self._scales
        twist = scaled @ estimate.dq
        push = -np.r_[along, 0, 0, 0] if presses else sensed.significant / self._scales
        if push.any():  # Between two bounces, the surface is still where it was.
            self._direction = push / np.linalg.norm(push)
        direction = self._direction
        self._judge_stiffness(sensed, wrench, twist, direction, lag)
        if self._yields or (pressing is not None and pressing[3:].any()):
            asked = asked + (sensed.significant + (0.0 if pressing is None else pressing)) @ J
        if not direction.any():
            return estimate, asked
        damping = _MARGIN * self._stiffness * lag + 1e-9
        rows = (direction @ scaled)[None]
        wanted = np.zeros(1)
        give = np.full(1, 1 / damping)
        if pressing is not None and presses:
            lacking = (pressing + sensed.wrench) @ direction
            wanted[0] = lacking / max(damping, touch_damping(lag))
            give[0] = 1e-12
        if self._yields:  # A tip that sticks is as stiff along the surface.
            across = np.eye(3) - np.outer(direction[:3], direction[:3])
            sliding = setpoint.velocity
            sliding = J[:3] @ sliding if setpoint.rotation is None else sliding[:3]
            rows = np.vstack([rows, across @ J[:3]])
            wanted = np.r_[wanted, across @ sliding]
            give = np.r_[give, np.full(3, 1 / damping)]
        return estimate, self._damped(estimate, asked, rows, wanted, give)

    def _damped(
        self, estimate: Estimate, asked: Array, rows: Array, wanted: Array, give: Array
    ) -> Array:
        """Return the efforts with dampers that draw ``rows @ dq`` to ``wanted``.

        ``give`` is each damper's inverse damping, in m/s per N. The dampers are solved together,
        since through the arm's inertia each force moves every row.
        """
        terms, dt = estimate.dynamics, self._dt
        excess = rows @ (estimate.dq + dt * terms.acceleration(asked)) - wanted
        mobility = rows @ np.linalg.solve(terms.M, rows.T) * dt
        return np.asarray(asked - np.linalg.solve(np.diag(give) + mobility, excess) @ rows)

    def _judge_stiffness(
        self, sensed: SensedWrench, wrench: Array, twist: Array, direction: Array, lag: float
    ) -> None:
        """Estimate the contact's stiffness as the force's rate of rise over the speed into it.

        The force answers motion that was commanded within the last lag or two, so the speed is a
        recent peak.
        """
        dt = self._dt
        gain = -math.expm1(-_WASHOUT * self._dt)
        self._recent *= math.exp(-dt / (4 * lag))
        if abs(direction @ twist) >= abs(direction @ self._recent):
            self._recent = twist
        rise = float(direction @ (wrench - self._slow))
        speed = float(direction @ self._recent)
        self._slow += gain * (wrench - self._slow)
        self._peak = max(float(direction @ wrench), self._peak * math.exp(-dt / _MEMORY))
        expected = self._stiffness * abs(float(direction @ twist)) * dt
        self._stiffness /= 1 + expected / (_FORGETTING * max(self._peak, 1.0))
        if not sensed.significant.any():
            self._stiffness *= math.exp(-dt / _MEMORY)
        elif rise > 0 and speed < -STILL / 40:
            found = (abs(rise) - sensed.noise) * gain / dt / abs(speed)
            self._stiffness = max(self._stiffness, min(found, 4 * HARD))
