"""A target for the joints."""

import numpy as np

from arm_control.control.reference.courses.course import Course, Leg, Outset, rest_at
from arm_control.planning.target import Target


class ToJoints(Course):
    """Joints that the target omits keep their last goal, or else stay where they are."""

    def __init__(self, target: Target, outset: Outset) -> None:
        robot, previous, others = outset.robot, outset.previous, outset.q
        if previous and previous.leg.goal.rotation is None and not previous.timed:
            others = previous.leg.goal.joints
        if drift := outset.stream.add(outset.t, target):
            rates = np.zeros((2, robot.n))
            rates[:, target.joint_indices(robot)] = drift.rates
            drift = drift._replace(rates=rates)
        self.leg = Leg(rest_at(target.joint_positions(robot, others)), drift)
