"""This module converts the shapes and poses that both of MoveIt's scene formats have."""

from typing import Any

import numpy as np

from arm_control.geometry.scenes.obstacles import Box, Cylinder, Mesh, Obstacle, Sphere
from arm_control.geometry.scenes.scene import PLANE_SIZE
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import frame_along, from_quaternion, to_quaternion, transform

SIZES = {"box": 3, "sphere": 1, "cylinder": 2, "cone": 2, "plane": 4}
"""Each shape takes this many numbers."""


def obstacle_of(name: str, shape: str, size: Any, pose: Array) -> Obstacle:
    """Return one of MoveIt's shapes as an obstacle.

    Args:
        name: The obstacle's name.
        shape: ``"mesh"``, or a key of `SIZES`.
        size: A mesh's vertices and triangles, the coefficients of a plane's ax + by + cz + d = 0,
            or the sizes in m that a `Box`, `Sphere` or `Cylinder` takes.
        pose: The shape's (4, 4) pose.
    """
    if shape == "plane":
        length = np.linalg.norm(size[:3]) or np.nan
        normal = np.divide(size[:3], length)
        depth = size[3] / length
        pose = pose @ transform(frame_along(normal), -depth * normal)
        shape = "box"
        size = PLANE_SIZE
    place = pose[:3, 3], to_quaternion(pose[:3, :3]), name
    if shape == "mesh":
        return Mesh(size[0], size[1], *place)
    if shape == "sphere":
        return Sphere(size[0], place[0], name)
    if shape == "box":
        return Box(size, *place)
    # A cone becomes the cylinder that encloses it.
    return Cylinder(size[0], size[1], *place)


def placed(position: Any, quaternion: Any) -> Array:
    """Return the (4, 4) pose for a position and a quaternion [x, y, z, w] of any length."""
    # An unset quaternion is all zeros, which MoveIt takes as upright.
    length = np.linalg.norm(quaternion)
    return transform(from_quaternion(np.divide(quaternion, length)) if length else None, position)
