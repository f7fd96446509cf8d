"""Obstacles as triangles, for whatever draws them."""

import numpy as np
from numpy.typing import NDArray

from arm_control.geometry.scenes.scene import FLOOR_SIZE, PLANE_SIZE, Mesh, Obstacle
from arm_control.maths.arrays import Array


def drawn_size(obstacle: Obstacle, reach: float) -> tuple[Array, Array]:
    """The pose and the extents to draw: a floor is cut down to a thin plate of an arm's reach."""
    pose, size = obstacle.pose.copy(), obstacle.size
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
    """A box, sphere or cylinder that fills the unit cube about the origin."""
    from trimesh import creation  # slow to import

    if shape == "sphere":
        mesh = creation.icosphere(2, 0.5)
    else:
        mesh = creation.box() if shape == "box" else creation.cylinder(0.5, 1.0)
    return np.array(mesh.vertices), np.array(mesh.faces)


def outline(obstacle: Obstacle, reach: float) -> tuple[Array, NDArray[np.int64]]:
    """Vertices in the root link, and triangles."""
    pose, extents = drawn_size(obstacle, reach)
    own = (
        (obstacle.vertices, obstacle.triangles)
        if isinstance(obstacle, Mesh)
        else unit_mesh(obstacle.shape)
    )
    return (own[0] * extents) @ pose[:3, :3].T + pose[:3, 3], own[1]
