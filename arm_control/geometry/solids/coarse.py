"""This module covers a mesh with a few convex hulls. That suits a solid, nearly convex link."""

import heapq
from typing import Any

import numpy as np

from arm_control.geometry.solids.hulls import Hull, Hulls, clipped, hull_around, scattered
from arm_control.maths.arrays import Array

# Hulls are few, since each makes a pair with every obstacle.
_MOST_HULLS = 12
# One more cut must save this share of the whole hull's volume.
_LEAST_SAVING = 0.02


def coarse_cover(faces: Array) -> Hulls:
    """Return a few hulls that enclose triangles of shape (n, 3, 3), in m.

    The triangles are cut by planes, always where that saves the hulls the most volume.
    """
    rng = np.random.default_rng(0)
    whole = _hull(faces).volume
    queue = [(*_best_cut(faces, rng), faces)]
    done = list[Array]()
    while queue:
        loss, _, plane, part = heapq.heappop(queue)
        if -loss < _LEAST_SAVING * whole or len(queue) + len(done) + 1 >= _MOST_HULLS:
            done.append(part)
            continue
        for side in filter(len, (clipped(part, plane), clipped(part, -plane))):
            heapq.heappush(queue, (*_best_cut(side, rng), side))
    parts = list(map(hull_around, done))
    return Hulls(parts, _excess(faces, parts, rng))


def _hull(points: Array) -> Any:
    from scipy.spatial import ConvexHull

    points = points.reshape(-1, 3)
    return ConvexHull(np.vstack([points, points[:1].repeat(4, axis=0)]), qhull_options="QJ")


def _best_cut(faces: Array, rng: np.random.Generator) -> tuple[float, float, Array]:
    """Return the best of a few cuts as its change of volume, a tie-break and its plane."""
    whole = _hull(faces)
    cloud = scattered(faces, 700, rng)
    if _shallow(whole, cloud):
        return 0.0, rng.random(), np.zeros(4)
    trials = []
    for axis in [*np.linalg.eigh(np.cov(cloud.T))[1].T, *np.eye(3)]:
        heights = cloud @ axis
        for share in (0.2, 0.35, 0.5, 0.65, 0.8):
            level = heights.min() + share * np.ptp(heights)
            slab = 0.03 * np.ptp(heights)
            sides = [sign * (heights - level) for sign in (1, -1)]
            # Points just across the plane stand in for the section.
            flat = [
                (cloud + np.outer(np.maximum(-h, 0) * s, axis))[h > -slab]
                for h, s in zip(sides, (1, -1), strict=True)
            ]
            trials.append((sum(_hull(points).volume for points in flat), *axis, -level))
    plane = np.array(min(trials)[1:])
    halves = filter(len, (clipped(faces, plane), clipped(faces, -plane)))
    saved = whole.volume - sum(_hull(half).volume for half in halves)
    # A first cut through a hollow may save little, but open the way for the next.
    return -max(saved, 0.15 * _hollow_volume(whole, cloud)), rng.random(), plane


def _depths(found: Any, cloud: Array) -> Array:
    """Return about how deep each point lies inside a SciPy hull."""
    planes = found.equations[:: len(found.equations) // 2000 + 1]
    return np.asarray(-(cloud @ planes[:, :3].T + planes[:, 3]).max(axis=1))


def _shallow(found: Any, cloud: Array) -> bool:
    """Return whether nearly all points of a surface lie on its hull, so that no cut would help."""
    return bool(np.quantile(_depths(found, cloud), 0.98) < 0.004 * np.ptp(cloud, axis=0).max())


def _hollow_volume(found: Any, cloud: Array) -> float:
    """Estimate the volume between a surface and its hull."""
    return float(min(np.median(_depths(found, cloud)) * found.area, 0.5 * found.volume))


def _excess(faces: Array, parts: list[Hull], rng: np.random.Generator) -> float:
    """Return the 95th percentile of the distance from the hulls' outer surface to the mesh."""
    from scipy.spatial import KDTree

    points = [scattered(corners[triangles], 300, rng) for corners, triangles in parts]
    hulls = [_hull(corners) for corners, _ in parts]
    tiny = 1e-6 * np.ptp(faces, axis=(0, 1)).max()
    outer = []
    for own, mine in zip(points, hulls, strict=True):
        exposed = np.ones(len(own), bool)
        for other in hulls:
            if other is not mine:
                exposed &= _depths(other, own) < -tiny
        outer.append(own[exposed])
    distances = KDTree(scattered(faces, 60_000, rng)).query(np.concatenate([*outer, faces[0]]))[0]
    return float(np.quantile(distances, 0.95))
