"""Going round through joint space when the tip's line meets a joint limit or a singularity."""

from dataclasses import replace

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.maths.arrays import Array
from arm_control.model.scales import PERSISTENCE
from arm_control.planning.ik.search import POSITION_TOLERANCE, IKSolver

# The time, in s, over which control passes between task space and joint space.
_BLEND = PERSISTENCE / 2


class Detour:
    """A blend of a joint-space goal into a tip's setpoint, which fades once the arm is there."""

    def __init__(self) -> None:
        self.active = False
        """Whether the arm is heading for the joint-space goal."""
        self._share = 0.0  # The joint-space part of the blend, from 0 to 1.
        self._taken = 0  # The number of detours to this target.
        self.solver: IKSolver | None = None
        """The target's inverse kinematics, or None while there is no detour to apply."""

    def renew(self) -> None:
        """Give a new target a fresh chance along the straight line."""
        self.active = False
        self._taken = 0

    def begin(self, solver: IKSolver, q: Array) -> None:
        """Head for the solution nearest to ``q``, which then stays the posture to keep."""
        solver.retry_from(q)
        self.active = True
        self.solver = solver
        self._taken += 1

    def applied(self, setpoint: Setpoint, q: Array, elapsed: float) -> Setpoint:
        """Return the setpoint with the detour's share. A second detour never hands back."""
        assert self.solver
        posture = self.solver.best.q
        change = elapsed / _BLEND
        self._share = min(max(self._share + (change if self.active else -change), 0.0), 1.0)
        left = np.abs((posture - q) / self.solver.robot.survey.units).max()
        if left < POSITION_TOLERANCE and self._taken < 2:
            self.active = False
        if not self._taken and not self._share:  # The detour has faded out after a new target.
            self.solver = None
            return setpoint
        return replace(setpoint, posture=posture, detour=self._share)
