"""After a collision: backing off from what was hit, and holding there."""

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.motion import Motion, Segment, StartState, rest_at
from arm_control.maths.arrays import Array
from arm_control.model.scales import LONGEST_DELAY

_BACK = 0.012  # of the arm's size: more than padding and a gearbox give, so the force is gone
_LEAST_LEVER = 0.3  # of the arm's size: a knock near the base must not swing the tip far
_UNSEEN = 2 / 3 * LONGEST_DELAY  # s for which the arm went on before the collision was noticed


class Recoil(Motion):
    """``external`` is the collision's joint torque. Holding where it is would go on pressing."""

    abrupt = True

    def __init__(self, external: Array, start: StartState) -> None:
        robot = start.robot
        scaled = external * robot.survey.units
        lever = np.linalg.norm(
            robot.survey.scaled(robot.jacobian(start.q))[:3] @ scaled
        ) / np.linalg.norm(scaled)
        back = (
            _BACK
            / max(float(lever), _LEAST_LEVER)
            * robot.survey.units
            * scaled
            / np.linalg.norm(scaled)
        )
        goal = start.q - _UNSEEN * start.dq + back
        self.segment = Segment(rest_at(np.clip(goal, *robot.limits_from(start.q))))
        self.timed = True

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Jump to the goal. Having been timed for this one step, that is not smoothed."""
        self.timed = False
        return self.segment.goal
