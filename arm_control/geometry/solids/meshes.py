"""This module covers a mesh with convex hulls, and caches them on disk by the mesh's content."""

import hashlib
import io
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError
from arm_control.files import cache_home, write_whole
from arm_control.geometry.solids.coarse import coarse_cover
from arm_control.geometry.solids.convex import Piece
from arm_control.geometry.solids.hollows import hollow_cover
from arm_control.geometry.solids.hulls import Hull, Hulls, hull_around
from arm_control.geometry.solids.mesh_files import read_mesh, require_few_enough, suspect
from arm_control.geometry.solids.triangles import Surface
from arm_control.maths.arrays import Array

# This many hulls take some 7 s to find, and a step takes 0.2 ms to keep clear of them.
_MOST_FIXED = 1200
# A moving mesh gets fewer hulls, since each makes a pair with every obstacle.
_MOST_MOVING = 64
# No cell is this wide, in m, but a part of 10 cm is if its millimetres are read as metres.
_WIDEST = 100.0
_VERSION = b"hulls 7"


class MeshHulls:
    """This class gives the hulls of a mesh, which is read only if they are not in the cache."""

    def __init__(self, content: bytes, read: Callable[[], Array]) -> None:
        """Take a mesh without reading it.

        Args:
            content: Bytes that tell the mesh from any other.
            read: A function that returns its triangles' corners, in m, shape (triangles, 3, 3).
        """
        self.digest = hashlib.sha256(_VERSION + content).digest()
        """The digest tells the mesh from any other."""
        self.surface = Surface(read)

    def whole_hull(self) -> Hull:
        """Return the one hull round the whole mesh."""
        return self._cached("whole", lambda faces: Hulls([hull_around(faces)], np.inf)).parts[0]

    def fixed_hulls(self) -> Hulls:
        """Return hulls that keep every hollow open, for a mesh that stands still."""
        return self._cached("fixed", partial(hollow_cover, most=_MOST_FIXED))

    def moving_hulls(self, allowed: float) -> Hulls:
        """Return a few hulls, or more if those stand out by more than ``allowed``, in m."""
        few = self._cached("few", coarse_cover)
        if few.excess <= allowed:
            return few
        more = self._cached("moving", partial(hollow_cover, most=_MOST_MOVING))
        return more if more.excess < few.excess else few

    def _cached(self, kind: str, cover: Callable[[Array], Hulls]) -> Hulls:
        """Return one kind of cover from the cache, or else compute it and store it."""
        path = cache_home() / "shapes" / f"{self.digest.hex()[:32]}-{kind}.npz"
        with (
            suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
            np.load(path) as stored,
        ):
            ends = stored["ends"]
            corners, triangles = (np.split(stored[f"arr_{k}"], ends[:-1, k]) for k in (0, 1))
            return Hulls(list(zip(corners, triangles, strict=True)), float(stored["excess"]))
        faces = self.surface.faces
        require_few_enough(len(faces))
        if not np.isfinite(faces).all() or not np.ptp(faces, axis=(0, 1)).any():
            raise ArmControlError("its vertices are not finite, or are all one point")
        hulls = cover(faces)
        data = io.BytesIO()
        ends = np.cumsum([list(map(len, part)) for part in hulls.parts], axis=0)
        arrays = map(np.concatenate, zip(*hulls.parts, strict=True))
        np.savez(data, *arrays, ends=ends, excess=hulls.excess)
        with suppress(OSError, ArmControlError):
            path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(path, data.getvalue())
        return hulls


def mesh_in_file(path: Path, scale: ArrayLike = (1.0, 1.0, 1.0)) -> MeshHulls:
    """Return the mesh in a file, scaled along its axes. Raise if the file is plainly no mesh."""
    if problem := suspect(path):
        raise ArmControlError(problem)
    factors = np.array(scale, float)
    return MeshHulls(path.read_bytes() + factors.tobytes(), partial(_read, path, factors))


def oversized(pieces: Iterable[Piece]) -> Iterator[str]:
    """Yield a message for each link or obstacle whose mesh is too wide to be in metres."""
    corners = dict[tuple[str, int], list[Array]]()
    for piece in pieces:
        if piece.mesh:
            reach = np.abs(piece.pose[:3, :3]) @ piece.half
            centre = piece.pose[:3, 3]
            key = piece.name, id(piece.mesh[0])
            corners.setdefault(key, []).extend([centre - reach, centre + reach])
    for (name, _), points in corners.items():
        if (width := np.ptp(points, axis=0).max()) >= _WIDEST:
            yield (
                f"the mesh of {name!r} is about {width:.0f} m wide, so it is probably in "
                "millimetres; scale it by 0.001"
            )


def _read(path: Path, scale: Array) -> Array:
    vertices, triangles = read_mesh(path)
    return np.asarray(vertices[triangles] * scale)
