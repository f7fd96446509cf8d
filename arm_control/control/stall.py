"""Why an arm does not get to its target, and what would mend it."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from arm_control.control.approach import Gains
from arm_control.control.estimation.estimator import Estimator
from arm_control.control.protection.limits import AT_LIMIT, NOT_FINITE, SATURATED
from arm_control.control.reference.guide import Guide
from arm_control.control.status import Status, assess, errors
from arm_control.maths.arrays import Array
from arm_control.model.dynamics import Dynamics
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import ANGLE_TOLERANCE, POSITION_TOLERANCE

if TYPE_CHECKING:
    from arm_control.control.controller import Controller

_SAMPLE_PERIOD = 0.25  # s


class Progress:
    """Notices an arm that keeps moving, but comes no nearer than it has already been."""

    def __init__(self) -> None:
        self.due, self.hopeless, self.idle = -math.inf, False, 0.0
        self._best = [math.inf] * 3

    def sample(
        self, t: float, robot: Robot, guide: Guide, q: Array, waiting: bool, gains: Gains
    ) -> None:
        """Call this when it is due. Nearer counts for the tip, or in joint space."""
        first, self.due = math.isinf(self.due), t + _SAMPLE_PERIOD
        if first or waiting or guide.task is None or guide.goal is None:
            return
        _, error, angle = errors(robot, guide, robot.tip_pose(q), q)
        travel = math.hypot(*((guide.goal.joints - q) / robot.survey.units).tolist())
        self.idle += _SAMPLE_PERIOD
        for i, now in enumerate((error, angle, travel)):
            if now < self._best[i] - 2e-4:
                self._best[i], self.idle = now, 0.0
        if error <= POSITION_TOLERANCE and angle <= ANGLE_TOLERANCE:  # A push begins it all again.
            self._best, self.idle = [math.inf] * 3, 0.0
        self.hopeless = self.idle > max(3.0, 60 / gains.kv)


def report(controller: "Controller", progress: Progress, waiting: bool) -> Status:
    """A controller's status. ``waiting`` says that the arm is not yet meant to be at its goal."""
    robot, guide, flags = controller.robot, controller.guide, controller.safety.flags
    if not controller.state:
        status = Status("holding" if guide.task is None else "moving")
    else:
        q, dq = controller.state
        notes = (
            "the control law gave a non-finite effort; braking" if flags & NOT_FINITE else "",
            past_limit(robot, q),
            guide.course.remark if guide.course else "",
            controller.note,
            controller.estimator.why_slow,
        )
        note = next(filter(None, notes), "")
        if controller.yields or controller.estimator.pressing or controller.reflex.limit:
            note = "; ".join(filter(None, (note, controller.estimator.reader.blind_spot(q))))
        stall = "" if waiting else why_stalled(controller, progress)
        status = assess(robot, guide, q, dq, note, bool(flags & SATURATED), stall)
    tripped = controller.reflex.tripped
    return replace(status, state="collided", message=tripped) if tripped else status


def past_limit(robot: Robot, q: Array) -> str:
    """Name a joint that is outside its limits."""
    excess = np.maximum(robot.lower - q, q - robot.upper) / robot.survey.units
    if not excess.max() > 1e-3:
        return ""
    i = excess.argmax()
    return f"joint {robot.joints[i].name!r} is past its limit, at {q[i]:.3g}; it may only move back"


def why_stalled(controller: "Controller", progress: Progress) -> str:
    """The likely cause, if the arm is no longer on its way; else empty."""
    robot, estimator, guide = controller.robot, controller.estimator, controller.guide
    flags, gains = controller.safety.flags, controller.gains
    patience = max(1.75 if estimator.still_trying else 0.45, 10 / gains.kv)
    if guide.goal is None:
        return ""
    if estimator.rest < patience and not progress.hopeless:
        return too_weak(robot, estimator, guide) if flags & SATURATED and progress.idle else ""
    joints = estimator.senses.joints
    q = joints["q"][:, 0].copy()
    if weak := too_weak(robot, estimator, guide):
        return weak
    if (barrier := controller.safety.barrier) and barrier.holding >= 0:
        return "{!r} is kept from {!r}; try another target".format(
            *barrier.world.between(barrier.holding)
        )
    if flags & AT_LIMIT:
        room = np.minimum(q - robot.lower, robot.upper - q) / robot.survey.units
        if room.min() < 0.02:
            name = robot.joints[room.argmin()].name
            return f"joint {name!r} is at its limit; try another target, or a joint target first"
    if flags & SATURATED:
        return "the efforts are at their limits: the load is too heavy, or something is in the way"
    if estimator.rest < patience:
        return "the arm keeps moving but comes no nearer; try a lower kp, or adapt:=true"
    if controller.yields and (np.abs(estimator.outside) < 1e-6 * robot.strength).all():
        return "the spring has no pull here, as at a singularity; try a joint target first"
    if controller.yields or (estimator.touching and estimator.adaptation):
        force = np.linalg.norm(controller.external_wrench[:3])
        return f"a force of about {force:.3g} N holds the tip off: a contact, a load or friction"
    if np.linalg.norm(np.abs(robot.jacobian(q)[:3]) @ joints["step"]) > 2 * POSITION_TOLERANCE:
        remark = ", or the encoders are too coarse to come nearer"
    else:
        remark = ""
    if estimator.adaptation:
        return f"something holds the arm back{remark}; check that nothing is in the way"
    return (
        f"friction or a load that the model lacks holds the arm back{remark}; "
        "set adapt:=true, or run arm_control calibrate"
    )


def too_weak(robot: Robot, estimator: Estimator, guide: Guide) -> str:
    """Name a joint that cannot hold the arm up at its goal, or where it is."""
    assert guide.goal
    for q in (guide.goal.joints, estimator.senses.joints["q"][:, 0].copy()):
        needed = np.abs(Dynamics(estimator.bodies).update(q, 0 * q).gravity)
        share = needed / robot.effort_limit
        if share.max() > 0.98:
            joint, most = robot.joints[share.argmax()], needed[share.argmax()]
            return (
                f"joint {joint.name!r} is too weak: holding the arm up takes {most:.3g}, and its "
                f"effort limit is {joint.effort:g}; choose a nearer target or a lighter load"
            )
    return ""
