"""No task: staying where the arm is."""

import numpy as np

from arm_control.control.reference.motions.motion import Motion, Segment, StartState, rest_at


class Hold(Motion):
    """Rests a little way ahead of a moving arm, so that it need not turn back."""

    def __init__(self, start: StartState) -> None:
        # From this far off, a critically damped loop comes to rest without turning back.
        robot, ahead = start.robot, start.q + start.dq / start.options.kp**0.5
        if start.shaped is not None:
            ahead = start.stopping().end
        self.segment = Segment(rest_at(np.clip(ahead, *robot.limits_from(start.q))))
