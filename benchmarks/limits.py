"""Each stated limit on a file, tried just inside and just outside, in a process of its own."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.tables import print_table

MEMORY_CAP = 2**30  # bytes, for a refusal
_MIB = 2**20
_MASS = '<inertial><mass value="1"/><inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/>'
_READERS = {
    ".urdf": "from arm_control import load_robot as read",
    ".yaml": "from arm_control import load_scene as read",
    ".stl": "from arm_control.geometry.solids.meshes import mesh_in_file\n"
    "read = lambda path: mesh_in_file(path).moving_hulls(1e9)",
    ".csv": "from arm_control import load_robot\n"
    "from arm_control.report.logs.table import read_table\n"
    "read = lambda path: read_table(path, load_robot())",
}
_PROGRAM = """
import sys, pathlib, arm_control
{}
try:
    read(pathlib.Path(sys.argv[1]))
except arm_control.ArmControlError as error:
    print(error)
"""


def _urdf(joints: int = 1, extra: str = "") -> str:
    parts = (
        f'<link name="l{k}">{_MASS}</inertial></link><joint name="j{k}" type="continuous">'
        f'<parent link="l{k - 1}"/><child link="l{k}"/><origin xyz="0 0.1 0"/></joint>'
        for k in range(1, joints + 1)
    )
    return f'<robot name="r"><link name="l0"/>{"".join(parts)}{extra}</robot>'


def _links(count: int) -> str:
    fixed = (
        f'<link name="f{k}"/><joint name="f{k}" type="fixed">'
        f'<parent link="l0"/><child link="f{k}"/></joint>'
        for k in range(count - 2)
    )
    return _urdf(extra="".join(fixed)).replace('"l1"', '"tool0"')


def _elements(count: int) -> str:
    used = _urdf().count("<") - _urdf().count("</")
    return _urdf(extra=f"<gazebo>{'<a/>' * (count - used - 1)}</gazebo>")


def _nested(depth: int) -> str:
    return _urdf(extra=f"<gazebo>{'<a>' * (depth - 2)}{'</a>' * (depth - 2)}</gazebo>")


def _scene(count: int = 1, x: float = 1) -> str:
    ball = "primitives: [{type: sphere, dimensions: [0.1]}]"
    items = (f"- {{id: b{k}, pose: {{position: [{x}, 0, 0]}}, {ball}}}\n" for k in range(count))
    return "collision_objects:\n" + "".join(items)


def _values(count: int) -> str:
    """A scene, and a list that brings it to so many events of the YAML parser."""
    import yaml

    used = len(list(yaml.parse(f"{_scene()}notes: []")))
    return f"{_scene()}notes: [{'0,' * (count - used)}]"


def _stl(triangles: int, size: int = 0) -> bytes:
    """Small triangles that fill a cube, and zeros up to a size."""
    rng, rows = np.random.default_rng(0), np.zeros(triangles, "3f4, (3,3)f4, u2")
    rows["f1"] = rng.random((triangles, 1, 3)) + 0.01 * rng.random((triangles, 3, 3))
    return (bytes(80) + triangles.to_bytes(4, "little") + rows.tobytes()).ljust(size, b"\0")


def _csv(size: int) -> str:
    row = "{:012.3f}," + ",".join(["0.123456789012345"] * 6) + "\n"
    rows = (row.format(k / 1000) for k in range(size // len(row.format(0)) - 1))
    return ("time,q1,q2,dq1,dq2,tau1,tau2\n" + "".join(rows)).ljust(size, "\n")


class Limit(NamedTuple):
    """``content`` makes a file of some measure, and ``words`` are in the refusal."""

    suffix: str
    most: int
    content: Callable[[int], str | bytes]
    words: str


LIMITS = {
    "URDF, bytes": Limit(".urdf", 16 * _MIB, lambda n: _urdf().ljust(n), "16 MiB"),
    "URDF, elements": Limit(".urdf", 200_000, _elements, "200,000"),
    "URDF, nesting": Limit(".urdf", 100, _nested, "100"),
    "URDF, links": Limit(".urdf", 2000, _links, "000"),
    "URDF, joints": Limit(".urdf", 64, _urdf, "64"),
    "Scene, bytes": Limit(".yaml", 16 * _MIB, lambda n: (_scene() + "#").ljust(n, "-"), "16 MiB"),
    "Scene, obstacles": Limit(".yaml", 5000, _scene, "5,000"),
    "Scene, metres away": Limit(".yaml", 10_000, lambda x: _scene(x=x), "10000 m"),
    "Scene, values": Limit(".yaml", 4_000_000, _values, "4,000,000"),
    "Mesh, bytes": Limit(".stl", 256 * _MIB, lambda n: _stl(1000, n), "256 MiB"),
    "Mesh, triangles": Limit(".stl", 3_000_000, _stl, "3,000,000"),
    "CSV, bytes": Limit(".csv", 1024 * _MIB, _csv, "1024 MiB"),
}


def attempt(limit: Limit, outside: bool, folder: Path) -> tuple[str, float]:
    """Return the refusal, if there is one, and the time taken. A crash raises."""
    path, content = folder / f"file{limit.suffix}", limit.content(limit.most + outside)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    cap, start = MEMORY_CAP if outside else resource.RLIM_INFINITY, time.perf_counter()
    result = subprocess.run(
        [sys.executable, "-c", _PROGRAM.format(_READERS[limit.suffix]), path],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (cap, cap)),
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        stdout=subprocess.PIPE, text=True, timeout=600, check=True,
    )  # fmt: skip
    path.unlink()
    return result.stdout.strip(), time.perf_counter() - start


def main(only: str = "") -> None:
    """Print the time to read, and the time to refuse."""

    def row(name: str, folder: Path) -> list[str]:
        limit = LIMITS[name]
        (inside, read), (outside, refused) = (attempt(limit, k, folder) for k in (False, True))
        return [
            f"{name}: {limit.most:,}",
            inside or f"read in {read:.1f} s",
            f"refused in {refused:.1f} s" if limit.words in outside else outside or "read",
        ]

    with tempfile.TemporaryDirectory() as folder:
        rows = (row(name, Path(folder)) for name in LIMITS if only in name)
        print_table("Limits", ["Limit", "At it", "One more, in 1 GiB of memory"], rows)
