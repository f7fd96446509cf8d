"""This module proves that a traced path touches nothing, or leads out of what it starts in."""

from collections.abc import Iterator

import numpy as np

from arm_control.geometry.world import TOUCHING, World
from arm_control.maths.arrays import Array
from arm_control.planning.lines.tracing import Blocked
from arm_control.planning.paths.edges import first_blocked, new_collision_checker
from arm_control.planning.paths.overlap import Overlap

LEADS_OUT = "begin with home() or move_to(), which find a way out"
"""This is the cure for a line that begins in a contact, as that of a folded arm does."""
# This many samples are checked within a slice of a control step.
_BATCH = 6


class Checker:
    """A checker follows a path from ``q``. The path may come within the margin, but not touch."""

    def __init__(self, world: World, q: Array) -> None:
        self._world = world
        self._proof = new_collision_checker(world, np.full(len(world), TOUCHING))
        self.nearest = world.distances(q)
        """This array has the least distance of each pair along the way so far, in m."""
        self._overlap = Overlap(world, q) if self.nearest.min() < 2 * TOUCHING else None

    def check(self, s: Array, q: Array, last: bool) -> Iterator[None]:
        """Check the next part of the path, yielding between slices of the work.

        Args:
            s: The distance of each sample along the part, in m.
            q: The joint positions at those distances, shape (samples, n).
            last: Whether the path ends with this part.

        Raises:
            Blocked: The path touches something, or does not lead out of what it starts in.
        """
        world = self._world
        out = 0
        while self._overlap and out < len(q) - 1:
            if not self._overlap.allows(q[out], q[out + 1]):
                raise self._blocked(s[out], q[out : out + 2])
            out += 1
            np.minimum(self.nearest, world.distances(q[out]), out=self.nearest)
            if self._overlap.is_cleared(q[out]):
                self._overlap = None
            yield
        if last and self._overlap and not self._overlap.is_shallower(q[-1]):
            raise self._blocked(s[0], q[:2])
        for first in range(out, len(q) - 1, _BATCH):
            batch = q[first : first + _BATCH + 1]
            if (k := first_blocked(self._proof, batch)) >= 0:
                raise self._blocked(s[first + k], batch[k : k + 2])
            np.minimum(self.nearest, world.distances(batch[-1]), out=self.nearest)
            yield

    def _blocked(self, where: float, ends: Array) -> Blocked:
        """Return the error that names the pair which blocks the way between two joint positions."""
        world = self._world
        distances = np.min([world.distances(q) for q in np.linspace(ends[0], ends[1], 9)], axis=0)
        if self._overlap:  # What it newly touches is the cause, if there is any such thing.
            others = np.where(self._overlap.pairs, np.inf, distances)
            if others.min() > 2 * TOUCHING:
                a, b = world.between(int(distances.argmin()))
                why = f"{a!r} touches {b!r}, and this way does not lead out"
                return Blocked(float(where), f"{why}; {LEADS_OUT}")
            distances = others
        a, b = world.between(int(distances.argmin()))
        return Blocked(float(where), f"{a!r} would touch {b!r}")
