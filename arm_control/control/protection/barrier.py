"""Keeping the arm out of itself and out of the scene, under any law."""

import numpy as np

from arm_control.control.protection.barrier_kernel import MARGIN, ROOM, Watch, keep_clear
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.maths.jit import Packed
from arm_control.model.dynamics import Dynamics

_NOT_PRESSING: tuple[float, ...] = (0.0, 0.0, 0.0)
_FULL_RATE = 60.0


class Barrier:
    """It is local: it stops the arm in front of a thing, and leaves the way round to a route."""

    def __init__(self, world: World, before: "Barrier | None" = None) -> None:
        """An obstacle that ``before`` knew by name has moved, so the arm gives way to it."""
        self.world, robot = world, world.robot
        self._watch = Watch(np.full((3, len(world)), np.nan), np.full(robot.n, np.nan))
        self._packed = tuple(self._watch)
        self._watch.pairs[MARGIN], self._pressing = world.margins, _NOT_PRESSING
        self._margins: Array | None = None
        self.holding = -1
        """A pair that was held back at the last step, or -1."""
        if before:
            self._deceleration: float = before._deceleration
            self._remember(before)
            return
        terms = Dynamics(robot.bodies).update(robot.home, np.zeros(robot.n))
        spare = np.maximum(robot.effort_limit - np.abs(terms.gravity), 0.1 * robot.effort_limit)
        quickest = (spare / terms.M.diagonal() / robot.survey.units).min()
        self._deceleration = float(np.clip(0.25 * quickest * robot.survey.size, 0.5, 8.0))

    def allow(self, margins: Array | None, pressing: Array | None) -> None:
        """Keep these margins, or the usual ones, and let the last body press in that direction.

        The arm is not pushed out to margins that have grown.
        """
        self._pressing = _NOT_PRESSING if pressing is None else tuple(pressing.tolist())
        if margins is not self._margins:
            self._margins, pairs = margins, self._watch.pairs
            fits = margins is not None and len(margins) == len(self.world)
            pairs[ROOM] = np.minimum(pairs[ROOM], pairs[MARGIN])
            pairs[MARGIN] = margins if fits else self.world.margins

    def restart(self) -> None:
        """The arm may be anywhere."""
        self._watch.pairs[ROOM], self._watch.last_q[:], self.holding = np.nan, np.nan, -1

    def apply(
        self,
        u: Array,
        load: Array,
        dynamics: Dynamics,
        q: Array,
        dq: Array,
        step: tuple[Packed, float],
    ) -> None:
        """Change ``u`` where it stands. ``step`` is the senses and the braking rate."""
        senses, rate = step
        braking = rate, self._deceleration * (rate / _FULL_RATE) ** 2, self._pressing
        self.holding = keep_clear(
            dynamics.terms, self.world.packed, self._packed, (senses, braking), q, dq, load, u
        )

    def _remember(self, before: "Barrier") -> None:
        old, new = before.world, self.world
        places = {key: k for k, key in enumerate(_keys(old.names))}
        was = np.array([places.get(key, -1) for key in _keys(new.names)])
        rooms = np.full((len(old.space.levers), len(old.names) + 1), np.nan)
        rooms[tuple(old.space.pairs.T)] = np.minimum(*before._watch.pairs[[ROOM, MARGIN]])
        self._watch.pairs[ROOM] = rooms[new.space.pairs[:, 0], was[new.space.pairs[:, 1]]]


def _keys(names: list[str]) -> list[tuple[str, int]]:
    """Pieces of one thing share its name, and are told apart by their order."""
    seen: dict[str, int] = {}
    keys = []
    for name in names:
        seen[name] = seen.get(name, 0) + 1
        keys.append((name, seen[name]))
    return keys
