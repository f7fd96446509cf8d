"""Effort is linear in the inertial parameters. These fill in the columns of that relation."""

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
"""Mass; mass times centre; and xx, yy, zz, yz, xz, xy about the origin. All in the body's frame."""


@routine
def placed(frame: Records, mass: float, moment: Vec, tensor: Mat) -> Inertia:
    """The spatial inertia of parameters that are given about a frame's origin, in its axes."""
    R, origin = mat(frame.rotation), vec(frame.origin)
    return combine(body_inertia(mass, origin, R, tensor), moment_inertia(apply(R, moment), origin))


@inline
def across(a: Spatial, frame: Records, dq: float, ddq: float) -> Spatial:
    """A body's acceleration, from that of the one before."""
    return plus(a, plus(times(dq, spatial(frame.axis_rate)), times(ddq, spatial(frame.axis))))


@routine
def add_column(terms: Terms, body: int, inertia: Inertia, a: Spatial, Y: Array, k: int) -> None:
    """Add to column ``k`` the efforts that an inertia needs when a body carries it."""
    force = force_for(inertia, spatial(terms.frames[body].velocity), a)
    for j in range(body + 1):
        Y[terms.bodies[j].driver, k] += power(spatial(terms.frames[j].axis), force)


@kernel(allocates=True)
def inertial_regressor(packed: Packed, q: Array, dq: Array, ddq: Array, Y: Array) -> None:
    """Fill the first `PER_BODY` columns for each body, at each sample. ``Y`` starts as zeros."""
    terms, basis = Terms(*packed), np.eye(PER_BODY)
    for t in range(len(q)):
        evaluate(terms, q[t], dq[t])
        a = LIFT
        for i in range(len(terms.bodies) - 1):
            frame, joint = terms.frames[i], terms.bodies[i].driver
            a = across(a, frame, dq[t, joint], ddq[t, joint])
            for k in range(PER_BODY):
                e = basis[k]
                tensor = (e[4], e[9], e[8]), (e[9], e[5], e[7]), (e[8], e[7], e[6])
                inertia = placed(frame, e[0], (e[1], e[2], e[3]), tensor)
                add_column(terms, i, inertia, a, Y[t], PER_BODY * i + k)
