"""Convex solids as the kernels read them: a core, grown by a radius."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, Protocol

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
        ("radius", float),
        ("kind", np.int64),
        ("body", np.int64),  # what carries it; -1 is the world
        ("own_rotation", float, (3, 3)),  # its pose on that body
        ("own_centre", float, 3),
        ("seeds", np.int64, 27),  # for each rough direction, the vertex that lies farthest
    ],
    align=True,
)
VERTEX = np.dtype([("at", float, 3), ("first", np.int32), ("last", np.int32)], align=True)
"""A corner of a hull, and the range of its neighbours in ``Solids.neighbours``."""

_DIRECTIONS = np.array(list(itertools.product((-1.0, 0.0, 1.0), repeat=3)))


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
        return Piece(name, body, pose, BOX, np.abs(size) / 2)
    radius, half = abs(size[0]), abs(size[-1]) / 2 * (shape != "sphere")
    if shape == "cylinder":
        return Piece(name, body, pose, CYLINDER, np.array([radius, radius, half]))
    return Piece(name, body, pose, BOX, np.array([0.0, 0.0, half]), radius)


def hull(name: str, body: int, pose: Array, corners: Array, triangles: NDArray[np.int64]) -> Piece:
    """A convex hull, with its frame moved to the middle of the box that fits it."""
    axes = np.linalg.eigh(np.cov(corners.T))[1]
    axes *= np.sign(np.linalg.det(axes))
    low, high = (corners @ axes).min(axis=0), (corners @ axes).max(axis=0)
    own = np.eye(4)
    own[:3, :3], own[:3, 3] = axes, axes @ (low + high) / 2
    return Piece(
        name,
        body,
        pose @ own,
        HULL,
        (high - low) / 2,
        0.0,
        corners @ axes - (low + high) / 2,
        triangles,
    )


def shrunk(piece: Piece, skin: float) -> Piece:
    """A piece less a skin, m, of which a thin one loses no more than half of itself."""
    if piece.radius:
        return piece._replace(radius=max(piece.radius - skin, piece.radius / 2))
    half = np.maximum(piece.half - skin, piece.half / 2)
    corners = None if piece.corners is None else piece.corners * (half / piece.half.clip(1e-12))
    return piece._replace(half=half, corners=corners)


def pack(pieces: Sequence[Piece], before: Solids | None = None) -> Solids:
    """The arrays for some pieces, which follow any that were packed ``before``."""
    before = before or Solids(np.zeros(0, SOLID), np.zeros(0, VERTEX), np.zeros(0, np.int32))
    solids = np.zeros(len(pieces), SOLID)
    vertices = [before.vertices]
    neighbours = [before.neighbours]
    if pieces:
        _, solids["body"], poses, solids["kind"], solids["half"], solids["radius"], *_ = zip(
            *pieces, strict=True
        )
        solids["rotation"] = solids["own_rotation"] = np.array(poses)[:, :3, :3]
        solids["centre"] = solids["own_centre"] = np.array(poses)[:, :3, 3]
        solids["bound"] = np.linalg.norm(solids["half"], axis=1) + solids["radius"]
    for solid, piece in zip(solids, pieces, strict=True):
        if piece.corners is None or piece.triangles is None:
            continue
        base, linked = sum(map(len, vertices)), sum(map(len, neighbours))
        edges = np.unique(
            piece.triangles[:, [0, 1, 1, 0, 1, 2, 2, 1, 2, 0, 0, 2]].reshape(-1, 2), axis=0
        )
        ends = linked + np.searchsorted(edges[:, 0], np.arange(len(piece.corners) + 1))
        own = np.zeros(len(piece.corners), VERTEX)
        own["at"], own["first"], own["last"] = piece.corners, ends[:-1], ends[1:]
        vertices.append(own)
        neighbours.append((base + edges[:, 1]).astype(np.int32))
        solid["seeds"] = base + (_DIRECTIONS @ piece.corners.T).argmax(axis=1)
        solid["bound"] = np.linalg.norm(piece.corners, axis=1).max()
    joined = (_joined(parts) for parts in ([before.solids, solids], vertices, neighbours))
    return Solids(*joined)


def _joined(parts: list[Records]) -> Records:
    """`np.concatenate`, which is slow on records, through their bytes."""
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)
