"""Convex hulls of triangles, and what is needed to cut a mesh into parts for them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.maths.arrays import Array

Hull = tuple[Array, NDArray[np.int64]]
"""Corners, and rows of three indices into them."""
_THINNEST = 1e-5  # of its size, to which a flat hull is thickened so that it has a volume


class Hulls(NamedTuple):
    """The hulls that hold a mesh, and about how far they stand out from it."""

    parts: list[Hull]
    excess: float


def hull_around(faces: Array) -> Hull:
    """Return the corners and triangles of the convex hull."""
    found = _exact_hull(faces)
    corners, triangles = np.unique(found.simplices, return_inverse=True)
    return found.points[corners], triangles.reshape(-1, 3).astype(np.int64)


def _exact_hull(points: Array) -> Any:
    """With true corners alone: a climb along its edges would stick on one that lies in a face."""
    from scipy.spatial import ConvexHull, QhullError

    points = _distinct(points.reshape(-1, 3))
    centred = points - points.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1]
    extents = np.ptp(own := centred @ axes, axis=0)
    thin = _THINNEST * max(extents.max(), 1e-3)
    try:
        if extents[0] < thin:  # A prism on its outline holds it.
            outline = own[ConvexHull(own[:, 1:]).vertices] * [0, 1, 1]
            prism = np.vstack([outline + [thin, 0, 0], outline - [thin, 0, 0]])  # noqa: RUF005
            return ConvexHull(prism @ axes.T + points.mean(axis=0))
        return ConvexHull(points)
    except QhullError:  # It is a line, or too nearly degenerate in some other way.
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
    """Return points that are spread evenly over triangles."""
    return points_on(sampled(faces, count, rng), rng)


def sampled(faces: Array, count: int, rng: np.random.Generator) -> Array:
    """Return some of the triangles, each as often as its area says."""
    sums = np.cumsum(areas_of(faces) + 1e-300)
    return np.asarray(faces[np.searchsorted(sums / sums[-1], rng.random(count), "right")])


def points_on(faces: Array, rng: np.random.Generator) -> Array:
    """Return a random point of each triangle."""
    return np.asarray(np.einsum("ij,ijk->ik", rng.dirichlet([1, 1, 1], len(faces)), faces))


def clipped(faces: Array, plane: Array) -> Array:
    """What lies on the positive side of a plane, as triangles."""
    heights = faces @ plane[:3] + plane[3]
    count, kept = (heights >= 0).sum(axis=1), []
    for inside in (1, 2):
        rows = count == inside
        alone = ((heights[rows] >= 0) == (inside == 1)).argmax(axis=1)
        order = (alone[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(faces[rows], order[:, :, None], 1).transpose(1, 0, 2)
        ha, hb, hc = np.take_along_axis(heights[rows], order, 1).T[:, :, None]
        ab, ac = a + ha / (ha - hb) * (b - a), a + ha / (ha - hc) * (c - a)
        kept += [(a, ab, ac)] if inside == 1 else [(ab, b, c), (ab, c, ac)]
    return np.concatenate([faces[count == 3], *(np.stack(corners, axis=1) for corners in kept)])
