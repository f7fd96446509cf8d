"""These functions fill in the regressor Y(q, dq, ddq), for which the effort is u = Y theta.

Effort is linear in the inertial parameters theta: see Atkeson, An and Hollerbach (1986).
"""

import numpy as np

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import Packed, inline, kernel, routine
from arm_control.maths.spatial import (
    Inertia,
    Spatial,
    body_inertia,
    combine,
    force_for,
    moment_inertia,
    plus,
    power,
    spatial,
    times,
)
from arm_control.maths.vec3 import Mat, Vec, apply, mat, vec
from arm_control.model.dynamics import LIFT, Terms, evaluate

PER_BODY = 10
"""A body's parameters are its mass, its mass times its centre, and its inertia's xx, yy, zz, yz, xz
and xy about the origin. All are in the body's frame."""


@routine
def inertia_in_root(frame: Records, mass: float, moment: Vec, tensor: Mat) -> Inertia:
    """Return the spatial inertia of parameters that are given in a frame and about its origin."""
    R = mat(frame.rotation)
    origin = vec(frame.origin)
    return combine(body_inertia(mass, origin, R, tensor), moment_inertia(apply(R, moment), origin))


@inline
def child_acceleration(a: Spatial, frame: Records, dq: float, ddq: float) -> Spatial:
    """Return a body's spatial acceleration, given ``a`` of its parent and its joint's motion."""
    return plus(a, plus(times(dq, spatial(frame.axis_rate)), times(ddq, spatial(frame.axis))))


@routine
def add_column(terms: Terms, body: int, inertia: Inertia, a: Spatial, Y: Array, k: int) -> None:
    """Add to column ``k`` the efforts that an inertia needs when a body carries it."""
    force = force_for(inertia, spatial(terms.frames[body].velocity), a)
    for j in range(body + 1):
        Y[terms.bodies[j].driver, k] += power(spatial(terms.frames[j].axis), force)


@kernel(allocates=True)
def inertial_regressor(packed: Packed, q: Array, dq: Array, ddq: Array, Y: Array) -> None:
    """Fill in the regressor at each of T samples, with `PER_BODY` columns for each body.

    Args:
        packed: The model's `Terms`, which serve as workspace.
        q: The joint positions, rad or m, shape (T, n).
        dq: The joint velocities, rad/s or m/s, shape (T, n).
        ddq: The joint accelerations, rad/s² or m/s², shape (T, n).
        Y: It gets the result in its first columns, shape (T, n, columns). It must start as zeros.
    """
    terms = Terms(*packed)
    basis = np.eye(PER_BODY)
    for t in range(len(q)):
        evaluate(terms, q[t], dq[t])
        a = LIFT
        for i in range(len(terms.bodies) - 1):
            frame = terms.frames[i]
            joint = terms.bodies[i].driver
            a = child_acceleration(a, frame, dq[t, joint], ddq[t, joint])
            for k in range(PER_BODY):
                e = basis[k]
                tensor = (e[4], e[9], e[8]), (e[9], e[5], e[7]), (e[8], e[7], e[6])
                inertia = inertia_in_root(frame, e[0], (e[1], e[2], e[3]), tensor)
                add_column(terms, i, inertia, a, Y[t], PER_BODY * i + k)
