"""The monitor's judgement of a task: its status, and its one outcome."""

import math
from dataclasses import replace

import numpy as np

from arm_control.control.estimation.wrench import WrenchReader
from arm_control.control.monitoring.reasons import in_the_way, past_limit, too_weak, why_stalled
from arm_control.control.records import (
    Cause,
    Ending,
    Estimate,
    LastStep,
    Outcome,
    SensedWrench,
    Setpoint,
)
from arm_control.control.reference.generator import ReferenceGenerator
from arm_control.control.reference.motions.motion import Motion
from arm_control.control.status import Status
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_rotation_vector
from arm_control.model.robot import Robot
from arm_control.model.scales import MODEL_ERROR, SIGMAS, STILL
from arm_control.planning.ik.search import ANGLE_TOLERANCE, POSITION_TOLERANCE, Directions
from arm_control.settings.vocabulary import ControlOptions

_ENDS = {each.value: each for each in (Ending.REACHED, Ending.UNREACHABLE, Ending.STALLED)}


class Progress:
    """The comparison of the measured arm with its task. It has no effect on any command."""

    def __init__(self, robot: Robot, options: ControlOptions, yields: bool) -> None:
        self._robot, self._options, self._yields = robot, options, yields
        self._wrenches = WrenchReader(robot)

    @property
    def collision(self) -> str:
        """The status message for an arm that has collided."""
        limit = f", {self._options.contact_limit:g} N" if self._options.contact_limit else ""
        return f"an unexpected force passed contact_limit{limit}; targets are ignored until recover"

    def external(self, estimate: Estimate) -> Array:
        """Return the external joint torques, shape (n,), from the wrist sensor if it senses any."""
        if estimate.sensed and estimate.sensed.significant.any():
            return estimate.sensed.wrench @ self._robot.jacobian(estimate.q)
        return np.array(estimate.joints["external"][:, 1])

    def wrench(self, last: LastStep) -> Array:
        """Return the force and torque that the world exerts on the tip, in root axes."""
        estimate = last.estimate
        if estimate.sensed and not estimate.sensed.fault:
            return estimate.sensed.wrench.copy()
        if estimate.real:
            return np.zeros(6)
        return self._wrenches.read(estimate.q, np.array(estimate.joints["external"][:, 1]))

    def status(
        self,
        last: LastStep,
        reference: ReferenceGenerator,
        law: str,
        limit: str,
        planning: bool,
        giving_way: str = "",
    ) -> Status:
        """Return the status of the task at the last step.

        Args:
            last: The results of the last step.
            reference: The reference generator, which has the task and its motion.
            law: The control law's note.
            limit: The message of a limit that holds the arm back, if one does.
            planning: Whether the law is following a plan of its own, in which case it has not
                stalled.
            giving_way: The message of an arm that gives way to a moving obstacle, or cannot.
        """
        robot = self._robot
        estimate = last.estimate.measured
        condition = last.condition
        tracking = last.estimate.tracking
        sensed = estimate.sensed
        notes = (
            "" if last.command.finite else "the control law gave a non-finite effort; braking",
            giving_way,
            past_limit(robot, estimate.q),
            reference.paused or reference.remark,
            sensed.fault if sensed else "",
            law,
            last.estimate.loop.why_slow,
        )
        note = next(filter(None, notes), "")
        stall = ""
        feels = self._yields or last.setpoint.wrench is not None or self._options.contact_limit
        if feels and not sensed:
            note = "; ".join(filter(None, (note, self._wrenches.blind_spot(estimate.q))))
        if reference.task is None and _moves(robot, estimate):
            unasked = "led" if last.goal.floating else "pushed, or its model is wrong"
            unasked = "swung by its passive joints" if robot.passive.any() else unasked
            braking = last.goal.timed or (tracking and tracking.moving and not last.goal.floating)
            doing = "braking" if braking else f"moving with no task: it is being {unasked}"
            if condition.returning and not braking:
                doing = "returning after giving way to an obstacle"
            status = _compare(
                robot, reference, estimate.q, estimate.dq, note, last.command.saturated
            )
            messages = (giving_way or doing, status.message.removeprefix(giving_way).lstrip("; "))
            return replace(status, state="moving", message="; ".join(filter(None, messages)))
        under_way = reference.motion is not None and not reference.motion.finished
        judged = condition.epoch == last.goal.epoch and (not tracking or tracking.settled)
        if judged and not (planning or under_way or last.setpoint.moving):
            force = float(np.linalg.norm(self.wrench(last)[:3])) if condition.stalled else 0.0
            cause = limit
            if condition.stalled and not cause:
                cause = in_the_way(reference.world, estimate.q, last.goal.end.joints)
            stall = why_stalled(robot, last, cause, force, self._yields, self._options.adapt)
            if stall and not last.command.finite:  # Then that is the cause, and the note has it.
                stall, note = note, ""
        if not stall and last.command.saturated and condition.blocked_by is not Cause.NOTHING:
            note = too_weak(robot, last) or note
        status = _compare(
            robot, reference, estimate.q, estimate.dq, note, last.command.saturated, stall
        )
        if (
            status.state == "reached"
            and last.setpoint.wrench is not None
            and limit
            and condition.blocked_by is not Cause.NOTHING
        ):
            return replace(status, state="stalled", message=limit)  # It presses on nothing.
        if status.state == "reached" and sensed and not _exerted(last.setpoint, sensed):
            return replace(status, state="moving", message="feeling for the surface")
        return status


def _exerted(setpoint: Setpoint, sensed: SensedWrench) -> bool:
    """Return whether the sensor confirms the force of a press. With no press, return True."""
    if setpoint.wrench is None or setpoint.along is None:
        return True
    wanted, lacking = (
        np.array([setpoint.wrench, setpoint.wrench + sensed.wrench])[:, :3] @ setpoint.along
    )
    return bool(abs(lacking) <= MODEL_ERROR * wanted + sensed.noise)


def _moves(robot: Robot, estimate: Estimate) -> bool:
    """Return whether a joint or the tip moves visibly, beyond the noise."""
    speeds = estimate.joints["smooth"]
    noise = SIGMAS * estimate.joints["noise"]
    significant = np.sign(speeds) * np.maximum(np.abs(speeds) - noise, 0.0)
    tip = np.linalg.norm(robot.jacobian(estimate.q)[:3] @ significant)
    return bool(tip > STILL or np.abs(significant / robot.survey.units).max() > 2 * STILL)


def may_have_ended(last: LastStep, before: LastStep, motion: Motion) -> bool:
    """Return, cheaply, whether the task may have ended in the step ``last``."""
    condition, solver = last.condition, motion.solver
    if last.estimate.predicted_from:
        return False
    if motion.problem or (solver and solver.done and not solver.met):
        return True
    if condition is before.condition:
        return False
    overloaded = condition.blocked_by is Cause.EFFORT
    return bool(condition.near or condition.rest or condition.stalled or overloaded)


def outcome_of(status: Status) -> Outcome | None:
    """Return the outcome that a status amounts to, or None if the task has not ended."""
    ending = _ENDS.get(status.state)
    return ending and Outcome(ending, "" if ending is Ending.REACHED else status.message)


def with_outcome(status: Status, reference: ReferenceGenerator) -> Status:
    """Return a status with the latest task's id and outcome added.

    A state that is an end reads ``moving`` until the task has its outcome, so the two always agree.
    """
    if reference.late_chunks:
        status = replace(status, late_chunks=reference.late_chunks)
    task = reference.latest
    if not task:
        return status
    if not task.outcome and status.state in _ENDS:
        status = replace(status, state="moving")
    if status.state == "moving" and task is reference.task and not status.message:
        status = replace(status, message=task.reason)  # A failed arm may still swing.
    given_at = None if np.isnan(task.given_at) else task.given_at
    return replace(
        status, task=task.id, outcome=task.outcome, reason=task.reason, given_at=given_at
    )


def _compare(
    robot: Robot,
    reference: ReferenceGenerator,
    q: Array,
    dq: Array,
    note: str,
    saturated: bool,
    stall: str = "",
) -> Status:
    """Compare a state with the reference's goal. ``stall`` is why the arm has given up."""
    pose = robot.tip_pose(q)
    J = robot.jacobian(q)
    motion = reference.motion
    oriented = reference.goal.oriented
    mobility = float(robot.survey.mobility(J, oriented)) if np.isfinite(J).all() else 0.0
    if reference.task is None or reference.pending or reference.paused or motion is None:
        state = "moving" if reference.task else "stalled" if reference.stuck else "holding"
        return Status(state, reference.notice or note, mobility=mobility, saturated=saturated)

    solver = motion.solver
    shortfall = solver.shortfall() if solver and solver.done else ""
    goal, error, angle = _errors(robot, motion, reference.goal.directions, pose, q)
    there = error <= POSITION_TOLERANCE and angle <= ANGLE_TOLERANCE and motion.finished
    if motion.problem:
        state, shortfall = "unreachable", motion.problem
    elif there and math.hypot(*(J[:3] @ dq)) < STILL:
        state = "reached"
    elif solver and shortfall and not solver.met:
        state = "unreachable"
    elif stall and not there:
        state, shortfall = "stalled", "; ".join(filter(None, dict.fromkeys([stall, note])))
    else:
        state = "moving"
    message = shortfall or note or (solver.remark() if solver else "")
    return Status(state, message, error, angle, mobility, saturated, tuple(goal.tolist()))


def _errors(
    robot: Robot, motion: Motion, directions: Directions | None, pose: Array, q: Array
) -> tuple[Array, float, float]:
    """Return the target as a point, and the errors in m and rad with the tip at ``pose``."""
    solver = motion.solver
    if not solver:
        joints = motion.segment.goal.joints
        end = robot.tip_pose(joints)
        angle = float(np.abs((joints - q) / robot.survey.units).max())
        if directions:  # The joints are only one way to put the tip there.
            turn = to_rotation_vector(end[:3, :3] @ pose[:3, :3].T)
            angle = math.hypot(*(directions.orientation @ turn))
        return end[:3, 3], math.dist(end[:3, 3], pose[:3, 3]), angle
    directions = solver.directions
    error = math.hypot(*(directions.position @ motion.miss(solver.position - pose[:3, 3])))
    turn = to_rotation_vector(solver.rotation @ pose[:3, :3].T)
    return solver.asked, error, math.hypot(*(directions.orientation @ turn))
