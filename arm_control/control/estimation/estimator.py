"""The first stage of a step: the model at the measured state, and the load that it lacks."""

import numpy as np

from arm_control.control.estimation.integral import Integral
from arm_control.maths.arrays import Array
from arm_control.model.dynamics import Dynamics
from arm_control.model.robot import Robot
from arm_control.settings.vocabulary import ControlOptions


class Estimator:
    """Keeps ``dynamics`` at the present state, and works out what else the drives must carry."""

    def __init__(
        self, robot: Robot, dt: float, options: ControlOptions, integral_gain: float
    ) -> None:
        self._robot, self._gain = robot, integral_gain
        self._wrench = np.array((*options.wrench, 0, 0, 0)[:6], float) if options.wrench else None
        self.dynamics = Dynamics(robot.bodies_for(dt))
        self.restart()

    def restart(self) -> None:
        """Forget the past."""
        self._integral = Integral(self._robot, self._gain)

    def take_over(self, other: "Estimator") -> None:
        """Keep what another has learned."""
        if self._gain:
            self._integral.load = other._integral.load

    def update(self, q: Array, dq: Array, applied: Array, elapsed: float) -> Array:
        """Take in a state and the effort that led to it. Return the load: effort to add."""
        self.dynamics.update(q, dq)
        load = self._integral.load
        push = None if self._wrench is None else self._wrench @ self._robot.jacobian(q)
        if self._gain:
            applied = applied if push is None else applied - push
            load = self._integral.update(self.dynamics, dq, applied, elapsed)
        return load if push is None else load + push
