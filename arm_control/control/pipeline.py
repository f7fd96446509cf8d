"""The pipeline, which runs the stages of a control step in order, and owns their life cycle.

The stages are estimation, monitoring, reference generation, the control law, protection (the
limits) and output. They hand each other the records in `arm_control.control.records`.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from arm_control.control.laws.law import Law
from arm_control.control.laws.stage import LawStage
from arm_control.control.lifecycle import Stage
from arm_control.control.monitoring.faults import missing_force_sensing, needs_sensor
from arm_control.control.monitoring.monitor import Monitor
from arm_control.control.monitoring.progress import Progress, may_have_ended, outcome_of
from arm_control.control.output.blind import bearable_gap
from arm_control.control.protection.protection import Protection
from arm_control.control.records import (
    Condition,
    Constraints,
    Ending,
    Estimate,
    LastStep,
    Outcome,
    Setpoint,
)
from arm_control.control.reference.generator import ReferenceGenerator
from arm_control.control.reference.task import Task, conclude, result_of
from arm_control.control.stages import Drives
from arm_control.control.status import Status
from arm_control.errors import ArmControlError
from arm_control.geometry.tool import tool_of
from arm_control.maths.arrays import Array
from arm_control.model.scales import PERSISTENCE
from arm_control.planning.ik.search import Directions
from arm_control.settings.vocabulary import ControlOptions

# After a longer time than this between steps, in s, the arm may be anywhere.
_LONGEST_PAUSE = 1.0
_UNHEARD = "the arm has not followed its commands through a gap in its states"


class Pipeline:
    """The stages for torque drives, which take one step for each state.

    Methods that run the law take it as an argument, for the reason that `LawStage` gives.

    Args:
        law: The control law, whose `Law.task_space` and traits choose how the stages work.
        drives: The stages and limits for the drives' command interface.
        dt: The control period, in s.
        options: The controller's settings.

    Raises:
        ArmControlError: If the law's ``task_space`` returns neither `Directions` nor None.
    """

    last: LastStep
    """Every stage's result at the last step."""

    def __init__(self, law: Law, drives: Drives, dt: float, options: ControlOptions) -> None:
        self._robot = robot = drives.robot
        self._dt = dt
        directions = law.task_space()
        if not isinstance(directions, Directions | None):
            raise ArmControlError(f"task_space() must return Directions or None: {directions!r}")
        self.estimator = estimator = drives.estimator
        self.monitor = Monitor(robot, options, law.yields, estimator.knows_drives)
        traits = law.detours, law.optimises, law.yields
        self.reference = ReferenceGenerator(
            robot, dt, options, directions, *traits, drives.limits, law.chooses_posture
        )
        learned = estimator.bodies if estimator.adaptation else None
        self.law = LawStage(robot, dt, options, drives.force, estimator.dynamics, learned)
        self.protection = Protection(robot, dt, options, drives.guards)
        self.output = drives.output
        self.progress = Progress(robot, options, law.yields)
        self.needs_sensor = needs_sensor(options, law.yields)
        self.on_error: Callable[[Exception], None] | None = None
        self.measured_at = math.nan
        """The time of the last state, in s."""
        self._stamp = math.nan  # The time of the last state since a restart, in s.
        self._commanded = math.nan  # The time that the last command was for, in s.
        self._longest_step = _LONGEST_PAUSE + 2 * dt
        self._clear_last_step()

    def restart(self, why: str = "") -> None:
        """Wait for a first state again. `Controller.restart` explains ``why``."""
        if why:
            self.reference.cut_short(why)
        for stage in self._stages():
            stage.restart(warm=bool(why))
        self._stamp = self._commanded = math.nan
        self._clear_last_step()

    def take_over(self, other: "Pipeline") -> None:
        """Have each stage, freshly restarted, carry on from its counterpart."""
        self.measured_at = other.measured_at
        for stage, counterpart in zip(self._stages(), other._stages(), strict=True):
            stage.take_over(counterpart)
        if tool_of(self._robot) != tool_of(other._robot):
            # A law that eases in from the last command must bear the new tool's weight at once.
            q, command = other.last.estimate.q, self.output.command
            command.applied = command.applied + self._robot.gravity(q) - other._robot.gravity(q)
        self._clear_last_step()

    def step(
        self, law: Law, t: float, q: ArrayLike, dq: ArrayLike | None, wrench: ArrayLike | None
    ) -> Array:
        """Return the command for a state. `Controller.step` explains the arguments."""
        estimator = self.estimator
        if wrench is None and self.needs_sensor and not estimator.sensing.wrist:
            raise ArmControlError(self.needs_sensor)
        elapsed, since_command = t - self._stamp, t - self._commanded
        braked = self.output.blind and elapsed > bearable_gap(self._dt)
        if braked or not (elapsed >= 0.0 and since_command <= self._longest_step):
            return self._first_step(law, t, q, dq, wrench)
        if not elapsed and self.last.estimate.real:  # A repeat must not advance the ideal arm.
            return np.array(self.last.command.sent)
        measured = estimator.update(t, elapsed, q, dq, self.last, wrench)
        self.measured_at = self._stamp = t
        if estimator.displaced:
            self.reference.fail(_UNHEARD, stuck=True)
            self.protection.restart()
            self.output.restart()
            self._clear_last_step()
            since_command = 0.0
        if since_command < 0.0:  # Commands with no state have run ahead.
            return self._command(law, measured, 0.0)
        self._commanded = t
        return self._command(law, measured, since_command)

    def coast(self, law: Law, elapsed: float, until: float) -> Array:
        """Return the command for a period with no state. See `Controller.coast`."""
        if not elapsed and until > self._commanded:
            elapsed = until - self._commanded
        elapsed = min(elapsed, self._longest_step)
        self._commanded += elapsed
        command = self.output.bridge(self.estimator.bodies, self.last.estimate, elapsed)
        return self._command(law, None, elapsed) if command is None else command

    def fail(self, law: Law, error: Exception) -> None:
        """Brake without the user's code, which has raised an error. See `Controller.fail`."""
        if self.law.failed or not self.on_error:
            raise error
        self.on_error(error)
        self.law.failed = True
        law.note = ""
        self.reference.stop(Outcome(Ending.FAULT, repr(error)))
        self.protection.trust_added(False)

    def recover(self, law: Law) -> None:
        """Clear a collision, and run the user's code again if it had failed."""
        self.monitor.recover()
        self.last = replace(self.last, condition=self.monitor.condition)
        if self.law.failed:
            self.law.failed = False
            self.protection.trust_added(True)
            self._forget(law)

    def refusal_of(self, task: Task, estimate: Estimate) -> str:
        """Return why the drives or a sensor make a task impossible, or an empty string."""
        return self.estimator.weight.fault or missing_force_sensing(
            estimate, task.touches, self.needs_sensor
        )

    def task_status(self, law: Law) -> Status:
        """Compare the last step with the task, and return the resulting status."""
        last = self.last
        planning = not self.law.failed and law.planned_path() is not None
        limit = self.protection.explain(last.constraints, last.command.held_by)
        if law.held_back and not limit:
            limit = law.note
        giving_way = self.protection.giving_way(last)
        return self.progress.status(last, self.reference, law.note, limit, planning, giving_way)

    def _stages(self) -> tuple[Stage, ...]:
        return self.estimator, self.monitor, self.reference, self.law, self.protection, self.output

    def _first_step(
        self, law: Law, t: float, q: ArrayLike, dq: ArrayLike | None, wrench: ArrayLike | None
    ) -> Array:
        """Return the command for a first state, or one after blind braking or a leap in time."""
        self._robot.check(q)  # A bad state must change nothing.
        self._robot.check(q if dq is None else dq, "dq")
        elapsed = t - self._stamp
        if self.output.blind and 0 < elapsed < PERSISTENCE:
            # The gap was short enough for the arm to catch up with its motion, which is kept.
            for stage in (self.estimator, self.monitor, self.output):
                stage.restart(warm=True)
        elif not math.isnan(self.last.estimate.measured.t):
            self.restart(f"time leapt by {elapsed:.3g} s")
            law.note = ""
        self._forget(law)
        measured = self.estimator.update(t, 0.0, q, dq, self.last, wrench)
        if self.estimator.displaced:  # The first command is where the arm is.
            self.output.restart()
            self._clear_last_step()
        self.measured_at = self._stamp = self._commanded = t
        return self._command(law, measured, None)

    def _command(self, law: Law, measured: Estimate | None, elapsed: float | None) -> Array:
        """Return the command that is due ``elapsed`` s after the last, or at an unknown time."""
        assert measured
        self._run(law, measured)
        return self.output.sample()

    def _run(self, law: Law, estimate: Estimate) -> None:
        """Run every stage after estimation, and conclude the task if it has ended."""
        last, reference = self.last, self.reference
        around = self.protection.surroundings
        around.update((estimate.real or estimate).t)
        if around.planning is not reference.world:
            reference.set_world(around.planning)
        if estimate.real or estimate.sensed or estimate.support:
            estimate = self._check_hardware(estimate)
        condition = self.monitor.update(estimate, last)
        if condition is not last.condition and condition.collided and not last.condition.collided:
            reference.recoil(self.progress.external(estimate), self.progress.collision)
        try:
            estimate, setpoint, asked, constraints = self._decide(law, estimate, condition)
        except Exception as error:  # A law, a motion or a limit may be the user's own.
            self.fail(law, error)
            estimate, setpoint, asked, constraints = self._decide(law, estimate, condition)
        goal, task, motion = reference.goal, reference.task, reference.motion
        command = self.output.update(estimate, condition, goal, setpoint, asked, constraints)
        self.last = LastStep(estimate, condition, goal, setpoint, constraints, command)
        if (
            task
            and motion
            and not result_of(task)
            and may_have_ended(self.last, last, motion)
            and not self.estimator.weight.compensating  # The weight check may yet refuse the task.
        ):
            outcome = outcome_of(self.task_status(law))
            if outcome:
                conclude(task, outcome)

    def _decide(
        self, law: Law, estimate: Estimate, condition: Condition
    ) -> tuple[Estimate, Setpoint, Array, Constraints]:
        """Run the reference generator, the law and protection, which may all hold user code."""
        last, reference = self.last, self.reference
        if last.setpoint.revised and reference.pending and (reference.paused or not reference.task):
            reference.go_on_from(last.setpoint)  # A stop must not first undo what the law did.
        setpoint = reference.update(
            estimate.t,
            estimate.elapsed,
            estimate.q,
            estimate.dq,
            condition,
            law.floating and not self.law.failed,
            last.constraints,
            estimate.tracking and estimate.tracking.speed_cap,
            estimate,
        )
        goal = reference.goal
        if not self.law.failed:
            setpoint = law.revise(estimate, setpoint)
        estimate, asked = self.law.update(law, estimate, goal, setpoint, last)
        return estimate, setpoint, asked, self.protection.update(estimate, goal, setpoint, asked)

    def _check_hardware(self, estimate: Estimate) -> Estimate:
        """End a task that the drives or a sensor have made impossible. Return the estimate."""
        task = self.reference.task
        if task and (why := self.refusal_of(task, estimate)):
            self.reference.fail(why)
        return estimate

    def _forget(self, law: Law) -> None:
        """Call the law's `Law.forget`, and treat an error in it like an error in its effort."""
        try:
            law.forget()
        except Exception as error:  # The hook is the user's code.
            if not self.law.failed:
                self.fail(law, error)

    def _clear_last_step(self) -> None:
        """Make `last` a placeholder, whose time is NaN, until a step has been taken."""
        estimator, goal = self.estimator, self.reference.goal
        zeros = np.zeros(self._robot.n)
        estimate = Estimate(
            math.nan, 0.0, zeros, zeros, zeros, estimator.dynamics, estimator.joints, estimator.loop
        )
        constraints, command = self.protection.constraints, self.output.command
        self.last = LastStep(estimate, self.monitor.condition, goal, goal.end, constraints, command)
