"""No task: staying where the arm is."""

import numpy as np

from arm_control.control.reference.courses.course import Course, Leg, Outset, rest_at

_STOPPING_TIME = 0.05


class Hold(Course):
    """Rests a little way ahead of a moving arm, so that it need not turn back."""

    def __init__(self, outset: Outset) -> None:
        robot, ahead = outset.robot, outset.q + _STOPPING_TIME * outset.dq
        self.leg = Leg(rest_at(np.clip(ahead, *robot.limits_from(outset.q))))
