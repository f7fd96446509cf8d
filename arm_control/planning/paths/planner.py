"""The search for one path, in slices short enough for a control step."""

import math
from collections.abc import Iterator

import numpy as np

from arm_control.geometry.world import TOUCHING, World
from arm_control.maths.arrays import Array
from arm_control.maths.jit import Packed
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.paths.edges import Proof, first_blocked, new_proof
from arm_control.planning.paths.trees import JOINED, SEED, Trees, grow, shorten

WORK_PER_SECOND = 4e6
"""About how many units of work a processor does. Counting them, and not time, keeps runs seeded."""
_STAGES = ((1.0, 0.15), (0.5, 0.15), (0.2, 0.2), (0.0, math.inf))  # share of the margin, and s
_NODES, _POLISH = 30_000, 1  # in a tree; tries for each corner
_GOALS = 6


def least_clearances(world: World, ends: Array, share: float = 1.0) -> Array:
    """What each pair must keep: its margin, or most of what it has at the ends, if that is less."""
    return np.asarray(np.minimum(share * world.margins, 0.8 * ends - 4e-5))


def is_free(world: World, clearances: Array, path: Array) -> bool:
    """Say whether the lines between rows of positions keep some clearances, which are positive."""
    proof = tuple(new_proof(world.space, clearances))
    return bool(clearances.min() > 0 and first_blocked(world.packed, proof, path) < 0)


class Planner:
    """Plans from ``start`` to ``goal``: joint positions, or a search that may still be going on.

    Iterate over `slices` until it ends. Then there is a ``path``, or else a ``problem``.
    """

    def __init__(
        self,
        world: World,
        start: Array,
        goal: Array | IKSolver,
        seed: int = 0,
        work: float = 2000.0,
    ) -> None:
        self.world, self._start, self._goal, self._seed, self._work = world, start, goal, seed, work
        self.path: Array | None = None
        self.problem, self.share = "", 1.0
        """Why there can be no path; and the share of the margin that the path keeps."""
        self.clearances, self.met = np.zeros(len(world)), False
        """What each pair keeps; and whether there is a path, which is being shortened."""

    def slices(self) -> Iterator[None]:
        """Do a little work each time. It may never end: the caller keeps the time."""
        world, start, goal = self.world, self._start, self._goal
        while isinstance(goal, IKSolver) and not goal.done:
            goal.advance()
            yield
        end = goal.best.q if isinstance(goal, IKSolver) else goal
        if not len(world):
            self.path = np.array([start, end])
            return
        ends = np.array([world.distances(q) for q in (start, end)])
        for name, row, q in zip(("start", "target"), ends, (start, end), strict=True):
            if row.min() < TOUCHING:
                self.problem = f"the {name} is in a collision: {world.clearance(q)}"
                return
        nearest = ends.min(axis=0)
        self.clearances = least_clearances(world, nearest)
        proof: Packed = tuple(new_proof(world.space, self.clearances))
        if first_blocked(world.packed, proof, line := np.array([start, end])) < 0:
            self.path = line
            return
        trees = self._plant(end)
        state, spent = tuple(trees), Proof(*proof).work
        for stage, (share, seconds) in enumerate(_STAGES):
            self.share, until = share, spent[0] + seconds * WORK_PER_SECOND
            self.clearances[:] = least_clearances(world, nearest, share)
            if stage and isinstance(goal, IKSolver):
                yield from self._add_goals(goal, trees, nearest)
            while spent[0] < until:
                if grow(world.packed, proof, state, self._work):
                    self.met = True
                    yield from self._shorten(_joined(trees), proof, state)
                    return
                if trees.counts[:2].max() == _NODES:  # Full: keep the first roots, and begin again.
                    trees.counts[:2] = 1
                yield

    def rehearse(self) -> None:
        """Call each kernel, to no purpose but to have it loaded."""
        space, line = self.world.packed, np.array([self._start] * 2)
        proof = tuple(new_proof(self.world.space, self.clearances))
        state = tuple(self._plant(self._start))
        self.world.distances(self._start)
        first_blocked(space, proof, line)
        grow(space, proof, state, 0.0)
        shorten(space, proof, state, line, 2, 0)

    def _plant(self, end: Array) -> Trees:
        robot, levers = self.world.robot, self.world.space.levers
        drivers, units = robot.bodies["driver"][:-1], robot.survey.units
        weights = np.bincount(drivers, levers.max(axis=0), robot.n) * units / robot.survey.size
        low = np.minimum(robot.survey.low, np.minimum(self._start, end) - 0.5 * robot.continuous)
        high = np.maximum(robot.survey.high, np.maximum(self._start, end) + 0.5 * robot.continuous)
        room = np.minimum(0.02 * units, (high - low) / 4)
        ranges = np.array([low + room, high - room, np.sqrt(weights.clip(0.1, 1)) / units, 0 * low])
        shape, counts = (2, _NODES), np.array([1, 1, 0, 0, 0])
        trees = Trees(
            np.empty((*shape, robot.n)), np.empty(shape, np.int64), np.empty(shape), counts, ranges
        )
        trees.nodes[:, 0], trees.parents[:, 0], trees.reaches[:, 0] = (self._start, end), -1, 0.5
        counts[SEED] = 1 + 2654435761 * (self._seed % 2**31)
        return trees

    def _add_goals(self, search: IKSolver, trees: Trees, nearest: Array) -> Iterator[None]:
        """The first solution is hard to get to, so let the goal's tree grow from others too."""
        known = len(search.free)
        for _ in range(60):
            search.another()
            yield
        for q in search.free[known : known + _GOALS]:
            if (k := trees.counts[1]) < _NODES - 1:
                trees.nodes[1, k], trees.parents[1, k], trees.reaches[1, k] = q, -1, 0.5
                trees.counts[1] += 1
                np.minimum(nearest, self.world.distances(q), out=nearest)
        self.clearances[:] = least_clearances(self.world, nearest, self.share)

    def _shorten(self, path: Array, proof: Packed, state: Packed) -> Iterator[None]:
        count, spent = len(path), Proof(*proof).work
        pause = spent[0] + self._work
        for polish in (_POLISH, 0):
            turn, tries = 0, 0
            while turn < count - 2 or tries < polish * (count - 2):
                skipping = turn < count - 2
                count = shorten(
                    self.world.packed, proof, state, path, count, turn if skipping else -1
                )
                turn, tries = turn + skipping, tries + (not skipping)
                if spent[0] > pause:
                    pause = spent[0] + self._work
                    yield
        self.path = path[:count].copy()


def _joined(trees: Trees) -> Array:
    """The path through the nodes that met."""
    branches: list[list[int]] = [[int(trees.counts[JOINED + side])] for side in (0, 1)]
    for side, branch in enumerate(branches):
        while (parent := int(trees.parents[side, branch[-1]])) >= 0:
            branch.append(parent)
    return np.vstack([trees.nodes[0, branches[0][::-1]], trees.nodes[1, branches[1][1:]]])
