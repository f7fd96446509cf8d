"""Joint positions along a path of the tip, without a change of branch."""

import math
from collections.abc import Generator

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_quaternion
from arm_control.model.kinematics import FRAME
from arm_control.model.robot import Robot
from arm_control.planning.ik.kernel import refine
from arm_control.planning.ik.search import Directions, IKSolver
from arm_control.planning.lines.shapes import Shape
from arm_control.planning.target import Target

_STEP = 0.01  # of the arm's size: a cubic through such samples is good to a micron
_PER_FEATURE, _FEWEST, _MOST = 6, 8, 20_000  # samples
_STRIDE = 0.04  # rad that a joint may move between samples, for the same
_HALVINGS = 7  # of the step. A joint that still strides that far is leaping to another branch.
_OFF = 2e-5  # m, and ten times that in rad: farther off its path, the tip has lost it
_MEMORY = 0.1  # of the arm's size: spare joints slow down over this, so that they turn smoothly
_SOFT = 3e-3  # the weight of an orientation that cannot be met: it then costs 0.01 mm of position
_BATCH = 4  # samples within a slice of a control step


class Blocked(Exception):
    """The tip cannot go on from ``where``, a distance along its path, for the reason ``why``."""

    def __init__(self, where: float, why: str) -> None:
        self.where, self.why = where, why


class Tracer:
    """Solves inverse kinematics from each sample to the next. Spare joints drift to a posture."""

    def __init__(self, robot: Robot, directions: Directions, posture: Array | None = None) -> None:
        self._robot, self._directions, self._posture = robot, directions, posture
        rows, self._size = directions.rows(), robot.survey.size
        self._exact = robot.survey.rank(rows) == len(rows)
        self._rows = directions.rows(1 / self._size, 0.3 if self._exact else _SOFT)
        self._frames, self._error = np.empty(len(robot.bodies), FRAME), np.zeros(len(rows))

    def trace(self, shape: Shape, q: Array) -> Generator[None, None, tuple[Array, Array]]:
        """Return distances, and a row of positions for each. It pauses often, and may raise."""
        usual = min(_STEP * self._size, shape.finest / _PER_FEATURE)
        count = min(max(math.ceil(shape.length / usual), _FEWEST), _MOST)
        # Places are counted in the shortest steps, so that they add up exactly.
        unit, longest = shape.length / (count << _HALVINGS), 1 << _HALVINGS
        limits = self._robot.limits_from(q)
        places, rows, slope, step, tries = [0], [q], 0 * q, longest, 0
        while (place := places[-1]) < count << _HALVINGS:
            if (tries := tries + 1) % _BATCH == 0:
                yield
            h, seed = step * unit, rows[-1]
            fading = min(h / (_MEMORY * self._size), 1.0)
            drift = 0.0 if self._posture is None else (self._posture - seed) / self._size
            q = (seed + h * (slope + fading * (drift - slope))).clip(*limits)
            met = self._solve(shape, (place + step) * unit, q)
            stride = np.abs((q - seed) / self._robot.survey.units).max()
            if not met or stride > _STRIDE:
                if step == 1:
                    raise Blocked(place * unit, self._why(shape, (place + longest) * unit, q))
                step //= 2
                continue
            places.append(place + step)
            rows.append(q)
            slope = (q - seed) / h
            if step < longest and stride < _STRIDE / 3 and places[-1] % (2 * step) == 0:
                step *= 2
        return shape.distances(unit * np.array(places, float)), np.array(rows)

    def _solve(self, shape: Shape, s: float, q: Array) -> bool:
        pose, split = shape.pose(s), len(self._directions.position)
        # Arrays of any other kind would have the kernel compiled anew, while the arm waits.
        goal = np.array(pose.position), np.array(pose.rotation, order="C"), self._rows
        refine(self._robot.bodies, goal, 60, self._frames, q, self._error)
        off = self._size * math.hypot(*self._error[:split])
        turned = math.hypot(*self._error[split:]) / 0.3 if self._exact else 0.0
        return off < _OFF * (1 if self._exact else 2.5 * self._size) and turned < 10 * _OFF

    def _why(self, shape: Shape, s: float, q: Array) -> str:
        robot, pose = self._robot, shape.pose(min(s, shape.length))
        near = 1e-3 * robot.survey.units
        for i in np.flatnonzero((q < robot.lower + near) | (q > robot.upper - near)):
            return f"joint {robot.joint_names[i]!r} meets its limit"
        target = Target(pose.position, to_quaternion(pose.rotation))
        (solver := IKSolver(robot, target, q, self._directions)).finish()
        if solver.best.distance > _OFF or solver.out_of_reach:
            return "it leaves the workspace"
        return "it needs a change of branch, at a singularity"
