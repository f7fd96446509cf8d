"""These helpers linearise an arm's step at a knot, and carry the value function back through it.

A step is semi-implicit Euler: dq' = dq + dt ddq, then q' = q + dt dq'. So the state passes through
dq' alone, and only that n-row block of fx and fu is ever formed.
"""

from typing import NamedTuple

import numpy as np

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline
from arm_control.maths.padded import (
    add_lower_product,
    add_transposed,
    padded,
    product,
    solve_columns,
)
from arm_control.maths.simd import LANES, in_lanes, vectors
from arm_control.maths.vec3 import vec
from arm_control.model.derivatives import differentiate
from arm_control.model.kinematics import FRAME
from arm_control.planning.ilqr.riccati import Expansion


class KnotLanes(NamedTuple):
    """This holds four knots side by side, in the last axis, to be differentiated at once."""

    frames: Records
    rates: Array  # rows: dq and ddq
    work: Array
    D: Array


class Step(NamedTuple):
    """This holds one knot's linearisation, and the value seen through dq'. Matrices are padded."""

    D: Array  # minus the derivatives of inverse dynamics
    identity: Array
    fx: Array  # d(dq')/dx
    fu: Array  # d(dq')/du, symmetric
    W: Array  # d²V/d(dq')²
    Y: Array  # d²V/d(dq')dq
    Z: Array  # W fx + Y + [0 mixed]
    Wfu: Array
    w: Array  # dV/d(dq')
    mixed: Array  # d²V/d(dq')d(dq), which is diagonal and comes from a cost on acceleration


def new_knot_lanes(n: int, bodies: int) -> KnotLanes:
    """Return the workspace for ``n`` driven joints and so many ``bodies``."""
    shapes = (2, n * LANES), (bodies, 6 * LANES), (n, 2 * n * LANES)
    return KnotLanes(np.empty(bodies, in_lanes(FRAME)), *map(np.empty, shapes))


def new_step(n: int) -> Step:
    """Return the workspace for ``n`` driven joints."""
    D, fx, Z = padded(3 * n, 2 * n).reshape(3, n, -1)
    identity, fu, W, Y, Wfu = padded(5 * n, n).reshape(5, n, -1)
    np.fill_diagonal(identity, 1.0)
    return Step(D, identity, fx, fu, W, Y, Z, Wfu, np.zeros(n), np.zeros(n))


@inline
def put_knot(lanes: KnotLanes, lane: int, frames: Records, dq: Array, ddq: Array) -> None:
    """Copy into one lane what `differentiate` reads."""
    for i in range(len(ddq)):
        lanes.rates[0, LANES * i + lane], lanes.rates[1, LANES * i + lane] = dq[i], ddq[i]
    for i in range(len(lanes.frames)):
        frame, out = frames[i], lanes.frames[i]
        for k in range(6):
            out.axis[k, lane], out.axis_rate[k, lane] = frame.axis[k], frame.axis_rate[k]
            out.velocity[k, lane], out.force[k, lane] = frame.velocity[k], frame.force[k]
            out.rotational[k, lane] = frame.rotational[k]
        out.moment[0, lane], out.moment[1, lane], out.moment[2, lane] = vec(frame.moment)


@inline
def differentiate_lanes(bodies: Records, lanes: KnotLanes) -> None:
    """Fill in ``lanes.D``, the derivatives of inverse dynamics at all four knots."""
    rates = vectors(lanes.rates)
    differentiate(
        bodies, vectors(lanes.frames), rates[0], rates[1], vectors(lanes.work), vectors(lanes.D)
    )


@inline
def linearise(s: Step, D: Array, lane: int, L: Array, dt: float) -> None:
    """Set fu = dt inverse(M) and fx = [0 I] - fu D, for one lane of ``D``. ``L`` is M's factor."""
    n = len(s.w)
    for i in range(n):
        for j in range(2 * n):
            s.D[i, j] = -D[i, LANES * j + lane]
    solve_columns(s.fu, L, s.identity, dt)
    product(s.fx, s.fu, s.D)
    for i in range(n):
        s.fx[i, n + i] += 1.0


@inline
def pull_back(s: Step, dt: float, Q: Expansion) -> None:
    """Replace the next knot's value by its expansion in this knot's x and u."""
    n, Vx, Vxx = len(s.w), Q.Vx, Q.Vxx
    for i in range(n):
        s.w[i] = dt * Vx[i] + Vx[n + i]
        Vx[n + i] = 0.0
        for j in range(i + 1):  # Only the lower triangle of Vxx is read.
            position = dt * Vxx[i, j]
            s.Y[i, j] = y = position + Vxx[n + i, j]
            s.Y[j, i] = position + Vxx[n + j, i]
            s.W[i, j] = s.W[j, i] = dt * (y + Vxx[n + j, i]) + Vxx[n + i, n + j]
    for i in range(n):
        for j in range(Vxx.shape[1] // LANES):
            vectors(Vxx)[n + i, j] = 0.0
    product(s.Z, s.W, s.fx)
    for i in range(n):
        s.Z[i, n + i] += s.mixed[i]
    product(s.Wfu, s.W, s.fu)
    for i in range(n):
        Q.Qu[i] = 0.0
        for j in range(s.Y.shape[1] // LANES):
            vectors(s.Z)[i, j] += vectors(s.Y)[i, j]
    add_transposed(Q.Qu, s.fu, s.w, Q.row)
    add_transposed(Vx, s.fx, s.w, Q.row)
    add_lower_product(Vxx, s.fx, s.Z)
    add_lower_product(Vxx[:n], s.Y, s.fx)
    product(Q.Qux, s.fu, s.Z)
    product(Q.Quu, s.fu, s.Wfu)
