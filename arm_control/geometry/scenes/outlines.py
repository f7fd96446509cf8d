"""This module turns obstacles into triangles for drawing."""

import numpy as np
from numpy.typing import NDArray

from arm_control.geometry.scenes.obstacles import Mesh, Obstacle
from arm_control.geometry.scenes.scene import FLOOR_SIZE, PLANE_SIZE
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import transform_points


def drawn_size(obstacle: Obstacle, reach: float) -> tuple[Array, Array]:
    """Return the (4, 4) pose and the three extents at which to draw an obstacle.

    A floor or a plane is cut down to a thin plate that spans the arm's ``reach``, in m. The extents
    are in m, but are all 1 for a mesh.
    """
    pose = obstacle.pose.copy()
    size = obstacle.size
    if size in (FLOOR_SIZE, PLANE_SIZE):
        pose[:3, 3] += pose[:3, 2] * (size[2] - 0.01 * reach) / 2
        return pose, np.array([2, 2, 0.01]) * reach
    extents = {
        "box": size,
        "sphere": (*size,) * 3,
        "cylinder": (*size[:1], *size),
        "mesh": (1, 1, 1),
    }
    doubled = {"sphere": [2, 2, 2], "cylinder": [2, 2, 1]}.get(obstacle.shape, [1, 1, 1])
    return pose, np.multiply(extents[obstacle.shape], doubled, dtype=float)


def unit_mesh(shape: str) -> tuple[Array, NDArray[np.int64]]:
    """Return the vertices and triangles of a box, sphere or cylinder that fills the unit cube."""
    from trimesh import creation  # This module is slow to import.

    if shape == "sphere":
        mesh = creation.icosphere(2, 0.5)
    else:
        mesh = creation.box() if shape == "box" else creation.cylinder(0.5, 1.0)
    return np.array(mesh.vertices), np.array(mesh.faces)


def outline(obstacle: Obstacle, reach: float) -> tuple[Array, NDArray[np.int64]]:
    """Return an obstacle's vertices in the root link's frame, in m, and its triangles' indices."""
    pose, extents = drawn_size(obstacle, reach)
    own = (
        (obstacle.vertices, obstacle.triangles)
        if isinstance(obstacle, Mesh)
        else unit_mesh(obstacle.shape)
    )
    return transform_points(pose, own[0] * extents), own[1]
