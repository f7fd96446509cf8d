"""The motion to a joint target."""

import numpy as np

from arm_control.control.reference.motions.motion import Motion, Segment, StartState, rest_at
from arm_control.maths.arrays import Array
from arm_control.planning.target import FARTHEST, Target, columns_of


class ToJoints(Motion):
    """A motion to joint positions. Omitted joints keep their last goal, or else stay in place."""

    free_way = True
    portable = False

    def __init__(self, target: Target, start: StartState) -> None:
        robot, previous = start.robot, start.previous
        others = start.q if start.shaped is None else start.shaped[0]
        if previous and previous.segment.goal.rotation is None and not previous.timed:
            others = previous.segment.goal.joints
        goal = target.unchecked_positions(robot, others, start.q)
        goal = np.clip(goal, *robot.limits_from(start.q))
        indices, columns = target.joint_indices(robot), columns_of(robot, target.names)

        def whole(given: Array | None) -> Array | None:
            """Spread the target's rates over all joints, with zeros for those that it omits."""
            if given is None:
                return None
            rates = np.zeros(robot.n)
            rates[indices] = given[columns]
            return rates

        rates = whole(target.velocity), whole(target.acceleration)
        whole_target = Target(None, None, goal, *rates)
        arm = Target(joints=start.q.clip(-FARTHEST, FARTHEST))  # A state may be any finite numbers.
        drift = start.stream.add(start.t, whole_target, arm, robot.survey.units)
        self.segment = Segment(rest_at(goal), drift)
        self.sampled = start.stream.streaming

    @property
    def steady(self) -> bool:
        """Whether the target stands still."""
        return not self.segment.drift
