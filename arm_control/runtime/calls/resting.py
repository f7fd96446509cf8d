"""The moves out of the rest in which an arm is found, and back into it."""

from collections.abc import Generator

import numpy as np

from arm_control.control.controller import Controller
from arm_control.control.reference.motions.folding import Fold
from arm_control.geometry.world import SKIN, TOUCHING, World
from arm_control.maths.arrays import Array
from arm_control.planning.paths.lifting import is_at_rest, lifted
from arm_control.planning.target import Target
from arm_control.runtime.calls.plans import Planned, plan_move
from arm_control.settings.vocabulary import EFFORT

# Postures within this distance, in rad, are the same rest. A limp arm settles by less.
_SAME_REST = 0.05
# A stop gives this much past its joint's limit, in rad, under the weight of a limp arm.
_GIVE = 0.01


class Rest:
    """The posture in which an arm was found. The arm has shown that it can lie like that.

    Args:
        world: The collision world at that time, if any.
        q: The joint positions, in rad or m, with shape (n,).
    """

    def __init__(self, world: World | None, q: Array) -> None:
        self._world = world
        self._q = q

    def plan_move(
        self, controller: Controller, aim: Array, target: Target
    ) -> Generator[None, None, list[Planned]]:
        """Plan a move as `plan_move` does, with a first leg out of the rest or a last into it."""
        robot = controller.robot
        first, last = list[Planned](), list[Planned]()
        if target.joints is not None:
            asked = target.unchecked_positions(robot, aim, aim)
            inside = asked.clip(robot.lower, robot.upper)
            within = (np.abs(asked - inside) < _GIVE * robot.survey.units).all()
            if within and (above := (yield from self._above(controller, inside))) is not None:
                target = Target(joints=above)
                last.append(Planned(Fold(inside), None))
        if (above := (yield from self._above(controller, aim))) is not None:
            if last:  # The arm is in its rest already.
                return last
            aim = above.clip(robot.lower, robot.upper)
            first.append(Planned(Fold(aim), None))
        return [*first, (yield from plan_move(controller, aim, target)), *last]

    def _above(self, controller: Controller, q: Array) -> Generator[None, None, Array | None]:
        """Return the clear posture next to ``q`` if that is this rest, and otherwise None."""
        world, robot = controller.reference.world, controller.robot
        near = (np.abs(q - self._q) < _SAME_REST * robot.survey.units).all()
        if not (world and self._world and near) or robot.passive.any():
            return None
        world = world.copy()
        known = _contacts(self._world.copy(), self._q, SKIN)
        touching = _contacts(world, q, TOUCHING).items()
        harmless = all(gap > known.get(pair, np.inf) - SKIN for pair, gap in touching)
        sags = controller.options.command_interface != EFFORT
        if harmless and is_at_rest(world, q, sags):
            return (yield from lifted(world, q))
        return None


def _contacts(world: World, q: Array, within: float) -> dict[tuple[str, str], float]:
    """Return the distance, in m, of each two things that are within so many m, by their names."""
    distances = world.distances(q)
    near = np.flatnonzero(distances < within)
    return {world.between(k): distances[k] for k in near[np.argsort(-distances[near])].tolist()}
