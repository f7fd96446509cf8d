"""The motion to a joint target."""

import numpy as np

from arm_control.control.approach import SPEED_SHARE
from arm_control.control.reference.motions.motion import Motion, Segment, StartState, rest_at
from arm_control.control.reference.stream import Drift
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
        if drift and not drift.given and start.shaped is None:
            drift = _within_speed_limits(drift, goal, start)
        self.segment = Segment(rest_at(goal), drift)
        self.sampled = start.stream.streaming

    @property
    def steady(self) -> bool:
        """Whether the target stands still."""
        return not self.segment.drift


def _within_speed_limits(drift: Drift, goal: Array, start: StartState) -> Drift:
    """Scale a stream's rates as a whole, to the speed that feedback leaves of each limit.

    A law that asked for more would be held back in one direction, which swings light joints aside.
    """
    velocity, options = drift.rates[0], start.options
    error = goal + (start.t - drift.passes_at) * velocity - start.q
    feedback = error * options.kp**0.5 / 2
    feedback /= max(np.abs(feedback).max() / options.max_angular_speed, 1.0)
    room = SPEED_SHARE * start.robot.speed_limit - np.maximum(np.sign(velocity) * feedback, 0.0)
    share = float((room / (np.abs(velocity) + 1e-12))[velocity != 0].min(initial=1.0))
    if options.speed_cap:
        J = start.robot.jacobian(start.q)[:3]
        left = options.speed_cap - np.linalg.norm(J @ feedback)
        share = min(share, float(left / (np.linalg.norm(J @ velocity) + 1e-12)))
    return drift if share >= 1 else drift._replace(rates=drift.rates * max(share, 0.0))
