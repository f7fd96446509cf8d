"""Every mesh of two packages: do we read all that Coal reads of it?"""

import re
from collections import Counter
from pathlib import Path

import coal
import numpy as np
import pybullet_data

from arm_control import ArmControlError
from arm_control.geometry.solids.mesh_files import KINDS, read_mesh
from arm_control.geometry.solids.meshes import mesh_in_file
from benchmarks.arms import EXAMPLES
from benchmarks.tables import print_table

PACKAGES = {"example-robot-data": EXAMPLES, "pybullet_data": Path(pybullet_data.getDataPath())}
_ROUNDING = 1e-5  # of a mesh's size; Coal reads single precision


def meshes_in(folder: Path) -> list[Path]:
    """The mesh files below a folder."""
    return sorted(path for path in folder.rglob("*") if path.suffix.lower() in KINDS)


def coal_bounds(path: Path) -> np.ndarray | None:
    """The lowest and highest corner, or None if Coal cannot read the file."""
    try:
        mesh = coal.MeshLoader().load(str(path))
    except (ValueError, RuntimeError):
        return None
    points = mesh.vertices()
    if path.suffix.lower() == ".dae":  # Coal leaves out the unit, which RViz applies.
        unit = re.search(rb"""<unit[^>]*meter=["']([^"']+)""", path.read_bytes())
        points = points * (float(unit[1]) if unit else 1.0)
    bounds = np.array([points.min(axis=0), points.max(axis=0)])
    return bounds if np.isfinite(bounds).all() else None


def verdict(path: Path, hulls: bool = False) -> str:
    """``held``, or else what is wrong: by our triangles, or by the ``hulls`` that cover them."""
    if (bounds := coal_bounds(path)) is None:
        return "unread by Coal"
    try:
        parts = mesh_in_file(path).moving_hulls(np.inf).parts if hulls else [read_mesh(path)]
        corners = np.vstack([points[triangles.ravel()] for points, triangles in parts])
    except ArmControlError as error:
        return f"refused: {error}"
    out = max((corners.min(axis=0) - bounds[0]).max(), (bounds[1] - corners.max(axis=0)).max())
    size = np.abs(bounds).max()
    return "held" if out <= _ROUNDING * size else f"Coal's bounds stand out by {out / size:.2%}"


def main() -> None:
    """Print the counts, and each mesh that is not held."""
    rows = []
    for name, folder in PACKAGES.items():
        verdicts = {path.relative_to(folder): verdict(path) for path in meshes_in(folder)}
        for path, found in verdicts.items():
            if found not in ("held", "unread by Coal"):
                print(f"{path}: {found}", flush=True)
        counts = Counter(verdicts.values())
        rows.append([name, len(verdicts), len(verdicts) - counts["unread by Coal"], counts["held"]])
    print_table("Meshes", ["Package", "Meshes", "Coal reads", "We hold its bounds"], rows)
