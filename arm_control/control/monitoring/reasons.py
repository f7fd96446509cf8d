"""The messages that say why an arm does not reach its target, and what would mend that."""

import numpy as np

from arm_control.control.records import Cause, LastStep
from arm_control.geometry.world import SKIN, World
from arm_control.maths.arrays import Array
from arm_control.model.dynamics import Dynamics
from arm_control.model.robot import Robot
from arm_control.model.scales import MODEL_ERROR
from arm_control.planning.ik.search import POSITION_TOLERANCE


def past_limit(robot: Robot, q: Array) -> str:
    """Return a message that names a joint outside its limits at ``q``, or an empty string."""
    excess = np.maximum(robot.lower - q, q - robot.upper) / robot.survey.units
    if not excess.max() > POSITION_TOLERANCE:
        return ""
    i = excess.argmax()
    return f"joint {robot.joints[i].name!r} is past its limit, at {q[i]:.3g}; it may only move back"


def in_the_way(world: World | None, q: Array, goal: Array) -> str:
    """Return a message that names what the arm touches at ``q``, and would be deeper in at a goal.

    No limit keeps fingers, a cup or a held object from touching things, as the world has them
    `SKIN` smaller. The message is empty if nothing in the world is in the way.
    """
    if not world:
        return ""
    world = world.copy()  # The limits' workspace is left as it is.
    now, then = (world.distances(np.array(each), 2 * SKIN) for each in (q, goal))
    touching = (now < SKIN + POSITION_TOLERANCE / 2) & (then < SKIN)
    deeper = np.where(touching, now - then, 0.0)
    if deeper.max() < POSITION_TOLERANCE / 2:
        return ""
    part, obstacle = world.between(int(deeper.argmax()))
    return f"{part!r} is stopped by {obstacle!r}; aim short of that, or use move_until_contact"


def why_stalled(
    robot: Robot, last: LastStep, limit: str, force: float, yields: bool, adapting: bool
) -> str:
    """Return the likely cause of a stall, or an empty string if the arm is still on its way.

    Args:
        robot: The model of the arm.
        last: The results of the last step.
        limit: The message of a limit or an object that holds the arm back, if one does.
        force: The external force on the tip, in N.
        yields: Whether the law is compliant.
        adapting: Whether ``adapt`` is on.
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
    if robot.passive.any():  # Its kp is no cure, and it cannot adapt.
        return "the arm does not settle at the target: its model is off, or a joint sticks"
    if not condition.rest:
        return "the arm keeps moving but comes no nearer; try a lower kp, or adapt:=true"
    if yields and (np.abs(joints["external"][:, 1]) < 1e-6 * robot.strength).all():
        return "the spring has no pull here, as at a singularity; try a joint target first"
    if yields or (condition.contact and adapting):
        return f"a force of about {force:.3g} N holds the tip off: a contact, a load or friction"
    resolution = np.linalg.norm(np.abs(robot.jacobian(last.estimate.q)[:3]) @ joints["step"])
    coarse = resolution > 2 * POSITION_TOLERANCE
    remark = ", or the encoders are too coarse to come nearer" if coarse else ""
    if adapting:
        return f"something holds the arm back{remark}; check that nothing is in the way"
    return (
        f"friction or a load that the model lacks holds the arm back{remark}; "
        "set adapt:=true, or run arm_control calibrate"
    )


def _servos_stalled(force: float, yields: bool) -> str:
    """Return the likely cause of a stall for drives that close their own loop."""
    if force > 1:
        return f"a force of about {force:.3g} N holds the tip off"
    if yields:
        return "the spring has no pull here, as at a singularity; try a joint target first"
    return "the drives come no nearer: their encoders are too coarse, or they stick"


def too_weak(robot: Robot, last: LastStep) -> str:
    """Return a message that names a joint too weak to hold the arm up, or an empty string.

    Both the goal and the present posture are checked.
    """
    for q in (last.goal.end.joints, last.estimate.q):
        needed = np.abs(Dynamics(last.estimate.dynamics.bodies).update(q, 0 * q).gravity)
        share = needed / np.where(robot.passive, np.inf, robot.effort_limit)
        if share.max() > 1 - MODEL_ERROR / 2:
            joint, most = robot.joints[share.argmax()], needed[share.argmax()]
            return (
                f"joint {joint.name!r} is too weak: holding the arm up takes {most:.3g}, and its "
                f"effort limit is {joint.effort:g}; choose a nearer target or a lighter load"
            )
    return ""
