"""This module defines convex solids as the kernels read them: a core, grown by a radius."""

import itertools
import math
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from arm_control.maths.arrays import Array, Records

BOX, CYLINDER, HULL = range(3)
"""A sphere is a box of no size with a radius, and a capsule one of no width."""

SOLID = np.dtype(
    [
        ("rotation", float, (3, 3)),  # This is the present pose in the root link's frame.
        ("centre", float, 3),
        ("bound", float),  # A sphere of this radius about the centre encloses the solid.
        ("half", float, 3),  # A box with these half extents encloses the core.
        ("girth", float),  # The core reaches this far from its own z axis.
        ("radius", float),
        ("kind", np.int64),
        ("body", np.int64),  # This body carries the solid, and -1 is the world.
        ("own_rotation", float, (3, 3)),  # This is the pose on that body.
        ("own_centre", float, 3),
        ("seeds", np.int64),  # The cube map of support vertices begins here in ``neighbours``.
    ],
    align=True,
)
_RECORD = struct.Struct("18d2q12d8x")
VERTEX = np.dtype([("at", float, 3), ("first", np.int32), ("last", np.int32)], align=True)
"""A vertex is a corner of a hull, with the range of its neighbours in ``Solids.neighbours``."""

CELLS = 8
"""A cube map has this many cells along each edge.

The climb from a cell's vertex to the support vertex then takes a step or two.
"""
_TICKS = (np.arange(CELLS) + 0.5) * 2 / CELLS - 1
_FACE = np.array(list(itertools.product((1.0, -1.0), _TICKS, _TICKS)))
_DIRECTIONS = np.vstack([np.roll(_FACE, axis, axis=1) for axis in range(3)])


class Graph(NamedTuple):
    """A graph is one hull's share of `Solids`, numbered from zero, with its corners' reach."""

    vertices: Records
    neighbours: NDArray[np.int32]  # The cube map comes last.
    bound: float
    girth: float


class Piece(NamedTuple):
    """A piece is one convex solid, at a (4, 4) pose on a body. Body -1 is the world.

    ``kind`` is `BOX`, `CYLINDER` or `HULL`. ``half`` has the half extents of a box that encloses
    the core, and ``radius`` is how far the solid extends beyond the core. Both are in m.
    """

    name: str
    body: int
    pose: Array
    kind: int
    half: Array
    radius: float = 0.0
    corners: Array | None = None
    """A hull has these corners in the frame of ``pose``, and ``triangles`` between them."""
    triangles: NDArray[np.int64] | None = None
    mesh: tuple[Any, Array] | None = None
    """This is the `Surface` that a hull covers part of, with its pose in the hull's frame."""
    graph: Graph | None = None
    """A hull's graph is kept, so that each world need not work it out again."""


class Solids(NamedTuple):
    """These arrays hold some pieces for the kernels."""

    solids: Records
    vertices: Records
    neighbours: NDArray[np.int32]


class Meshed(Protocol):
    """This protocol fits any record that has the hulls' corners, as `Solids` does."""

    @property
    def vertices(self) -> Records:
        """These are the `VERTEX` records of every hull."""

    @property
    def neighbours(self) -> NDArray[np.int32]:
        """These are the indices of every vertex's neighbours."""


def primitive(name: str, body: int, pose: Array, shape: str, size: Sequence[float]) -> Piece:
    """Return a primitive shape as a piece.

    Args:
        name: The name of the link or obstacle.
        body: The index of the body that carries it, or -1 for the world.
        pose: Its (4, 4) pose on that body.
        shape: ``"box"``, ``"sphere"``, ``"cylinder"`` or ``"capsule"``. The last two lie along z.
        size: A box's three edges, a sphere's radius, or else a radius and a length, in m.
    """
    if shape == "box":
        return Piece(name, body, pose, BOX, np.array([abs(edge) / 2 for edge in size]))
    radius = abs(size[0])
    half = 0.0 if shape == "sphere" else abs(size[-1]) / 2
    if shape == "cylinder":
        return Piece(name, body, pose, CYLINDER, np.array([radius, radius, half]))
    return Piece(name, body, pose, BOX, np.array([0.0, 0.0, half]), radius)


def hull(
    name: str,
    body: int,
    pose: Array,
    corners: Array,
    triangles: NDArray[np.int64],
    surface: Any = None,
) -> Piece:
    """Return a convex hull as a piece, with its frame at the middle of the box that fits it.

    Args:
        name: The name of the link or obstacle.
        body: The index of the body that carries it, or -1 for the world.
        pose: The (4, 4) pose on that body of the frame that ``corners`` are in.
        corners: The hull's corners, in m, shape (corners, 3).
        triangles: Rows of three indices into ``corners``.
        surface: The `Surface` of the mesh that the hull covers part of, if any.
    """
    centred = corners - corners.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1]
    axes *= np.sign(np.linalg.det(axes))
    low, high = (corners @ axes).min(axis=0), (corners @ axes).max(axis=0)
    own = np.eye(4)
    own[:3, :3] = axes
    own[:3, 3] = axes @ (low + high) / 2
    mesh = (surface, np.linalg.inv(own).astype(float)) if surface else None
    corners = corners @ axes - (low + high) / 2
    half = (high - low) / 2
    graph = _graph(corners, triangles)
    return Piece(name, body, pose @ own, HULL, half, 0.0, corners, triangles, mesh, graph)


def shrunk(piece: Piece, skin: float) -> Piece:
    """Return a piece shrunk by ``skin``, in m, but by no more than half of its size."""
    if piece.radius:
        return piece._replace(radius=max(piece.radius - skin, piece.radius / 2))
    half = np.maximum(piece.half - skin, piece.half / 2)
    corners = None if piece.corners is None else piece.corners * (half / piece.half.clip(1e-12))
    return piece._replace(half=half, corners=corners, mesh=None, graph=None)


def pack(pieces: Sequence[Piece], before: Solids | None = None, records: bytes = b"") -> Solids:
    """Pack pieces into the arrays that the kernels read.

    Args:
        pieces: The pieces to pack.
        before: Solids that are packed already, and are to come first.
        records: The result of ``records_of(pieces)``, if that is at hand.
    """
    before = before or Solids(np.zeros(0, SOLID), np.zeros(0, VERTEX), np.zeros(0, np.int32))
    earlier = before.solids.tobytes()
    solids = np.frombuffer(bytearray().join([earlier, records or records_of(pieces)]), SOLID)
    graphs = {
        k: piece.graph or _graph(piece.corners, piece.triangles)
        for k, piece in enumerate(pieces, len(before.solids))
        if piece.corners is not None and piece.triangles is not None
    }
    if not graphs:
        return Solids(solids, before.vertices, before.neighbours)
    vertices, neighbours, bounds, girths = zip(*graphs.values(), strict=True)
    counts = list(map(len, vertices))
    links = list(map(len, neighbours))
    bases = np.cumsum([len(before.vertices), *counts], dtype=np.int32)
    linked = np.cumsum([len(before.neighbours), *links], dtype=np.int32)
    rows = list(graphs)
    solids["seeds"][rows] = linked[1:] - len(_DIRECTIONS)
    solids["girth"][rows] = girths
    solids["bound"][rows] = solids["radius"][rows] + bounds
    packed = Solids(
        solids,
        _joined([before.vertices, *vertices]),
        np.concatenate([before.neighbours, *neighbours]),
    )
    packed.neighbours[linked[0] :] += bases[:-1].repeat(links)
    for end in ("first", "last"):
        packed.vertices[end][bases[0] :] += linked[:-1].repeat(counts)
    return packed


def _graph(corners: Array, triangles: NDArray[np.int64]) -> Graph:
    """Return a hull's vertices, their neighbours, and its cube map of support vertices."""
    # Each edge is one number: sorting rows would be slow, and hold the GIL from a control loop.
    count = len(corners)
    rows = triangles.astype(np.int64)
    keys = np.sort(rows[:, [0, 1, 1, 2, 2, 0]] * count + rows[:, [1, 0, 2, 1, 0, 2]], None)
    starts, ends = np.divmod(keys[np.append(True, keys[1:] > keys[:-1])], count)
    ranges = np.searchsorted(starts, np.arange(count + 1))
    vertices = np.zeros(count, VERTEX)
    vertices["at"] = corners
    vertices["first"] = ranges[:-1]
    vertices["last"] = ranges[1:]
    # The cube map is done a face at a time, as a hull may have very many corners.
    seeds = [(face @ corners.T).argmax(axis=1) for face in _DIRECTIONS.reshape(6, -1, 3)]
    squares = corners**2
    reaches = math.sqrt(squares.sum(axis=1).max()), math.sqrt(squares[:, :2].sum(axis=1).max())
    return Graph(vertices, np.concatenate([ends, *seeds]).astype(np.int32), *reaches)


def records_of(pieces: Sequence[Piece]) -> bytes:
    """Return the bytes of the pieces' `SOLID` records, but for what a hull's corners decide.

    They are packed with `struct`, since NumPy would be far slower.
    """
    return b"".join(map(_record, pieces))


def _record(piece: Piece) -> bytes:
    (*x, px), (*y, py), (*z, pz), _ = piece.pose.tolist()
    pose = (*x, *y, *z, px, py, pz)
    half = piece.half.tolist()
    girth = half[0] if piece.kind == CYLINDER else math.hypot(half[0], half[1])
    bound = math.hypot(*half) + piece.radius
    return _RECORD.pack(*pose, bound, *half, girth, piece.radius, piece.kind, piece.body, *pose)


def _joined(parts: list[Records]) -> Records:
    """Concatenate record arrays through their bytes, since `np.concatenate` is slow on records."""
    return np.frombuffer(bytearray().join(part.tobytes() for part in parts), parts[0].dtype)
