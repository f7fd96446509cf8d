"""This module has the records that kernels share, and forward kinematics on them.

``bodies`` is the model and never changes. ``frames`` is the workspace: what holds at one state,
in root axes. Both have a record for each body and a last one for the tip. The first n records also
describe the n driven joints: the same joints, unless some of those mimic others.

The bodies form a tree. Each has the index of its parent, which is lower than its own, or -1 for the
base. In a chain, each body's parent is the one before it.
"""

import math
from typing import Annotated, TypeAlias

import numpy as np

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, kernel, routine
from arm_control.maths.signatures import Layout
from arm_control.maths.spatial import REST, Spatial, at_point, plus, put_spatial, spatial, times
from arm_control.maths.vec3 import (
    IDENTITY,
    ZERO,
    Mat,
    Vec,
    add,
    apply,
    cross,
    mat,
    put_mat,
    put_vec,
    rotation_error,
    scale,
    sub,
    times_transpose,
    transpose,
    turn,
    vec,
)

BODY = np.dtype(
    [
        ("rotation", float, (3, 3)),  # pose in the parent at q = 0
        ("offset", float, 3),
        ("parent", np.int64),
        ("slides", np.int64),
        ("driver", np.int64),  # its joint is at ratio * q[driver] + shift; the tip's driver is n
        ("ratio", float),
        ("shift", float),
        ("mass", float),
        ("centre", float, 3),
        ("inertia", float, (3, 3)),  # about the centre
        # From here on: of the driven joint.
        ("prismatic", np.int64),
        ("damping", float),
        ("armature", float),  # inertia of the joint alone: its rotor, and see Robot.bodies_for
        ("friction", float),  # Coulomb
        ("effort_offset", float),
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
        ("axis", float, 6),  # S: the motion across its joint that a unit speed of the driver gives
        ("axis_rate", float, 6),  # its time derivative
        ("velocity", float, 6),
        ("force", float, 6),  # what the body needs when no joint accelerates
        ("moment", float, 3),  # the body's spatial inertia, less its mass
        ("rotational", float, 6),
        ("column", float, 6),  # a chain's tip's motion at unit speed of the driven joint
    ],
    align=True,
)
Bodies: TypeAlias = Annotated[Records, Layout(BODY, 1, readonly=True)]
Frames: TypeAlias = Annotated[Records, Layout(FRAME, 1)]


def of_joints(bodies: Records, field: str) -> Array:
    """Return a view of one field of `BODY` for the driven joints, shape (n,)."""
    values: Array = bodies[field][: bodies["driver"][-1]]
    return values


@inline
def tip_of(frames: Records) -> Records:
    """Return the tip's frame."""
    return frames[len(frames) - 1]


@inline
def orientation_error(frame: Records, motion: Array, rotation: Array) -> Vec:
    """Return the rotation from a frame to a setpoint's orientation: a vector in root axes, rad.

    That orientation is ``rotation``, turned by the rotation vector ``motion[0, 3:]``.
    """
    offset = vec(motion[0, 3:])
    axes = transpose(mat(rotation))
    wanted = transpose((turn(offset, axes[0]), turn(offset, axes[1]), turn(offset, axes[2])))
    return rotation_error(wanted, mat(frame.rotation))


@inline
def pose_of(frames: Records, body: int) -> tuple[Mat, Vec]:
    """Return a body's rotation and origin in the root frame. The base is body -1."""
    if body < 0:
        return IDENTITY, ZERO
    return mat(frames[body].rotation), vec(frames[body].origin)


@routine
def place(bodies: Records, q: Array, frames: Records) -> None:
    """Do forward kinematics: fill in every frame's pose and joint axis at the positions ``q``."""
    R, p = IDENTITY, ZERO
    for i in range(len(q)):
        put_spatial(frames[i].column, REST)
    for i in range(len(bodies)):
        body, frame = bodies[i], frames[i]
        if body.parent != i - 1:  # A new branch begins.
            R, p = pose_of(frames, body.parent)
        p = add(p, apply(R, vec(body.offset)))
        x, y, z = times_transpose(transpose(mat(body.rotation)), R)  # the body's axes
        if body.driver < len(q):
            position = body.ratio * q[body.driver] + body.shift
            if body.slides:
                p = add(p, scale(position, z))
                axis = ZERO, z
            else:
                c = math.cos(position)
                s = math.sin(position)
                x, y = add(scale(c, x), scale(s, y)), sub(scale(c, y), scale(s, x))
                axis = z, cross(p, z)
            axis = times(body.ratio, axis)
            column = frames[body.driver].column
            put_spatial(frame.axis, axis)
            put_spatial(column, plus(spatial(column), axis))
        R = transpose((x, y, z))
        put_mat(frame.rotation, R)
        put_vec(frame.origin, p)


@inline
def set_columns(bodies: Records, frames: Records, body: int, n: int) -> None:
    """Make the ``n`` joints' columns those of a tip on ``body``, which only its ancestors move.

    `place` does this itself for the tip of a chain.
    """
    for i in range(n):
        put_spatial(frames[i].column, REST)
    while body >= 0:
        column = frames[bodies[body].driver].column
        put_spatial(column, plus(spatial(column), spatial(frames[body].axis)))
        body = bodies[body].parent


@inline
def jacobian_column(frame: Records, point: Vec) -> tuple[Vec, Vec]:
    """Return the linear and angular velocity of a point on the tip, for unit speed of one joint."""
    axis = spatial(frame.column)
    return at_point(axis, point), axis[0]


@inline
def tip_velocity(frames: Records, dq: Array) -> Spatial:
    """Return the tip's velocity J dq in root axes, as (linear in m/s, angular in rad/s)."""
    motion = REST
    for i in range(len(dq)):
        motion = plus(motion, times(dq[i], spatial(frames[i].column)))
    return at_point(motion, vec(tip_of(frames).origin)), motion[0]


@kernel
def locate(
    bodies: Records, q: Array, body: int, offset: Array, frames: Records, pose: Array, J: Array
) -> None:
    """Fill in the pose and the Jacobian of a frame that is fixed to a body.

    Args:
        bodies: The model.
        q: The joint positions, rad or m, shape (n,).
        body: The index of the body.
        offset: The frame's pose on that body, shape (4, 4).
        frames: The workspace, which is left at ``q``.
        pose: It gets the pose in the root frame, shape (4, 4). It must start as zeros.
        J: It gets the Jacobian in root axes, linear rows first, shape (6, n). It must start as
            zeros.
    """
    place(bodies, q, frames)
    R = mat(frames[body].rotation)
    point = add(vec(frames[body].origin), apply(R, (offset[0, 3], offset[1, 3], offset[2, 3])))
    put_mat(pose, times_transpose(R, transpose(mat(offset))))
    pose[0, 3], pose[1, 3], pose[2, 3], pose[3, 3] = point[0], point[1], point[2], 1.0
    while body >= 0:
        axis = spatial(frames[body].axis)
        linear = at_point(axis, point)
        for k in range(3):
            J[k, bodies[body].driver] += linear[k]
            J[3 + k, bodies[body].driver] += axis[0][k]
        body = bodies[body].parent
