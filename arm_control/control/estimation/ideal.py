"""Estimation for drives that close their own loop: the law is given an ideal copy of the arm."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from arm_control.control.approach import Gains
from arm_control.control.estimation.estimator import Estimator
from arm_control.control.estimation.tracking import ServoModel
from arm_control.control.records import Estimate, LastStep, Tracking
from arm_control.maths.arrays import Array
from arm_control.model.kinematics import of_joints
from arm_control.model.robot import Robot
from arm_control.model.scales import KEEPING_UP, SIGMAS, STILL, TYPICAL_ROTOR
from arm_control.settings.vocabulary import VELOCITY, ControlOptions

_OFF_RATE = 1.3  # times the step: any nearer, and the difference in speed is hardly seen


def ideal_copy(robot: Robot) -> Robot:
    """Return the arm with no friction, and with rotors, so that no joint is too light to feel."""
    bodies = robot.bodies.copy()
    bodies["friction"] = bodies["effort_offset"] = 0.0
    if not bodies["armature"].any():
        of_joints(bodies, "armature")[:] = TYPICAL_ROTOR * robot.strength / robot.survey.units
    return robot.with_bodies(bodies)


class IdealArm(Estimator):
    """Moves the copy as the last command should, and finds how the real arm follows.

    The copy takes one step of ``dt`` for each state, whenever that comes. A command that made up
    for a late one would be a jump to the drives.
    """

    def __init__(
        self, robot: Robot, dt: float, options: ControlOptions, gains: Gains, yields: bool
    ) -> None:
        tireless = robot.bodies.copy()
        tireless["effort"] = np.inf  # Its masses may be a guess.
        self._real = Estimator(robot, dt, options, gains, 0.0, yields, may_ring=False)
        self._servos = ServoModel(robot, dt, options.command_interface)
        self._dt, self._takes_velocities = dt, options.command_interface == VELOCITY
        self._mean_step, self._gives = dt, yields
        super().__init__(robot.with_bodies(tireless), dt, options, gains, 0.0, may_ring=False)

    @property
    def sensing(self) -> Estimator:
        """See `Estimator`."""
        return self._real

    @property
    def delay(self) -> float:
        """See `Estimator`."""
        return self._before.tracking.lag if self._before and self._before.tracking else 0.0

    def restart(self) -> None:
        """Forget the movement so far."""
        super().restart()
        self._real.restart()
        self._before: Estimate | None = None

    def take_over(self, other: Estimator) -> None:
        """Carry on with another's copy, and what it has found of the drives."""
        assert isinstance(other, IdealArm)
        super().take_over(other)
        self._real.take_over(other._real)
        self._servos, self._before = other._servos, other._before

    def interrupt(self) -> None:
        """The copy is kept, until the next state shows whether the arm has stood still too."""

    def update(
        self, t: float, elapsed: float, q: ArrayLike, dq: ArrayLike | None, last: LastStep,
        wrench: ArrayLike | None = None,
    ) -> Estimate:  # fmt: skip
        """Take in a measurement, and return the copy's state."""
        real, before = self._real.update(t, elapsed, q, dq, last, wrench), self._before
        self._mean_step += ((elapsed or self._dt) - self._mean_step) * min(self._dt, 1 / 10)
        if before is None or last.command.lead is None or not self._follows(real, before):
            return self.rejoin(real, last)
        return self._advance(real, last)

    def predict(self, last: LastStep) -> Estimate:
        """Return the copy's next state, with no measurement."""
        return self._advance(None, last)

    def rejoin(self, real: Estimate, last: LastStep, held: bool = False) -> Estimate:
        """Put the copy on the real arm, which may be ``held`` back."""
        lead, before, sag = last.command.lead, self._before, self._servos.sag
        moving = self._takes_velocities and lead is None and np.abs(real.dq).max() > STILL
        t = before.t + self._dt if before else real.t
        super().restart()
        tracking = self._servos.begin(real.q, real.q if lead is None else lead[0], held)
        tracking = tracking._replace(sag=sag * (lead is not None))
        return self._copy(t, 0.0, np.array([real.q, real.dq * moving]), real, tracking, last)

    def _follows(self, real: Estimate, before: Estimate) -> bool:
        """After a break in the states: whether the arm is still where it was, in its motion."""
        if real.elapsed:
            return True
        if np.abs(before.dq).max() < STILL:
            return bool((np.abs(real.q - before.measured.q) < KEEPING_UP / 10).all())
        step = np.abs(before.measured.dq) + np.abs(before.dq)
        most = SIGMAS * (step.max() * self._dt + real.joints["step"])
        return bool((np.abs(real.q - before.measured.q) <= most).all())

    def _advance(self, real: Estimate | None, last: LastStep) -> Estimate:
        before, command, dt = self._before, last.command, self._dt
        assert before and command.lead is not None
        dq = before.dq + dt * command.expected
        state = np.array([before.q + dt * (before.dq + dq) / 2, dq])
        felt = (real or before).felt
        touching = last.setpoint.wrench is not None or bool(
            self._gives and felt and felt.sure.any()
        )
        tasked = bool(last.goal.task and not last.goal.task.outcome)
        tracking = self._servos.update(real, state[0], command.lead, touching, tasked)
        return self._copy(before.t + dt, dt, state, real or before.measured, tracking, last)

    def _copy(
        self, t: float, elapsed: float, state: Array, real: Estimate, tracking: Tracking,
        last: LastStep,
    ) -> Estimate:  # fmt: skip
        estimate = super().update(t, elapsed, state[0], state[1], last)
        estimate.felt, estimate.tracking, estimate.real = real.felt, tracking, real
        if self._dt > _OFF_RATE * self._mean_step:
            why = f"steps come at {1 / self._mean_step:.0f} Hz, so commands run fast; raise rate"
            estimate = replace(estimate, loop=estimate.loop._replace(why_slow=why))
        self._before = estimate
        return estimate
