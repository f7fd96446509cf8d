"""This module defines the cost of coming near an obstacle."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arm_control.geometry.movers import place_movers
from arm_control.geometry.queries import Space, body_twists, direction_row, place_solids
from arm_control.geometry.scenes.obstacles import Obstacle
from arm_control.geometry.scenes.scene import Scene, as_scene
from arm_control.geometry.solids.distance import rough_distance, signed_gap
from arm_control.geometry.world import TOUCHING, World
from arm_control.maths.arrays import Array, Mask, Records
from arm_control.maths.jit import inline, kernel, routine
from arm_control.maths.spatial import at_point, spatial
from arm_control.maths.vec3 import dot, norm, vec
from arm_control.model.robot import Robot
from arm_control.planning.costs.closures import binding
from arm_control.planning.costs.cost import Cost
from arm_control.planning.costs.term import Rollout, Term, add_square
from arm_control.settings.kinds import POSITIVE

WEIGHT = 1e4
"""By default, a margin is given up as reluctantly as `plan_reach` gives up its target."""
# The default margin is this share of the arm's size. A penalty lets some through, and what is left
# should be more than the barrier's margin.
_MARGIN = 0.03
_NEAREST = np.dtype([("distance", float), ("pair", np.int64)])


class Avoid(Cost):
    """This cost keeps the whole arm from a scene, and from itself.

    At each knot, each pair of solids whose distance ``d`` is under the margin adds
    ``weight * dt * (margin - d)²``. An obstacle with a velocity is taken where it will then be. A
    plan that touches something all the same is not ``reached``.

    Args:
        scene: The obstacles, as they are at time zero.
        weight: The factor on the squared depth within the margin.
        margin: The clearance to keep, in m. By default it is 3% of the arm's size.

    Raises:
        ArmControlError: The scene is not one, the weight is negative, or the margin not positive.
    """

    def __init__(
        self, scene: Scene | Sequence[Obstacle], weight: float = WEIGHT, margin: float | None = None
    ) -> None:
        super().__init__(weight)
        self.scene = as_scene(scene)
        self.margin = None if margin is None else POSITIVE.check("margin", margin)

    def _bind(self, robot: Robot, rollout: Rollout) -> Term:
        world = robot.shapes.world(self.scene)
        return AvoidTerm(world, 0.0, self.weight, self.margin, None, rollout)


class Approach(NamedTuple):
    """This limits how fast the arm nears obstacles, by a margin that grows with the closing speed.

    At a speed v, the margin grows by the greater of ``time * v`` and ``v² / (2 deceleration)``.
    """

    pairs: Mask
    """These are the pairs that it holds for, each of the arm with an obstacle that stands still."""
    time: float
    deceleration: float


class _Surroundings(NamedTuple):
    """This is a world as the routine reads it. The ``movers`` are where they are at ``time``."""

    space: Space
    movers: Records
    time: float
    margins: Array
    nearest: Records  # the nearest pair within its margin, at each knot of the last rollout
    approach: Approach
    twists: Array  # scratch for `body_twists`


class AvoidTerm(Term):
    """This term avoids a world as it is at ``time``, in s. It uses that world's workspace."""

    def __init__(
        self,
        world: World,
        time: float,
        weight: float,
        margin: float | Array | None,
        approach: Approach | None,
        rollout: Rollout,
    ) -> None:
        super().__init__()
        self.world = world
        self._rollout = rollout
        self._weight = weight * rollout.dt
        usual = _MARGIN * world.robot.survey.size
        self._margins = np.full(len(world), usual if margin is None else margin)
        own = self._margins[: world.own]
        np.minimum(own, world.margins[: world.own], out=own)
        self._nearest = np.zeros(len(rollout.x), _NEAREST)
        self._approach = approach or Approach(np.zeros(len(world), bool), 0.0, math.inf)
        self.update(time)

    def update(self, time: float) -> None:
        """Take the world's obstacles to be where they now are at ``time``, in s."""
        world = self.world
        twists = np.zeros((len(world.space.bodies), 6))
        kept = self._margins, self._nearest, self._approach, twists
        around = _Surroundings(world.space, world.movers, float(time), *kept)
        self.bind(_bind, self._rollout, around, self._weight)

    @property
    def active(self) -> bool:
        """This flag says whether the last rollout came within any margin."""
        return bool(np.isfinite(self._nearest["distance"]).any())

    def violation(self) -> str:
        """Name the first two things that touch, if any do."""
        for knot in np.flatnonzero(self._nearest["distance"] < TOUCHING)[:1]:
            a, b = self.world.between(self._nearest["pair"][knot])
            return f"{a!r} touches {b!r} at {knot * self._rollout.dt:.3g} s"
        return ""


@inline
def _braking_room(approach: Approach, speed: float) -> tuple[float, float]:
    """Return how much a margin grows at a closing speed, in m, and its slope in that speed."""
    if speed <= 0.0:
        return 0.0, 0.0
    stopping = speed / approach.deceleration
    if stopping < 2.0 * approach.time:
        return approach.time * speed, approach.time
    return 0.5 * stopping * speed, stopping


@routine
def _cost(
    rollout: Rollout, around: _Surroundings, weight: float, knot: int, expanding: int
) -> float:
    space, frames, nearest = around.space, rollout.frames[knot], around.nearest[knot]
    place_solids(space, frames)
    place_movers(space, around.movers, rollout.start[0] + knot * rollout.dt - around.time)
    n, approach = rollout.u.shape[1], around.approach
    if approach.time:
        body_twists(space.bodies, frames, rollout.x[knot, n:], around.twists)
    row = rollout.derivatives.row[: 2 * n]
    nearest.distance = math.inf
    cost = 0.0
    for pair in range(len(around.margins)):
        a = space.solids[space.pairs[pair, 0]]
        b = space.solids[space.pairs[pair, 1]]
        margin = widest = around.margins[pair]
        twist = spatial(around.twists[a.body + 1])
        if approach.pairs[pair]:
            fastest = norm(at_point(twist, vec(a.centre))) + norm(twist[0]) * a.bound
            widest += _braking_room(approach, fastest)[0]
        if rough_distance(a, b) >= widest:
            continue
        distance, normal, point = signed_gap(space, a, b, widest)
        if distance >= widest:
            continue
        closing = -dot(normal, at_point(twist, point)) if approach.pairs[pair] else 0.0
        room, slope = _braking_room(approach, closing)
        spare = distance - margin - room
        if spare >= 0.0:
            continue
        if distance < nearest.distance:
            nearest.distance, nearest.pair = distance, pair
        cost += weight * spare**2
        if expanding:  # This leaves out how the closing speed depends on q, which is less.
            direction_row(space.bodies, frames, b.body, a.body, (point, normal), row[:n])
            for j in range(n):
                row[n + j] = slope * row[j]
            add_square(rollout.derivatives, weight, spare, row[: 2 * n if slope else n])
    return cost


_bind_cost = binding(_cost)


@kernel
def _bind(words: Array, rollout: Rollout, around: _Surroundings, weight: float) -> None:
    _bind_cost(words, (rollout, around, weight))
