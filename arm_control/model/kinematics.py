"""The records that kernels share, and forward kinematics on them.

``bodies`` is the model and never changes. ``frames`` is the workspace: what holds at one state,
in root axes. Both have a record for each joint and a last one for the tip.
"""

import math

import numpy as np

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, kernel, routine
from arm_control.maths.spatial import Spatial, at_point, put_spatial, spatial
from arm_control.maths.vec3 import (
    IDENTITY,
    ZERO,
    Vec,
    add,
    apply,
    cross,
    mat,
    put_mat,
    put_vec,
    scale,
    sub,
    times_transpose,
    transpose,
    vec,
)

BODY = np.dtype(
    [
        ("rotation", float, (3, 3)),  # pose in the previous body at q = 0
        ("offset", float, 3),
        ("prismatic", np.int64),
        ("mass", float),
        ("centre", float, 3),
        ("inertia", float, (3, 3)),  # about the centre
        ("damping", float),
        ("armature", float),  # inertia added to the joint alone; see Robot.bodies_for
        ("lower", float),
        ("upper", float),
        ("effort", float),
        ("speed", float),
        ("unit", float),  # the joint motion that counts as one: a radian, or the arm's size
    ],
    align=True,
)
FRAME = np.dtype(
    [
        ("rotation", float, (3, 3)),
        ("origin", float, 3),
        ("axis", float, 6),  # S: the motion that a unit joint speed gives
        ("axis_rate", float, 6),  # its time derivative
        ("velocity", float, 6),
        ("force", float, 6),  # what the body needs when no joint accelerates
        ("moment", float, 3),  # the body's spatial inertia, less its mass
        ("rotational", float, 6),
    ],
    align=True,
)


@routine
def place(bodies: Records, q: Array, frames: Records) -> None:
    """Fill in every frame's pose and joint axis."""
    R, p = IDENTITY, ZERO
    for i in range(len(bodies)):
        body, frame = bodies[i], frames[i]
        p = add(p, apply(R, vec(body.offset)))
        x, y, z = times_transpose(transpose(mat(body.rotation)), R)  # the body's axes
        if body.prismatic:
            p = add(p, scale(q[i], z))
            put_spatial(frame.axis, (ZERO, z))
        elif i < len(q):
            c, s = math.cos(q[i]), math.sin(q[i])
            x, y = add(scale(c, x), scale(s, y)), sub(scale(c, y), scale(s, x))
            put_spatial(frame.axis, (z, cross(p, z)))
        R = transpose((x, y, z))
        put_mat(frame.rotation, R)
        put_vec(frame.origin, p)


@inline
def jacobian_column(frame: Records, point: Vec) -> tuple[Vec, Vec]:
    """The linear and angular velocity at a point for a unit speed of the frame's joint."""
    axis = spatial(frame.axis)
    return at_point(axis, point), axis[0]


@inline
def tip_velocity(frames: Records, dq: Array) -> Spatial:
    """J dq, as (linear, angular)."""
    tip, linear, angular = vec(frames[len(dq)].origin), ZERO, ZERO
    for i in range(len(dq)):
        column = jacobian_column(frames[i], tip)
        linear, angular = (
            add(linear, scale(dq[i], column[0])),
            add(angular, scale(dq[i], column[1])),
        )
    return linear, angular


@kernel
def locate(
    bodies: Records, q: Array, body: int, offset: Array, frames: Records, pose: Array, J: Array
) -> None:
    """Fill in the pose and Jacobian of the frame at ``offset`` on a body. ``J`` starts as zeros."""
    place(bodies, q, frames)
    R = mat(frames[body].rotation)
    point = add(vec(frames[body].origin), apply(R, (offset[0, 3], offset[1, 3], offset[2, 3])))
    put_mat(pose, times_transpose(R, transpose(mat(offset))))
    pose[0, 3], pose[1, 3], pose[2, 3], pose[3, 3] = point[0], point[1], point[2], 1.0
    for i in range(body + 1):
        (J[0, i], J[1, i], J[2, i]), (J[3, i], J[4, i], J[5, i]) = jacobian_column(frames[i], point)
