"""Kernels hold 3-vectors and 3x3 matrices as tuples, which stay in registers.

A matrix is a tuple of its rows, and a prime marks a transpose.
"""

import math
from typing import TypeAlias

from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline

Vec: TypeAlias = tuple[float, float, float]
Mat: TypeAlias = tuple[Vec, Vec, Vec]

ZERO = (0.0, 0.0, 0.0)
IDENTITY = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@inline
def vec(a: Array) -> Vec:
    """Load the first three numbers of an array."""
    return a[0], a[1], a[2]


@inline
def mat(a: Array) -> Mat:
    """Load a 3x3 array."""
    return (a[0, 0], a[0, 1], a[0, 2]), (a[1, 0], a[1, 1], a[1, 2]), (a[2, 0], a[2, 1], a[2, 2])


@inline
def put_vec(out: Array, a: Vec) -> None:
    """Store a vector."""
    out[0], out[1], out[2] = a


@inline
def put_mat(out: Array, a: Mat) -> None:
    """Store a matrix."""
    out[0, 0], out[0, 1], out[0, 2] = a[0]
    out[1, 0], out[1, 1], out[1, 2] = a[1]
    out[2, 0], out[2, 1], out[2, 2] = a[2]


@inline
def add(a: Vec, b: Vec) -> Vec:
    """Return a + b."""
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def sub(a: Vec, b: Vec) -> Vec:
    """Return a - b."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scale(s: float, a: Vec) -> Vec:
    """Return the vector ``a`` times the scalar ``s``."""
    return s * a[0], s * a[1], s * a[2]


@inline
def dot(a: Vec, b: Vec) -> float:
    """Return the dot product a . b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vec, b: Vec) -> Vec:
    """Return the cross product a x b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def norm(a: Vec) -> float:
    """Return the Euclidean length of ``a``."""
    return math.sqrt(dot(a, a))


@inline
def apply(A: Mat, b: Vec) -> Vec:
    """Return the matrix-vector product A b."""
    return dot(A[0], b), dot(A[1], b), dot(A[2], b)


@inline
def transpose(A: Mat) -> Mat:
    """Return A'."""
    x, y, z = A
    return (x[0], y[0], z[0]), (x[1], y[1], z[1]), (x[2], y[2], z[2])


@inline
def times_transpose(A: Mat, B: Mat) -> Mat:
    """Return the matrix product A B'."""
    return apply(B, A[0]), apply(B, A[1]), apply(B, A[2])


@inline
def turn(rotation_vector: Vec, a: Vec) -> Vec:
    """Return ``a`` rotated by a rotation vector, rad, by Rodrigues' formula."""
    angle = norm(rotation_vector)
    if angle < 1e-12:
        return a
    axis = scale(1.0 / angle, rotation_vector)
    side = cross(axis, a)
    return add(a, add(scale(math.sin(angle), side), scale(1 - math.cos(angle), cross(axis, side))))


@inline
def rotation_error(wanted: Mat, actual: Mat) -> Vec:
    """Return the shortest rotation from ``actual`` to ``wanted``: a vector in root axes, rad."""
    x, y, z = times_transpose(wanted, actual)
    sine_axis = scale(0.5, (z[1] - y[2], x[2] - z[0], y[0] - x[1]))
    sine = norm(sine_axis)
    cosine = 0.5 * (x[0] + y[1] + z[2] - 1.0)
    angle = math.atan2(sine, cosine)
    if sine > 1e-6:
        return scale(angle / sine, sine_axis)
    if cosine > 0.0:
        return sine_axis
    # Half a turn: the skew part vanishes, and every row of R + I lies along the axis.
    axis = add(x, IDENTITY[0])
    if y[1] > x[0] and y[1] >= z[2]:
        axis = add(y, IDENTITY[1])
    elif z[2] > x[0]:
        axis = add(z, IDENTITY[2])
    return scale(angle / norm(axis), axis)
