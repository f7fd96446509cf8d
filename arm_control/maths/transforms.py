"""These functions build homogeneous transforms, and convert between forms of a rotation.

A transform has shape (4, 4), a rotation matrix (3, 3), and a quaternion is [x, y, z, w]. Lengths
are in m and angles in rad. SciPy's Rotation is too slow for the control loop, and loses precision
next to gimbal lock.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from arm_control.maths.arrays import Array


def transform(rotation: ArrayLike | None = None, translation: ArrayLike = (0, 0, 0)) -> Array:
    """Return the homogeneous transform [R d; 0 1], shape (4, 4). Chain transforms with ``@``.

    Args:
        rotation: The matrix R, shape (3, 3), whose columns are the child frame's axes in the parent
            frame. By default it is the identity.
        translation: The child frame's origin d in the parent frame, m, shape (3,).
    """
    result = np.eye(4)
    if rotation is not None:
        result[:3, :3] = rotation
    result[:3, 3] = translation
    return result


def invert(T: Array) -> Array:
    """Return the inverse [R' -R'd; 0 1] of a transform ``T`` = [R d; 0 1], shape (4, 4)."""
    return transform(T[:3, :3].T, -T[:3, :3].T @ T[:3, 3])


def transform_point(T: Array, point: ArrayLike) -> Array:
    """Return a point's coordinates in the parent frame, m, shape (3,).

    Args:
        T: The pose of the child frame in the parent frame, shape (4, 4).
        point: The point in the child frame, m, shape (3,).
    """
    return np.asarray(T[:3, :3] @ np.asarray(point, dtype=float) + T[:3, 3])


def transform_points(T: Array, points: Array) -> Array:
    """Return `transform_point` for each of many points, of shape (..., 3)."""
    return np.asarray(points @ T[:3, :3].T + T[:3, 3])


def from_rpy(rpy: ArrayLike) -> Array:
    """Return the rotation matrix Rz(yaw) Ry(pitch) Rx(roll), shape (3, 3).

    Args:
        rpy: Roll, pitch and yaw about the fixed x, y and z axes, as in a URDF, rad.
    """
    roll, pitch, yaw = map(from_rotation_vector, np.diag(rpy))
    return yaw @ pitch @ roll


def to_rpy(R: Array) -> tuple[float, float, float]:
    """Return the roll, pitch and yaw, rad, that `from_rpy` turns into the matrix ``R``."""
    yaw = math.atan2(R[1, 0], R[0, 0])
    c, s = math.cos(yaw), math.sin(yaw)
    roll = math.atan2(s * R[0, 2] - c * R[1, 2], c * R[1, 1] - s * R[0, 1])
    return roll, math.atan2(-R[2, 0], c * R[0, 0] + s * R[1, 0]), yaw


def from_quaternion(quaternion: ArrayLike) -> Array:
    """Return the rotation matrix, shape (3, 3), of a unit quaternion [x, y, z, w]."""
    x, y, z, w = np.asarray(quaternion, dtype=float).tolist()
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
    )


def to_quaternion(R: Array) -> Array:
    """Return the unit quaternion [x, y, z, w], with w >= 0, of a rotation matrix ``R``."""
    # The largest row of 4 q q' gives q.
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = R.tolist()
    rows = (
        (1 + xx - yy - zz, xy + yx, xz + zx, zy - yz),
        (xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx),
        (xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy),
        (zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz),
    )
    row = rows[max(range(4), key=lambda i: rows[i][i])]
    return np.array(row) / math.copysign(math.hypot(*row), row[3])


def from_rotation_vector(vector: Array) -> Array:
    """Return the matrix, shape (3, 3), of a rotation about ``vector`` by its length in rad."""
    angle = math.hypot(*vector)
    if not 0 < angle < math.inf:
        return np.eye(3)
    return from_quaternion([*vector * (math.sin(angle / 2) / angle), math.cos(angle / 2)])


def to_rotation_vector(R: Array) -> Array:
    """Return the axis of a rotation matrix ``R`` times its angle in [0, pi] rad, shape (3,)."""
    quaternion = to_quaternion(R)
    sine = math.hypot(*quaternion[:3])
    return quaternion[:3] * (2 * math.atan2(sine, quaternion[3]) / sine if sine else 2.0)


def frame_along(axis: Array) -> Array:
    """Return a rotation matrix, shape (3, 3), that takes z to the unit vector ``axis``."""
    x = np.cross(np.eye(3)[(np.argmax(np.abs(axis)) + 2) % 3], axis)
    x /= np.linalg.norm(x)
    return np.column_stack([x, np.cross(axis, x), axis])
