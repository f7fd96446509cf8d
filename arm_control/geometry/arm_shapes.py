"""An arm's pieces, the pairs of them that count, and what worlds derive from those."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arm_control.geometry.solids.convex import Piece, Solids, pack
from arm_control.geometry.spheres.trees import SphereTrees, grow_trees
from arm_control.maths.arrays import Array, Mask, Records
from arm_control.model.robot import Robot

_OF_USUAL = 0.3  # of a distance that two links are seldom within: the most that they must keep


@dataclass(frozen=True, eq=False)
class ArmShapes:
    """`shapes.Shapes` says what each is. The moving pieces come first."""

    robot: Robot
    pieces: list[Piece]
    exempt: set[str]
    packed: Solids
    pairs: Any
    usual: Array
    in_cell: int = 0
    """How many pieces, the last, are of the cell that the URDF has round the arm."""
    fingers: frozenset[str] = frozenset()
    """The links that may touch a loose thing."""
    carriers: Mapping[str, str] = field(default_factory=dict)
    """The link of each thing that is attached."""
    fitted: dict[bytes, Array] = field(default_factory=dict)
    """The spheres of each shape so far, which changed copies share."""

    @property
    def first_obstacle(self) -> int:
        """The first solid that a planner finds by its box: those of the cell may be very many."""
        return len(self.pieces) - self.in_cell

    @cached_property
    def levers(self) -> Array:
        """See `levers_of`."""
        return levers_of(self.robot, self.packed.solids)

    @cached_property
    def widest_margins(self) -> Array:
        """For each pair. Links that are built close together cannot keep much."""
        return _OF_USUAL * self.usual

    @cached_property
    def trees(self) -> SphereTrees:
        """They take some tenths of a second, the first time for each robot."""
        close = 1.7 * self.widest_margins + 2e-4  # more than any search or proof asks for
        own = self.packed.solids, self.levers, self.pairs, close
        return grow_trees(self.robot, self.pieces[: self.first_obstacle], own, self.fitted)

    @cached_property
    def guarded(self) -> Mask:
        """Which moving pieces may not touch the scene."""
        return np.array([p.name not in self.exempt for p in self.pieces[: len(self.levers)]], bool)

    def carrying(self, more: list[Piece], touching: Container[str] = ()) -> "ArmShapes":
        """Return the shapes with more pieces on one body, which may be ``touching`` some links.

        They are checked against every other body, unless the URDF has no collision shapes.
        """
        count, moving, packed = len(self.pieces), len(self.levers), pack(more, self.packed)
        bodies, pieces = packed.solids["body"], [*self.pieces, *more]
        order = np.r_[:moving, count : len(pieces), moving:count]
        rows = [
            (new, old) if bodies[new] > piece.body else (old, new)
            for new in range(count, len(pieces))
            for old, piece in enumerate(self.pieces)
            if piece.body != bodies[new] and piece.name not in touching and self.robot.has_shapes
        ]
        pairs = np.vstack([self.pairs, np.array(rows, np.int64).reshape(-1, 2)])
        return replace(
            self,
            pieces=[pieces[k] for k in order],
            packed=packed._replace(solids=packed.solids[order]),
            pairs=np.argsort(order)[pairs],
            usual=np.r_[self.usual, np.full(len(rows), np.inf)],
        )

    def grid(self, count: int) -> NDArray[np.int64]:
        """For each of so many obstacles, its pair with each moving piece. Do not change it."""
        if len(grid := self._grid[0]) < count:
            first, moving = len(self.pieces), len(self.levers)
            grid = self._grid[0] = np.mgrid[:moving, first : first + 2 * count].T.copy()
        return grid[:count]

    @cached_property
    def _grid(self) -> list[NDArray[np.int64]]:
        return [np.zeros((0, len(self.levers), 2), np.int64)]


def levers_of(robot: Robot, solids: Records) -> Array:
    """The farthest that any point of a piece can be from each joint before it."""
    moving, bodies = solids[solids["body"] >= 0], robot.bodies
    ends = np.abs(
        [robot.chain_positions(end) for end in (robot.lower.clip(-10), robot.upper.clip(max=10))]
    )
    strokes = ends.max(axis=0) * bodies["slides"][:-1]
    lengths = np.linalg.norm(bodies["offset"][:-1], axis=1) + strokes
    levers = np.zeros((len(moving), len(robot.chain)))
    for row, solid in zip(levers, moving, strict=True):
        centre, body = solid["own_centre"], solid["body"]
        for i in range(body + 1):
            own = np.linalg.norm(centre[:2] if i == body else centre) + solid["bound"]
            row[i] = 1.0 if bodies[i]["slides"] else own + lengths[i + 1 : body + 1].sum()
    return levers
