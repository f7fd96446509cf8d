"""Exerting a press's wrench, through torque drives and through drives that close their own loop."""

import math
from dataclasses import replace

import numpy as np

from arm_control.control.protection.touch_speed import HARD, OWN_LAG, touch_damping
from arm_control.control.records import Estimate, Felt, Setpoint
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.scales import MODEL_ERROR, PERSISTENCE, STILL, TOOL

_FORCE_GAIN = 10.0  # 1/s: well under the bounce of an arm on a soft surface, which is 30 rad/s
_DEAD_BAND = 0.015  # of the force, within which a joint that sticks and slips is left alone
_MARGIN = 3.0  # times stiffness times lag: two is the edge of ringing
_WASHOUT = 50.0  # rad/s, through which the force's rate is seen
_FORGETTING = 4.0  # times the force that a stiffness should have given, and it is halved
_MEMORY = 2 * PERSISTENCE  # s: longer than an arm takes to come back after a bounce


class ForceControl:
    """Through torque drives. With a wrist sensor, an integrator takes up what friction hides."""

    def __init__(self, robot: Robot) -> None:
        self._robot, self._extra = robot, 0.0
        self._most = (
            2 * MODEL_ERROR * (robot.strength * robot.survey.units).max() / robot.survey.size
        )

    def apply(self, estimate: Estimate, setpoint: Setpoint, asked: Array) -> tuple[Estimate, Array]:
        """Add a press's joint efforts. What a surface takes up is a load; the rest moves it."""
        if setpoint.wrench is None:
            self._extra = 0.0
            return estimate, asked
        J, felt, along = self._robot.jacobian(estimate.q), estimate.felt, setpoint.along
        press = setpoint.wrench @ J
        if felt and along is not None and not felt.fault:
            speed = float(along @ J[:3] @ estimate.joints["smooth"])
            self._integrate(
                float(setpoint.wrench[:3] @ along), felt, along, speed, estimate.elapsed
            )
            press = press + self._extra * along @ J[:3]
        taken = -(estimate.joints["external"][:, 1] @ press) / (press @ press + 1e-12)
        taken = min(max(taken, 0.0), 1.0)
        return replace(estimate, load=estimate.load + taken * press), asked + (1 - taken) * press

    def _integrate(self, wanted: float, felt: Felt, along: Array, speed: float, dt: float) -> None:
        """A tip that moves and touches nothing needs no more help."""
        error = wanted + float(felt.wrench[:3] @ along)
        if not felt.sure[:3].any() and speed > STILL / 10:
            self._extra *= max(1 - dt / PERSISTENCE * min(speed / STILL, 1.0), 0.0)
        else:
            error -= math.copysign(min(abs(error), _DEAD_BAND * wanted), error)
            most = self._most + wanted
            self._extra = min(max(self._extra + _FORCE_GAIN * dt * error, -most), most)


class Admittance(ForceControl):
    """Through late servos. The ideal arm is pushed by what the sensor feels, if it is to give way.

    That loop is stable only with more damping than the contact's stiffness times the lag, so the
    stiffness is estimated from how fast the force rises against the motion.
    """

    def __init__(self, robot: Robot, dt: float, yields: bool) -> None:
        self._robot, self._dt, self._yields = robot, dt, yields
        self._scales = np.repeat([1.0, TOOL * robot.survey.size], 3)
        self._stiffness, self._slow, self._recent = 0.0, np.zeros(6), np.zeros(6)
        self._direction, self._peak = np.zeros(6), 0.0

    def apply(self, estimate: Estimate, setpoint: Setpoint, asked: Array) -> tuple[Estimate, Array]:
        """Add the world's push. Along a press, set the speed by the force that is lacking."""
        felt, pressing, dt = estimate.felt, setpoint.wrench, self._dt
        if not felt or (pressing is None and not self._yields):
            return estimate, asked
        assert estimate.tracking
        J, lag = self._robot.jacobian(estimate.q), estimate.tracking.lag + dt + OWN_LAG
        scaled, along = self._scales[:, None] * J, setpoint.along
        presses = pressing is not None and along is not None and along.any()
        wrench, twist = felt.wrench / self._scales, scaled @ estimate.dq
        push = -np.r_[along, 0, 0, 0] if presses else felt.sure / self._scales
        if push.any():  # Between two bounces, the surface is still where it was.
            self._direction = push / np.linalg.norm(push)
        direction = self._direction
        self._judge_stiffness(felt, wrench, twist, direction, lag)
        if self._yields or (pressing is not None and pressing[3:].any()):
            asked = asked + (felt.sure + (0.0 if pressing is None else pressing)) @ J
        if not direction.any():
            return estimate, asked
        damping = _MARGIN * self._stiffness * lag + 1e-9
        rows, wanted, give = (direction @ scaled)[None], np.zeros(1), np.full(1, 1 / damping)
        if pressing is not None and presses:
            lacking = (pressing + felt.wrench) @ direction
            wanted[0], give[0] = lacking / max(damping, touch_damping(lag)), 1e-12
        if self._yields:  # A tip that sticks is as stiff along the surface.
            across = np.eye(3) - np.outer(direction[:3], direction[:3])
            sliding = setpoint.velocity
            sliding = J[:3] @ sliding if setpoint.rotation is None else sliding[:3]
            rows, wanted = np.vstack([rows, across @ J[:3]]), np.r_[wanted, across @ sliding]
            give = np.r_[give, np.full(3, 1 / damping)]
        return estimate, self._damped(estimate, asked, rows, wanted, give)

    def _damped(
        self, estimate: Estimate, asked: Array, rows: Array, wanted: Array, give: Array
    ) -> Array:
        """Add dampers that draw ``rows @ dq`` to ``wanted``, and ``give`` in m/s for each newton.

        They are solved together, since through the arm's inertia each force moves every row.
        """
        terms, dt = estimate.dynamics, self._dt
        excess = rows @ (estimate.dq + dt * terms.acceleration(asked)) - wanted
        mobility = rows @ np.linalg.solve(terms.M, rows.T) * dt
        return np.asarray(asked - np.linalg.solve(np.diag(give) + mobility, excess) @ rows)

    def _judge_stiffness(
        self, felt: Felt, wrench: Array, twist: Array, direction: Array, lag: float
    ) -> None:
        """The motion that the force answers was commanded within the last lag or two."""
        dt, gain = self._dt, -math.expm1(-_WASHOUT * self._dt)
        self._recent *= math.exp(-dt / (4 * lag))
        if abs(direction @ twist) >= abs(direction @ self._recent):
            self._recent = twist
        rise, speed = float(direction @ (wrench - self._slow)), float(direction @ self._recent)
        self._slow += gain * (wrench - self._slow)
        self._peak = max(float(direction @ wrench), self._peak * math.exp(-dt / _MEMORY))
        expected = self._stiffness * abs(float(direction @ twist)) * dt
        self._stiffness /= 1 + expected / (_FORGETTING * max(self._peak, 1.0))
        if not felt.sure.any():
            self._stiffness *= math.exp(-dt / _MEMORY)
        elif rise > 0 and speed < -STILL / 40:
            found = (abs(rise) - felt.noise) * gain / dt / abs(speed)
            self._stiffness = max(self._stiffness, min(found, 4 * HARD))
