"""Learning what the arm is really like while it moves. One set of priors serves every arm."""

import math
from typing import Any

import numpy as np

from arm_control.control.estimation.learning import (
    DRIFT,
    HIGHEST,
    LOWEST,
    MEAN,
    NOISE,
    PERIOD,
    PRIOR,
    SPREAD,
    STEPS,
    Belief,
    Models,
    learn,
)
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import Packed
from arm_control.model.dynamics import GRAVITY, Dynamics
from arm_control.model.kinematics import of_joints
from arm_control.model.robot import Robot

_LONGEST_DELAY = 0.06  # s
_TOOL_RATE = 10.0  # 1/s: about how fast a change of payload is followed
_WEAR_TIME = 100.0  # s in which friction could change by its whole prior


class Adaptation:
    """Keeps ``bodies``, and ``stepped`` for steps of ``dt``, at the best estimate so far."""

    def __init__(self, robot: Robot, dt: float) -> None:
        self._dt, self._tool = dt, len(robot.chain)
        self._models = tuple(Models(robot.bodies, robot.bodies.copy(), robot.bodies_for(dt).copy()))
        self.bodies, self.stepped = map(_read_only, self._models[1:])
        theta = _priors(robot)
        ring = np.zeros((min(math.ceil(_LONGEST_DELAY / dt), 2000) + 2, 2, robot.n))
        Y = np.zeros((3, robot.n, theta.shape[1] + 1))
        self._belief = Belief(theta, np.diag(theta[SPREAD] ** 2), Y, ring, np.zeros(2))
        self._packed = tuple(self._belief)

    @property
    def payload(self) -> float:
        """The mass at the tip that the model as loaded lacks, kg."""
        return float(self._belief.theta[MEAN, self._tool])

    @property
    def delay(self) -> float:
        """How late the loop surely is, s."""
        return max(
            float(self._belief.theta[MEAN, -1] - 2 * abs(self._belief.P[-1, -1]) ** 0.5), 0.0
        )

    def interrupt(self) -> None:
        """The next state does not follow from the last. What was learned is kept."""
        self._belief.clock[STEPS] = 0.0

    def memory(self) -> tuple[Array, Array, bytes]:
        """A copy of what has been learned."""
        return self._belief.theta.copy(), self._belief.P.copy(), self.bodies.tobytes()

    def recall(self, memory: tuple[Array, Array, bytes]) -> None:
        """Go back to it."""
        implicit = self.stepped["armature"] - self.bodies["armature"]
        self._belief.theta[:], self._belief.P[:] = memory[:2]
        for bodies in self._models[1:]:
            bodies.view(np.uint8)[:] = np.frombuffer(memory[2], np.uint8)
        self._models[2]["armature"] += implicit
        self.interrupt()

    def take_over(self, other: "Adaptation") -> None:
        """Keep what another has learned of the same robot."""
        if other._models[0] is self._models[0]:
            self.recall(other.memory())

    def update(self, dynamics: Dynamics, senses: Packed, applied: Array, elapsed: float) -> bool:
        """Account for the effort applied since the last step. Return whether the model changed."""
        return learn(
            dynamics.terms, senses, self._packed, self._models, applied, (elapsed, self._dt)
        )


def _read_only(bodies: Records) -> Records:
    view = bodies.view()
    view.flags.writeable = False
    return view


def _priors(robot: Robot) -> Array:
    """`Belief.theta`, from the arm's mass, size and strength."""
    strength, units, size = robot.strength, robot.survey.units, robot.survey.size
    masses = robot.bodies["mass"][:-1]
    tool, lever, torques = 0.2 * masses.sum(), 0.1 * size, NOISE * strength * units
    rate = _TOOL_RATE**2 * PERIOD
    mass_drift = rate * (torques.max() / (GRAVITY * size / 2)) ** 2
    moment_drift = rate * (torques.min() / GRAVITY) ** 2

    def drive(field: str, spread: Array, drift_time: float, most: Array) -> tuple[Array, ...]:
        given = of_joints(robot.bodies, field)
        return given, spread, spread**2 / drift_time, 0 * given, np.maximum(most, 3 * given)

    groups: list[tuple[Any, ...]] = [  # mean, spread, drift, lowest, highest
        (np.ones(len(masses)), 0.05, 0.0, 0.6, 1.4),
        ([0.0], tool, mass_drift, -0.55 * masses[-1], 10 * tool),
        (np.zeros(3), tool * lever, moment_drift, -30 * tool * lever, 30 * tool * lever),
        drive("armature", 0.01 * strength / units, np.inf, 0.2 * strength / units),
        drive("damping", 0.05 * strength / units, 100 * _WEAR_TIME, strength / units),
        drive("friction", 0.05 * strength, 100 * _WEAR_TIME, 0.25 * strength),
        ([0.0], 0.015, 1e-8, 0.0, _LONGEST_DELAY),
    ]
    columns = np.hstack([np.broadcast_arrays(*group) for group in groups])
    theta = np.zeros((8, columns.shape[1]))
    theta[[MEAN, SPREAD, DRIFT, LOWEST, HIGHEST]], theta[PRIOR] = columns, columns[0]
    return theta
