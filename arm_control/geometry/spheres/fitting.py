"""This module fits a few spheres that enclose a convex piece's surface, and stand out by little."""

import math

import numpy as np

from arm_control.geometry.solids.convex import BOX, CYLINDER, Piece
from arm_control.geometry.solids.hulls import scattered
from arm_control.geometry.solids.triangles import halved
from arm_control.maths.arrays import Array

# Each candidate sphere is judged by this many points on the surface.
_POINTS = 250
# A piece that needs more spheres than this gets a looser fit.
_MOST_SPHERES = 48
# A prism with this many sides stands out from its cylinder by 2% of the radius.
_SIDES = 16
# This many planes of a finely cut hull are enough to choose the centres by.
_PLANES = 1000


def spheres_of(piece: Piece, tolerance: float) -> Array:
    """Return spheres that together enclose a piece's surface.

    Args:
        piece: The convex piece.
        tolerance: How far the spheres should stand out, in m. It is loosened if too many are
            needed.

    Returns:
        A row of five for each sphere: its centre in the piece's frame, its radius, and a radius
        that is all inside the piece, in m.
    """
    if piece.radius:
        return _along_capsule(piece, tolerance)
    bound = float(np.linalg.norm(piece.half))
    if bound <= 1.5 * tolerance:
        return np.array([[0.0, 0.0, 0.0, bound, 0.0]])
    faces = _faces(piece)
    rng = np.random.default_rng(0)
    planes = _planes(faces)
    edges = faces[rng.integers(len(faces), size=_POINTS // 2)]
    corners = rng.permutation(np.unique(faces.reshape(-1, 3), axis=0))[: _POINTS // 2]
    edges = edges[:, 0] + rng.random((len(edges), 1)) * (edges[:, 1] - edges[:, 0])
    points = np.vstack([scattered(faces, _POINTS, rng), corners, edges])
    centres = _medial(points, planes[:: len(planes) // _PLANES + 1], tolerance / 2)
    inside = _depths(piece, planes, centres).clip(0)
    excess = _distances(centres, points) - inside[:, None]
    while (chosen := _cover(excess <= tolerance)) is None:
        tolerance *= 1.2
    centres = centres[chosen]
    inside = inside[chosen]
    return np.column_stack([centres, _radii(faces, centres, inside, tolerance), inside])


def _along_capsule(piece: Piece, tolerance: float) -> Array:
    """Return spheres that are evenly spaced along a capsule's axis."""
    radius = piece.radius
    half = piece.half[2]
    count = min(
        math.ceil(half / math.sqrt(tolerance * (2 * radius + tolerance))) + 1, _MOST_SPHERES
    )
    rows = np.zeros((count, 5))
    rows[:, 2] = np.linspace(-half, half, count)
    rows[:, 3:] = math.hypot(radius, half / max(count - 1, 1)), radius
    return rows


def _faces(piece: Piece) -> Array:
    """Return triangles that enclose a piece, shape (triangles, 3, 3)."""
    if piece.corners is not None:
        return np.asarray(piece.corners[piece.triangles])
    sides = 4 if piece.kind == BOX else _SIDES
    angles = (np.arange(sides + 1) + 0.5) * math.tau / sides
    ring = np.column_stack([np.cos(angles), np.sin(angles)]) / math.cos(math.pi / sides)
    top = np.column_stack([ring, np.ones(sides + 1)])
    a = top[:-1]
    b = top[1:]
    pole = top[1:] * [0, 0, 1]
    c = a * [1, 1, -1]
    d = b * [1, 1, -1]
    corners = [(a, b, c), (b, c, d), (a, b, pole), (c, d, -pole)]
    return np.asarray(
        np.vstack([np.stack(each, axis=1) for each in corners]) * piece.half.clip(1e-6)
    )


def _planes(faces: Array) -> Array:
    """Return a row for each face: its outward normal, and how far along that the face lies."""
    normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
    areas = np.linalg.norm(normals, axis=1)
    sound = areas > 1e-6 * areas.max()
    normals = normals[sound] / areas[sound, None]
    corner = faces[sound, 0]
    normals *= np.where((normals * (corner - faces.mean(axis=(0, 1)))).sum(1) < 0, -1, 1)[:, None]
    return np.column_stack([normals, (normals * corner).sum(axis=1)])


def _medial(points: Array, planes: Array, slack: float) -> Array:
    """Return the centres of the largest spheres inside that touch the surface at these points."""
    depths = planes[:, 3] - points @ planes[:, :3].T
    normals = planes[depths.argmin(axis=1), :3]
    radii = ((depths.clip(0) + slack) / (1 - normals @ planes[:, :3].T).clip(1e-9)).min(axis=1)
    return np.asarray(points - radii[:, None] * normals)


def _depths(piece: Piece, planes: Array, points: Array) -> Array:
    """Return how deep each point lies inside a piece."""
    parts = np.array_split(points, len(planes) // _PLANES + 1)
    depths = np.concatenate([(planes[:, 3] - part @ planes[:, :3].T).min(axis=1) for part in parts])
    if piece.kind == CYLINDER:
        return np.asarray(np.minimum(depths, piece.half[0] - np.hypot(*points.T[:2])))
    return depths


def _distances(centres: Array, points: Array) -> Array:
    squares = (centres**2).sum(axis=1)[:, None] + (points**2).sum(axis=1) - 2 * centres @ points.T
    return np.asarray(np.sqrt(squares.clip(0)))


def _cover(holds: Array) -> list[int] | None:
    """Choose rows greedily until they cover every column. Return None if that takes too many."""
    counts = holds.astype(np.float32)
    left = np.ones(holds.shape[1], np.float32)
    chosen: list[int] = []
    while left.any():
        if len(chosen) == _MOST_SPHERES:
            return None
        chosen.append(int((counts @ left).argmax()))
        left[counts[chosen[-1]] > 0] = 0.0
    return chosen


def _radii(faces: Array, centres: Array, inside: Array, tolerance: float) -> Array:
    """Return the radii, giving each triangle to one sphere and halving any that fit none."""
    radii = inside.copy()
    while len(faces):
        reach = _distances(centres, faces.reshape(-1, 3)).reshape(len(centres), -1, 3).max(axis=2)
        owners = (reach - inside[:, None]).argmin(axis=0)
        reach = reach[owners, np.arange(len(faces))]
        edges = np.linalg.norm(faces - np.roll(faces, -1, axis=1), axis=2)
        done = reach <= np.maximum(radii, inside + tolerance)[owners]
        done |= edges.max(axis=1) < tolerance
        np.maximum.at(radii, owners[done], reach[done])
        faces = halved(faces[~done], edges[~done])
    return radii
