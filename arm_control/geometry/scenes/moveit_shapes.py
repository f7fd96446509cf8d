"""MoveIt's shapes and poses, which both of its scene formats have."""

from typing import Any

import numpy as np

from arm_control.geometry.scenes.scene import PLANE_SIZE, Box, Cylinder, Mesh, Obstacle, Sphere
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import frame_along, from_quaternion, to_quaternion, transform

SIZES = {"box": 3, "sphere": 1, "cylinder": 2, "cone": 2, "plane": 4}
"""How many numbers each shape takes."""


def obstacle_of(name: str, shape: str, size: Any, pose: Array) -> Obstacle:
    """``size`` is a mesh's vertices and triangles, a plane's equation, or else as a `Box` takes."""
    if shape == "plane":
        length = np.linalg.norm(size[:3]) or np.nan
        normal, depth = np.divide(size[:3], length), size[3] / length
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
    return Cylinder(size[0], size[1], *place)  # It stands for a cone too.


def placed(position: Any, quaternion: Any) -> Array:
    """Return a pose as a matrix."""
    length = np.linalg.norm(quaternion)  # An unset one is all zeros, which MoveIt takes as upright.
    return transform(from_quaternion(np.divide(quaternion, length)) if length else None, position)
