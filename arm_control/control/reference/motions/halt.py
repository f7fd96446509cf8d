"""Giving up on a target that lies in a collision."""

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.hold import Hold
from arm_control.control.reference.motions.motion import Motion, StartState
from arm_control.maths.arrays import Array


class Halt(Motion):
    """Holds as near as the arm has come. Pushing on at the limit would only jiggle its wrist."""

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
