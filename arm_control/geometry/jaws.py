"""This module moves two pads through their joints' travel, and measures the gap between them."""

import math
from typing import NamedTuple

import numpy as np

from arm_control.geometry.pads import Mechanism, Pad
from arm_control.geometry.queries import gap_between
from arm_control.geometry.solids.convex import pack
from arm_control.maths.arrays import Array


class Travel(NamedTuple):
    """A travel is the positions between which a driven joint is swept, in rad or m."""

    first: float
    last: float
    stated: bool
    """This flag says whether the URDF's limits give them, and are no placeholders."""


class Jaws:
    """Jaws are two pads, with joints that move together as a share of their travel goes 0 to 1.

    Args:
        mechanism: The hand's links and joints.
        pads: The two pads. The second is the hand's own if only one jaw moves.
        travels: The travel of each driven joint, by name.
    """

    def __init__(
        self, mechanism: Mechanism, pads: tuple[Pad, Pad], travels: dict[str, Travel]
    ) -> None:
        self.mechanism = mechanism
        self.pads = pads
        self.travels = travels
        self._packed = pack([pad.solid for pad in pads])

    def positions(self, share: float) -> dict[str, float]:
        """Return the driven joints' positions at a share of their travel."""
        return {k: float(a + share * (b - a)) for k, (a, b, _) in self.travels.items()}

    def shifts(self, share: float) -> list[Array]:
        """Return each pad's (4, 4) transform from its held pose, at a share of the travel."""
        positions = self.positions(share)
        return [self.mechanism.shift(pad.link, positions) for pad in self.pads]

    def centres(self, share: float) -> Array:
        """Return the middles of the two pads at a share of the travel, in m, shape (2, 3)."""
        placed = zip(self.shifts(share), self.pads, strict=True)
        return np.array([(shift @ pad.solid.pose)[:3, 3] for shift, pad in placed])

    def gap(self, share: float) -> float:
        """Return the distance between the pads at a share of the travel, in m. Overlap gives 0."""
        for solid, shift, pad in zip(
            self._packed.solids, self.shifts(share), self.pads, strict=True
        ):
            pose = shift @ pad.solid.pose
            solid["rotation"] = pose[:3, :3]
            solid["centre"] = pose[:3, 3]
        return max(float(gap_between(self._packed, math.inf)), 0.0)

    def between(self, closed: float, opened: float) -> "Jaws":
        """Return the same jaws with a travel from one share of this one to another."""
        first, last = self.positions(closed), self.positions(opened)
        travels = {k: Travel(first[k], last[k], old.stated) for k, old in self.travels.items()}
        return Jaws(self.mechanism, self.pads, travels)
