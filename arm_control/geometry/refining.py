"""Where hulls touch, asking the meshes: they are cut finer there, until they part or cannot."""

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
from arm_control.maths.transforms import transform

_WANTED = 2 * SKIN  # m: the gap that cutting aims for, to leave a way out
_SMALLEST = 4.0  # times its gap, under which a part is not cut: it is all but flat by then
_MOST_CUTS = 400  # for a pose, which bounds the wait to a second or two


class _Part:
    """Some of a piece's mesh, in the piece's frame, which may have been cut in two."""

    def __init__(self, whole: Piece, faces: Array | None, piece: Piece | None = None) -> None:
        self.whole, self.faces, self.piece = whole, faces, piece or whole
        self.halves: list[_Part] = []
        self.size = 0.0 if faces is None else float(np.linalg.norm(self.piece.half))

    def cut(self) -> None:
        """Across its longest extent."""
        assert self.faces is not None
        whole, own = self.whole, np.linalg.solve(self.whole.pose, self.piece.pose)
        normal = own[:3, self.piece.half.argmax()]
        plane = np.append(normal, -normal @ own[:3, 3])
        for faces in filter(len, (clipped(self.faces, plane), clipped(self.faces, -plane))):
            piece = hull(whole.name, whole.body, whole.pose, *hull_around(faces))
            self.halves.append(_Part(whole, faces, piece))

    def pieces(self) -> Iterator[Piece]:
        """As it is now cut."""
        if not self.halves:
            yield self.piece
        for half in self.halves:
            yield from half.pieces()


def refined(world: World, poses: Iterable[Array]) -> World | None:
    """Return the same world, cut so that nothing touches at these poses; None if something does."""
    pieces = [*world.shapes.pieces, *world.obstacles]
    parts: dict[int, _Part] = {}
    for q in poses:
        distances, cuts = world.distances(q, _WANTED), iter(range(_MOST_CUTS))
        frames = [transform(f["rotation"], f["origin"]) for f in world.space.frames[:-1]]
        frames.append(np.eye(4))  # the base's
        near = distances.argsort()[: (distances < SKIN / 2).sum()]
        for k, pair in zip(near, world.space.pairs[near].tolist(), strict=True):
            try:
                parted = max(pair) < len(pieces) and _part(parts, pieces, pair, (frames, cuts))
            except ArmControlError:  # The mesh's file has gone.
                parted = False
            if not parted and distances[k] < TOUCHING:
                return None
    return _rebuilt(
        world, [[*parts[k].pieces()] if k in parts else [p] for k, p in enumerate(pieces)]
    )


def _part(
    parts: dict[int, _Part], pieces: list[Piece], pair: list[int],
    pose: tuple[list[Array], Iterator[int]],
) -> bool:  # fmt: skip
    """Cut two pieces where they are near, the nearest first. Return whether they are apart."""
    (frames, cuts), places = pose, [pose[0][pieces[k].body] @ pieces[k].pose for k in pair]
    for k, place, other in zip(pair, places, places[::-1], strict=True):
        mesh, faces = pieces[k].mesh, None
        if mesh:
            faces = mesh[0].faces @ mesh[1][:3, :3].T + mesh[1][:3, 3]
            centre = np.linalg.solve(place, other)[:3, 3]
            within = not pieces[sum(pair) - k].mesh and (np.abs(centre) <= pieces[k].half).all()
            if within and winding(centre, faces) > 1 / 2:
                return False
        if k not in parts:
            parts[k] = _Part(pieces[k], _within(faces, pieces[k].half))
    stack = [(0.0, parts[pair[0]], parts[pair[1]])]
    while stack:
        _, a, b = stack.pop()
        gap, (small, large) = _gap(a.piece, b.piece, frames), sorted((a, b), key=lambda p: p.size)
        if gap >= _WANTED:
            continue
        if not large.halves and large.size > _SMALLEST * max(gap, TOUCHING) and next(cuts, -1) >= 0:
            large.cut()
        if not large.halves and gap < 2 * TOUCHING:
            return False
        halves = [(_gap(half.piece, small.piece, frames), half, small) for half in large.halves]
        stack += sorted(halves, key=lambda row: -row[0])
    return True


def _within(faces: Array | None, half: Array) -> Array | None:
    """What lies in a box: that holds all that the hull in the box covers."""
    for normal in np.vstack([np.eye(3), -np.eye(3)]) if faces is not None else ():
        faces = clipped(faces, np.append(normal, np.abs(normal) @ half + 1e-9))  # type: ignore[arg-type]
    return faces if faces is not None and len(faces) else None


def _gap(a: Piece, b: Piece, frames: list[Array]) -> float:
    solids = pack([p._replace(body=-1, pose=frames[p.body] @ p.pose) for p in (a, b)])
    return float(gap_between(solids, _WANTED))


def _rebuilt(world: World, cut: list[list[Piece]]) -> World:
    shapes, own = world.shapes, len(world.shapes.pieces)
    pieces, obstacles = ([p for each in side for p in each] for side in (cut[:own], cut[own:]))
    ends = np.cumsum([0, *map(len, cut)])
    rows = [
        (i, j, k)
        for k, (a, b) in enumerate(shapes.pairs)
        for i in range(ends[a], ends[a + 1])
        for j in range(ends[b], ends[b + 1])
    ]
    table = np.array(rows, np.int64).reshape(-1, 3)
    pairs, usual = table[:, :2].copy(), shapes.usual[table[:, 2]]
    in_cell = len(pieces) - int(ends[shapes.first_obstacle])
    shapes = replace(
        shapes, pieces=pieces, packed=pack(pieces), pairs=pairs, usual=usual, in_cell=in_cell
    )
    return World(replace(shapes, fitted=dict(shapes.fitted)), world.scene, world.margin, obstacles)
