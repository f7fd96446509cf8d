"""This module defines the cost of coming near an obstacle."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arm_control.geometry.movers import place_movers
from arm_control.geometry.queries import Space, direction_row, place_solids
from arm_control.geometry.scenes.scene import Obstacle, Scene, as_scene
from arm_control.geometry.solids.distance import rough_distance, signed_gap
from arm_control.geometry.world import TOUCHING, World
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import kernel, routine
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
        return AvoidTerm(robot.shapes.world(self.scene), 0.0, self.weight, self.margin, rollout)


class _Surroundings(NamedTuple):
    """This is a world as the routine reads it. The ``movers`` are where they are at ``time``."""

    space: Space
    movers: Records
    time: float
    margins: Array
    nearest: Records  # the nearest pair within its margin, at each knot of the last rollout


class AvoidTerm(Term):
    """This term avoids a world as it is at ``time``, in s. It uses that world's workspace."""

    def __init__(
        self,
        world: World,
        time: float,
        weight: float,
        margin: float | Array | None,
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
        self.update(time)

    def update(self, time: float) -> None:
        """Take the world's obstacles to be where they now are at ``time``, in s."""
        world = self.world
        around = _Surroundings(world.space, world.movers, float(time), self._margins, self._nearest)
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


@routine
def _cost(
    rollout: Rollout, around: _Surroundings, weight: float, knot: int, expanding: int
) -> float:
    space, frames, nearest = around.space, rollout.frames[knot], around.nearest[knot]
    place_solids(space, frames)
    place_movers(space, around.movers, rollout.start[0] + knot * rollout.dt - around.time)
    row = rollout.derivatives.row[: rollout.u.shape[1]]
    nearest.distance = math.inf
    cost = 0.0
    for pair in range(len(around.margins)):
        a = space.solids[space.pairs[pair, 0]]
        b = space.solids[space.pairs[pair, 1]]
        margin = around.margins[pair]
        if rough_distance(a, b) >= margin:
            continue
        distance, normal, point = signed_gap(space, a, b, margin)
        if distance >= margin:
            continue
        if distance < nearest.distance:
            nearest.distance, nearest.pair = distance, pair
        cost += weight * (distance - margin) ** 2
        if expanding:
            direction_row(space.bodies, frames, b.body, a.body, (point, normal), row)
            add_square(rollout.derivatives, weight, distance - margin, row)
    return cost


_bind_cost = binding(_cost)


@kernel
def _bind(words: Array, rollout: Rollout, around: _Surroundings, weight: float) -> None:
    _bind_cost(words, (rollout, around, weight))
