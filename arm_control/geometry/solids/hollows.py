"""This module covers a mesh with convex hulls that keep its hollows open.

A part of the mesh is split until all of its hull's surface lies within `TOLERANCE` of the mesh.
Nothing asks what is inside the mesh, so it need be neither closed nor rightly oriented.
"""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from arm_control.geometry.solids.hulls import (
    Hull,
    Hulls,
    areas_of,
    clipped,
    hull_around,
    normals_of,
    points_on,
    sampled,
    scattered,
)
from arm_control.geometry.solids.triangles import farthest_point, one_leaf, tree_of
from arm_control.maths.arrays import Array, Mask

TOLERANCE = 0.003
"""A hull may stand out from its mesh by this much, in m, which is a third of the usual margin."""
# A closed surface that is this wide in every direction, in m, may have an arm in it.
_ROOM = 0.3
# The tolerance is checked at this many points, on all the hulls together.
_POINTS = 150_000
# This many points show most hulls to be too loose, and are enough to choose a cut by.
_FEW_POINTS = 200
# A large part is first judged by a sample of this many triangles.
_FEW_TRIANGLES = 300
# A hollow deeper than this share of a part's size is not due to the triangles left out.
_CLEAR_HOLLOW = 0.03
# The planes of this many triangles of a part are tried as walls.
_PLANES = 24
# A wall has at least this share of a part's area, as the boards of a tall shelf still do.
_WALL = 0.04
# In a text file, the corners of a flat wall may be this far off its plane, in m.
_NOISE = 1e-4
# This is the cosine of a quarter of a degree.
_PARALLEL = 0.99999
# Two corners within this distance, in m, are one.
_WELD = 1e-6
# Cuts are tried at these shares of a part's extent.
_LEVELS = np.array([0.3, 0.5, 0.7])


class _Part(NamedTuple):
    """A part is some triangles with their hull. Parts sort with the loosest hull first."""

    urgency: float
    number: int
    excess: float
    worst: Array  # This point of the hull is the farthest from the mesh.
    faces: Array
    hull: Hull  # While there is an excess, the hull may be round only some of the triangles.


def hollow_cover(faces: Array, most: int) -> Hulls:
    """Return at most ``most`` hulls that enclose triangles of shape (n, 3, 3), in m."""
    tree = tree_of(faces)
    rng = np.random.default_rng(0)
    numbers = itertools.count()
    density = min(_POINTS / (areas_of(faces).sum() + 1e-12), TOLERANCE**-2)

    def judged(faces: Array) -> _Part:
        """Return triangles as a part, with their hull and how far it stands out."""
        if (
            len(faces) > 2 * _FEW_TRIANGLES
        ):  # The hull of a few of them shows a large hollow sooner.
            sketch = with_hull(faces, hull_around(sampled(faces, _FEW_TRIANGLES, rng)))
            if sketch.excess > max(_CLEAR_HOLLOW * np.ptp(sketch.hull[0], axis=0).max(), TOLERANCE):
                return sketch
        return with_hull(faces, hull_around(faces))

    def with_hull(faces: Array, hull: Hull) -> _Part:
        corners, triangles = hull
        facets = corners[triangles]
        way = np.zeros(3)
        points = np.vstack([scattered(facets, _FEW_POINTS, rng), facets[:_FEW_POINTS].mean(axis=1)])
        worst = farthest_point(tree, points, TOLERANCE, way)
        if worst < 0:
            count = min(int(density * areas_of(facets).sum()), _POINTS) + 1
            points = scattered(facets, count, rng)
            worst = farthest_point(tree, points, TOLERANCE, way)
        excess = max(float(np.linalg.norm(way)), _room_in(corners))
        return _Part(-excess, next(numbers), excess, points[worst], faces, hull)

    parts = [judged(faces)]
    while parts[0].excess and len(parts) < most:
        loosest = heapq.heappop(parts)
        for side in _split(loosest, rng):
            heapq.heappush(parts, judged(side))
    hulls = [hull_around(part.faces) if part.excess else part.hull for part in parts]
    return Hulls(hulls, max(parts[0].excess, TOLERANCE))


def _room_in(corners: Array) -> float:
    """Return half of a hull's least width, if there is room in it for an arm, or else zero."""
    width = float(np.ptp(corners @ _axes(corners), axis=0).min())
    return width / 2 if width > _ROOM else 0.0


def _axes(points: Array) -> Array:
    """Return the principal axes as columns, from the thinnest to the longest."""
    centred = points - points.mean(axis=0)
    return np.asarray(np.linalg.eigh(centred.T @ centred)[1])


def _split(part: _Part, rng: np.random.Generator) -> list[Array]:
    """Split a part's triangles in two: by components, into a wall and the rest, or by a plane."""
    faces = part.faces
    corners = part.hull[0]
    axes = _axes(corners)
    flat = np.ptp(corners @ axes[:, 0]) < TOLERANCE / 2
    chosen = _some_components(faces)
    if chosen is None and not flat:
        chosen = _largest_wall(faces, rng)
    if chosen is not None:
        return [faces[chosen], faces[~chosen]]
    plane = _along_edge(part) if flat else _across_bend(faces, axes, rng)
    heights = corners @ plane[:3] + plane[3]
    if min(heights.max(), -heights.min()) < TOLERANCE / 2:
        heights = corners @ axes[:, 2]
        plane = np.append(axes[:, 2], -(heights.min() + heights.max()) / 2)
    return [clipped(faces, plane), clipped(faces, -plane)]


def _some_components(faces: Array) -> Mask | None:
    """Choose some of the connected components, which lie together; or None if there is but one."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    keys = np.rint(faces.reshape(-1, 3) / _WELD).astype(np.int64) @ [1, 2**21 + 1, 2**42 + 1]
    corners = np.unique(keys, return_inverse=True)[1].reshape(-1, 3)
    edges = corners[:, :2].ravel(), corners[:, 1:].ravel()
    graph = coo_matrix((np.ones(len(edges[0])), edges), (corners.max() + 1,) * 2)
    count, labels = connected_components(graph, directed=False)
    labels = labels[corners[:, 0]]
    # Triangles that are not welded at all would be parted raggedly, where a plane cuts cleanly.
    if count == 1 or count > max(len(faces) / 2, 2):
        return None
    sizes = np.bincount(labels)
    middles = faces.mean(axis=1)
    centres = np.column_stack([np.bincount(labels, axis) / sizes for axis in middles.T])
    along = centres @ _axes(centres)[:, 2]
    first = along < (along.min() + along.max()) / 2
    first[along.argmin()] = True
    first[along.argsort(kind="stable")[-1]] = False
    return np.asarray(first[labels])


def _largest_wall(faces: Array, rng: np.random.Generator) -> Mask | None:
    """Choose the triangles of the plane that has most area, if it is a wall.

    One facet of a curved surface is none: most of what is near its plane is not parallel to it.
    """
    sample = sampled(faces, _FEW_POINTS, rng)
    normals = _normals(sample)
    levels = (normals * sample[:, 0]).sum(axis=1)[:_PLANES]
    heights = np.abs(sample @ normals[:_PLANES].T - levels).max(axis=1)
    askew = (heights < TOLERANCE) & (np.abs(normals @ normals[:_PLANES].T) < _PARALLEL)
    shares = (heights < _NOISE).mean(axis=0) - askew.mean(axis=0)
    best = shares.argmax()
    if shares[best] < _WALL:
        return None
    wall = np.abs(faces @ normals[best] - levels[best]).max(axis=1) < TOLERANCE / 8
    return None if wall.all() else np.asarray(wall)


def _normals(faces: Array) -> Array:
    normals = normals_of(faces)
    return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300))


def _along_edge(part: _Part) -> Array:
    """Return the plane along that edge of a flat part which is nearest to its widest gap."""
    way = np.zeros(3)
    farthest_point(one_leaf(part.faces), part.worst[None].copy(), 0.0, way)
    normal = way / (np.linalg.norm(way) + 1e-300)
    # It is moved a little into the part, so that no sliver is left along the edge.
    return np.append(normal, -normal @ (part.worst + way) - 10 * _WELD)


def _across_bend(faces: Array, axes: Array, rng: np.random.Generator) -> Array:
    """Return the plane, of a few, that leaves the two sides with the least volume between them.

    A side's volume is judged from the covariance of points on it, which needs no hull.
    """
    sample = sampled(faces, 2 * _FEW_POINTS, rng)
    points = points_on(sample, rng)
    normals = _normals(sample)
    middle = points.mean(axis=0)
    directions = np.vstack([np.linalg.eigh(normals.T @ normals)[1].T, axes.T])
    heights = directions @ (points - middle).T
    levels = heights.min(axis=1)[:, None] + np.ptp(heights, axis=1)[:, None] * _LEVELS
    above = heights[:, None] > levels[:, :, None]
    sides = np.stack([above, ~above]).astype(float)
    rows = np.column_stack([points - middle, np.ones(len(points))])
    moments = (sides @ (rows[:, :, None] * rows[:, None]).reshape(-1, 16)).reshape(-1, 4, 4)
    moments = moments / moments[:, 3:, 3:].clip(1) + np.diag([(TOLERANCE / 8) ** 2] * 3 + [0])
    volumes = np.sqrt(np.linalg.det(moments).clip(0)).reshape(2, -1).sum(axis=0)
    direction, level = divmod(int(volumes.argmin()), len(_LEVELS))
    normal = directions[direction]
    return np.append(normal, -normal @ middle - levels[direction, level])
