"""After a collision: backing off from what was hit, and holding there."""

import numpy as np

from arm_control.control.reference.courses.course import Course, Leg, Outset, rest_at
from arm_control.maths.arrays import Array

_BACK = 0.012  # of the arm's size
_UNSEEN = 0.04  # s for which the arm went on before the collision was noticed


class Recoil(Course):
    """``pushed`` is the joint effort of the collision. Holding where it is would go on pressing."""

    def __init__(self, pushed: Array, outset: Outset) -> None:
        robot = outset.robot
        scaled = pushed * robot.survey.units
        lever = np.linalg.norm(
            robot.survey.scaled(robot.jacobian(outset.q))[:3] @ scaled
        ) / np.linalg.norm(scaled)
        back = _BACK / max(float(lever), 0.3) * robot.survey.units * scaled / np.linalg.norm(scaled)
        goal = outset.q - _UNSEEN * outset.dq + back
        self.leg = Leg(rest_at(np.clip(goal, *robot.limits_from(outset.q))))
