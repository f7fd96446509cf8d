"""The monitor's check for a force above ``contact_limit``."""

import math

import numpy as np

from arm_control.control.estimation.wrench import certain_external_force
from arm_control.control.records import Estimate, Setpoint
from arm_control.maths.arrays import Array, Records
from arm_control.model.robot import Robot
from arm_control.model.scales import PERSISTENCE
from arm_control.settings.vocabulary import ControlOptions


class UnexpectedForce:
    """A lower bound on the external force anywhere on the arm, beyond what was asked for.

    A vertical force does not count as far as the estimate's uncertain weights explain it.
    """

    def __init__(self, robot: Robot, options: ControlOptions) -> None:
        self._robot = robot
        self._size = robot.survey.size
        self._pressed = 0.0  # The decaying force of the last press, in N.
        self._no_doubt = np.zeros(robot.n)
        self._exerted = math.hypot(*(options.wrench or ())[:3])

    def read(self, estimate: Estimate, setpoint: Setpoint) -> float:
        """Return the force, in N. Call this method at each step, as a press's force lingers."""
        pressing = 0.0 if setpoint.wrench is None else math.hypot(*setpoint.wrench[:3])
        self._pressed = max(pressing, self._pressed * math.exp(-estimate.elapsed / PERSISTENCE))
        force = 0.0 if estimate.real else self._on_joints(estimate)
        if estimate.sensed:
            x, y, z = estimate.sensed.significant[:3].tolist()
            for weight in estimate.measured.weights:
                z -= _share(z, weight.force)
            force = max(force, math.hypot(x, y, z))
        return force - self._exerted - self._pressed

    def _on_joints(self, estimate: Estimate) -> float:
        """Return the force that the joints' efforts show, in N."""
        terms, delay = estimate.dynamics.terms, estimate.loop.delay
        doubt = self._no_doubt if estimate.doubt is None else estimate.doubt
        force = certain_external_force(terms, estimate.joints, doubt, self._size, delay)
        if force and estimate.weights:
            joints = self._without_weights(estimate)
            force = min(force, certain_external_force(terms, joints, doubt, self._size, delay))
        return float(force)

    def _without_weights(self, estimate: Estimate) -> Records:
        """Return a copy of the joints' records, less the efforts that uncertain weights explain."""
        joints = estimate.joints.copy()
        external, jolt = joints["external"][:, 1], joints["jolt"]
        J = self._robot.jacobian(estimate.q)
        units = self._robot.survey.units
        for weight in estimate.weights:
            levers = J[:3] + np.cross(J[3:].T, weight.offset).T
            upwards: Array = np.linalg.pinv((levers * units).T)[2] * units
            external -= _share(upwards @ external, weight.force) * levers[2]
            # A weight jolts the arm both as it comes and as it goes.
            most = abs(weight.force)
            jolt -= min(max(upwards @ jolt, -most), most) * levers[2]
        return joints


def _share(force: float, weight: float) -> float:
    """Return the part of an upward force that lies between zero and a signed weight, in N."""
    return min(max(force, min(weight, 0.0)), max(weight, 0.0))
