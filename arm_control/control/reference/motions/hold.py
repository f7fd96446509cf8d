"""Staying where the arm is."""

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.motion import Motion, Segment, StartState, rest_at
from arm_control.maths.arrays import Array


class Hold(Motion):
    """Rests a little way ahead of a moving arm, so that it need not turn back."""

    def __init__(self, start: StartState) -> None:
        # From this far off, a critically damped loop comes to rest without turning back.
        robot, ahead = start.robot, start.q + start.dq / start.options.kp**0.5
        if start.shaped is not None:
            ahead = start.stopping().end
        self.segment = Segment(rest_at(np.clip(ahead, *robot.limits_from(start.q))))


class Halt(Motion):
    """Gives up on a target in a collision. Pushing on at the limit would only jiggle the wrist."""

    free_way, portable = True, False

    def __init__(self, given_up: Motion, start: StartState) -> None:
        self.segment, self.solver, self.problem = (
            given_up.segment,
            given_up.solver,
            given_up.problem,
        )
        self._here = Hold(start).segment.goal

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Stay."""
        return self._here
