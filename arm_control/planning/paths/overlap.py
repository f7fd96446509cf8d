"""Leaving a collision that the arm starts in: it may move out, but no further in."""

from collections.abc import Generator

import numpy as np
from numpy.typing import NDArray

from arm_control.geometry.world import SKIN, TOUCHING, World
from arm_control.maths.arrays import Array
from arm_control.planning.paths.edges import first_blocked, new_proof

_SLACK = SKIN / 4  # m by which a depth may seem to grow, since depths are only estimated
_STEP = 0.004  # of the arm's size, by which it sweeps between two looks at the depths
_FARTHEST = 0.3  # of the arm's size: an arm that is in deeper has been given a wrong scene
_WAYS = 64  # directions that are tried, beside that in which the depths fall fastest


class Overlap:
    """What touches at ``q``. All pieces of a body count as one, and so do those of a thing."""

    def __init__(self, world: World, q: Array) -> None:
        self._world, pairs, distances = world, world.space.pairs, world.distances(q)
        self._groups: list[NDArray[np.intp]] = []
        self.pairs = np.zeros(len(world), bool)
        """Which pairs belong to a body and a thing that touch."""
        for k in np.flatnonzero(distances < 2 * TOUCHING):
            if not self.pairs[k]:
                bodies, things = world.space.solids["body"], np.array(world.names)
                keys = np.column_stack([bodies[pairs[:, 0]], things[pairs[:, 1]]])
                self._groups.append(np.flatnonzero((keys == keys[k]).all(axis=1)))
                self.pairs[self._groups[-1]] = True
        self._start = self.gaps(q)
        # A pair that may come within minus the arm's size of its other is not checked at all.
        self._proof = new_proof(world, np.where(self.pairs, -world.robot.survey.size, TOUCHING))

    def __bool__(self) -> bool:
        return bool(self._groups)

    def gaps(self, q: Array) -> Array:
        """Return the distance between each body and thing that touched: minus the depth."""
        distances = self._world.distances(q)
        return np.array([distances[group].min() for group in self._groups])

    def is_left(self, q: Array) -> bool:
        """Say whether all that touched is apart at some positions."""
        return bool((self.gaps(q) > 2 * TOUCHING).all())

    def is_eased(self, q: Array) -> bool:
        """Say whether anything is less deep at some positions than it was."""
        return bool((self.gaps(q) > self._start + _SLACK).any())

    def allows(self, start: Array, end: Array) -> bool:
        """Say whether a line in joint space goes no deeper, and touches nothing else."""
        looks = int(np.abs(end - start) @ self._world.robot.survey.sweeps / _STEP) + 1
        along = np.linspace(start, end, looks + 1)[1:]
        deeper = any((self.gaps(q) < self._start - _SLACK).any() for q in along)
        return not deeper and first_blocked(self._proof, np.array([start, end])) < 0


def escape(world: World, q: Array) -> Generator[None, None, Array | None]:
    """Return the nearest positions found, half a margin clear, to which a straight way leads out.

    It goes a step at a time in many directions, and pauses often.
    """
    overlap, robot = Overlap(world, q), world.robot
    survey, limits, clear = robot.survey, robot.limits_from(q), world.margin / 2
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
