"""This module holds an arm's convex pieces, the pairs to check, and data derived from them."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arm_control.geometry.solids.convex import Piece, Solids, pack
from arm_control.geometry.spheres.trees import SphereTrees, grow_trees
from arm_control.maths.arrays import Array, Mask, Records
from arm_control.model.chain import lineage
from arm_control.model.robot import Robot

# Two links must keep at most this share of a distance that they are seldom within.
_MARGIN_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class ArmShapes:
    """This record holds an arm's collision geometry, with the moving pieces first.

    The first fields are the attributes of the same names in `shapes.Shapes`.
    """

    robot: Robot
    pieces: list[Piece]
    exempt: set[str]
    packed: Solids
    pairs: Any
    usual: Array
    in_cell: int = 0
    """This many pieces, the last ones, belong to the work cell that the URDF has round the arm."""
    fingers: frozenset[str] = frozenset()
    """These links may touch a loose object."""
    carriers: Mapping[str, str] = field(default_factory=dict)
    """Each attached object's name maps to the link that carries it."""
    fitted: dict[bytes, Array] = field(default_factory=dict)
    """This cache holds the spheres fitted to each shape so far. Changed copies share it."""

    @property
    def first_obstacle(self) -> int:
        """From this index on, a planner finds solids by their boxes, as a cell may have many."""
        return len(self.pieces) - self.in_cell

    @cached_property
    def levers(self) -> Array:
        """These are the moving pieces' lever arms, as `levers_of` gives them."""
        return levers_of(self.robot, self.packed.solids)

    @cached_property
    def widest_margins(self) -> Array:
        """Each pair's margin is at most this, in m, as links may be built close together."""
        return _MARGIN_SHARE * self.usual

    @cached_property
    def trees(self) -> SphereTrees:
        """The sphere trees bound the pieces. The first for a robot take some tenths of a second."""
        # This distance is more than any search or proof asks for.
        close = 1.7 * self.widest_margins + 2e-4
        own = self.packed.solids, self.levers, self.pairs, close
        return grow_trees(self.robot, self.pieces[: self.first_obstacle], own, self.fitted)

    @cached_property
    def guarded(self) -> Mask:
        """This mask marks the moving pieces that may not touch the scene."""
        return np.array([p.name not in self.exempt for p in self.pieces[: len(self.levers)]], bool)

    def carrying(self, more: list[Piece], touching: Container[str] = ()) -> "ArmShapes":
        """Return a copy with more pieces on one body.

        The new pieces are checked against every other body, unless the URDF has no collision
        shapes.

        Args:
            more: The pieces to add.
            touching: The names of the links that they may touch.
        """
        count = len(self.pieces)
        moving = len(self.levers)
        packed = pack(more, self.packed)
        bodies = packed.solids["body"]
        pieces = [*self.pieces, *more]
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
        """Return the pairs of ``count`` obstacle pieces with every moving piece.

        Returns:
            Indices of solids, shape (count, moving pieces, 2). The array is shared, so do not
            change it.
        """
        if len(grid := self._grid[0]) < count:
            first = len(self.pieces)
            moving = len(self.levers)
            grid = self._grid[0] = np.mgrid[:moving, first : first + 2 * count].T.copy()
        return grid[:count]

    @cached_property
    def _grid(self) -> list[NDArray[np.int64]]:
        return [np.zeros((0, len(self.levers), 2), np.int64)]


def levers_of(robot: Robot, solids: Records) -> Array:
    """Return a bound on how far a unit of each joint's motion moves any point of each piece.

    Returns:
        An array of shape (moving solids, chain joints). It has the greatest distance from a
        revolute joint, in m, 1 for a prismatic joint, and 0 for a joint that does not move it.
    """
    moving = solids[solids["body"] >= 0]
    bodies = robot.bodies
    ends = np.abs(
        [robot.chain_positions(end) for end in (robot.lower.clip(-10), robot.upper.clip(max=10))]
    )
    strokes = ends.max(axis=0) * bodies["slides"][:-1]
    lengths = np.linalg.norm(bodies["offset"][:-1], axis=1) + strokes
    levers = np.zeros((len(moving), len(robot.chain)))
    centres, bounds = moving["own_centre"], moving["bound"]
    from_origin = np.linalg.norm(centres, axis=1) + bounds
    from_axis = np.linalg.norm(centres[:, :2], axis=1) + bounds
    for body in np.unique(moving["body"]).tolist():
        rows = np.flatnonzero(moving["body"] == body)
        line = lineage(bodies, body)
        beyond = np.cumsum(lengths[line[:0:-1]])[::-1]
        reach = np.column_stack([from_origin[rows, None] + beyond, from_axis[rows]])
        levers[rows[:, None], line] = np.where(bodies["slides"][line], 1.0, reach)
    return levers
