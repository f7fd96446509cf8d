"""This module reads all the triangles of a mesh file, or raises an error.

trimesh reads STL, PLY and GLB. Each reader says why it does more than call that.
"""

import io
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from arm_control.errors import ArmControlError
from arm_control.geometry.solids.polygons import triangulated
from arm_control.maths.arrays import Array

MAX_BYTES = 2**28
MAX_TRIANGLES = 3_000_000
KINDS = (".stl", ".obj", ".dae", ".ply", ".glb")
_COLLADA_APPEARANCE = {"bind_material", "extra", "instance_light", "instance_camera"} | {
    f"library_{kind}"
    for kind in ("materials", "effects", "images", "lights", "cameras", "animations")
}
"""These parts of a COLLADA file do not affect its shape."""
_COLLADA_NUMBERS = {"float_array", "matrix", "translate", "rotate", "scale", "bind_shape_matrix"}

Triangles = tuple[Array, NDArray[np.int64]]
"""A mesh is its vertices, and rows of three indices into them."""


class MeshTooLargeError(ArmControlError):
    """This error says that a mesh is past the limit on its bytes or its triangles."""


def require_few_enough(triangles: int) -> None:
    """Refuse more triangles than the limit."""
    if triangles > MAX_TRIANGLES:
        raise MeshTooLargeError(f"it has more triangles than the limit of {MAX_TRIANGLES:,}")


def suspect(path: Path) -> str:
    """Return why a file is no mesh, as far as its first bytes show, or else an empty string.

    Raises:
        MeshTooLargeError: The file is past `MAX_BYTES`, or declares more than `MAX_TRIANGLES`.
    """
    suffix = path.suffix.lower()
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            head = file.read(2**16)
    except OSError as error:
        return str(error.strerror)
    if head.removeprefix(b"\xef\xbb\xbf").startswith(b"version https://git-lfs"):
        return "it is a Git LFS pointer, and not the mesh; run git lfs pull in its repository"
    if suffix not in KINDS:
        return f"its kind is not one of {', '.join(KINDS)}"
    if size > MAX_BYTES:
        raise MeshTooLargeError(f"it is larger than the limit of {MAX_BYTES // 2**20} MiB")
    binary = _binary_triangles(head, size) if suffix == ".stl" else 0
    declared = re.search(rb"element face\s+(\d{1,18})", head) if suffix == ".ply" else None
    require_few_enough(int(declared[1]) if declared else binary)
    marks = {".stl": b"vertex", ".obj": b"v", ".dae": b"collada", ".ply": b"ply", ".glb": b"gltf"}
    found = binary or marks[suffix] in head.lower().replace(b"\0", b"")
    return "" if found else "it holds no triangles, or is cut short"


def read_mesh(path: Path) -> Triangles:
    """Read an STL, OBJ, COLLADA, PLY or GLB file.

    Returns:
        The vertices, in m and in the axes that RViz shows them in, and rows of three indices into
        them.

    Raises:
        ArmControlError: The file cannot be read whole, or is past a limit.
    """
    if problem := suspect(path):
        raise ArmControlError(problem)
    readers = {".stl": _stl, ".obj": _obj, ".dae": _collada, ".ply": _ply, ".glb": _glb}
    try:
        data = path.read_bytes()
        parts = []
        count = 0
        total = 0
        for vertices, triangles in readers[path.suffix.lower()](data):
            total += len(triangles)
            require_few_enough(total)
            if not 0 <= triangles.min() <= triangles.max() < len(vertices):
                raise ArmControlError("a face has a vertex that the file lacks")
            parts.append((vertices, triangles + count))
            count += len(vertices)
        vertices, triangles = map(np.concatenate, zip(*parts, strict=True))
    except ArmControlError:
        raise
    except Exception:  # Each reader fails in its own way.
        raise ArmControlError("it cannot be read as a mesh, or not all of it") from None
    return vertices.astype(float), triangles.astype(np.int64)


def _binary_triangles(head: bytes, size: int) -> int:
    """Return the count in a binary STL's header, or zero if the file is too short to hold it."""
    count = int.from_bytes(head[80:84], "little")
    return count if size >= 84 + 50 * count else 0


def _as_ascii(data: bytes) -> bytes:
    """Return a text file as ASCII.

    Names and comments may be in any encoding, but numbers are not.
    """
    wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = data.decode("utf-16" if wide else "utf-8-sig", "replace").rstrip("\0\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n").encode("ascii", "replace")


def _by_trimesh(data: bytes, kind: str, least: int = 0) -> list[Triangles]:
    """Read a file that is known to hold at least ``least`` triangles."""
    import trimesh  # This module is slow to import.

    require_few_enough(least)
    logging.getLogger("trimesh").setLevel(logging.CRITICAL)
    options: Any = {"skip_materials": True, "process": False}
    scene: Any = trimesh.load(io.BytesIO(data), kind, force="scene", **options)
    placed = [
        (pose, scene.geometry[n]) for pose, n in map(scene.graph.get, scene.graph.nodes_geometry)
    ]
    meshes = [(pose, mesh) for pose, mesh in placed if len(getattr(mesh, "faces", ()))]
    count = sum(len(mesh.faces) for _, mesh in meshes)
    require_few_enough(count)
    if count < least:
        raise ArmControlError(f"only {count:,} of its {least:,} faces can be read")
    return [(trimesh.transform_points(mesh.vertices, pose), mesh.faces) for pose, mesh in meshes]


def _stl(data: bytes) -> list[Triangles]:
    """Read an STL file. trimesh reads nothing of a binary one whose length belies its header."""
    if count := _binary_triangles(data, len(data)):
        # Some exporters pad the file, or write too low a count.
        more, odd = divmod(len(data) - 84, 50)
        count = more if not odd and data[84 + 50 * count :].strip(b"\0") else count
        return _by_trimesh(
            data[:80] + count.to_bytes(4, "little") + data[84 : 84 + 50 * count], "stl"
        )
    text = _as_ascii(data).lower().replace(b",", b".")
    _, end, last = text.rpartition(b"endsolid")
    after = last.partition(b"\n")[2].strip()
    another_begins = after and b"solid".startswith(after[:5])
    if not end or b"vertex" in last or another_begins:
        raise ArmControlError("it is cut short")
    return _by_trimesh(text, "stl", text.count(b"endfacet"))


def _obj(data: bytes) -> list[Triangles]:
    """Read an OBJ file.

    trimesh counts negative indices from the end of the file, and so misplaces whole parts.
    """
    text = b"\n" + re.sub(rb"\\\n", b" ", _as_ascii(data))
    require_few_enough(text.count(b"\nf "))
    vertices = list[list[bytes]]()
    faces = []
    for kind, rest in re.findall(rb"\n[ \t]*([vf])[ \t]([^\n#]*)", text):
        if kind == b"v":
            vertices.append(rest.replace(b",", b".").split()[:3])
            continue
        indices = [int(word.partition(b"/")[0]) for word in rest.split()]
        faces.append([k - 1 if k > 0 else k + len(vertices) for k in indices])
    points = np.array(vertices, float).reshape(len(vertices), 3)
    return [(points, triangulated(points, faces))]


def _ply(data: bytes) -> list[Triangles]:
    """Read a PLY file, which must have as many faces as it declares."""
    declared = re.search(rb"element face\s+(\d+)", data[: 2**16])
    return _by_trimesh(data, "ply", int(declared[1]) if declared else 0)


def _glb(data: bytes) -> list[Triangles]:
    """Read a GLB file. glTF's y axis is up, and it is turned to z as in RViz."""
    if b"KHR_draco_mesh_compression" in data or b"EXT_meshopt_compression" in data:
        raise ArmControlError("it is compressed; export it without compression")
    return [(points[:, [0, 2, 1]] * [1, -1, 1], rows) for points, rows in _by_trimesh(data, "glb")]


def _collada(data: bytes) -> Iterator[Triangles]:
    """Read a COLLADA file. As in RViz, its unit counts and its up axis does not.

    trimesh silently drops each part whose material is missing.
    """
    import collada

    text = re.sub(rb"^\s*<\?xml[^>]*>", b"", _as_ascii(data))
    root = ElementTree.fromstring(text[: text.rindex(b">") + 1])
    unit = 1.0
    for parent in root.iter():
        for element in list(parent):
            tag = element.tag.rpartition("}")[2]
            if tag in _COLLADA_NUMBERS and element.text:
                element.text = element.text.replace(",", ".")
            elif tag == "asset" and parent is root:
                given = element.find("{*}unit")
                if given is not None:
                    unit = float(given.get("meter", "1").replace(",", "."))
            if tag in _COLLADA_APPEARANCE or tag == "asset":
                parent.remove(element)
    if not 0 < unit < np.inf:
        raise ArmControlError(f"its unit is {unit:g} m")
    with np.errstate(all="ignore"):  # Normals of no length do not matter.
        scene = collada.Collada(io.BytesIO(ElementTree.tostring(root)))
        scene = scene.scene or scene.scenes[0]
        skins = [skin.geometry for skin in scene.objects("controller")]
        for geometry in (*scene.objects("geometry"), *skins):
            for part in geometry.primitives():
                if not len(part):
                    continue
                points = unit * part.vertex.astype(float)
                rows = part.vertex_index
                if hasattr(part, "polyindex"):
                    rows = triangulated(points, (rows[start:end] for start, end in part.polyindex))
                if len(rows) and rows.shape[1] == 3:  # Lines have no volume.
                    yield points, rows
