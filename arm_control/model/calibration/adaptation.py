"""Learning what the arm is really like while it moves. One set of priors serves every arm."""

import math
from typing import Any

import numpy as np

from arm_control.maths.arrays import Array, Records, read_only
from arm_control.model.calibration.belief import (
    DRIFT,
    FORCE,
    HIGHEST,
    LOWEST,
    MEAN,
    PRIOR,
    SPREAD,
    STEPS,
    Belief,
    Models,
)
from arm_control.model.calibration.learning import NOISE, PERIOD, TOOL_RATE, effort_doubt, learn
from arm_control.model.dynamics import GRAVITY, Dynamics
from arm_control.model.kinematics import of_joints
from arm_control.model.robot import Robot
from arm_control.model.scales import LONGEST_DELAY, MODEL_ERROR

_FICKLE = 4.0  # times as readily as a payload does a force change: a hand is the likelier cause
_RESISTED = 0.02  # of the arm's weight: a force that is well within the error of a good model
_WEAR_TIME = 1e4  # s in which friction could change by its whole prior, as a gearbox warms
_PAYLOAD = 0.2  # of the arm's mass: about what arms are rated to carry
_LEVER = 0.1  # of the arm's size: how far from the tip a tool's mass may lie
_ROTOR = 0.01  # kg m² for each N·m of a drive's strength, as on a UR5
_FRICTION = 0.05  # of a drive's strength, and viscous at 1 rad/s, as in harmonic drives
_CALIBRATED = 1 / 4  # of the drives' priors is left after a calibration: they warm and wear
_BOUND = 10.0  # standard deviations of its prior, past which no estimate is believed


class Adaptation:
    """Keeps ``bodies``, and ``stepped`` for steps of ``dt``, at the best estimate so far."""

    def __init__(self, robot: Robot, dt: float, resists: bool = True) -> None:
        """A law that is meant to give way to a push ``resists`` no force, however small."""
        self._dt, self._tool = dt, len(robot.chain)
        self._source, given = robot.bodies, robot.bodies.copy()
        learned = robot.bodies.copy(), robot.bodies_for(dt).copy()
        self._models = tuple(Models(read_only(given), *learned))
        self.writable = given, *learned
        """All its bodies, for a payload that is known to be added to."""
        self.bodies, self.stepped = map(read_only, self._models[1:])
        theta = _priors(robot)
        ring = np.zeros((math.ceil(LONGEST_DELAY / dt) + 2, 2, robot.n))
        Y = np.zeros((3, robot.n, theta.shape[1] + 1))
        P, force = np.diag(theta[SPREAD] ** 2), self._tool + FORCE + np.arange(3)
        P[force, force] = 0.0  # There is none at first.
        theta[PRIOR, force] = _RESISTED * GRAVITY * robot.bodies["mass"].sum() * resists
        self._belief = Belief(theta, P, Y, ring, np.zeros(3), np.zeros(robot.n))
        self._packed, self.load = tuple(self._belief), self._belief.load
        """The efforts to add for what no change of the bodies explains."""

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

    def doubt(self) -> Array:
        """Return how far what is still unknown could put each joint's effort out just now."""
        doubt = np.empty(self._belief.Y.shape[1])
        effort_doubt(self._packed, self._models[0], doubt)
        return doubt

    def interrupt(self) -> None:
        """The next state does not follow from the last. What was learned is kept."""
        self._belief.clock[STEPS] = self._belief.load[:] = 0.0

    def reconsider(self) -> None:
        """Be as unsure of the tool as at the start, since the arm rings with what was learned."""
        tool, P = self._tool + np.arange(FORCE), self._belief.P
        P[tool, :], P[:, tool] = 0.0, 0.0
        P[tool, tool] = self._belief.theta[SPREAD, tool] ** 2

    def checkpoint(self) -> tuple[Array, Array, bytes]:
        """Return a copy of what has been learned."""
        return self._belief.theta[MEAN].copy(), self._belief.P.copy(), self.bodies.tobytes()

    def roll_back(self, checkpoint: tuple[Array, Array, bytes]) -> None:
        """Go back to a checkpoint."""
        implicit = self.stepped["armature"] - self.bodies["armature"]
        self._belief.theta[MEAN], self._belief.P[:] = checkpoint[:2]
        for bodies in self._models[1:]:
            bodies.view(np.uint8)[:] = np.frombuffer(checkpoint[2], np.uint8)
        self._models[2]["armature"] += implicit
        self.interrupt()

    def take_over(self, other: "Adaptation") -> None:
        """Keep what another has learned of the same robot."""
        if other._source is self._source:
            self.roll_back(other.checkpoint())

    def update(
        self,
        dynamics: Dynamics,
        joints: Records,
        applied: Array,
        elapsed: float,
        driven: bool = True,
    ) -> bool:
        """Account for the effort applied since the last step. Return whether the model changed.

        An arm that is not ``driven`` moves only if it is pushed, which says nothing of its drives.
        """
        times = elapsed, self._dt
        return learn(dynamics.terms, joints, self._packed, self._models, applied, times, driven)


def _priors(robot: Robot) -> Array:
    """Make `Belief.theta` from the arm's mass, size and strength."""
    strength, units, size = robot.strength, robot.survey.units, robot.survey.size
    masses = robot.bodies["mass"][:-1]
    tool, lever, torques = _PAYLOAD * masses.sum(), _LEVER * size, NOISE * strength * units
    push = GRAVITY * tool
    rate = TOOL_RATE**2 * PERIOD
    mass_drift = rate * (torques.max() / (GRAVITY * size / 2)) ** 2
    moment_drift = rate * (torques.min() / GRAVITY) ** 2

    known = _CALIBRATED if robot.bodies["friction"].any() else 1.0

    def drive(field: str, spread: Array, drift_time: float) -> tuple[Array, ...]:
        given = of_joints(robot.bodies, field)
        return (
            given,
            spread * known,
            spread**2 / drift_time,
            0 * given,
            np.maximum(_BOUND * spread, 3 * given),
        )

    groups: list[tuple[Any, ...]] = [  # mean, spread, drift, lowest, highest
        (
            np.ones(len(masses)),
            MODEL_ERROR,
            0.0,
            1 - _BOUND * MODEL_ERROR,
            1 + _BOUND * MODEL_ERROR,
        ),
        ([0.0], tool, mass_drift, -masses[-1] / 2 + 1e-9, _BOUND * tool),
        (np.zeros(3), tool * lever, moment_drift, -tool * size * 3, tool * size * 3),
        (np.zeros(3), push, _FICKLE * GRAVITY**2 * mass_drift, -_BOUND * push, _BOUND * push),
        drive("armature", _ROTOR * strength / units, np.inf),
        drive("damping", _FRICTION * strength / units, _WEAR_TIME),
        drive("friction", _FRICTION * strength, _WEAR_TIME),
        ([0.0], LONGEST_DELAY / 4, 1e-8, 0.0, LONGEST_DELAY),
    ]
    columns = np.hstack([np.broadcast_arrays(*group) for group in groups])
    theta = np.zeros((8, columns.shape[1]))
    theta[[MEAN, SPREAD, DRIFT, LOWEST, HIGHEST]], theta[PRIOR] = columns, columns[0]
    return theta
