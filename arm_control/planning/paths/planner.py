"""The search for one path, in slices short enough for a control step."""

import math
from collections.abc import Generator, Iterator
from functools import lru_cache

import numpy as np

from arm_control.geometry.arm_shapes import ArmShapes
from arm_control.geometry.spheres.sieve import lay_out
from arm_control.geometry.world import TOUCHING, World
from arm_control.maths.arrays import Array
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.paths import trees as rrt
from arm_control.planning.paths.clearances import ample, nearest_at, path_clearances
from arm_control.planning.paths.edges import first_blocked, new_proof
from arm_control.planning.paths.overlap import escape
from arm_control.planning.paths.shortcuts import ROWS, shorten

WORK_PER_SECOND = 4e6
"""About how many units of work a processor does. Counting them, and not time, keeps runs seeded."""
_STAGES = ((1.0, 0.01), (0.5, 0.02), (0.2, 0.15), (0.0, math.inf))  # share of the margin, and s
_FIRST_NODES, _MOST_NODES = 512, 32768  # in a tree
_GOALS = 6
_PROOF = 500  # units of work that a line's proof may well take
_SPACING, _FINEST = 0.13, 0.01  # of the arm's size, between samples: at first, and at the least


class Planner:
    """Plans from ``start`` to ``goal``: joint positions, or a search that may still be going on.

    Iterate over `slices` until it ends. Then there is a ``path``, or else a ``problem``.
    The search looks at samples alone. Only the path that it ends with is proved.
    """

    def __init__(
        self,
        world: World,
        start: Array,
        goal: Array | IKSolver,
        seed: int = 0,
        work: float = 2000.0,
        escapes: bool = True,
    ) -> None:
        """If it ``escapes``, a path from a start that is in a collision first leads out of that."""
        self._escapes = escapes
        self.world, self._start, self._goal, self._seed, self._work = world, start, goal, seed, work
        self.path: Array | None = None
        self.problem, self.share = "", 1.0
        """Why there can be no path; and the share of the margin that the path keeps."""
        self.clearances, self.met = ample(world), False
        """What each pair keeps; and whether there is a path, which is being shortened."""
        self._proof, self._spacing = new_proof(world, self.clearances), _SPACING
        self._spent = self._proof.sieve.work

    def slices(self) -> Iterator[None]:
        """Do a little work each time. It may never end: the caller keeps the time."""
        while isinstance(self._goal, IKSolver) and not self._goal.done:
            self._goal.advance()
            yield
        yield from self._from(self._start)
        inside = self.problem and self.world.distances(self._start).min() < 1.01 * TOUCHING
        out = (yield from escape(self.world, self._start)) if inside and self._escapes else None
        if out is not None:
            self.problem = ""
            yield from self._from(out)
            self.path = None if self.path is None else np.vstack([self._start, self.path])

    def _from(self, start: Array) -> Iterator[None]:
        world, goal = self.world, self._goal
        ends = np.array([start, goal.best.q if isinstance(goal, IKSolver) else goal])
        if not len(world):
            self.path = ends
            return
        nearest = nearest_at(world, ends, self._proof)
        if nearest[nearest.argmin()] < TOUCHING:
            first, second = map(world.clearance, ends)
            name, contact = (
                ("start", first) if first.distance < 1.01 * TOUCHING else ("target", second)
            )
            self.problem = f"the {name} is in a collision: {world.explain(contact)}"
            return
        self._keep(nearest)
        if first_blocked(self._proof, ends) < 0:
            self.path = ends
            return
        self._trees = self._planted(ends, _FIRST_NODES)
        for stage, (self.share, seconds) in enumerate(_STAGES):
            if stage:
                if isinstance(goal, IKSolver):
                    yield from self._add_goals(goal, nearest)
                self._keep(nearest)
            until = self._spent[0] + seconds * WORK_PER_SECOND
            while (left := until - self._spent[0]) > 0:
                if rrt.grow(self._proof, self._trees, self._spacing, min(self._work, left)):
                    yield from self._finish()
                    if self.path is not None:
                        return
                self._make_room(ends)
                yield

    def rehearse(self) -> None:
        """Call the search's kernels, to no purpose but to have them loaded."""
        line = np.array([self._start] * 2)
        self._trees = self._planted(line, _FIRST_NODES)
        rrt.grow(self._proof, self._trees, self._spacing, 0.0)
        list(self._shortened(line, False))

    def _keep(self, nearest: Array) -> None:
        """Keep the present share of the margins."""
        world = self.world
        self.clearances[:] = path_clearances(world, nearest, self.share)
        lay_out(
            world.space.solids, world.space.pairs, world.shapes.first_obstacle, self._proof.sieve
        )

    def _planted(self, ends: Array, room: int) -> rrt.Trees:
        trees = rrt.new_trees(_ranges(self.world.shapes), self._seed, room)
        for side in (0, 1):
            rrt.plant(trees, side, ends[side])
        return trees

    def _make_room(self, ends: Array) -> None:
        room = self._trees.nodes.shape[1]
        if self._trees.counts[:2].max() + _GOALS >= room:
            self._seed += 1  # Trees that are as large as they may be begin again.
            full = room == _MOST_NODES
            self._trees = self._planted(ends, room) if full else rrt.doubled(self._trees)

    def _add_goals(self, search: IKSolver, nearest: Array) -> Iterator[None]:
        """The first solution is hard to get to, so let the goal's tree grow from others too."""
        known = len(search.free)
        for _ in range(60):
            search.another()
            yield
        for q in search.free[known : known + _GOALS]:
            rrt.plant(self._trees, 1, q)
            np.minimum(nearest, nearest_at(self.world, q[None]), out=nearest)

    def _finish(self) -> Iterator[None]:
        """Shorten and prove the way through the nodes that met; or else cut it where it fails."""
        self.met, trees, (out, back) = True, self._trees, rrt.branches(self._trees)
        found = np.concatenate([trees.nodes[0].take(out, 0), trees.nodes[1].take(back[1:], 0)])
        path = yield from self._shortened(found, False)
        if (yield from self._first_blocked(path)) < 0:
            self.path = path
        elif (k := (yield from self._first_blocked(found))) < 0:
            self.path = yield from self._shortened(found, True)
        else:
            rrt.cut(trees, *((0, out[k + 1]) if k + 1 < len(out) else (1, back[k + 1 - len(out)])))
            self.met, self._spacing = False, max(0.8 * self._spacing, _FINEST)

    def _first_blocked(self, path: Array) -> Generator[None, None, int]:
        lines = max(int(self._work // _PROOF), 1)
        for first in range(0, len(path) - 1, lines):
            if first:
                yield
            if (k := first_blocked(self._proof, path[first : first + lines + 1])) >= 0:
                return first + k
        return -1

    def _shortened(self, path: Array, proving: bool) -> Generator[None, None, Array]:
        path, progress, how = path.copy(), np.array([len(path), 0, 0]), (self._spacing, proving)
        while not shorten(self._proof, self._trees, path, progress, how, self._work):
            yield
        return path[: progress[ROWS]]


@lru_cache(8)
def _ranges(shapes: ArmShapes) -> Array:
    """Where to sample, and a metric in which each joint counts by how much of the arm it moves."""
    robot, survey = shapes.robot, shapes.robot.survey
    drivers, units = robot.bodies["driver"][:-1], survey.units
    weights = np.bincount(drivers, shapes.levers.max(axis=0), robot.n) * units / survey.size
    room = np.minimum(0.02 * units, (survey.high - survey.low) / 4)
    metric = np.sqrt(weights.clip(0.15, 1)) / units
    return np.array([survey.low + room, survey.high - room, metric, 0.5 * robot.continuous])
