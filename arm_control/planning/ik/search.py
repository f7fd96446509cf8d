"""This module searches for joint positions that meet a tip target, or come nearest to it."""

import copy
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from arm_control.geometry.world import TOUCHING, Clearance, World
from arm_control.maths.arrays import Array, Mask
from arm_control.maths.transforms import from_quaternion
from arm_control.model.kinematics import FRAME
from arm_control.model.robot import Robot
from arm_control.planning.ik.facing import BRANCH_ANGLE, facing
from arm_control.planning.ik.kernel import refine
from arm_control.planning.target import Target

POSITION_TOLERANCE = 1e-3
"""A position counts as reached within this distance, in m."""
ANGLE_TOLERANCE = math.radians(0.5)
"""An orientation counts as reached within this angle, in rad."""

# The search gives up after this many restarts.
_RESTARTS = 64
# The search ends after this many restarts if it has a solution. More would only find a nearer one.
_RESTARTS_IF_SOLVED = 24
# The search goes on for this many restarts while its best solution is in a collision.
_RESTARTS_IF_COLLIDING = 255
# A joint is idle if a radian of it moves what is controlled by less than this share of the arm's
# size.
_IDLE = 0.05
EXACT = 1e-5
"""A solution is exact within this share of the arm's size, and ten times as many radians."""
ANGLE_WEIGHT = 0.3
"""An error of a radian counts as much as one of this many arm sizes."""
ANGLE_WEIGHTS = (ANGLE_WEIGHT, 1e-2, 1e-4)
"""Descents use these weights in turn, so that position wins if both cannot be had."""


class Directions(NamedTuple):
    """These are the directions in which the tip's position and orientation are controlled.

    Each field has up to three orthonormal rows, in the root link's axes.
    """

    position: Array = np.eye(3)
    orientation: Array = np.eye(3)

    def for_target(self, target: Target) -> "Directions":
        """Return the directions with the orientation left free if the target has none."""
        return self if target.orientation is not None else Directions(self.position, np.eye(3)[:0])

    def rows(self, position_weight: float = 1.0, angle_weight: float = 1.0) -> Array:
        """Return the directions as weighted rows, shape (k, 6), which select from a Jacobian."""
        split = len(self.position)
        rows = np.zeros((split + len(self.orientation), 6))
        rows[:split, :3] = position_weight * self.position
        rows[split:, 3:] = angle_weight * self.orientation
        return rows


class Solution(NamedTuple):
    """A solution is joint positions, the tip's pose there, and its errors in m and rad."""

    q: Array
    position: Array
    rotation: Array
    distance: float
    angle: float
    contact: Clearance | None = None
    """The contact is the pair that touches there, or None."""


def turned_towards(robot: Robot, q: Array, start: Array) -> Array:
    """Shift joints of ``q`` by whole turns to lie nearest to ``start``, where the limits allow."""
    turns = np.rint((q - start) / math.tau) * robot.periodic
    if not any(turns.tolist()):
        return q
    nearer = q - turns * math.tau
    return np.where((nearer >= robot.lower) & (nearer <= robot.upper), nearer, q)


class IKSolver:
    """This solver does inverse kinematics in slices that are short enough for a control step.

    It first solves from ``start``. If that falls short, each `advance` tries one more seed, until
    ``done`` is set. ``best`` is always the best solution so far: position counts first, then
    orientation, then touching nothing in ``world``, and then how little of the arm has to move from
    ``start``.
    """

    def __init__(
        self,
        robot: Robot,
        target: Target,
        start: Array,
        directions: Directions | None = None,
        world: World | None = None,
        local: bool = False,
    ) -> None:
        """Solve from the first seeds.

        Args:
            robot: The robot.
            target: A point or a pose for the tip.
            start: The joint positions to start from, in rad or m, shape (n,).
            directions: The directions that count. By default all do.
            world: The world in which a solution should touch nothing, if any.
            local: Whether to try no other seed, and so stay on the branch of ``start``.
        """
        self._world = world or None
        self.free: list[Array] = []
        """This list has every exact solution so far that touches nothing in the world."""
        self.robot = robot
        self._size = robot.survey.size
        self._lower, self._upper = robot.lower, robot.upper
        self._start = np.minimum(np.maximum(start, self._lower), self._upper)
        self.directions = (directions or Directions()).for_target(target)
        self._frames = np.empty(len(robot.bodies), FRAME)
        wanted = robot.tip_pose(start)[:3, 3] if target.position is None else target.position
        self.asked: Array = np.array(wanted)
        self.position = robot.survey.onto_plane(self.asked)
        """This is the point to reach: the one ``asked``, or its projection for a planar arm."""
        quaternion = target.orientation
        self.rotation = np.eye(3) if quaternion is None else from_quaternion(quaternion)
        # From very far away only the bearing matters, and rounding would swamp it.
        offset = self.position - robot.survey.base
        excess = math.hypot(*offset) / (1e3 * max(robot.survey.reach, self._size))
        self._aim = robot.survey.base + offset / excess if excess > 1 else self.position
        self._tried = 0
        self.best = self._solve(self._start, 100)
        self.local = local
        rotation = self.rotation if len(self.directions.orientation) else None
        if not local:
            turned = facing(robot, self._start, self._aim, rotation)
            if turned is not None:
                self._prefer_same_shape(self._solve(turned, 100))
        self.done = local or self._is_exact_and_free(self.best)

    @cached_property
    def has_enough_joints(self) -> bool:
        """This flag says whether the arm has joints enough for every controlled direction."""
        rows = self.directions.rows()
        return self.robot.survey.rank(rows) == len(rows)

    @property
    def out_of_reach(self) -> bool:
        """This flag says whether the best solution so far would not count as reached.

        An arm with too few joints for the orientation is not judged on that.
        """
        turned = self.best.angle > ANGLE_TOLERANCE and self.has_enough_joints
        return self.best.distance > POSITION_TOLERANCE or turned or bool(self.best.contact)

    @property
    def met(self) -> bool:
        """This flag says whether the best solution meets the whole target, orientation too."""
        return not self.out_of_reach and self.best.angle <= ANGLE_TOLERANCE

    def advance(self) -> bool:
        """Try one more seed. Return whether ``best`` changed."""
        before = self.best
        self._tried += 1
        if before.contact:
            most = _RESTARTS_IF_COLLIDING
        else:
            most = _RESTARTS_IF_SOLVED if self._exact(before) else _RESTARTS
        if self._tried > most:
            self.done = True
            candidate = self._solve(before.q, 200)
        else:
            candidate = self._solve(self._unwound() if self._tried == 1 else self._seed(), 40)
        if self._better(candidate, before):
            self.best = candidate
        return self.best is not before

    def finish(self) -> Solution:
        """Run the search to its end, and return the best solution."""
        while not self.done:
            self.advance()
        return self.best

    def copy_for(self, world: World) -> "IKSolver":
        """Return the same search with a workspace of its own, for another thread and its world."""
        other = copy.copy(self)
        other._world = world
        other._frames = self._frames.copy()
        other.free = list(self.free)
        return other

    def retry_from(self, q: Array) -> None:
        """Prefer a solution near ``q``, if there is one as good as the best."""
        self._start = np.clip(q, self._lower, self._upper)
        candidate = self._solve(self._start, 100)
        if self._better(candidate, self.best):
            self.best = candidate

    def remark(self) -> str:
        """Return a note if the target was noticeably moved onto the arm's plane."""
        moved = math.dist(self.asked, self.position)
        told = moved > POSITION_TOLERANCE
        return f"the target was moved {moved * 1e3:.0f} mm onto the arm's plane" if told else ""

    def shortfall(self) -> str:
        """Return why the target cannot be met, or an empty string if it can."""
        best = self.best
        if best.distance <= POSITION_TOLERANCE / 2:
            if best.contact and self._world:
                return f"the target is in a collision: {self._world.explain(best.contact)}"
            if best.angle <= ANGLE_TOLERANCE / 2:
                return ""
            degrees = math.degrees(best.angle)
            within = f"the arm can only get within {degrees:.1f}° of the orientation"
            if self.local:
                within += " without a change of branch"
            return f"orientation out of reach: {within}" if self.has_enough_joints else within
        miss = (self._aim - best.position) / math.dist(self._aim, best.position)
        movable = np.linalg.norm(miss @ self.robot.survey.jacobians[:, :3], axis=1).max()
        at_limit = (best.q <= self._lower + 1e-6) | (best.q >= self._upper - 1e-6)
        if movable < 0.05 and self.robot.survey.position_rank < 3:
            cause = "off the plane that the arm moves in"
        elif at_limit.any():
            cause = f"out of reach, with {self.robot.joints[at_limit.argmax()].name!r} at its limit"
        else:
            cause = "out of reach"
        if self.local:
            cause += " on this branch"
        return f"the target is {cause}: the nearest point is {best.distance:.4g} m from it"

    def _prefer_same_shape(self, other: Solution) -> None:
        """Take a solution that keeps the joints between base and tool much nearer to the start."""
        units = self.robot.survey.units
        new, old = (np.abs((s.q - self._start) / units)[1:-1].sum() for s in (other, self.best))
        if self._is_exact_and_free(other) and (
            not self._is_exact_and_free(self.best) or new < old - BRANCH_ANGLE
        ):
            self.best = other

    def _is_exact_and_free(self, solution: Solution) -> bool:
        return self._exact(solution) and not solution.contact

    def _unwound(self) -> Array:
        """Return the best positions with joints at a limit a whole turn back, or else a seed."""
        q = self.best.q
        turn = math.tau * self.robot.periodic
        at_lower = np.where(q <= self._lower + 1e-6, turn, 0.0)
        at_upper = np.where(q >= self._upper - 1e-6, turn, 0.0)
        back = at_lower - at_upper
        if not back.any():
            return self._seed()
        return np.asarray(np.clip(q + back, self._lower, self._upper))

    def _seed(self) -> Array:
        """Return the next seed. Seeds spread ever wider, so that near solutions are found first."""
        survey = self.robot.survey
        step = min(1.0, self._tried / 12) * (survey.q[self._tried % len(survey.q)] - self._start)
        if self._tried <= _RESTARTS_IF_SOLVED:
            step[self._idle] = 0.0
        return np.asarray(self._start + step)

    @cached_property
    def _idle(self) -> Mask:
        """This mask marks the joints that hardly matter to the target, as a roll does to a point.

        A descent leaves such a joint at its seed, so seeds turn it only once all else has failed.
        """
        survey = self.robot.survey
        effects = self.directions.rows(1 / self._size) @ survey.jacobians
        return np.asarray(np.abs(effects).max(axis=(0, 1)) * survey.units < _IDLE)

    def _solve(self, seed: Array, iterations: int) -> Solution:
        """Descend from a seed, and add the result to ``free`` if it is exact and clear."""
        q = seed.copy()
        split = len(self.directions.position)
        for weight in ANGLE_WEIGHTS:
            rows = self.directions.rows(1 / self._size, weight)
            e = np.zeros(len(rows))
            refine(
                self.robot.bodies, (self._aim, self.rotation, rows), iterations, self._frames, q, e
            )
            if split == len(rows) or math.hypot(*e[:split]) < 1e-7:
                break
        q = turned_towards(self.robot, q, self._start)
        position = self._frames["origin"][-1].copy()
        rotation = self._frames["rotation"][-1].copy()
        distance = math.hypot(*(self.directions.position @ (self.position - position)))
        solution = Solution(q, position, rotation, distance, math.hypot(*e[split:]) / weight)
        if self._world:
            nearest = self._world.clearance(q, TOUCHING)
            if nearest.distance < TOUCHING:
                return solution._replace(contact=nearest)
            if self._exact(solution):
                self.free.append(q)
        return solution

    def clear_contact(self) -> None:
        """Clear the best solution's contact, once a finer check has shown that nothing touches."""
        self.best = self.best._replace(contact=None)

    def another(self) -> None:
        """Try one more seed, only to add to ``free``."""
        self._tried += 1
        self._solve(self._seed(), 40)

    def _exact(self, solution: Solution) -> bool:
        return solution.distance < EXACT * self._size and solution.angle < EXACT * 10

    def _better(self, new: Solution, old: Solution) -> bool:
        """Return whether a new solution beats an old one, in the order that the class describes."""
        closer = (old.distance - new.distance) / self._size
        straighter = old.angle - new.angle
        if abs(closer) > EXACT / 10 and max(old.distance, new.distance) > EXACT * self._size:
            return closer > 0
        if abs(straighter) > EXACT * 10:
            return straighter > 0
        if bool(new.contact) != bool(old.contact):
            return not new.contact
        travel = [(np.abs(s.q - self._start) * self.robot.survey.sweeps).max() for s in (new, old)]
        return bool(travel[0] < travel[1] - 0.01)
