"""This module estimates an arm's dynamic parameters while the arm moves.

One set of priors serves every arm, since each is scaled by the arm's mass, size or strength.
"""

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
from arm_control.model.calibration.learning import (
    NOISE,
    PERIOD,
    TOOL_RATE,
    effort_uncertainty,
    learn,
)
from arm_control.model.dynamics import GRAVITY, Dynamics
from arm_control.model.kinematics import of_joints
from arm_control.model.robot import Robot
from arm_control.model.scales import LONGEST_DELAY, MODEL_ERROR
from arm_control.model.tooled import bare_of, bodies_with_tool, bodies_without_tool

# An external force drifts this many times as fast as a payload, in variance, since a hand is the
# likelier cause of a change.
_FORCE_DRIFT_RATIO = 4.0
# A force of this share of the arm's weight is well within the error of a good model.
_RESISTED = 0.02
# A hand that is on the arm at the start pushes with about this share of its weight, or less.
_FIRST_PUSH = 0.02
# Friction could change by its whole prior in this time, in s, as a gearbox warms.
_WEAR_TIME = 1e4
# Arms are rated to carry about this share of their own mass.
_PAYLOAD = 0.2
# A tool's centre of mass may lie this share of the arm's size from the tip.
_LEVER = 0.1
# The prior of a rotor's inertia is in kg·m² for each N·m of the drive's strength, as on a UR5.
_ROTOR = 0.01
# Coulomb friction, and viscous friction at 1 rad/s, are each about this share of a drive's
# strength, as in harmonic drives.
_FRICTION = 0.05
# A calibration leaves this share of the drives' prior deviations, since drives warm and wear.
_CALIBRATED = 1 / 4
# No estimate is believed beyond this many standard deviations of its prior.
_MAX_DEVIATIONS = 10.0


class Adaptation:
    """An adaptation keeps a robot's model at the best estimate of its parameters so far.

    ``bodies`` is a read-only view of that model. ``stepped`` is the same model for steps of ``dt``,
    as `Robot.bodies_for` gives it. Both change in place.
    """

    def __init__(self, robot: Robot, dt: float, resists: bool = True) -> None:
        """Start from the robot's own model.

        Args:
            robot: The robot whose model is the prior.
            dt: The control period, in s.
            resists: Whether a small external force is compensated. Give False for a law that is
                meant to give way to any push, however small.
        """
        self._dt = dt
        self._tool = len(robot.chain)
        self._source = robot
        given = robot.bodies.copy()
        learned = robot.bodies.copy(), robot.bodies_for(dt).copy()
        self._models = tuple(Models(read_only(given), *learned))
        self.writable = given, *learned
        """A known payload is added to each of these: the prior and both learned models."""
        self.bodies, self.stepped = map(read_only, self._models[1:])
        theta = _priors(robot)
        ring = np.zeros((math.ceil(LONGEST_DELAY / dt) + 2, 2, robot.n))
        Y = np.zeros((3, robot.n, theta.shape[1] + 1))
        P = np.diag(theta[SPREAD] ** 2)
        force = self._tool + FORCE + np.arange(3)
        # No external force acts at first, unless `update` finds the arm with nothing to do.
        P[force, force] = 0.0
        self._first_push = _FIRST_PUSH * GRAVITY * robot.bodies["mass"].sum()
        resisted = _RESISTED * GRAVITY * robot.bodies["mass"].sum()
        theta[PRIOR, force] = resisted if resists else 0.0
        self._belief = Belief(theta, P, Y, ring, np.zeros(3), np.zeros(robot.n))
        self._packed = tuple(self._belief)
        self.load = self._belief.load
        """The load is the joint efforts to add for what no change of the bodies explains."""

    @property
    def payload(self) -> float:
        """The payload is the estimated mass at the tip that the loaded model lacks, in kg."""
        return float(self._belief.theta[MEAN, self._tool])

    @property
    def delay(self) -> float:
        """The delay is a lower bound on the loop's latency, in s: the mean less two deviations."""
        deviation = abs(self._belief.P[-1, -1]) ** 0.5
        return max(float(self._belief.theta[MEAN, -1] - 2 * deviation), 0.0)

    def doubt(self) -> Array:
        """Return a three-sigma bound on the error of each joint's modelled effort, in N·m or N."""
        doubt = np.empty(self._belief.Y.shape[1])
        effort_uncertainty(self._packed, self._models[0], doubt)
        return doubt

    def interrupt(self) -> None:
        """Note that the next state does not follow from the last. What was learned is kept."""
        self._belief.clock[STEPS] = self._belief.load[:] = 0.0

    def reset_tool_covariance(self) -> None:
        """Reset the tool's covariance to its prior.

        Call this when the learned model makes the arm oscillate.
        """
        tool = self._tool + np.arange(FORCE)
        P = self._belief.P
        P[tool, :] = 0.0
        P[:, tool] = 0.0
        P[tool, tool] = self._belief.theta[SPREAD, tool] ** 2

    def checkpoint(self) -> tuple[Array, Array, bytes]:
        """Return a copy of the estimate, its covariance and the model, for `roll_back`."""
        return self._belief.theta[MEAN].copy(), self._belief.P.copy(), self.bodies.tobytes()

    def roll_back(self, checkpoint: tuple[Array, Array, bytes]) -> None:
        """Restore the estimate and the models from what `checkpoint` returned."""
        implicit = self.stepped["armature"] - self.bodies["armature"]
        self._belief.theta[MEAN], self._belief.P[:] = checkpoint[:2]
        for bodies in self._models[1:]:
            bodies.view(np.uint8)[:] = np.frombuffer(checkpoint[2], np.uint8)
        self._models[2]["armature"] += implicit
        self.interrupt()

    def take_over(self, other: "Adaptation") -> None:
        """Adopt the estimate of another adaptation, if that began from the same bare robot."""
        self._first_push = other._first_push
        if other._source.bodies is self._source.bodies:
            self.roll_back(other.checkpoint())
        elif bare_of(other._source).bodies is bare_of(self._source).bodies:
            learned = bodies_without_tool(other._source, other.bodies)
            bodies = bodies_with_tool(self._source, learned)
            self.roll_back((*other.checkpoint()[:2], bodies.tobytes()))

    def update(
        self,
        dynamics: Dynamics,
        joints: Records,
        applied: Array,
        elapsed: float,
        driven: bool = True,
    ) -> bool:
        """Update the estimate with the effort that was applied since the last step.

        Args:
            dynamics: The dynamics at the present state.
            joints: The records of the joints' present state.
            applied: The efforts that were applied, in N·m or N, shape (n,).
            elapsed: The time since the last step, in s.
            driven: Whether the arm is driven. An arm that is not moves only if it is pushed, which
                says nothing of its drives.

        Returns:
            Whether the model changed.
        """
        if self._first_push:
            # What moves an idle arm sideways is a hand. Learned as a lopsided tool, it would make
            # the wrist unstable. A vertical force is still taken for a payload.
            sideways = self._tool + FORCE + np.arange(2)
            self._belief.P[sideways, sideways] += 0.0 if driven else self._first_push**2
            self._first_push = 0.0
        times = elapsed, self._dt
        return learn(dynamics.terms, joints, self._packed, self._models, applied, times, driven)


def _priors(robot: Robot) -> Array:
    """Make `Belief.theta` from the arm's mass, size and strength."""
    strength = robot.strength
    units = robot.survey.units
    size = robot.survey.size
    masses = robot.bodies["mass"][:-1]
    tool = _PAYLOAD * masses.sum()
    lever = _LEVER * size
    torques = NOISE * strength * units
    push = GRAVITY * tool
    rate = TOOL_RATE**2 * PERIOD
    mass_drift = rate * (torques.max() / (GRAVITY * size / 2)) ** 2
    moment_drift = rate * (torques.min() / GRAVITY) ** 2

    known = _CALIBRATED if robot.bodies["friction"].any() else 1.0

    def drive(field: str, spread: Array, drift_time: float) -> tuple[Array, ...]:
        """Return the priors of one parameter of the drives, in the order of ``groups``."""
        given = of_joints(robot.bodies, field)
        return (
            given,
            spread * known,
            spread**2 / drift_time,
            0 * given,
            np.maximum(_MAX_DEVIATIONS * spread, 3 * given),
        )

    # Each group gives a mean, a deviation, a drift and two bounds. The groups are the scales of the
    # links' masses, the tool's mass and first moment, the external force, the drives' three
    # parameters, and the delay.
    groups: list[tuple[Any, ...]] = [
        (
            np.ones(len(masses)),
            MODEL_ERROR,
            0.0,
            1 - _MAX_DEVIATIONS * MODEL_ERROR,
            1 + _MAX_DEVIATIONS * MODEL_ERROR,
        ),
        ([0.0], tool, mass_drift, -masses[-1] / 2 + 1e-9, _MAX_DEVIATIONS * tool),
        (np.zeros(3), tool * lever, moment_drift, -tool * size * 3, tool * size * 3),
        (
            np.zeros(3),
            push,
            _FORCE_DRIFT_RATIO * GRAVITY**2 * mass_drift,
            -_MAX_DEVIATIONS * push,
            _MAX_DEVIATIONS * push,
        ),
        drive("armature", _ROTOR * strength / units, np.inf),
        drive("damping", _FRICTION * strength / units, _WEAR_TIME),
        drive("friction", _FRICTION * strength, _WEAR_TIME),
        ([0.0], LONGEST_DELAY / 4, 1e-8, 0.0, LONGEST_DELAY),
    ]
    columns = np.hstack([np.broadcast_arrays(*group) for group in groups])
    theta = np.zeros((8, columns.shape[1]))
    theta[[MEAN, SPREAD, DRIFT, LOWEST, HIGHEST]] = columns
    theta[PRIOR] = columns[0]
    return theta
