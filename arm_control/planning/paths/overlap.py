"""This module leads an arm out of a collision that it starts in, and never further in."""

from collections.abc import Generator

import numpy as np
from numpy.typing import NDArray

from arm_control.geometry.world import SKIN, TOUCHING, World
from arm_control.maths.arrays import Array
from arm_control.planning.paths.edges import first_blocked, new_collision_checker

# A depth may seem to grow by this much, in m, since depths are only estimated.
_SLACK = SKIN / 4
# The arm sweeps this share of its size between two checks of the depths.
_STEP = 0.004
# An arm that is deeper in than this share of its size has been given a wrong scene.
_FARTHEST = 0.3
# This many directions are tried, beside that in which the depths fall fastest.
_WAYS = 64


class Overlap:
    """An overlap is what touches at ``q``. It is false if nothing does.

    All pieces of a body count as one, and so do those of an obstacle.
    """

    def __init__(self, world: World, q: Array) -> None:
        self._world = world
        pairs = world.space.pairs
        distances = world.distances(q)
        self._groups: list[NDArray[np.intp]] = []
        self.pairs = np.zeros(len(world), bool)
        """This mask marks the pairs that belong to a body and an obstacle that touch."""
        for k in np.flatnonzero(distances < 2 * TOUCHING):
            if not self.pairs[k]:
                bodies = world.space.solids["body"]
                things = np.array(world.names)
                keys = np.column_stack([bodies[pairs[:, 0]], things[pairs[:, 1]]])
                self._groups.append(np.flatnonzero((keys == keys[k]).all(axis=1)))
                self.pairs[self._groups[-1]] = True
        self._start = self.gaps(q)
        # A pair that may come within minus the arm's size of its other is not checked at all.
        self._proof = new_collision_checker(
            world, np.where(self.pairs, -world.robot.survey.size, TOUCHING)
        )

    def __bool__(self) -> bool:
        return bool(self._groups)

    def gaps(self, q: Array) -> Array:
        """Return the signed distance at ``q`` of each body and obstacle that touched, in m."""
        distances = self._world.distances(q)
        return np.array([distances[group].min() for group in self._groups])

    def is_cleared(self, q: Array) -> bool:
        """Return whether all that touched is apart at ``q``."""
        return bool((self.gaps(q) > 2 * TOUCHING).all())

    def is_shallower(self, q: Array) -> bool:
        """Return whether anything is less deep at ``q`` than it was at the start."""
        return bool((self.gaps(q) > self._start + _SLACK).any())

    def allows(self, start: Array, end: Array) -> bool:
        """Say whether a line in joint space goes no deeper, and touches nothing else."""
        checks = int(np.abs(end - start) @ self._world.robot.survey.sweeps / _STEP) + 1
        along = np.linspace(start, end, checks + 1)[1:]
        deeper = any((self.gaps(q) < self._start - _SLACK).any() for q in along)
        return not deeper and first_blocked(self._proof, np.array([start, end])) < 0


def escape(world: World, q: Array) -> Generator[None, None, Array | None]:
    """Search for a straight way out of a collision, yielding between slices of the work.

    The search goes a step at a time in many directions of joint space.

    Returns:
        The nearest joint positions found that are half a margin clear, or None.
    """
    overlap = Overlap(world, q)
    robot = world.robot
    survey = robot.survey
    limits = robot.limits_from(q)
    clear = world.margin / 2
    rises = np.array([overlap.gaps(q + step).sum() for step in 1e-3 * np.diag(survey.units)])
    steepest = (rises - overlap.gaps(q).sum()) * survey.units
    ways = np.vstack([steepest, survey.q[:_WAYS] - (survey.low + survey.high) / 2])
    steps = list(_STEP * ways / (np.abs(ways) @ survey.sweeps + 1e-300)[:, None])
    for count in range(1, round(_FARTHEST / _STEP)):
        onwards = []
        for step in steps:
            out = q + count * step
            if (out == out.clip(*limits)).all() and overlap.allows(out - step, out):
                if overlap.gaps(out).min() > clear and world.distances(out).min() > 2 * TOUCHING:
                    return np.asarray(out)
                onwards.append(step)
            yield
        steps = onwards
    return None
