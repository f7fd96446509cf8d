"""This module finds the parts of two links that are built against each other.

One link may hold a block that the arm always rubs on, and a guard plate too. So links are never
left out whole, but part by part. Of a link that stands still, each piece is a part. Of one that
moves, the pieces that hang together are one, since makers build a limb from overlapping shapes.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.maths.arrays import Array, Mask

Indices = NDArray[np.int64]


class Parts(NamedTuple):
    """These arrays say what each piece belongs to."""

    owners: Indices
    """Each piece has the number of its link, or a higher one for its shape of the work cell."""
    in_cell: Mask
    """This mask marks the pieces of the work cell."""
    moving: Mask
    """This mask marks the pieces that a joint moves."""
    joined: Mask
    """This square mask marks the pairs of links that are left out because a joint joins them."""


class Rubbing:
    """This class judges pairs of pieces by their distances at many joint positions.

    Args:
        pairs: Rows of two pieces' indices, with the one that is farther out on the arm first.
        distances: Each pair's signed distances, in m, shape (pairs, positions).
        parts: What each piece belongs to.
        play: The gap within which two parts count as in touch, in m.
        gaps: A function that gives the distances, in m, for rows of two pieces of one body.
    """

    def __init__(
        self,
        pairs: Indices,
        distances: NDArray[np.float32],
        parts: Parts,
        play: float,
        gaps: Callable[[Indices], Array],
    ) -> None:
        self._pairs = pairs
        self._distances = distances
        self._parts = parts
        self._play = play
        self._gaps = gaps
        self._part_of = np.arange(len(parts.owners))
        moving = np.flatnonzero(parts.moving)
        for of_link in _runs(parts.owners[moving]):
            pieces = moving[of_link]
            self._part_of[pieces] = pieces[self._clusters(pieces)]

    def left_out(self) -> Mask:
        """Return the mask of the pairs that are not to be checked."""
        owners = self._parts.owners[self._pairs]
        out = np.zeros(len(owners), bool)
        for rows in _runs(owners[:, 0] * (owners.max() + 1) + owners[:, 1]):
            # What is left once a block is taken away may still be a floor that is always rubbed.
            while len(rows) and self._least(rows).max() <= self._play:
                rubs = self._rubs(rows, 0) & self._rubs(rows, 1)
                if not rubs.any():
                    if self._parts.in_cell[self._pairs[rows[0], 1]]:
                        break
                    # The parts of two links take turns, and no position is free of them all.
                    rubs = self._distances[rows].min(axis=1) <= self._play
                out[rows[rubs]] = True
                rows = rows[~rubs]
        for rows in self._sleeved():
            out[rows] = True
        return out

    def _rubs(self, rows: Indices, side: int) -> Mask:
        """Mark the pairs, of two links that always touch, whose part on one side is the cause.

        Such a part always touches the other link, or is flush with the surface that does: it
        adjoins that, and is never sunk any deeper.
        """
        pieces = self._pairs[rows, side]
        parts = self._part_of[pieces]
        depth = self._least(rows).max() - self._play
        always, flush = np.zeros((2, len(rows)), bool)
        for own in _runs(parts):
            gaps = self._least(rows[own])
            always[own] = gaps.max() <= self._play
            flush[own] = depth <= gaps.min() <= self._play
        if not always.any():
            return np.asarray(flush)
        candidates = always | flush
        surface, which = np.unique(pieces[candidates], return_inverse=True)
        clusters = self._clusters(surface)[which]
        candidates[candidates] = np.isin(clusters, clusters[always[candidates]])
        return np.asarray(candidates)

    def _sleeved(self) -> Iterator[Indices]:
        """Yield the pairs of a sleeve with a link that it is joined to and mostly overlaps.

        A part that is sunk in a later link at every position is a sleeve round that link. It is
        joined to what that link is joined to.
        """
        own = np.flatnonzero(~self._parts.in_cell[self._pairs[:, 1]])
        links = self._parts.owners[self._pairs[:, 0]]
        for of_part in _runs(self._part_of[self._pairs[own, 1]]):
            rows = own[of_part]
            by_link = [rows[each] for each in _runs(links[rows])]
            sunk = [links[each[0]] for each in by_link if self._least(each).max() < -self._play]
            for each in by_link:
                joined = self._parts.joined[links[each[0]], sunk].any()
                if joined and np.median(self._least(each)) < 0:
                    yield each

    def _least(self, rows: Indices) -> Array:
        """Return the least distance of some pairs at each position, in m."""
        return np.asarray(self._distances[rows].min(axis=0))

    def _clusters(self, pieces: Indices) -> Indices:
        """Return, for each of some pieces of one body, the place of the first that it hangs on."""
        labels = np.arange(len(pieces))
        if len(pieces) > 1:
            both = np.column_stack(np.triu_indices(len(pieces), 1))
            for a, b in both[self._gaps(pieces[both]) <= self._play]:
                first, second = sorted((labels[a], labels[b]))
                labels[labels == second] = first
        return labels


def _runs(keys: Indices) -> list[Indices]:
    """Return the indices at which each distinct key stands."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []
