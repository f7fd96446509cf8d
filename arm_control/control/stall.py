"""Why an arm has come to rest short of its target, and what would mend it."""

import numpy as np

from arm_control.control.approach import Gains
from arm_control.control.estimation.estimator import Estimator
from arm_control.control.protection.limits import AT_LIMIT, SATURATED
from arm_control.control.reference.guide import Guide
from arm_control.model.dynamics import Dynamics
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import POSITION_TOLERANCE


def why_stalled(robot: Robot, estimator: Estimator, guide: Guide, flags: int, gains: Gains) -> str:
    """The likely cause, if the arm has been at rest for too long to be on its way; else empty."""
    patience = max(1.75 if estimator.still_trying else 0.45, 10 / gains.kv)
    if estimator.rest < patience or guide.goal is None:
        return ""
    joints = estimator.senses.joints
    q = joints["q"][:, 0].copy()
    if weak := too_weak(robot, estimator, guide):
        return weak
    if flags & AT_LIMIT:
        room = np.minimum(q - robot.lower, robot.upper - q) / robot.survey.units
        if room.min() < 0.02:
            name = robot.joints[room.argmin()].name
            return f"joint {name!r} is at its limit; try another target, or a joint target first"
    if flags & SATURATED:
        return "the efforts are at their limits: the load is too heavy, or something is in the way"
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
