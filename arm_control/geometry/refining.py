"""The splitting of convex hulls that overlap where their meshes do not.

Such hulls are split until they separate, or until the contact proves real.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.geometry.exact import winding
from arm_control.geometry.queries import gap_between
from arm_control.geometry.solids.convex import Piece, hull, pack
from arm_control.geometry.solids.hulls import clipped, hull_around
from arm_control.geometry.world import SKIN, TOUCHING, World
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import transform, transform_points

# Cutting aims for this gap, in m, so that the planner has room to move the arm away.
_TARGET_GAP = 2 * SKIN
# A part that is smaller than this many times its gap is not cut, since it is all but flat.
_LEAST_SIZE_PER_GAP = 4.0
# This many cuts for one pose bound the wait to a second or two.
_MOST_CUTS = 400


class _Part:
    """A part is some of a piece's mesh, in the piece's frame. It may have been cut in two."""

    def __init__(self, whole: Piece, faces: Array | None, piece: Piece | None = None) -> None:
        self.whole = whole
        self.faces = faces
        self.piece = piece or whole
        self.children: list[_Part] = []
        self.size = 0.0 if faces is None else float(np.linalg.norm(self.piece.half))

    def cut(self) -> None:
        """Cut the part in two across its longest extent."""
        assert self.faces is not None
        whole = self.whole
        own = np.linalg.solve(self.whole.pose, self.piece.pose)
        normal = own[:3, self.piece.half.argmax()]
        plane = np.append(normal, -normal @ own[:3, 3])
        for faces in filter(len, (clipped(self.faces, plane), clipped(self.faces, -plane))):
            piece = hull(whole.name, whole.body, whole.pose, *hull_around(faces))
            self.children.append(_Part(whole, faces, piece))

    def pieces(self) -> Iterator[Piece]:
        """Yield the hulls of the part as it is now cut."""
        if not self.children:
            yield self.piece
        for half in self.children:
            yield from half.pieces()


def refined(world: World, configurations: Iterable[Array]) -> World | None:
    """Return a world whose meshes are cut so finely that nothing touches in any configuration.

    Args:
        world: The world to refine.
        configurations: The joint positions, each of shape (n,).

    Returns:
        An equivalent world, or None if something still touches.
    """
    pieces = [*world.shapes.pieces, *world.obstacles]
    parts: dict[int, _Part] = {}
    for q in configurations:
        distances = world.distances(q, _TARGET_GAP)
        cuts = iter(range(_MOST_CUTS))  # All pairs draw on this one budget.
        frames = [transform(f["rotation"], f["origin"]) for f in world.space.frames[:-1]]
        # The base's frame comes last, at index -1.
        frames.append(np.eye(4))
        near = distances.argsort()[: (distances < SKIN / 2).sum()]
        for k, pair in zip(near, world.space.pairs[near].tolist(), strict=True):
            can_be_cut = max(pair) < len(pieces)  # Any later solid is a resized copy.
            try:
                parted = can_be_cut and _separate(parts, pieces, pair, frames, cuts)
            except ArmControlError:  # The mesh's file has gone.
                parted = False
            if not parted and distances[k] < TOUCHING:
                return None
    return _rebuilt(
        world, [[*parts[k].pieces()] if k in parts else [p] for k, p in enumerate(pieces)]
    )


def _separate(
    parts: dict[int, _Part],
    pieces: list[Piece],
    pair: list[int],
    frames: list[Array],
    cuts: Iterator[int],
) -> bool:
    """Cut two pieces where they are near, the nearest first. Return whether they are apart."""
    places = [frames[pieces[k].body] @ pieces[k].pose for k in pair]
    for k, partner, place, other in zip(pair, pair[::-1], places, places[::-1], strict=True):
        faces = None
        if placed_mesh := pieces[k].mesh:
            mesh, pose = placed_mesh
            faces = transform_points(pose, mesh.faces)
            # A primitive whose centre is inside the mesh really collides.
            centre = np.linalg.solve(place, other)[:3, 3]
            within = not pieces[partner].mesh and (np.abs(centre) <= pieces[k].half).all()
            if within and winding(centre, faces) > 1 / 2:
                return False
        if k not in parts:
            parts[k] = _Part(pieces[k], _within(faces, pieces[k].half))
    stack = [(0.0, parts[pair[0]], parts[pair[1]])]
    while stack:
        _, a, b = stack.pop()
        gap = _gap(a.piece, b.piece, frames)
        small, large = sorted((a, b), key=lambda p: p.size)
        if gap >= _TARGET_GAP:
            continue
        if (
            not large.children
            and large.size > _LEAST_SIZE_PER_GAP * max(gap, TOUCHING)
            and next(cuts, -1) >= 0
        ):
            large.cut()
        if not large.children and gap < 2 * TOUCHING:
            return False
        children = [(_gap(half.piece, small.piece, frames), half, small) for half in large.children]
        stack += sorted(children, key=lambda row: -row[0])
    return True


def _within(faces: Array | None, half: Array) -> Array | None:
    """Clip triangles to a box with these half extents. Return None if nothing is left."""
    if faces is None:
        return None
    for normal in np.vstack([np.eye(3), -np.eye(3)]):
        faces = clipped(faces, np.append(normal, np.abs(normal) @ half + 1e-9))
    return faces if len(faces) else None


def _gap(a: Piece, b: Piece, frames: list[Array]) -> float:
    solids = pack([p._replace(body=-1, pose=frames[p.body] @ p.pose) for p in (a, b)])
    return float(gap_between(solids, _TARGET_GAP))


def _rebuilt(world: World, cut: list[list[Piece]]) -> World:
    """Return a world in which each piece is replaced by its list in ``cut``."""
    shapes = world.shapes
    own = len(world.shapes.pieces)
    pieces, obstacles = ([p for each in side for p in each] for side in (cut[:own], cut[own:]))
    ends = np.cumsum([0, *map(len, cut)])
    rows = [
        (i, j, k)
        for k, (a, b) in enumerate(shapes.pairs)
        for i in range(ends[a], ends[a + 1])
        for j in range(ends[b], ends[b + 1])
    ]
    table = np.array(rows, np.int64).reshape(-1, 3)
    pairs = table[:, :2].copy()
    usual = shapes.usual[table[:, 2]]  # Each new pair keeps the usual distance of its old one.
    in_cell = len(pieces) - int(ends[shapes.first_obstacle])
    shapes = replace(
        shapes, pieces=pieces, packed=pack(pieces), pairs=pairs, usual=usual, in_cell=in_cell
    )
    return World(replace(shapes, fitted=dict(shapes.fitted)), world.scene, world.margin, obstacles)
