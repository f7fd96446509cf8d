"""The first stage of a step, which estimates the arm's state and the errors of its model."""

import math
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arm_control.control.approach import Gains
from arm_control.control.estimation.bandwidth import Bandwidth
from arm_control.control.estimation.handover import Handover, load_after
from arm_control.control.estimation.integral import Integral
from arm_control.control.estimation.sensing import (
    BAD,
    DELAY,
    RINGING,
    SAMPLES,
    new_measurements,
    observe,
)
from arm_control.control.estimation.weight import WeightCheck
from arm_control.control.estimation.wrist import WristSensor
from arm_control.control.lifecycle import Stage
from arm_control.control.records import Condition, Estimate, LastStep
from arm_control.errors import ArmControlError
from arm_control.geometry.tool import tool_of
from arm_control.maths.arrays import FLOAT, Array, Records, read_only
from arm_control.model.calibration.adaptation import Adaptation
from arm_control.model.chain import Payload
from arm_control.model.dynamics import Dynamics
from arm_control.model.robot import Robot
from arm_control.model.scales import PERSISTENCE, STILL
from arm_control.model.tooled import bare_of
from arm_control.settings.vocabulary import EFFORT, ControlOptions

# The least swing that counts as oscillation, in rad/s, is too small to see, but exceeds stick-slip.
_OSCILLATION = STILL / 2
# The threshold, in rad/s, is higher while the target moves, so that its own swings do not count.
_OSCILLATION_UNDER_WAY = 0.5
# The integral gain rises over this time, in s, so that a delay is measured before it can do harm.
_RISE = 2 * PERSISTENCE


class Estimator(Stage):
    """The stage that filters the measurements, evaluates the model, and learns what it lacks.

    The estimator learns only while the monitor finds the arm free, and undoes the learning that led
    up to a contact.

    Args:
        robot: The model of the arm.
        dt: The control period, in s.
        options: The controller's settings.
        gains: The loop's gains, before any lowering of its bandwidth.
        integral_gain: The gain of integral action, in 1/s. It is not used with ``adapt``.
        yields: Whether the law is compliant.
        can_oscillate: Whether the law closes its loop on the real arm, which may then oscillate.
    """

    def __init__(
        self,
        robot: Robot,
        dt: float,
        options: ControlOptions,
        gains: Gains,
        integral_gain: float,
        yields: bool = False,
        can_oscillate: bool = True,
    ) -> None:
        # To tell a contact from an error of the model takes the model's uncertainty.
        self._needs_uncertainty = yields or bool(options.contact_limit)
        self._robot, self._gains, self._yields = robot, gains, yields
        self._integral_gain = 0.0 if options.adapt else integral_gain
        self._wrench = np.array((*options.wrench, 0, 0, 0)[:6], float) if options.wrench else None
        # The gains stay high under the plain and threshold modes, which exist to show chatter.
        detects_oscillation = can_oscillate and options.singularity == "smooth"
        self._least_oscillation = _OSCILLATION if detects_oscillation else math.inf
        self.wrist: WristSensor | None = None
        """The wrist sensor's filter, which is made at the sensor's first reading."""
        self.adaptation = Adaptation(robot, dt, not yields) if options.adapt else None
        own = robot.bodies.copy(), robot.bodies_for(dt).copy()
        self._writable = self.adaptation.writable if self.adaptation else own
        *_, bodies, bodies_for_steps = self._writable
        self.bodies: Records = read_only(bodies)
        """The best model so far."""
        self.dynamics = Dynamics(read_only(bodies_for_steps))
        self.handover = Handover(robot)
        """What the gripper holds, and the weights that are changing hands."""
        self.displaced = False
        """Whether `IdealArm` has just found the arm away from its commands, after a break."""
        self.knows_drives = bool(self.adaptation or robot.bodies["friction"].any())
        """Whether friction is learned, or known from a calibration."""
        self.weight = WeightCheck(robot, options.drives_add_gravity)
        # Servos close their own loop, and an arm with passive joints is meant to fall.
        self.weight.done = options.command_interface != EFFORT or bool(robot.passive.any())
        self._first_checkpoint = (
            self.adaptation.checkpoint() if self.adaptation else np.zeros(robot.n)
        )
        self.restart()

    @property
    def sensing(self) -> "Estimator":
        """The estimator that has the real arm's measurements, which only `IdealArm` lacks."""
        return self

    @property
    def delay(self) -> float:
        """The delay from a command to the arm's response, in s."""
        return self.loop.delay

    def model(self) -> Robot:
        """Return the robot as it is now believed to be."""
        return (
            self._robot.with_bodies(self.bodies)
            if self.adaptation or self.handover.held
            else self._robot
        )

    def carry(self, payload: Payload | None) -> None:
        """Add the gripper's payload to the model, in place of the last one. None removes it."""
        before = self.handover.held
        if payload is before or (payload and before and payload.equals(before)):
            return
        self.handover.hold(payload)
        for each, sign in [(before, -1.0), (payload, 1.0)]:
            if not each:
                continue
            for bodies in self._writable:
                each.add_to(bodies, sign)
            tip = bare_of(self._robot).bodies[-1]
            lever = (each.centre - tip["offset"]) @ tip["rotation"]
            if self.wrist:
                self.wrist.add_mass(sign * each.mass, sign * each.mass * lever)
        self._begin_learning()

    def restart(self, warm: bool = False) -> None:
        """Forget the movement so far, warm or not, but not what adaptation has learned."""
        self._measurements = new_measurements(self._robot)
        self.weight.restart()
        self._packed = tuple(self._measurements)
        self.joints = self._measurements.joints
        self._integral = Integral(self._robot, self._integral_gain)
        self._bandwidth = Bandwidth(self._gains)
        self._learner: Any = self.adaptation or (self._integral if self._integral_gain else None)
        self._epoch = -1
        self._age = 0.0  # The time for which the learner has run since the restart, in s.
        self._reviewed = Condition()  # The last verdict that was acted on.
        self.touching = False
        """Whether learning has been undone for a contact, and waits for its end."""
        self._begin_learning()

    def take_over(self, other: "Estimator") -> None:
        """Keep what another estimator has measured and learned."""
        self.wrist = other.wrist
        if self.wrist:
            self.wrist.set_robot(self._robot)
        self.handover.take_over(other.handover)
        if other.weight.sign == self.weight.sign:
            self.weight = other.weight
        self.joints[:], self._measurements.arm[:] = other._measurements
        if self._integral_gain:
            self._integral.load = other._integral.load
        if tool_of(other._robot) != tool_of(self._robot):
            q = np.array(self.joints["q"][:, 0])
            change = self._robot.gravity(q) - other._robot.gravity(q)
            self.joints["last"][:, 1] += change  # The observer must see no step in the bias.
            self._integral.load = load_after(self._integral.load, change, self._robot.strength)
        if self.adaptation and other.adaptation:
            self.adaptation.take_over(other.adaptation)
        self._bandwidth.take_over(other._bandwidth)
        self._begin_learning()

    def update(
        self,
        t: float,
        elapsed: float,
        q: ArrayLike,
        dq: ArrayLike | None,
        last: LastStep,
        wrench: ArrayLike | None = None,
    ) -> Estimate:
        """Take in a measurement, and return the estimate for this step.

        Args:
            t: The time of the measurement, in s.
            elapsed: The time since the last one, in s, or zero at the first.
            q: The joint positions, in rad or m, shape (n,).
            dq: The joint velocities, in rad/s or m/s, shape (n,), or None to difference ``q``.
            last: The results of the last step.
            wrench: A new raw reading of the wrist sensor, in N and N·m in the tip's axes, or None.

        Raises:
            ArmControlError: If the measurement is invalid. Nothing is changed.
        """
        reading = None if wrench is None else _reading(wrench)
        dq = self._differenced(self._robot.check(q), elapsed) if dq is None else dq
        try:  # Good values, as a control loop has, need none of `Robot.check`, which is slow.
            q, dq = np.array(q, FLOAT), np.array(dq, FLOAT)
        except (TypeError, ValueError, OverflowError):
            q, dq = self._robot.check(q), self._robot.check(dq, "dq")
        if q.ndim != 1 or dq.ndim != 1:
            q, dq = self._robot.check(q), self._robot.check(dq, "dq")
        if last.goal.epoch != self._epoch:
            self._epoch = last.goal.epoch
            self.joints["swings"] = 0
        applied, expected = last.command.applied, last.command.expected
        loop = self._observer_tunings[1 if last.setpoint.moving or last.condition.giving_way else 0]
        event = observe(self.dynamics.terms, self._packed, loop, q, dq, applied, expected, elapsed)
        if event:
            if event == BAD:  # These checks raise an error that says what is wrong.
                self._robot.check(q)
                self._robot.check(dq, "dq")
            if event == RINGING:
                self._bandwidth.rang(t, self.loop.bandwidth_scale)
                if self.adaptation:
                    self.adaptation.reset_tool_covariance()
            self._retune()
        elif t > self._bandwidth.next_try and not self.touching:
            # The gains are not raised during a contact, since the arm would push harder.
            self._bandwidth.try_faster(t)
            self._retune()
        support = (
            self.weight.support
            if self.weight.done
            else self._check_gravity_support(q, dq, elapsed, last)
        )
        exerted = None if self._wrench is None else self._wrench @ self._robot.jacobian(q)
        if self._learner and elapsed:
            self._learn(q, dq, applied if exerted is None else applied - exerted, elapsed, last)
        load = (self.adaptation or self._integral).load
        load = load if exerted is None else load + exerted
        doubt = self.adaptation.doubt() if self._needs_uncertainty and self.adaptation else None
        if reading is not None and not self.wrist:
            self.wrist = WristSensor(self._robot)
        sensed = None
        if self.wrist:
            pressing = last.setpoint.wrench is not None
            hand_guided = self._yields and not (pressing or last.setpoint.moving)
            sensed = self.wrist.update(reading, q, dq, elapsed, pressing, hand_guided)
        handover = self.handover
        weights = handover.update(q, last.goal) if handover.held or handover.changes else ()
        terms, joints = self.dynamics, self.joints
        return Estimate(
            t, elapsed, q, dq, load, terms, joints, self.loop, doubt, sensed, support, weights
        )

    def _check_gravity_support(self, q: Array, dq: Array, elapsed: float, last: LastStep) -> float:
        """Check the drives' gravity support. What was learned under a wrong one is unlearned."""
        self.weight.update(q, dq, self.joints, elapsed, last)
        if self._learner and (self.weight.compensating or self.weight.fault):
            self._learner.roll_back(self._first_checkpoint)
            self._begin_learning()
            self.dynamics.update(q, dq)
        return self.weight.support

    def _differenced(self, q: Array, elapsed: float) -> Array:
        """Return velocities for drives that measure none."""
        if not elapsed or not self._measurements.arm[SAMPLES]:
            return np.array(self.joints["velocity"])
        moved = q - self.joints["q"][:, 0]
        return np.asarray(
            (moved - math.tau * np.rint(moved / math.tau) * self.joints["wraps"]) / elapsed
        )

    def _begin_learning(self) -> None:
        """Start the learner on a new stretch of data, with a fresh checkpoint to roll back to."""
        if self._learner:
            self._learner.interrupt()
            self._checkpoints = deque([self._learner.checkpoint()], maxlen=2)
        self._checkpointed = self._age
        self._retune()

    def _learn(self, q: Array, dq: Array, applied: Array, elapsed: float, last: LastStep) -> None:
        """Update adaptation or the integral, unless a contact, a hand or a press interferes."""
        condition = last.condition
        self._age += elapsed
        if condition is not self._reviewed:
            self._review(condition)
        held = condition.contact and not condition.sticking
        if held or condition.led or last.setpoint.wrench is not None:
            self._learner.interrupt()
        elif self.adaptation:
            has_task = last.goal.task is not None or last.goal.timed
            if self.adaptation.update(self.dynamics, self.joints, applied, elapsed, has_task):
                self.dynamics.update(q, dq)
        elif condition.sticking:  # Conditional integration: chasing friction would make it hunt.
            speeds, noise = self.joints["smooth"], self.joints["noise"]
            moving = np.abs(speeds) > STILL / 2 * self._robot.survey.units + 2 * noise
            self._integral.let_go(np.sign(speeds) * moving, elapsed)
        else:
            if self.knows_drives:  # The integral must not learn friction compensation as a load.
                terms = self.dynamics
                applied = terms.M @ last.command.expected + terms.bias + self._integral.load
            share = self.loop.learning_rate / self._integral_gain
            self._integral.restrain(dq, last.command.expected, elapsed, self.loop.learning_rate)
            self._integral.update(self.dynamics, dq, applied, elapsed, share)

    def _review(self, condition: Condition) -> None:
        """Act on a new verdict: undo learning at a contact, or checkpoint it if it works."""
        if condition.contact and not self.touching:
            self._learner.roll_back(self._checkpoints[0])
            self._checkpoints.append(self._checkpoints[0])
        elif condition.responsive and self._age - self._checkpointed >= PERSISTENCE / 2:
            self._checkpoints.append(self._learner.checkpoint())
            self._checkpointed = self._age
        self._reviewed = condition
        self.touching = condition.contact
        self._retune()

    def _retune(self) -> None:
        """Recompute ``loop`` from the estimated delay, the bandwidth and the learning rate."""
        delay = max(
            self._measurements.arm.item(DELAY), self.adaptation.delay if self.adaptation else 0.0
        )
        loop = self._bandwidth.loop(delay)
        kp, kv = loop.gains.kp, loop.gains.kv
        least = self._least_oscillation
        rate = self._integral_gain * (min(self._age / _RISE, 1.0) * loop.bandwidth_scale) ** 2
        self.loop = loop._replace(learning_rate=kp / kv if self.adaptation else rate)
        self._observer_tunings = (kp, kv, least), (kp, kv, max(least, _OSCILLATION_UNDER_WAY))


def _reading(wrench: ArrayLike) -> Array:
    """Return a wrench as six floats. A non-finite value is a sensor fault, and does not raise."""
    try:
        return np.array(wrench, FLOAT).reshape(6)
    except (TypeError, ValueError, OverflowError):
        raise ArmControlError("wrench must be six numbers: a force, then a torque") from None
