"""This module solves inverse kinematics for several of a robot's groups together."""

import math
from typing import Any, NamedTuple

import numpy as np

from arm_control.geometry.refining import refined
from arm_control.geometry.world import TOUCHING, Clearance, World
from arm_control.maths.arrays import Array, Mask
from arm_control.maths.transforms import from_quaternion, to_rotation_vector
from arm_control.model.chain import lineage, tip_records
from arm_control.model.kinematics import FRAME
from arm_control.model.robot import Robot
from arm_control.planning.ik.group_targets import GroupTargets
from arm_control.planning.ik.kernel import refine
from arm_control.planning.ik.search import (
    ANGLE_TOLERANCE,
    ANGLE_WEIGHTS,
    EXACT,
    POSITION_TOLERANCE,
    Directions,
    turned_towards,
)
from arm_control.planning.target import Target

# For each tip, the search tries this many seeds for an exact pose. As many more may follow for each
# of `_ROUNDS`, while the tips are placed but something touches.
_SEEDS = 128
_ROUNDS = 4
# After this many seeds for a group, its seeds come from its joints' whole range.
_SPREADING = 6
# A descent takes at most this many iterations, and ten times as many to polish the best.
_ITERATIONS = 50


class Placement(NamedTuple):
    """A placement is joint positions, and each tip's error there in m and in rad."""

    q: Array
    distances: Array
    angles: Array
    contact: Clearance | None
    """The contact is the pair that touches there, or None."""


class GroupSolver:
    """This solver places several tips at once, within the limits and touching nothing.

    Groups that share a joint descend together, so that it serves them all, and any others descend
    alone. A restart gives new seeds only to the groups that miss their targets, or to one that
    touches something. A joint that moves none of the tips stays where it starts. The search has
    ended once the solver is made.

    Args:
        robot: The robot.
        targets: What is asked of its groups.
        start: The joint positions to start from, in rad or m, shape (n,).
        world: The world in which a solution should touch nothing, if any.
    """

    def __init__(
        self, robot: Robot, targets: GroupTargets, start: Array, world: World | None
    ) -> None:
        self._robot = robot
        self._world = world or None
        self._names = list(targets.poses)
        groups = [robot.groups[name] for name in self._names]
        self._groups = groups
        self._sizes = np.array([group.survey.size for group in groups])
        self._rng = np.random.default_rng(0)
        self._seeded = np.zeros(len(groups))

        fixed = list(targets.joints)
        self._start = start.clip(robot.lower, robot.upper)
        self._start[fixed] = list(targets.joints.values())
        self._moves = np.array([np.isin(range(robot.n), group.indices) for group in groups])
        self._moves[:, fixed] = False
        tips = tip_records([group.mount for group in groups], robot.n)
        bodies = np.concatenate([robot.bodies[:-1], tips], dtype=robot.bodies.dtype)
        bodies["lower"][fixed] = bodies["upper"][fixed] = self._start[fixed]
        bodies.flags.writeable = False
        self._bodies = bodies
        self._frames = np.empty(len(bodies), FRAME)

        self._set_goal(list(targets.poses.values()), start)
        self.free: list[Array] = []
        """This list has every solution so far that meets the targets and touches nothing."""
        self.best = self._search()
        """This placement is the best. Positions count first, then orientations, then contact."""

    @property
    def out_of_reach(self) -> bool:
        """This flag says whether the best placement would not count as reached.

        A group with too few joints for an orientation is not judged on that.
        """
        turned = (self.best.angles > ANGLE_TOLERANCE) & self._can_turn
        missed = self.best.distances > POSITION_TOLERANCE
        return bool(turned.any() or missed.any() or self.best.contact)

    @property
    def met(self) -> bool:
        """This flag says whether the best placement meets every target, orientations too."""
        return not self.out_of_reach and bool(self.best.angles.max() <= ANGLE_TOLERANCE)

    def shortfall(self) -> str:
        """Return why the targets cannot be met, or an empty string if they can."""
        best = self.best
        reasons = []
        for k, name in enumerate(self._names):
            shares = (np.delete(self._moves, k, axis=0) & self._moves[k]).any()
            together = " together with the others" if shares else ""
            if best.distances[k] > POSITION_TOLERANCE:
                reasons.append(
                    f"the target of {name!r} is out of reach{together}: the nearest point is "
                    f"{best.distances[k]:.4g} m from it"
                )
            elif best.angles[k] > ANGLE_TOLERANCE:
                degrees = math.degrees(best.angles[k])
                reasons.append(
                    f"{name!r} can only get within {degrees:.1f}° of its orientation{together}"
                )
        if best.contact and self._world and best.distances.max() <= POSITION_TOLERANCE:
            reasons.append(f"the target is in a collision: {self._world.explain(best.contact)}")
        return "; ".join(reasons)

    def another(self) -> None:
        """Try a new seed for one group of a solution, only to add to ``free``."""
        known = self.free[self._rng.integers(len(self.free))] if self.free else self.best.q
        self._descend(self._reseeded(known, [self._rng.integers(len(self._groups))]))

    def _set_goal(self, targets: list[Target], start: Array) -> None:
        """Stack the tips' wanted poses, and the rows that weigh their errors."""
        positions = []
        rotations = []
        for group, target in zip(self._groups, targets, strict=True):
            point = group.tip_at(start)[0][:3, 3] if target.position is None else target.position
            positions.append(group.survey.onto_plane(point))
            turned = target.orientation
            rotations.append(np.eye(3) if turned is None else from_quaternion(turned))
        self._positions = np.array(positions)
        self._rotations = np.array(rotations)
        self._oriented = np.array([target.orientation is not None for target in targets])
        self._can_turn = np.array([group.survey.pose_rank == 6 for group in self._groups])
        blocks = [Directions().for_target(target) for target in targets]
        places = np.eye(len(targets))

        def rows(part: list[int], weight: float) -> Array:
            own = (np.kron(places[k], blocks[k].rows(1 / self._sizes[k], weight)) for k in part)
            return np.vstack(list(own))

        self._parts = [
            (part, [rows(part, weight) for weight in ANGLE_WEIGHTS])
            for part in _coupled(self._moves)
        ]

    def _search(self) -> Placement:
        """Restart until a placement is exact and free, or no more seeds are worth trying."""
        best = last = self._descend(self._start)
        seeds = _SEEDS * len(self._groups)
        for tried in range(seeds * (1 + _ROUNDS)):
            if tried == seeds:
                best = last = min(best, self._descend(best.q, 10), key=self._rank)
            # After those seeds, a group with few joints settles for the orientation that it has.
            judged = self._can_turn | (tried < seeds)
            if tried >= seeds and (self._missing(best, judged) or not best.contact):
                break
            at_fault = self._missing(last, judged) or self._touching(last)
            if not at_fault:
                best = min(best, last, key=self._rank) if last.contact else last
                break
            last = self._descend(self._reseeded(last.q, at_fault))
            best = min(best, last, key=self._rank)
        placed = best.distances.max() <= POSITION_TOLERANCE
        if self._world and best.contact and placed and refined(self._world, [best.q]):
            return best._replace(contact=None)  # Only the hulls touch, and not the meshes.
        return best

    def _missing(self, placement: Placement, judged: Any = True) -> list[int]:
        """Return the groups that are off their positions, or off an orientation that is judged."""
        off = placement.distances > EXACT * self._sizes
        return np.flatnonzero(off | (judged & (placement.angles > 10 * EXACT))).tolist()

    def _touching(self, placement: Placement) -> list[int]:
        """Return one of the groups that can move the deepest contact, or none if none can."""
        if not (self._world and placement.contact):
            return []
        space = self._world.space
        pair = space.pairs[self._world.distances(placement.q, TOUCHING).argmin()]
        first, second = (set(lineage(self._bodies, body)) for body in space.solids["body"][pair])
        between = self._bodies["driver"][list(first ^ second)]
        able = np.flatnonzero(self._moves[:, between].any(axis=1))
        return [int(self._rng.choice(able))] if len(able) else []

    def _rank(self, placement: Placement) -> tuple[int, int, bool]:
        """Return a key that is lower for a better placement. Errors too small to matter tie."""
        distance = placement.distances.sum() / (POSITION_TOLERANCE / 10)
        angle = placement.angles.sum() / (ANGLE_TOLERANCE / 10)
        return int(distance), int(angle), bool(placement.contact)

    def _reseeded(self, q: Array, groups: list[Any]) -> Array:
        """Return ``q`` with new seeds for some groups. Those spread ever wider from the start."""
        survey = self._robot.survey
        q = q.copy()
        for k in groups:
            self._seeded[k] += 1
            share = min(self._seeded[k] / _SPREADING, 1.0)
            seed = self._start + share * (self._rng.uniform(survey.low, survey.high) - self._start)
            q[self._moves[k]] = seed[self._moves[k]]
        return q

    def _descend(self, seed: Array, patience: int = 1) -> Placement:
        """Descend from a seed, and add the result to ``free`` if it is exact and clear."""
        q = seed.copy()
        tips = self._frames[-len(self._groups) :]
        pose = self._positions.ravel(), self._rotations.reshape(-1, 3)
        for part, weighings in self._parts:
            for rows in weighings:
                error = np.empty(len(rows))
                refine(self._bodies, (*pose, rows), patience * _ITERATIONS, self._frames, q, error)
                distances = np.linalg.norm(self._positions - tips["origin"], axis=1)
                placed = (distances < EXACT / 100 * self._sizes)[part].all()
                if placed or not self._oriented[part].any():
                    break
        turns = map(to_rotation_vector, self._rotations @ tips["rotation"].transpose(0, 2, 1))
        angles = np.linalg.norm(list(turns), axis=1) * self._oriented
        q = np.where(self._moves.any(axis=0), turned_towards(self._robot, q, self._start), q)
        placement = Placement(q, distances, angles, None)
        if self._world and distances.max() <= POSITION_TOLERANCE:
            nearest = self._world.clearance(q, TOUCHING)
            if nearest.distance < TOUCHING:
                return placement._replace(contact=nearest)
        if not self._missing(placement):
            self.free.append(q)
        return placement


def _coupled(moves: Mask) -> list[list[int]]:
    """Partition groups into sets that share no joint, given a mask of each group's joints."""
    parts = list[list[int]]()
    for k, own in enumerate(moves):
        sharing = [part for part in parts if (moves[part] & own).any()]
        parts = [part for part in parts if part not in sharing]
        parts.append([*(other for part in sharing for other in part), k])
    return parts
