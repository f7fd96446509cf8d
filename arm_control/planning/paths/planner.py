"""This module searches for one path by RRT-Connect, in slices short enough for a control step."""

import math
from collections.abc import Iterator

import numpy as np

from arm_control.geometry.spheres.sieve import lay_out
from arm_control.geometry.world import TOUCHING, World
from arm_control.maths.arrays import Array
from arm_control.planning.ik.groups import GroupSolver
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.paths.clearances import ample, nearest_at, path_clearances
from arm_control.planning.paths.edges import new_collision_checker
from arm_control.planning.paths.overlap import escape
from arm_control.planning.paths.ranges import ranges_of, tips_of
from arm_control.planning.paths.search import FOUND, GROWING, search
from arm_control.planning.paths.trees import ROWS, Trees, doubled, new_trees, plant

WORK_PER_SECOND = 4e6
"""A processor does about this many units of work in a second.

Counting those, and not time, keeps runs repeatable.
"""
# Each stage of the search keeps a share of the margin, and lasts for a time in s.
_STAGES = ((1.0, 0.01), (0.5, 0.02), (0.2, 0.15), (0.0, math.inf))
# A tree has room for this many nodes, at first and at the most.
_FIRST_NODES = 512
_MOST_NODES = 32768
# At most this many further solutions of inverse kinematics are added as goals.
_GOALS = 6
# Samples are at first this share of the arm's size apart.
_SPACING = 0.2


class Planner:
    """A planner searches for a collision-free path in joint space.

    Iterate over `slices` until it ends. Then there is a ``path``, or else a ``problem``. The search
    checks only samples along its edges. The path that it ends with is proved free.
    """

    def __init__(
        self,
        world: World,
        start: Array,
        goal: Array | IKSolver | GroupSolver,
        seed: int = 0,
        work: float = 2000.0,
        escapes: bool = True,
    ) -> None:
        """Prepare a search.

        Args:
            world: The arm and its obstacles.
            start: The joint positions at the start, in rad or m, shape (n,).
            goal: The joint positions at the end, or a search for them that may still be going on.
            seed: The seed of the random samples.
            work: How much to do in each slice, in the units of `WORK_PER_SECOND`.
            escapes: Whether a path from a start in a collision first leads out of that.
        """
        self._escapes = escapes
        self.world = world
        self._start = start
        self._goal = goal
        self._seed = seed
        self._work = work
        self.path: Array | None = None
        self.problem = ""
        """The problem says why there can be no path."""
        self.share = 1.0
        """The path keeps this share of the margin."""
        self.clearances = ample(world)
        """Each pair keeps this distance along the path, in m."""
        self.met = False
        """This flag is set once the two trees have met, while the path is being shortened."""
        self._proof = new_collision_checker(world, self.clearances)
        self._spent = self._proof.sieve.work

    def slices(self) -> Iterator[None]:
        """Search, yielding between slices of the work. The caller must bound the time."""
        while isinstance(self._goal, IKSolver) and not self._goal.done:
            self._goal.advance()
            yield
        yield from self._plan_from(self._start)
        inside = self.problem and self.world.distances(self._start).min() < 1.01 * TOUCHING
        out = None
        if inside and self._escapes:
            out = yield from escape(self.world, self._start)
        if out is not None:
            self.problem = ""
            yield from self._plan_from(out)
            self.path = None if self.path is None else np.vstack([self._start, self.path])

    def _plan_from(self, start: Array) -> Iterator[None]:
        """Plan from ``start``: directly if the line is free, and else by growing two trees."""
        world = self.world
        goal = self._goal
        ends = np.array([start, goal if isinstance(goal, np.ndarray) else goal.best.q])
        if not len(world):
            self.path = ends
            return
        nearest = nearest_at(world, ends, self._proof)
        if nearest[nearest.argmin()] < TOUCHING:
            first, second = map(world.clearance, ends)
            if first.distance < 1.01 * TOUCHING:
                name = "start"
                contact = first
            else:
                name = "target"
                contact = second
            self.problem = f"the {name} is in a collision: {world.explain(contact)}"
            return
        self._trees = self._new_trees(ends, _FIRST_NODES)
        for stage, (share, seconds) in enumerate(_STAGES):
            self.share = share
            if stage and not isinstance(goal, np.ndarray):
                yield from self._add_goals(goal, nearest)
            self._set_clearances(nearest)
            until = self._spent[0] + seconds * WORK_PER_SECOND
            while self.met or self._spent[0] < until:
                work = self._work if self.met else min(self._work, until - self._spent[0])
                phase = search(self._proof, self._trees, work)
                self.met = phase > GROWING
                if phase == FOUND:
                    self.path = self._trees.draft[: self._trees.counts[ROWS]].copy()
                    return
                if not self.met:
                    self._make_room(ends)
                yield

    def rehearse(self) -> None:
        """Call the search's kernels once, only to have them loaded."""
        search(self._proof, self._new_trees(np.array([self._start] * 2), _FIRST_NODES), 0.0)

    def _set_clearances(self, nearest: Array) -> None:
        """Set each pair's clearance for the present share of the margin."""
        world = self.world
        self.clearances[:] = path_clearances(world, nearest, self.share)
        lay_out(
            world.space.solids, world.space.pairs, world.shapes.first_obstacle, self._proof.sieve
        )

    def _new_trees(self, ends: Array, room: int) -> Trees:
        """Return new trees with room for so many nodes, rooted at the start and at the goal."""
        shapes = self.world.shapes
        trees = new_trees(ranges_of(shapes), tips_of(shapes), self._seed, room, _SPACING)
        plant(trees, 0, ends[0])
        plant(trees, 1, ends[1])
        trees.draft[:2] = ends
        trees.counts[ROWS] = 2
        return trees

    def _make_room(self, ends: Array) -> None:
        """Double the trees' capacity if they are nearly full."""
        room = self._trees.nodes.shape[1]
        if self._trees.counts[:2].max() + _GOALS >= room:
            self._seed += 1  # Trees that are as large as they may be begin again.
            full = room == _MOST_NODES
            self._trees = self._new_trees(ends, room) if full else doubled(self._trees)

    def _add_goals(self, solver: IKSolver | GroupSolver, nearest: Array) -> Iterator[None]:
        """Root the goal's tree at further solutions too, since the first is hard to get to."""
        known = len(solver.free)
        for _ in range(60):
            solver.another()
            yield
        for q in solver.free[known : known + _GOALS]:
            plant(self._trees, 1, np.array(q))
            np.minimum(nearest, nearest_at(self.world, q[None]), out=nearest)
