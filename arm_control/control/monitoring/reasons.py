"""Putting into words why an arm does not get to its target, and what would mend it."""

import numpy as np

from arm_control.control.records import Cause, LastStep
from arm_control.maths.arrays import Array
from arm_control.model.dynamics import Dynamics
from arm_control.model.robot import Robot
from arm_control.model.scales import MODEL_ERROR
from arm_control.planning.ik.search import POSITION_TOLERANCE


def past_limit(robot: Robot, q: Array) -> str:
    """Name a joint that is outside its limits."""
    excess = np.maximum(robot.lower - q, q - robot.upper) / robot.survey.units
    if not excess.max() > POSITION_TOLERANCE:
        return ""
    i = excess.argmax()
    return f"joint {robot.joints[i].name!r} is past its limit, at {q[i]:.3g}; it may only move back"


def why_stalled(
    robot: Robot, last: LastStep, limit: str, force: float, yields: bool, adapting: bool
) -> str:
    """Give the likely cause, if the arm is no longer on its way; else an empty string.

    ``limit`` is what a limit that holds it back has to say, and ``force`` is that on the tip, N.
    """
    condition, joints = last.condition, last.estimate.joints
    if last.estimate.real:
        return (limit or _servos_stalled(force, yields)) if condition.stalled else ""
    if not condition.stalled:
        return too_weak(robot, last) if condition.blocked_by is Cause.EFFORT else ""
    if reason := too_weak(robot, last) or limit:
        return reason
    if last.command.saturated:
        return "the efforts are at their limits: the load is too heavy, or something is in the way"
    if not condition.rest:
        return "the arm keeps moving but comes no nearer; try a lower kp, or adapt:=true"
    if yields and (np.abs(joints["external"][:, 1]) < 1e-6 * robot.strength).all():
        return "the spring has no pull here, as at a singularity; try a joint target first"
    if yields or (condition.contact and adapting):
        return f"a force of about {force:.3g} N holds the tip off: a contact, a load or friction"
    resolution = np.linalg.norm(np.abs(robot.jacobian(last.estimate.q)[:3]) @ joints["step"])
    remark = ", or the encoders are too coarse to come nearer" * int(
        resolution > 2 * POSITION_TOLERANCE
    )
    if adapting:
        return f"something holds the arm back{remark}; check that nothing is in the way"
    return (
        f"friction or a load that the model lacks holds the arm back{remark}; "
        "set adapt:=true, or run arm_control calibrate"
    )


def _servos_stalled(force: float, yields: bool) -> str:
    if force > 1:
        return f"a force of about {force:.3g} N holds the tip off"
    if yields:
        return "the spring has no pull here, as at a singularity; try a joint target first"
    return "the drives come no nearer: their encoders are too coarse, or they stick"


def too_weak(robot: Robot, last: LastStep) -> str:
    """Name a joint that cannot hold the arm up at its goal, or where it is."""
    for q in (last.goal.end.joints, last.estimate.q):
        needed = np.abs(Dynamics(last.estimate.dynamics.bodies).update(q, 0 * q).gravity)
        share = needed / robot.effort_limit
        if share.max() > 1 - MODEL_ERROR / 2:
            joint, most = robot.joints[share.argmax()], needed[share.argmax()]
            return (
                f"joint {joint.name!r} is too weak: holding the arm up takes {most:.3g}, and its "
                f"effort limit is {joint.effort:g}; choose a nearer target or a lighter load"
            )
    return ""
