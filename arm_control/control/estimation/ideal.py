"""Estimation for drives that close their own loop: the law is given an ideal copy of the arm."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from arm_control.control.approach import Gains
from arm_control.control.estimation.estimator import Estimator
from arm_control.control.estimation.tracking import ServoModel
from arm_control.control.records import Estimate, LastStep, Tracking
from arm_control.maths.arrays import Array
from arm_control.model.efforts import on_servos
from arm_control.model.kinematics import of_joints
from arm_control.model.robot import Robot
from arm_control.model.scales import KEEPING_UP, LONGEST_DELAY, SIGMAS, STILL, TYPICAL_ROTOR
from arm_control.settings.vocabulary import VELOCITY, ControlOptions

# An error beyond what the lag explains, in rad, that is more than a moving servo sags.
_ASTRAY = KEEPING_UP / 2
# An error, in rad, that is more than a servo at rest has, and too little to be a leap.
_IN_PLACE = KEEPING_UP / 10


def ideal_copy(robot: Robot) -> Robot:
    """Return the arm with no friction, and with rotors, so that no joint is too light to feel."""
    robot = on_servos(robot)
    bodies = robot.bodies.copy()
    bodies["friction"] = bodies["effort_offset"] = 0.0
    if not bodies["armature"].any():
        of_joints(bodies, "armature")[:] = TYPICAL_ROTOR * robot.strength / robot.survey.units
    return robot.with_bodies(bodies)


class IdealArm(Estimator):
    """An estimator that simulates the ideal arm, and finds how the real arm follows it.

    The ideal arm, or copy, moves exactly as the last command should move it. It takes steps of
    ``dt``, as many as the output asks for. The arguments are those of `Estimator`.
    """

    def __init__(
        self, robot: Robot, dt: float, options: ControlOptions, gains: Gains, yields: bool
    ) -> None:
        unlimited = robot.bodies.copy()
        unlimited["effort"] = np.inf  # The copy's masses may be a guess.
        self._real = Estimator(robot, dt, options, gains, 0.0, yields, can_oscillate=False)
        self._servos = ServoModel(robot, dt, options.command_interface)
        self._dt = dt
        self._takes_velocities = options.command_interface == VELOCITY
        self._gives = yields
        super().__init__(robot.with_bodies(unlimited), dt, options, gains, 0.0, can_oscillate=False)

    @property
    def sensing(self) -> Estimator:
        """The estimator that has the real arm's measurements."""
        return self._real

    @property
    def delay(self) -> float:
        """The servos' estimated lag, in s."""
        return self._before.tracking.lag if self._before and self._before.tracking else 0.0

    def restart(self, warm: bool = False) -> None:
        """Forget the movement so far. If ``warm``, keep the copy, which the arm may yet follow."""
        if warm:
            self._interrupted = True
            return
        super().restart()
        self._real.restart()
        self._before: Estimate | None = None
        self._interrupted = False
        self._blind_for = 0.0  # The time for which the copy has moved with no state, in s.

    def take_over(self, other: Estimator) -> None:
        """Carry on with another estimator's copy, and with what it has found of the drives."""
        assert isinstance(other, IdealArm)
        super().take_over(other)
        self._real.take_over(other._real)
        self._servos, self._before = other._servos, other._before
        self._interrupted, self._blind_for = other._interrupted, other._blind_for

    def update(
        self,
        t: float,
        elapsed: float,
        q: ArrayLike,
        dq: ArrayLike | None,
        last: LastStep,
        wrench: ArrayLike | None = None,
    ) -> Estimate:
        """Take in a measurement, and return the estimate of the real arm."""
        if dq is None and self._interrupted:  # The last difference is of another time.
            dq = np.zeros(self._robot.n)
        real = self._real.update(t, elapsed, q, dq, last, wrench)
        before = self._before
        self.displaced = bool(self._interrupted and before and not self._follows(real, before))
        if self._blind_for > LONGEST_DELAY and not self._interrupted:
            # Whatever has kept states from coming may have kept commands from arriving.
            error = np.abs(self._servos.error(real.q, 0.0)) / self._robot.survey.units
            self.displaced = bool(error.max() > _ASTRAY)
        self._interrupted = False
        self._blind_for = 0.0
        self._was = before.measured.q if before else real.q
        return real

    def advance(
        self,
        measured: Estimate | None,
        last: LastStep,
        share: float = 1.0,
        played: Array | None = None,
    ) -> Estimate:
        """Return the copy's next state.

        ``share`` is how much of the driver's period this step completes. Within a period the real
        arm is taken to move evenly. ``played`` is where a trajectory controller has the joints,
        if there is one. The drives are judged by how they follow that, and not the commands.
        """
        if not measured:
            self._blind_for += self._dt
        elif self._before is None or last.command.lead is None:
            return self.rejoin(measured, last)
        elif played is not None:
            lead = last.command.lead
            judged = replace(measured, q=lead[0] + self._dt * lead[1] + measured.q - played)
            return self._advance(measured, last, judged)
        elif share < 1:
            measured = replace(measured, q=self._was + share * (measured.q - self._was))
        return self._advance(measured, last, measured)

    def displace(self, offset: Array) -> None:
        """Move the copy by the offset that the drives have carried the joints beyond it."""
        assert self._before
        self._before = replace(self._before, q=self._before.q + offset)

    def rejoin(self, real: Estimate, last: LastStep, held: bool = False) -> Estimate:
        """Reset the copy to the real arm, and return the copy's estimate.

        Args:
            real: The estimate of the real arm.
            last: The results of the last step.
            held: Whether something holds the real arm back.
        """
        lead = last.command.lead
        before = self._before
        sag = self._servos.sag
        moving = self._takes_velocities and lead is None and np.abs(real.dq).max() > STILL
        t = before.t + self._dt if before else real.t
        super().restart()
        tracking = self._servos.begin(real.q, real.q if lead is None else lead[0], held)
        tracking = tracking._replace(sag=0 * sag if lead is None else sag.copy())
        state = np.array([real.q, real.dq if moving else 0 * real.dq])
        return self._copy(t, 0.0, state, real, tracking, last)

    def _follows(self, real: Estimate, before: Estimate) -> bool:
        """Return whether, after a break in the states, the arm is where the commands left it.

        The arm may have stood still with them, as when a simulator is paused, or have caught up.
        """
        seen = before.measured
        near = _IN_PLACE * self._robot.survey.units
        if not self._blind_for:
            stride = SIGMAS * (np.abs(seen.dq).max() * self._dt + real.joints["step"])
            if (np.abs(real.q - seen.q) <= np.maximum(near, stride)).all():
                return True
        uncommanded = real.t - seen.t - self._blind_for
        return bool((np.abs(self._servos.error(real.q, uncommanded)) < near).all())

    def _advance(self, real: Estimate | None, last: LastStep, judged: Estimate | None) -> Estimate:
        """Integrate the copy over one step, and compare it with ``judged`` if there is a state."""
        before, command, dt = self._before, last.command, self._dt
        assert before and command.lead is not None
        dq = before.dq + dt * command.expected
        state = np.array([before.q + dt * (before.dq + dq) / 2, dq])
        sensed = (real or before).sensed
        touching = last.setpoint.wrench is not None or bool(
            self._gives and sensed and sensed.significant.any()
        )
        tracking = self._servos.update(judged, state[0], last, touching)
        estimate = self._copy(before.t + dt, dt, state, real or before.measured, tracking, last)
        estimate.predicted_from = None if real else before.measured
        return estimate

    def _copy(
        self,
        t: float,
        elapsed: float,
        state: Array,
        real: Estimate,
        tracking: Tracking,
        last: LastStep,
    ) -> Estimate:
        """Return the estimate of the copy at a state, linked to that of the real arm."""
        estimate = super().update(t, elapsed, state[0], state[1], last)
        estimate.sensed = real.sensed
        estimate.tracking = tracking
        estimate.real = real
        self._before = estimate
        return estimate
