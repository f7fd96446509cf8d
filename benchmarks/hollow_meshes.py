"""Bins, shelves and cells, each as one mesh, in the ways that such meshes really come."""

from collections.abc import Callable
from typing import Any

import numpy as np
import trimesh
from scipy.spatial.transform import Rotation


def _rings(rings: list[Any], capped: bool = True) -> trimesh.Trimesh:
    """Return the skin over closed curves of equally many points, and perhaps over its two ends."""
    count, faces = len(rings[0]), []
    here = np.arange(count)
    after = np.roll(here, -1)
    for start in count * np.arange(len(rings) - 1):
        faces += [start + np.c_[here, after, after + count]]
        faces += [start + np.c_[here, after + count, here + count]]
    fan = np.c_[np.zeros(count - 2, int), here[1:-1], here[2:]]
    faces += [fan[:, ::-1], *[fan + count * (len(rings) - 1)] * capped]
    return trimesh.Trimesh(np.vstack(rings), np.vstack(faces), process=False)


def _outline(half: Any, radius: float, z: float, steps: int) -> Any:
    """Return a rectangle with round corners, at a height."""
    points = []
    for quarter, signs in enumerate([(1, 1), (-1, 1), (-1, -1), (1, -1)]):
        angles = (quarter + np.linspace(0, 1, steps)) * np.pi / 2
        centre = np.multiply(signs, np.subtract(half, radius))
        points.append(centre + radius * np.c_[np.cos(angles), np.sin(angles)])
    return np.c_[np.vstack(points), np.full(4 * steps, z)]


def tub(size: Any, wall: float, corner: float, fillet: float, steps: int = 40) -> trimesh.Trimesh:
    """Return an open tub with round corners and sloping sides. With no ``wall`` it is one skin."""

    def skin(inset: float) -> list[Any]:
        bends = np.linspace(0, np.pi / 2, steps // 2)
        profile = [(fillet * (1 - np.sin(a)), inset + fillet * (1 - np.cos(a))) for a in bends]
        profile += [(-0.05 * z, z) for z in np.linspace(fillet + inset, size[2], steps // 2)[1:]]
        half = np.divide(size[:2], 2) - inset
        return [_outline(half - off, corner - inset - off, z, steps) for off, z in profile]

    return _rings(skin(0.0) + (skin(wall)[::-1] if wall else []), capped=bool(wall))


def _boxes(*bounds: Any) -> trimesh.Trimesh:
    return trimesh.util.concatenate([trimesh.creation.box(bounds=each) for each in bounds])


def shelf(board: float = 0.018) -> trimesh.Trimesh:
    """Return boards that run into two sides and a back, with a rail in front of each."""
    parts = [_boxes([[0.3, -0.5, 0], [0.3 + board, 0.5, 1.2]])]
    parts += [_boxes([[0, y, 0], [0.31, y + board, 1.2]]) for y in (-0.5, 0.5 - board)]
    for z in np.linspace(0, 1.2 - board, 4):
        parts.append(_boxes([[0, -0.49, z], [0.31, 0.49, z + board]]))
        parts.append(
            trimesh.creation.cylinder(0.008, segment=[[0, y, z + 0.05] for y in (-0.5, 0.5)])
        )
    return trimesh.util.concatenate(parts)


def fenced_cell() -> trimesh.Trimesh:
    """Return a floor with round posts, bars between them, and a table on legs."""
    parts = [_boxes([[-0.9, -0.9, -0.42], [0.9, 0.9, -0.4]], [[0.4, -0.4, 0], [0.8, 0.4, 0.03]])]
    for x in np.linspace(-0.85, 0.85, 18):
        for place in ([x, -0.85], [x, 0.85], [-0.85, x], [0.85, x]):
            parts.append(trimesh.creation.cylinder(0.01, segment=[[*place, -0.4], [*place, 1.2]]))
    for place in ([0.45, -0.35], [0.45, 0.35], [0.75, -0.35], [0.75, 0.35]):
        parts.append(trimesh.creation.cylinder(0.03, segment=[[*place, -0.4], [*place, 0.0]]))
    return trimesh.util.concatenate(parts)


def _dome() -> trimesh.Trimesh:
    angles = np.linspace(0, np.pi / 2 - 0.02, 50)
    rings = [_outline([r, r], r, z, 40) for r, z in 0.95 * np.c_[np.cos(angles), np.sin(angles)]]
    return _rings(rings)


def _placed(mesh: trimesh.Trimesh, position: Any, turn: Any = (0, 0, 0)) -> trimesh.Trimesh:
    """Return a mesh of at least 10,000 triangles, with its pose in its vertices, as singles."""
    while len(mesh.faces) < 10_000:
        mesh = mesh.subdivide()
    vertices = Rotation.from_rotvec(turn).apply(np.array(mesh.vertices)) + position
    return trimesh.Trimesh(vertices.astype(np.float32), mesh.faces, process=False)


def _spoilt(mesh: trimesh.Trimesh) -> trimesh.Trimesh:
    """Return a mesh as a bad export has it: not welded, with triangles flipped and missing."""
    rng = np.random.default_rng(0)
    faces = mesh.triangles[rng.random(len(mesh.faces)) > 0.002]
    faces = np.where(rng.random((len(faces), 1, 1)) < 0.5, faces, faces[:, ::-1])
    corners = faces.reshape(-1, 3) + rng.normal(0, 1e-5, (3 * len(faces), 3))
    return trimesh.Trimesh(corners, np.arange(len(corners)).reshape(-1, 3), process=False)


_BIN, _CELL, _TILT = (0.4, 0.6, 0.2), (1.7, 1.9, 1.6), (0.2, -0.3, 0.5)
MESHES: dict[str, Callable[[], trimesh.Trimesh]] = {
    "bin, square": lambda: _placed(tub(_BIN, 0.005, 0.006, 0.0, 2 * 2), (0.5, 0, 0)),
    "bin, rounded": lambda: _placed(tub(_BIN, 0.008, 0.08, 0.04), (0.5, 0, 0)),
    "bin, thin and tilted": lambda: _placed(tub(_BIN, 0.001, 0.08, 0.04), (0.5, 0, 0), _TILT),
    "bin, one spoilt skin": lambda: _spoilt(_placed(tub(_BIN, 0, 0.08, 0.04), (0.5, 0, 0), _TILT)),
    "bowl": lambda: _placed(tub((0.5, 0.5, 0.26), 0.01, 0.25, 0.22), (0.55, 0, 0)),
    "shelf": lambda: _placed(shelf(), (0.5, 0, -0.1)),
    "shelf, thin and tilted": lambda: _placed(shelf(0.002), (0.55, 0.1, -0.1), _TILT),
    "cell, rounded": lambda: _placed(tub(_CELL, 0.02, 0.4, 0.15), (0, 0, -0.3), (0, 0, 0.4)),
    "cell, closed": lambda: _placed(trimesh.creation.box(_CELL), (0, 0, 0.45), (0, 0.1, 0.4)),
    "cell, fenced": lambda: _placed(fenced_cell(), (0, 0, 0), (0, 0, 0.3)),
    "cell, a dome": lambda: _placed(_dome(), (0, 0, -0.05)),
}
