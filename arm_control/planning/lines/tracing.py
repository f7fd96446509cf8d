"""Joint positions along a path of the tip, without a change of branch."""

import math
from collections.abc import Generator

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_quaternion, to_rotation_vector
from arm_control.model.kinematics import FRAME, of_joints
from arm_control.model.robot import Robot
from arm_control.planning.ik.kernel import refine
from arm_control.planning.ik.search import ANGLE_WEIGHT, Directions, IKSolver
from arm_control.planning.lines.redundancy import Spare
from arm_control.planning.lines.shapes import Shape
from arm_control.planning.target import Target

_STEP = 0.01  # of the arm's size: a cubic through such samples is good to a micron
_FEWEST = 8  # samples
_GRADE = 0.25  # by which one step may be longer than the next, so that the cubic does not ring
_STRIDE = 0.04  # rad that a joint may move between samples, for the same
_HALVINGS = 8  # of the step. A joint that still strides that far is leaping to another branch.
_OFF = 2e-5  # m, and ten times that in rad: farther off its path, the tip has lost it
_MEMORY = 0.1  # of the arm's size: spare joints slow down over this, so that they turn smoothly
_SOFT = 3e-3  # the weight of an orientation that cannot be met: it then costs 0.01 mm of position
_SINGULAR = 2e-3  # a scaled singular value: along such a direction a stride is mostly second order
_BATCH = 6  # samples within a slice of a control step


class Blocked(Exception):
    """The tip cannot go on from ``where``, a distance along its path, for the reason ``why``."""

    def __init__(self, where: float, why: str) -> None:
        self.where, self.why = where, why


class Tracer:
    """Solves inverse kinematics from each sample to the next, with a rule for spare joints.

    An arm that starts stretched can bend either way: towards home if ``side`` is 1, or else -1.
    """

    def __init__(self, robot: Robot, directions: Directions, spare: Spare, side: int = 1) -> None:
        self._robot, self._directions, self._spare, self._side = robot, directions, spare, side
        rows, self._size = directions.rows(), robot.survey.size
        self._exact = robot.survey.rank(rows) == len(rows)
        self._rows = directions.rows(1 / self._size, ANGLE_WEIGHT if self._exact else _SOFT)
        self._frames, self._error = np.empty(len(robot.bodies), FRAME), np.zeros(len(rows))
        self._bodies = robot.bodies.copy()
        self.forked = False
        """Whether the arm has had to choose a side."""

    def trace(self, shape: Shape, q: Array) -> Generator[None, None, tuple[Array, Array]]:
        """Return distances, and a row of positions for each. It pauses often, and may raise."""
        limits, units, posture = self._limit(q), self._robot.survey.units, self._spare.posture
        places = _places(shape, _STEP * self._size)
        ahead = [(s, pose, 0) for s, pose in zip(places.tolist(), shape.poses(places), strict=True)]
        ahead, passed, rows, slope, tries = ahead[:0:-1], [0.0], [q], 0 * q, 0
        while ahead:
            if (tries := tries + 1) % _BATCH == 0:
                yield
            (s, pose, halvings), last = ahead.pop(), rows[-1]
            h, drift = s - passed[-1], 0.0 if posture is None else np.nan_to_num(posture - last)
            fading = min(h / (_MEMORY * self._size), 1.0)
            step = h * (slope + fading * (drift / self._size - slope))
            q = (last + (self._bend(last, pose) + step if len(rows) == 1 else step)).clip(*limits)
            if self._solve(pose, q) and np.abs((q - last) / units).max() <= _STRIDE:
                passed.append(s)
                rows.append(q)
                slope = (q - last) / h
            elif halvings < _HALVINGS:
                middle = shape.poses(np.array([s - h / 2]))[0]
                ahead += [(s, pose, halvings + 1), (s - h / 2, middle, halvings + 1)]
            else:
                beyond = np.array([min(s + h * 2**_HALVINGS, shape.length)])
                raise Blocked(passed[-1], self._why(shape.poses(beyond)[0], q))
        return shape.distances(np.array(passed)), np.array(rows)

    def _limit(self, q: Array) -> tuple[Array, Array]:
        """A joint that starts past a limit may be that far out, and one that is held stays."""
        lower, upper = (of_joints(self._bodies, side) for side in ("lower", "upper"))
        lower[:], upper[:] = self._robot.limits_from(q)
        held = list(self._spare.held)
        lower[held] = upper[held] = q[held]
        return lower, upper

    def _bend(self, q: Array, pose: Array) -> Array:
        """The step out of a singularity that takes the tip towards a pose; zero away from one.

        No step helps to first order there, so it is the one that helps most to second order.
        """
        robot, units = self._robot, self._robot.survey.units
        free = np.delete(np.diag(units), self._spare.held, axis=1)
        tip, J = robot.tip_pose(q), self._rows @ robot.jacobian(q) @ free
        turn = to_rotation_vector(from_quaternion(pose[3:]) @ tip[:3, :3].T)
        error = self._rows @ np.r_[pose[:3] - tip[:3, 3], turn]
        U, values, Vt = np.linalg.svd(J)
        rank = int((values > _SINGULAR * (1 if self._exact else _SOFT)).sum())
        lost, idle = U[:, rank:] @ (error @ U[:, rank:]), Vt[rank:] @ free.T
        if not len(idle) or (miss := math.hypot(*lost)) < 0.1 * math.hypot(*error):
            return 0 * q
        pull, h = lost @ self._rows / (miss + 1e-300), 1e-4
        changes = [pull @ (robot.jacobian(q + h * v) - robot.jacobian(q - h * v)) for v in idle]
        bends = np.array(changes) @ idle.T / (2 * h)
        gains, ways = np.linalg.eigh((bends + bends.T) / 2)
        if gains[-1] < _SINGULAR:
            return 0 * q
        way, self.forked = ways[:, -1] @ idle, True
        side = math.copysign(1.0, (robot.home - q) / units**2 @ way) * self._side
        return np.asarray(side * math.sqrt(2 * miss / gains[-1]) * way)

    def _solve(self, pose: Array, q: Array) -> bool:
        split = len(self._directions.position)
        # Arrays of any other kind would have the kernel compiled anew, while the arm waits.
        goal = pose[:3].copy(), from_quaternion(pose[3:]), self._rows
        refine(self._bodies, goal, 60, self._frames, q, self._error)
        off = self._size * math.hypot(*self._error[:split])
        turned = math.hypot(*self._error[split:]) / ANGLE_WEIGHT if self._exact else 0.0
        return off < _OFF * (1 if self._exact else 2.5 * self._size) and turned < 10 * _OFF

    def _why(self, pose: Array, q: Array) -> str:
        robot = self._robot
        near = 1e-3 * robot.survey.units
        for i in np.flatnonzero((q < robot.lower + near) | (q > robot.upper - near)):
            return f"joint {robot.joint_names[i]!r} meets its limit"
        (solver := IKSolver(robot, Target(pose[:3], pose[3:]), q, self._directions)).finish()
        if solver.best.distance > _OFF or solver.out_of_reach:
            return "it leaves the workspace"
        return "it needs a change of branch, at a singularity"


def _places(shape: Shape, longest: float) -> Array:
    """Parameters to sample: as close as each feature needs, and ever wider away from it."""
    bounds, sizes = shape.spacing()
    at, wanted = np.empty((2, 2 * len(bounds) - 1))
    at[::2], at[1::2] = bounds, (bounds[1:] + bounds[:-1]) / 2
    wanted[::2], wanted[1::2] = np.minimum(np.r_[sizes, np.inf], np.r_[np.inf, sizes]), sizes
    wanted, rise = np.minimum(wanted, shape.length), _GRADE * at
    wanted = np.minimum.accumulate(wanted - rise) + rise
    wanted = np.minimum.accumulate((wanted + rise)[::-1])[::-1] - rise
    places, longest = [0.0], min(longest, shape.length / _FEWEST)
    while places[-1] < shape.length:
        places.append(places[-1] + min(float(np.interp(places[-1], at, wanted)), longest))
    counts = np.arange(len(places))
    count = float(np.interp(shape.length, places, counts))
    return np.asarray(np.interp(np.linspace(0, count, math.ceil(count - 1e-6) + 1), counts, places))
