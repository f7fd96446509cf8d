"""The motion after a collision, which backs away from what was hit and holds there."""

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.motion import Motion, Segment, StartState, rest_at
from arm_control.maths.arrays import Array
from arm_control.model.scales import LONGEST_DELAY

# The arm backs off by this fraction of its size, which is more than padding and a gearbox give.
_BACK = 0.012
# The least lever, as a fraction of the arm's size, so that a knock near the base does not swing the
# tip far.
_LEAST_LEVER = 0.3
# The time, in s, for which the arm went on before the collision was noticed.
_UNSEEN = 2 / 3 * LONGEST_DELAY


class Recoil(Motion):
    """A motion that backs away from a collision, since holding in place would go on pressing.

    Args:
        external: The collision's joint torques, in N·m or N, shape (n,).
        start: The state at which the collision was noticed.
    """

    abrupt = True

    def __init__(self, external: Array, start: StartState) -> None:
        robot = start.robot
        scaled = external * robot.survey.units
        # A force along a stretched arm gives no torque, and so no way to back off.
        length = np.linalg.norm(scaled) or 1.0
        J = robot.survey.scaled(robot.jacobian(start.q))[:3]
        lever = np.linalg.norm(J @ scaled) / length
        back = _BACK / max(float(lever), _LEAST_LEVER) * robot.survey.units * scaled / length
        goal = start.q - _UNSEEN * start.dq + back
        self.segment = Segment(rest_at(np.clip(goal, *robot.limits_from(start.q))))
        self.timed = True

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Jump to the goal. The motion is timed for this one step, so the jump is not smoothed."""
        self.timed = False
        return self.segment.goal
