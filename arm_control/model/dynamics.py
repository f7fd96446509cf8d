"""This module evaluates the equation of motion, M(q) ddq + bias(q, dq) = u, in root axes.

The bias comes from the recursive Newton-Euler algorithm, and M from the composite rigid body
algorithm. Both are as in Featherstone, "Rigid Body Dynamics Algorithms" (2008).
"""

from typing import NamedTuple

import numpy as np

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import Packed, inline, kernel, routine
from arm_control.maths.linear import factor, solve
from arm_control.maths.signatures import Matrix, Vector
from arm_control.maths.spatial import (
    NO_INERTIA,
    REST,
    Inertia,
    Spatial,
    at_point,
    body_inertia,
    combine,
    cross_motion,
    force_for,
    momentum,
    plus,
    power,
    put_spatial,
    spatial,
    times,
)
from arm_control.maths.vec3 import add, apply, cross, mat, put_vec, vec
from arm_control.model.kinematics import FRAME, Bodies, Frames, place, tip_of

GRAVITY = 9.81
LIFT = ((0.0, 0.0, 0.0), (0.0, 0.0, GRAVITY))
"""Gravity acts as if the base accelerated upwards."""


class Terms(NamedTuple):
    """This holds a model, and the terms of its equation of motion at one state."""

    bodies: Bodies
    frames: Frames
    M: Matrix
    gravity: Vector
    bias: Vector


@inline
def inertia_of(body: Records, frame: Records) -> Inertia:
    """Return a body's spatial inertia, as `evaluate` left it."""
    return body.mass, vec(frame.moment), spatial(frame.rotational)


@inline
def _motion_of(bodies: Records, frames: Records, dq: Array, body: int) -> tuple[Spatial, Spatial]:
    """Return a body's velocity, and its acceleration with `LIFT` when no joint accelerates."""
    v, a = REST, LIFT
    while body >= 0:
        speed = dq[bodies[body].driver]
        v = plus(v, times(speed, spatial(frames[body].axis)))
        a = plus(a, times(speed, spatial(frames[body].axis_rate)))
        body = bodies[body].parent
    return v, a


@inline
def _add_load(terms: Terms, i: int, force: Spatial, outboard: Inertia) -> None:
    """Add to the terms what the joint of body ``i`` bears of a force and an inertia beyond it."""
    bodies, frames, M, gravity, bias = terms
    S = spatial(frames[i].axis)
    unit_force = momentum(outboard, S)
    own = bodies[i].driver
    bias[own] += power(S, force)
    gravity[own] += GRAVITY * unit_force[1][2]
    M[own, own] += power(S, unit_force)
    j = bodies[i].parent
    while j >= 0:
        coupling = power(spatial(frames[j].axis), unit_force)
        M[own, bodies[j].driver] += coupling
        M[bodies[j].driver, own] += coupling
        j = bodies[j].parent


@routine
def evaluate(terms: Terms, q: Array, dq: Array) -> None:
    """Fill in the frames, the mass matrix, gravity, and the bias: Coriolis, gravity and damping."""
    bodies, frames, M, gravity, bias = terms
    place(bodies, q, frames)
    v, a = REST, LIFT
    for i in range(len(bodies) - 1):
        body, frame = bodies[i], frames[i]
        if body.parent != i - 1:  # A new branch begins.
            v, a = _motion_of(bodies, frames, dq, body.parent)
        R = mat(frame.rotation)
        S = spatial(frame.axis)
        centre = add(vec(frame.origin), apply(R, vec(body.centre)))
        inertia = body_inertia(body.mass, centre, R, mat(body.inertia))
        dS = cross_motion(v, S)
        v = plus(v, times(dq[body.driver], S))
        a = plus(a, times(dq[body.driver], dS))
        put_spatial(frame.force, force_for(inertia, v, a))
        put_spatial(frame.axis_rate, dS)
        put_spatial(frame.velocity, v)
        put_vec(frame.moment, inertia[1])
        put_spatial(frame.rotational, inertia[2])

    for i in range(len(q)):
        bias[i], gravity[i] = bodies[i].damping * dq[i], 0.0
        for j in range(len(q)):
            M[i, j] = 0.0
        M[i, i] = bodies[i].armature
    # The terms are linear in the bodies. So each branch is summed alone, down to the base.
    unsummed = len(bodies) - 2
    while unsummed >= 0:
        force, outboard = REST, NO_INERTIA
        i = unsummed
        while i >= 0:
            if i == unsummed:
                force = plus(force, spatial(frames[i].force))
                outboard = combine(outboard, inertia_of(bodies[i], frames[i]))
                unsummed -= 1
            _add_load(terms, i, force, outboard)
            i = bodies[i].parent


@inline
def accelerate(M: Array, bias: Array, u: Array, L: Array, ddq: Array) -> None:
    """Do forward dynamics: set ddq = inverse(M) (u - bias). ``L`` is left as the factor of M."""
    factor(M, L)
    for i in range(len(ddq)):
        ddq[i] = u[i] - bias[i]
    solve(L, ddq)


@inline
def tip_drift(bodies: Records, frames: Records, dq: Array) -> Spatial:
    """Return dJ dq: a chain's tip's (linear, angular) acceleration when no joint accelerates."""
    a = REST
    for i in range(len(bodies) - 1):
        a = plus(a, times(dq[bodies[i].driver], spatial(frames[i].axis_rate)))
    tip = vec(tip_of(frames).origin)
    v = spatial(frames[len(frames) - 2].velocity)
    return add(at_point(a, tip), cross(v[0], at_point(v, tip))), a[0]


@kernel
def _update(terms: Packed, q: Array, dq: Array) -> None:
    evaluate(Terms(*terms), q, dq)


class Dynamics:
    """This reusable workspace holds the terms of M ddq + bias = u at the last state it was given.

    Attributes:
        M: The mass matrix, kg·m² or kg, shape (n, n).
        gravity: The efforts that hold the arm up, N·m or N, shape (n,).
        bias: The efforts of gravity, Coriolis and centrifugal forces and viscous damping together,
            N·m or N, shape (n,).
    """

    def __init__(self, bodies: Records) -> None:
        n = int(bodies["driver"][-1])
        self.bodies = bodies
        self.frames = np.zeros(len(bodies), FRAME)
        self.M = np.zeros((n, n))
        self.gravity = np.zeros(n)
        self.bias = np.zeros(n)
        self.terms: Packed = (bodies, self.frames, self.M, self.gravity, self.bias)
        """This has the same arrays, in the order of `Terms`, for kernels to take."""

    def update(self, q: Array, dq: Array) -> "Dynamics":
        """Evaluate the terms in place, at a state that has been checked. Return this object.

        Args:
            q: The joint positions, rad or m, shape (n,).
            dq: The joint velocities, rad/s or m/s, shape (n,).
        """
        _update(self.terms, q, dq)
        return self

    def acceleration(self, u: Array) -> Array:
        """Return the accelerations, rad/s² or m/s², that the efforts ``u``, N·m or N, give."""
        return np.asarray(np.linalg.solve(self.M, u - self.bias))
