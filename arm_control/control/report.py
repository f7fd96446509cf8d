"""Putting a controller's status together from the results of its last step."""

from dataclasses import replace

import numpy as np

from arm_control.control.estimation.wrench import WrenchReader
from arm_control.control.monitoring.reasons import past_limit, why_stalled
from arm_control.control.records import Cause, Estimate, Felt, LastStep, Setpoint
from arm_control.control.reference.generator import ReferenceGenerator
from arm_control.control.status import Status, compare
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.scales import MODEL_ERROR, SIGMAS, STILL
from arm_control.settings.vocabulary import ControlOptions


class Reporter:
    """Reads the stages' results, and has no say in any command."""

    def __init__(self, robot: Robot, options: ControlOptions, yields: bool) -> None:
        self._robot, self._options, self._yields = robot, options, yields
        self._wrenches = WrenchReader(robot)

    @property
    def collision(self) -> str:
        """What to say of an arm that has collided."""
        limit = f", {self._options.contact_limit:g} N" if self._options.contact_limit else ""
        return f"an unexpected force passed contact_limit{limit}; targets are ignored until recover"

    def external(self, estimate: Estimate) -> Array:
        """Return the joint torques that the world exerts: by the sensor, if that feels it."""
        if estimate.felt and estimate.felt.sure.any():
            return estimate.felt.wrench @ self._robot.jacobian(estimate.q)
        return np.array(estimate.joints["external"][:, 1])

    def wrench(self, last: LastStep) -> Array:
        """Return the force and torque that the world exerts on the tip, in root axes."""
        estimate = last.estimate
        if estimate.felt and not estimate.felt.fault:
            return estimate.felt.wrench.copy()
        if estimate.real:
            return np.zeros(6)
        return self._wrenches.read(estimate.q, np.array(estimate.joints["external"][:, 1]))

    def status(
        self, last: LastStep, reference: ReferenceGenerator, law: str, limit: str, planning: bool
    ) -> Status:
        """``law`` and ``limit`` are what those have to say. A ``planning`` law is not late."""
        robot, estimate, condition = self._robot, last.estimate.measured, last.condition
        tracking, felt = last.estimate.tracking, estimate.felt
        notes = (
            "" if last.command.finite else "the control law gave a non-finite effort; braking",
            past_limit(robot, estimate.q),
            reference.remark,
            felt.fault if felt else "",
            law,
            last.estimate.loop.why_slow,
        )
        note, stall = next(filter(None, notes), ""), ""
        feels = self._yields or last.setpoint.wrench is not None or self._options.contact_limit
        if feels and not felt:
            note = "; ".join(filter(None, (note, self._wrenches.blind_spot(estimate.q))))
        if reference.task is None and _moves(robot, estimate):
            unasked = "led" if last.goal.floating else "pushed, or its model is wrong"
            braking = last.goal.timed or (tracking and tracking.moving and not last.goal.floating)
            doing = "braking" if braking else f"moving with no task: it is being {unasked}"
            status = compare(
                robot, reference, estimate.q, estimate.dq, note, last.command.saturated
            )
            return replace(
                status, state="moving", message="; ".join(filter(None, (doing, status.message)))
            )
        under_way = reference.motion is not None and not reference.motion.finished
        judged = condition.epoch == last.goal.epoch and (not tracking or tracking.settled)
        if judged and not (planning or under_way or last.setpoint.moving):
            force = float(np.linalg.norm(self.wrench(last)[:3])) if condition.stalled else 0.0
            stall = why_stalled(robot, last, limit, force, self._yields, self._options.adapt)
        status = compare(
            robot, reference, estimate.q, estimate.dq, note, last.command.saturated, stall
        )
        if (
            status.state == "reached"
            and last.setpoint.wrench is not None
            and limit
            and condition.blocked_by is not Cause.NOTHING
        ):
            return replace(status, state="stalled", message=limit)  # It presses on nothing.
        if status.state == "reached" and felt and not _exerted(last.setpoint, felt):
            return replace(status, state="moving", message="feeling for the surface")
        return status


def _exerted(setpoint: Setpoint, felt: Felt) -> bool:
    """Whether a sensor confirms the force of a press."""
    if setpoint.wrench is None or setpoint.along is None:
        return True
    wanted, lacking = (
        np.array([setpoint.wrench, setpoint.wrench + felt.wrench])[:, :3] @ setpoint.along
    )
    return bool(abs(lacking) <= MODEL_ERROR * wanted + felt.noise)


def _moves(robot: Robot, estimate: Estimate) -> bool:
    """Whether a joint or the tip moves visibly, beyond the noise."""
    speeds, noise = estimate.joints["smooth"], SIGMAS * estimate.joints["noise"]
    sure = np.sign(speeds) * np.maximum(np.abs(speeds) - noise, 0.0)
    tip = np.linalg.norm(robot.jacobian(estimate.q)[:3] @ sure)
    return bool(tip > STILL or np.abs(sure / robot.survey.units).max() > 2 * STILL)


def with_outcome(status: Status, reference: ReferenceGenerator) -> Status:
    """Add the latest task's identity and outcome."""
    if not (task := reference.latest):
        return status
    given_at = None if np.isnan(task.given_at) else task.given_at
    return replace(
        status, task=task.id, outcome=task.outcome, reason=task.reason, given_at=given_at
    )
