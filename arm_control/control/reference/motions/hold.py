"""The motions that keep the arm where it is."""

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.motion import Motion, Segment, StartState, rest_at
from arm_control.maths.arrays import Array


class Hold(Motion):
    """A motion that holds still, a little ahead of a moving arm so that it need not turn back."""

    def __init__(self, start: StartState) -> None:
        # From this far off, a critically damped loop comes to rest without turning back.
        robot = start.robot
        ahead = start.q + start.dq / start.options.kp**0.5
        if start.shaped is not None:
            ahead = start.stopping().end
        self.segment = Segment(rest_at(np.clip(ahead, *robot.limits_from(start.q))))

    @property
    def steady(self) -> bool:
        """A place to hold never changes."""
        return True


class Halt(Motion):
    """A motion that gives up on a target in a collision, and holds still.

    Pushing on against the limit would only jiggle the wrist. The goal of the ``given_up`` motion is
    kept for the status.
    """

    free_way = True
    portable = False

    def __init__(self, given_up: Motion, start: StartState) -> None:
        self.segment = given_up.segment
        self.solver = given_up.solver
        self.problem = given_up.problem
        self._here = Hold(start).segment.goal

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Return the setpoint at which the arm gave up."""
        return self._here
