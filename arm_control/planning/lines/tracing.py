"""This module finds joint positions along a path of the tip, without a change of branch."""

import math
from collections.abc import Generator

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_quaternion, to_rotation_vector
from arm_control.model.kinematics import FRAME, of_joints
from arm_control.model.robot import Robot
from arm_control.planning.ik.kernel import refine
from arm_control.planning.ik.search import ANGLE_WEIGHT, Directions, IKSolver
from arm_control.planning.lines.redundancy import RedundancyRule
from arm_control.planning.lines.shapes import Shape
from arm_control.planning.target import Target

# A cubic through samples that are this share of the arm's size apart is good to a micron.
_STEP = 0.01
# A shape gets at least this many samples.
_FEWEST = 8
# One step may be longer than the next by this share, so that the cubic does not ring.
_GRADE = 0.25
# A joint may move this far between samples, in rad, for the same reason.
_STRIDE = 0.04
# A joint that still moves too far after this many halvings of the step is changing branch.
_HALVINGS = 8
# The tip has lost its path if it is farther off than this in m, or ten times this in rad.
_PATH_TOLERANCE = 2e-5
# Spare joints slow down over this share of the arm's size, so that they turn smoothly.
_MEMORY = 0.1
# An orientation that cannot be met has this weight, and then costs 0.01 mm of position.
_SOFT_ANGLE_WEIGHT = 3e-3
# Along a direction with a scaled singular value below this, a step is mostly second order.
_SINGULAR = 2e-3
# This many samples are solved within a slice of a control step.
_BATCH = 6


class Blocked(Exception):
    """The tip cannot go on from ``where``, a distance along its path, for the reason ``why``."""

    def __init__(self, where: float, why: str) -> None:
        self.where = where
        self.why = why


class Tracer:
    """A tracer solves inverse kinematics from sample to sample, with a rule for spare joints.

    An arm that starts stretched can bend either way. It bends towards home if ``side`` is 1, and
    away if it is -1.
    """

    def __init__(
        self, robot: Robot, directions: Directions, spare: RedundancyRule, side: int = 1
    ) -> None:
        self._robot = robot
        self._directions = directions
        self._spare = spare
        self._side = side
        rows = directions.rows()
        self._size = robot.survey.size
        self._exact = robot.survey.rank(rows) == len(rows)
        self._rows = directions.rows(
            1 / self._size, ANGLE_WEIGHT if self._exact else _SOFT_ANGLE_WEIGHT
        )
        self._frames = np.empty(len(robot.bodies), FRAME)
        self._error = np.zeros(len(rows))
        self._bodies = robot.bodies.copy()
        self.forked = False
        """This flag says whether the arm has had to choose a side."""

    def trace(self, shape: Shape, q: Array) -> Generator[None, None, tuple[Array, Array]]:
        """Follow a shape from the joint positions ``q``, yielding between slices of the work.

        Returns:
            The distances along the shape, in m, and the joint positions at each, shape (samples,
            n).

        Raises:
            Blocked: The path meets a joint limit, leaves the workspace or needs a change of branch.
        """
        limits = self._limit(q)
        units = self._robot.survey.units
        posture = self._spare.posture
        places = _sample_parameters(shape, _STEP * self._size)
        ahead = [(s, pose, 0) for s, pose in zip(places.tolist(), shape.poses(places), strict=True)]
        ahead = ahead[:0:-1]
        passed = [0.0]
        rows = [q]
        slope = 0 * q
        tries = 0
        while ahead:
            tries += 1
            if tries % _BATCH == 0:
                yield
            s, pose, halvings = ahead.pop()
            last = rows[-1]
            h = s - passed[-1]
            drift = 0.0 if posture is None else np.nan_to_num(posture - last)
            fading = min(h / (_MEMORY * self._size), 1.0)
            step = h * (slope + fading * (drift / self._size - slope))
            if len(rows) == 1:
                step = self._step_out_of_singularity(last, pose) + step
            q = (last + step).clip(*limits)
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
        """Set and return the position limits for a path from ``q``.

        A joint that starts past a limit may be that far out, and one that is held cannot move.
        """
        lower, upper = (of_joints(self._bodies, side) for side in ("lower", "upper"))
        lower[:], upper[:] = self._robot.limits_from(q)
        held = list(self._spare.held)
        lower[held] = upper[held] = q[held]
        return lower, upper

    def _step_out_of_singularity(self, q: Array, pose: Array) -> Array:
        """Return the step out of a singularity towards a pose, or zero away from a singularity.

        No step helps to first order there, so it is the one that helps most to second order.
        """
        robot = self._robot
        units = self._robot.survey.units
        free = np.delete(np.diag(units), self._spare.held, axis=1)
        tip = robot.tip_pose(q)
        J = self._rows @ robot.jacobian(q) @ free
        turn = to_rotation_vector(from_quaternion(pose[3:]) @ tip[:3, :3].T)
        error = self._rows @ np.r_[pose[:3] - tip[:3, 3], turn]
        U, values, Vt = np.linalg.svd(J)
        rank = int((values > _SINGULAR * (1 if self._exact else _SOFT_ANGLE_WEIGHT)).sum())
        lost = U[:, rank:] @ (error @ U[:, rank:])
        idle = Vt[rank:] @ free.T
        miss = math.hypot(*lost)
        if not len(idle) or miss < 0.1 * math.hypot(*error):
            return 0 * q
        pull = lost @ self._rows / (miss + 1e-300)
        h = 1e-4
        changes = [pull @ (robot.jacobian(q + h * v) - robot.jacobian(q - h * v)) for v in idle]
        bends = np.array(changes) @ idle.T / (2 * h)
        gains, ways = np.linalg.eigh((bends + bends.T) / 2)
        if gains[-1] < _SINGULAR:
            return 0 * q
        way = ways[:, -1] @ idle
        self.forked = True
        side = math.copysign(1.0, (robot.home - q) / units**2 @ way) * self._side
        return np.asarray(side * math.sqrt(2 * miss / gains[-1]) * way)

    def _solve(self, pose: Array, q: Array) -> bool:
        """Move ``q`` in place to meet a pose, and return whether it does."""
        split = len(self._directions.position)
        # Arrays of any other kind would have the kernel compiled anew, while the arm waits.
        goal = pose[:3].copy(), from_quaternion(pose[3:]), self._rows
        refine(self._bodies, goal, 60, self._frames, q, self._error)
        off = self._size * math.hypot(*self._error[:split])
        turned = math.hypot(*self._error[split:]) / ANGLE_WEIGHT if self._exact else 0.0
        return (
            off < _PATH_TOLERANCE * (1 if self._exact else 2.5 * self._size)
            and turned < 10 * _PATH_TOLERANCE
        )

    def _why(self, pose: Array, q: Array) -> str:
        """Return the reason why the tip cannot go on to a pose."""
        robot = self._robot
        near = 1e-3 * robot.survey.units
        for i in np.flatnonzero((q < robot.lower + near) | (q > robot.upper - near)):
            return f"joint {robot.joint_names[i]!r} meets its limit"
        solver = IKSolver(robot, Target(pose[:3], pose[3:]), q, self._directions)
        solver.finish()
        if solver.best.distance > _PATH_TOLERANCE or solver.out_of_reach:
            return "it leaves the workspace"
        return "it needs a change of branch, at a singularity"


def _sample_parameters(shape: Shape, longest: float) -> Array:
    """Return the parameters to sample: as close as each feature needs, and wider away from it."""
    bounds, sizes = shape.spacing()
    at, wanted = np.empty((2, 2 * len(bounds) - 1))
    at[::2] = bounds
    at[1::2] = (bounds[1:] + bounds[:-1]) / 2
    wanted[::2] = np.minimum(np.r_[sizes, np.inf], np.r_[np.inf, sizes])
    wanted[1::2] = sizes
    wanted = np.minimum(wanted, shape.length)
    rise = _GRADE * at
    wanted = np.minimum.accumulate(wanted - rise) + rise
    wanted = np.minimum.accumulate((wanted + rise)[::-1])[::-1] - rise
    places = [0.0]
    longest = min(longest, shape.length / _FEWEST)
    while places[-1] < shape.length:
        places.append(places[-1] + min(float(np.interp(places[-1], at, wanted)), longest))
    counts = np.arange(len(places))
    count = float(np.interp(shape.length, places, counts))
    return np.asarray(np.interp(np.linspace(0, count, math.ceil(count - 1e-6) + 1), counts, places))
