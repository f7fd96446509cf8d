"""A target for the joints."""

import numpy as np

from arm_control.control.reference.courses.course import Course, Leg, Outset, rest_at
from arm_control.maths.arrays import Array
from arm_control.planning.target import Target, columns_of


class ToJoints(Course):
    """Joints that the target omits keep their last goal, or else stay where they are."""

    def __init__(self, target: Target, outset: Outset) -> None:
        robot, previous, others = outset.robot, outset.previous, outset.q
        if previous and previous.leg.goal.rotation is None and not previous.timed:
            others = previous.leg.goal.joints
        goal = np.clip(
            target.unchecked_positions(robot, others, outset.q), *robot.limits_from(outset.q)
        )
        indices, columns = target.joint_indices(robot), columns_of(robot, target.names)

        def whole(rates: Array | None) -> Array | None:
            if rates is not None:
                rates, given = np.zeros(robot.n), rates
                rates[indices] = given[columns]
            return rates

        rates = whole(target.velocity), whole(target.acceleration)
        self.leg = Leg(rest_at(goal), outset.stream.add(outset.t, Target(None, None, goal, *rates)))
