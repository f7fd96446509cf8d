"""Convex solids as the kernels read them: a core, grown by a radius."""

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
        ("rotation", float, (3, 3)),  # its pose in the root link, for now
        ("centre", float, 3),
        ("bound", float),  # the radius of a sphere about the centre that holds it
        ("half", float, 3),  # of a box that holds the core
        ("girth", float),  # how far the core reaches from its own z axis
        ("radius", float),
        ("kind", np.int64),
        ("body", np.int64),  # what carries it; -1 is the world
        ("own_rotation", float, (3, 3)),  # its pose on that body
        ("own_centre", float, 3),
        ("seeds", np.int64),  # where in ``neighbours`` its cube map of farthest vertices begins
    ],
    align=True,
)
_RECORD = struct.Struct("18d2q12d8x")
VERTEX = np.dtype([("at", float, 3), ("first", np.int32), ("last", np.int32)], align=True)
"""A corner of a hull, and the range of its neighbours in ``Solids.neighbours``."""

CELLS = 8
"""Along each edge of a cube map. The climb from a cell's vertex then takes a step or two."""
_TICKS = (np.arange(CELLS) + 0.5) * 2 / CELLS - 1
_FACE = np.array(list(itertools.product((1.0, -1.0), _TICKS, _TICKS)))
_DIRECTIONS = np.vstack([np.roll(_FACE, axis, axis=1) for axis in range(3)])


class Graph(NamedTuple):
    """A hull's share of `Solids`, numbered from zero, and how far its corners reach."""

    vertices: Records
    neighbours: NDArray[np.int32]  # The cube map comes last.
    bound: float
    girth: float


class Piece(NamedTuple):
    """One convex solid, at a pose on a body."""

    name: str
    body: int
    pose: Array
    kind: int
    half: Array
    radius: float = 0.0
    corners: Array | None = None
    """A hull's, in the frame of ``pose``, with the triangles between them."""
    triangles: NDArray[np.int64] | None = None
    mesh: tuple[Any, Array] | None = None
    """The `Surface` that a hull covers part of, and its pose in the hull's frame."""
    graph: Graph | None = None
    """A hull's, so that each world need not work it out again."""


class Solids(NamedTuple):
    """Some pieces, as arrays."""

    solids: Records
    vertices: Records
    neighbours: NDArray[np.int32]


class Meshed(Protocol):
    """Any record that has the hulls' corners, as `Solids` does."""

    @property
    def vertices(self) -> Records:
        """Of every hull."""

    @property
    def neighbours(self) -> NDArray[np.int32]:
        """Of every vertex."""


def primitive(name: str, body: int, pose: Array, shape: str, size: Sequence[float]) -> Piece:
    """A box (x, y, z), a sphere (radius), or a cylinder or capsule (radius, length) along z."""
    if shape == "box":
        return Piece(name, body, pose, BOX, np.array([abs(edge) / 2 for edge in size]))
    radius, half = abs(size[0]), abs(size[-1]) / 2 * (shape != "sphere")
    if shape == "cylinder":
        return Piece(name, body, pose, CYLINDER, np.array([radius, radius, half]))
    return Piece(name, body, pose, BOX, np.array([0.0, 0.0, half]), radius)


def hull(
    name: str, body: int, pose: Array, corners: Array, triangles: NDArray[np.int64],
    surface: Any = None,
) -> Piece:  # fmt: skip
    """A convex hull, with its frame moved to the middle of the box that fits it."""
    centred = corners - corners.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1]
    axes *= np.sign(np.linalg.det(axes))
    low, high = (corners @ axes).min(axis=0), (corners @ axes).max(axis=0)
    own = np.eye(4)
    own[:3, :3], own[:3, 3] = axes, axes @ (low + high) / 2
    mesh = (surface, np.linalg.inv(own).astype(float)) if surface else None
    corners = corners @ axes - (low + high) / 2
    half, graph = (high - low) / 2, _graph(corners, triangles)
    return Piece(name, body, pose @ own, HULL, half, 0.0, corners, triangles, mesh, graph)


def shrunk(piece: Piece, skin: float) -> Piece:
    """A piece less a skin, m, of which a thin one loses no more than half of itself."""
    if piece.radius:
        return piece._replace(radius=max(piece.radius - skin, piece.radius / 2))
    half = np.maximum(piece.half - skin, piece.half / 2)
    corners = None if piece.corners is None else piece.corners * (half / piece.half.clip(1e-12))
    return piece._replace(half=half, corners=corners, mesh=None, graph=None)


def pack(pieces: Sequence[Piece], before: Solids | None = None, records: bytes = b"") -> Solids:
    """The arrays for some pieces, which follow any that were packed ``before``.

    ``records`` is their `records_of`, if that is at hand.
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
    counts, links = list(map(len, vertices)), list(map(len, neighbours))
    bases = np.cumsum([len(before.vertices), *counts], dtype=np.int32)
    linked = np.cumsum([len(before.neighbours), *links], dtype=np.int32)
    rows = list(graphs)
    solids["seeds"][rows], solids["girth"][rows] = linked[1:] - len(_DIRECTIONS), girths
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
    # Each edge is one number: sorting rows would be slow, and hold the GIL from a control loop.
    count, rows = len(corners), triangles.astype(np.int64)
    keys = np.sort(rows[:, [0, 1, 1, 2, 2, 0]] * count + rows[:, [1, 0, 2, 1, 0, 2]], None)
    starts, ends = np.divmod(keys[np.append(True, keys[1:] > keys[:-1])], count)
    ranges, vertices = np.searchsorted(starts, np.arange(count + 1)), np.zeros(count, VERTEX)
    vertices["at"], vertices["first"], vertices["last"] = corners, ranges[:-1], ranges[1:]
    # One face of the cube map at a time, as a hull may have very many corners.
    seeds = [(face @ corners.T).argmax(axis=1) for face in _DIRECTIONS.reshape(6, -1, 3)]
    squares = corners**2
    reaches = math.sqrt(squares.sum(axis=1).max()), math.sqrt(squares[:, :2].sum(axis=1).max())
    return Graph(vertices, np.concatenate([ends, *seeds]).astype(np.int32), *reaches)


def records_of(pieces: Sequence[Piece]) -> bytes:
    """Their `SOLID` records, but for what a hull's corners decide. NumPy would be far slower."""
    return b"".join(map(_record, pieces))


def _record(piece: Piece) -> bytes:
    (*x, px), (*y, py), (*z, pz), _ = piece.pose.tolist()
    pose, half = (*x, *y, *z, px, py, pz), piece.half.tolist()
    girth = half[0] if piece.kind == CYLINDER else math.hypot(half[0], half[1])
    bound = math.hypot(*half) + piece.radius
    return _RECORD.pack(*pose, bound, *half, girth, piece.radius, piece.kind, piece.body, *pose)


def _joined(parts: list[Records]) -> Records:
    """`np.concatenate`, which is slow on records, through their bytes."""
    return np.frombuffer(bytearray().join(part.tobytes() for part in parts), parts[0].dtype)
