"""The monitor's check for a force above ``contact_limit``."""

import math

import numpy as np

from arm_control.control.estimation.wrench import certain_external_force
from arm_control.control.records import Estimate, Setpoint
from arm_control.model.robot import Robot
from arm_control.model.scales import PERSISTENCE
from arm_control.settings.vocabulary import ControlOptions


class UnexpectedForce:
    """A lower bound on the external force anywhere on the arm, beyond what was asked for."""

    def __init__(self, robot: Robot, options: ControlOptions) -> None:
        self._size = robot.survey.size
        self._pressed = 0.0  # The decaying force of the last press, in N.
        self._no_doubt = np.zeros(robot.n)
        self._exerted = math.hypot(*(options.wrench or ())[:3])

    def read(self, estimate: Estimate, setpoint: Setpoint) -> float:
        """Return the force, in N. Call this method at each step, as a press's force lingers."""
        pressing = 0.0 if setpoint.wrench is None else math.hypot(*setpoint.wrench[:3])
        self._pressed = max(pressing, self._pressed * math.exp(-estimate.elapsed / PERSISTENCE))
        terms, delay = estimate.dynamics.terms, estimate.loop.delay
        doubt = self._no_doubt if estimate.doubt is None else estimate.doubt
        force = (
            0.0
            if estimate.real
            else certain_external_force(terms, estimate.joints, doubt, self._size, delay)
        )
        if estimate.sensed:
            force = max(force, math.hypot(*estimate.sensed.significant[:3]))
        return force - self._exerted - self._pressed
