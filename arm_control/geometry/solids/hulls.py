"""This module makes convex hulls of triangles, and samples and cuts meshes.

Throughout, ``faces`` holds the triangles' corners, shape (triangles, 3, 3).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.maths.arrays import Array

Hull = tuple[Array, NDArray[np.int64]]
"""A hull is its corners, and rows of three indices into them."""
# A flat hull is thickened by this share of its size, so that it has a volume.
_THINNEST = 1e-5


class Hulls(NamedTuple):
    """These hulls enclose a mesh, and stand out from it by about ``excess``, in m."""

    parts: list[Hull]
    excess: float


def hull_around(faces: Array) -> Hull:
    """Return the corners and triangles of the convex hull."""
    found = _exact_hull(faces)
    corners, triangles = np.unique(found.simplices, return_inverse=True)
    return found.points[corners], triangles.reshape(-1, 3).astype(np.int64)


def _exact_hull(points: Array) -> Any:
    """Return a SciPy hull that has only true corners.

    A climb along the hull's edges would stick on a vertex that lies in a face.
    """
    from scipy.spatial import ConvexHull, QhullError

    points = _distinct(points.reshape(-1, 3))
    centred = points - points.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1]
    own = centred @ axes
    extents = np.ptp(own, axis=0)
    thin = _THINNEST * max(extents.max(), 1e-3)
    try:
        # A flat set of points is enclosed by a prism on its outline.
        if extents[0] < thin:
            outline = own[ConvexHull(own[:, 1:]).vertices] * [0, 1, 1]
            prism = np.vstack([outline + [thin, 0, 0], outline - [thin, 0, 0]])  # noqa: RUF005
            return ConvexHull(prism @ axes.T + points.mean(axis=0))
        return ConvexHull(points)
    except QhullError:  # The points are a line, or too nearly degenerate in some other way.
        nudges = 10 * thin * np.vstack([np.eye(3), -np.eye(3)])
        return ConvexHull((points[:, None] + nudges).reshape(-1, 3), qhull_options="Qt Q12")


def _distinct(points: Array) -> Array:
    """Drop the repeats of points, on which Qhull would spend most of its time."""
    points = points[(points @ [1.0, np.e, np.pi]).argsort()]
    return np.asarray(points[np.append(True, (points[1:] != points[:-1]).any(axis=1))])


def areas_of(faces: Array) -> Array:
    """Return the area of each triangle."""
    return np.asarray(np.linalg.norm(normals_of(faces), axis=1) / 2)


def normals_of(faces: Array) -> Array:
    """Return each triangle's normal, as long as twice its area. `np.cross` is slow on a few."""
    (a, b, c), (x, y, z) = (faces[:, 1:] - faces[:, :1]).transpose(1, 2, 0)
    return np.array([b * z - c * y, c * x - a * z, a * y - b * x]).T


def scattered(faces: Array, count: int, rng: np.random.Generator) -> Array:
    """Return ``count`` random points that are spread evenly over triangles."""
    return points_on(sampled(faces, count, rng), rng)


def sampled(faces: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw ``count`` triangles at random, each with a chance in proportion to its area."""
    sums = np.cumsum(areas_of(faces) + 1e-300)
    return np.asarray(faces[np.searchsorted(sums / sums[-1], rng.random(count), "right")])


def points_on(faces: Array, rng: np.random.Generator) -> Array:
    """Return a random point of each triangle."""
    return np.asarray(np.einsum("ij,ijk->ik", rng.dirichlet([1, 1, 1], len(faces)), faces))


def clipped(faces: Array, plane: Array) -> Array:
    """Return the triangles' parts where ``plane[:3] @ point + plane[3] >= 0``, as triangles."""
    heights = faces @ plane[:3] + plane[3]
    count = (heights >= 0).sum(axis=1)
    kept = []
    for inside in (1, 2):
        rows = count == inside
        alone = ((heights[rows] >= 0) == (inside == 1)).argmax(axis=1)
        order = (alone[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(faces[rows], order[:, :, None], 1).transpose(1, 0, 2)
        ha, hb, hc = np.take_along_axis(heights[rows], order, 1).T[:, :, None]
        ab = a + ha / (ha - hb) * (b - a)
        ac = a + ha / (ha - hc) * (c - a)
        kept += [(a, ab, ac)] if inside == 1 else [(ab, b, c), (ab, c, ac)]
    return np.concatenate([faces[count == 3], *(np.stack(corners, axis=1) for corners in kept)])
