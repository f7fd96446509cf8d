"""This module cuts a mesh's polygons into triangles, and keeps the notches of concave ones open."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from arm_control.maths.arrays import Array


def triangulated(vertices: Array, polygons: Iterable[Sequence[int]]) -> NDArray[np.int64]:
    """Return rows of three indices that cover some polygons.

    Args:
        vertices: The mesh's vertices, shape (vertices, 3).
        polygons: The indices of each polygon's corners, in order round it.
    """
    by_count = defaultdict[int, list[Sequence[int]]](list)
    for polygon in polygons:
        by_count[len(polygon)].append(polygon)
    triangles = [np.array(by_count.pop(3, []), np.int64).reshape(-1, 3)]
    for count in (count for count in by_count if count > 3):
        rings = np.array(by_count[count], np.int64)
        rays = vertices[rings[:, 1:]] - vertices[rings[:, :1]]
        areas = np.cross(rays[:, :-1], rays[:, 1:])
        normals = areas.sum(axis=1)
        # A fan that leaves its polygon has a triangle that faces the other way.
        folded = (np.einsum("ijk,ik->ij", areas, normals) < 0).any(axis=1)
        triangles.append(_fans(rings[~folded]))
        for ring, normal in zip(rings[folded], normals[folded], strict=True):
            triangles += _ears(vertices, ring, normal)
    return np.concatenate(triangles)


def _fans(rings: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the triangles from the first corner of each row to each of its other edges."""
    corners = np.broadcast_arrays(rings[:, :1], rings[:, 1:-1], rings[:, 2:])
    return np.stack(corners, axis=2).reshape(-1, 3)


def _ears(vertices: Array, ring: NDArray[np.int64], normal: Array) -> list[NDArray[np.int64]]:
    """Cut off one convex corner after another, each with no other corner in it.

    A polygon that crosses itself may run out of those. What is left of it is covered by a fan.
    """
    ears = []
    failures = 0
    while failures < len(ring) > 3:
        corners = vertices[ring[:3]]
        inward = np.cross(normal, corners[[1, 2, 0]] - corners)
        heights = ((vertices[ring[3:], None] - corners) * inward).sum(axis=2)
        # The cut that joins a hole to the rim visits two corners twice.
        repeated = (vertices[ring[3:], None] == corners).all(axis=2).any(axis=1)
        convex = inward[0] @ (corners[2] - corners[0]) >= 0
        if convex and not ((heights >= 0).all(axis=1) & ~repeated).any():
            ears.append(ring[None, :3].copy())
            ring = np.delete(ring, 1)
            failures = 0
        else:
            failures += 1
        ring = np.roll(ring, -1)
    return [*ears, _fans(ring[None])]
