"""From a mesh to a few convex hulls that hold all of it. Results are cached by content."""

import hashlib
import heapq
import io
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.errors import ArmControlError
from arm_control.files import cache_home, write_whole
from arm_control.geometry.solids.mesh_files import read_mesh, require_few_enough, suspect
from arm_control.maths.arrays import Array

_MOST_HULLS = 12
_WORTH = 0.02  # of the whole hull's volume, that one more cut must save
_VERSION = b"hulls 3"


class Hulls(NamedTuple):
    """Each hull's corners and triangles, and about how far they stand out from the mesh."""

    parts: list[tuple[Array, NDArray[np.int64]]]
    excess: float


def hulls_of_file(path: Path) -> Hulls:
    """Cover the mesh in a file."""
    if problem := suspect(path):
        raise ArmControlError(problem)
    return _cached(path.read_bytes(), lambda: read_mesh(path))


def hulls_of(vertices: Array, triangles: NDArray[np.int64]) -> Hulls:
    """Cover a mesh."""
    return _cached(vertices.tobytes() + triangles.tobytes(), lambda: (vertices, triangles))


def _cached(content: bytes, read: Any) -> Hulls:
    path = cache_home() / "shapes" / f"{hashlib.sha256(_VERSION + content).hexdigest()[:32]}.npz"
    with (
        suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
        np.load(path) as stored,
    ):
        *arrays, excess = (stored[f"arr_{k}"] for k in range(len(stored)))
        return Hulls(list(zip(arrays[::2], arrays[1::2], strict=True)), float(excess))
    vertices, triangles = read()
    require_few_enough(len(triangles))
    if not np.isfinite(vertices).all() or not np.ptp(vertices[triangles], axis=(0, 1)).any():
        raise ArmControlError("its vertices are not finite, or are all one point")
    hulls, data = _cover(vertices[triangles]), io.BytesIO()
    np.savez(data, *(array for part in hulls.parts for array in part), hulls.excess)
    with suppress(OSError, ArmControlError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, data.getvalue())
    return hulls


def _cover(faces: Array) -> Hulls:
    """Cut the triangles by planes, always where that saves the hulls the most volume."""
    rng, whole = np.random.default_rng(0), _hull(faces).volume
    queue, done = [(*_best_cut(faces, rng), faces)], list[Array]()
    while queue:
        loss, _, plane, part = heapq.heappop(queue)
        if -loss < _WORTH * whole or len(queue) + len(done) + 1 >= _MOST_HULLS:
            done.append(part)
            continue
        for side in filter(len, (clipped(part, plane), clipped(part, -plane))):
            heapq.heappush(queue, (*_best_cut(side, rng), side))
    parts = list(map(hull_around, done))
    return Hulls(parts, _excess(faces, parts, rng))


def hull_around(faces: Array) -> tuple[Array, NDArray[np.int64]]:
    """Return the corners and triangles of the convex hull."""
    found = _exact_hull(faces)
    corners, triangles = np.unique(found.simplices, return_inverse=True)
    return found.points[corners], triangles.reshape(-1, 3).astype(np.int64)


def _hull(points: Array) -> Any:
    from scipy.spatial import ConvexHull

    points = points.reshape(-1, 3)
    return ConvexHull(np.vstack([points, points[:1].repeat(4, axis=0)]), qhull_options="QJ")


def _exact_hull(points: Array) -> Any:
    """With true corners alone: a climb along its edges would stick on one that lies in a face."""
    from scipy.spatial import ConvexHull, QhullError

    points = points.reshape(-1, 3)
    try:
        return ConvexHull(points)
    except QhullError:  # It is flat, or too nearly so.
        nudges = 1e-4 * np.ptp(points, axis=0).max() * np.vstack([np.eye(3), -np.eye(3)])
        return ConvexHull((points[:, None] + nudges).reshape(-1, 3), qhull_options="Qt Q12")


def scattered(faces: Array, count: int, rng: np.random.Generator) -> Array:
    """Points spread evenly over triangles."""
    areas = (
        np.linalg.norm(np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0]), axis=1)
        + 1e-300
    )
    chosen = faces[rng.choice(len(faces), count, p=areas / areas.sum())]
    return np.asarray(np.einsum("ij,ijk->ik", rng.dirichlet([1, 1, 1], count), chosen))


def _best_cut(faces: Array, rng: np.random.Generator) -> tuple[float, float, Array]:
    """The change of volume that the best of a few planes makes, a tie-break, and that plane."""
    whole, cloud = _hull(faces), scattered(faces, 700, rng)
    if _shallow(whole, cloud):
        return 0.0, rng.random(), np.zeros(4)
    trials = []
    for axis in [*np.linalg.eigh(np.cov(cloud.T))[1].T, *np.eye(3)]:
        heights = cloud @ axis
        for share in (0.2, 0.35, 0.5, 0.65, 0.8):
            level, slab = heights.min() + share * np.ptp(heights), 0.03 * np.ptp(heights)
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
    return -max(saved, 0.15 * _hollow(whole, cloud)), rng.random(), plane


def _depths(found: Any, cloud: Array) -> Array:
    planes = found.equations[:: len(found.equations) // 2000 + 1]
    return np.asarray(-(cloud @ planes[:, :3].T + planes[:, 3]).max(axis=1))


def _shallow(found: Any, cloud: Array) -> bool:
    return bool(np.quantile(_depths(found, cloud), 0.98) < 0.004 * np.ptp(cloud, axis=0).max())


def _hollow(found: Any, cloud: Array) -> float:
    """About the volume between a surface and its hull."""
    return float(min(np.median(_depths(found, cloud)) * found.area, 0.5 * found.volume))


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


def _excess(
    faces: Array, parts: list[tuple[Array, NDArray[np.int64]]], rng: np.random.Generator
) -> float:
    """How far the outside of the hulls lies from the mesh, at the worst twentieth of it."""
    from scipy.spatial import KDTree

    points = [scattered(corners[triangles], 300, rng) for corners, triangles in parts]
    hulls, tiny = [_hull(corners) for corners, _ in parts], 1e-6 * np.ptp(faces, axis=(0, 1)).max()
    outer = [
        own[
            np.all(
                [_depths(h, own) < -tiny for h in hulls if h is not mine]
                + [np.ones(len(own), bool)],
                axis=0,
            )
        ]
        for own, mine in zip(points, hulls, strict=True)
    ]
    distances = KDTree(scattered(faces, 60_000, rng)).query(np.concatenate([*outer, faces[0]]))[0]
    return float(np.quantile(distances, 0.95))
