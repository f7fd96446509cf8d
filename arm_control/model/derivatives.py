"""This module differentiates inverse dynamics analytically, in two passes over the chain.

The method is that of Singh, Russell and Wensing, "Efficient Analytical Derivatives of Rigid-Body
Dynamics using Spatial Vector Algebra" (2022). Their Coriolis matrix B is never formed: B m is
dI m + m x* h and B' m is dI m - m x* h, with dI the rate of the inertia and h the momentum.
"""

import numpy as np

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import kernel, routine
from arm_control.maths.spatial import (
    combine,
    cross_force,
    cross_motion,
    inertia_rate,
    momentum,
    plus,
    power,
    put_spatial,
    spatial,
    times,
)
from arm_control.model.dynamics import LIFT, Dynamics, inertia_of


@routine
def differentiate(
    bodies: Records, frames: Records, dq: Array, ddq: Array, work: Array, D: Array
) -> None:
    """Fill in D = [du/dq, du/d(dq)], shape (n, 2n), given frames that have been evaluated.

    ``work`` is scratch of six numbers for each body. Given SIMD vectors in place of floats, this
    works at four states at once.
    """
    n = len(dq)
    rest = times(0.0, spatial(frames[0].axis))
    drift, driven = plus(rest, LIFT), rest  # the acceleration that speeds cause, and that ddq does
    for i in range(n):
        for j in range(2 * n):
            D[i, j] = 0.0
        D[i, n + i] = bodies[i].damping
    for i in range(len(bodies) - 1):
        frame, a = frames[i], bodies[i].driver
        S = spatial(frame.axis)
        dS = spatial(frame.axis_rate)
        v = spatial(frame.velocity)
        drift = plus(drift, times(dq[a], dS))
        driven = plus(driven, times(ddq[a], S))
        put_spatial(work[i], plus(cross_motion(plus(drift, driven), S), cross_motion(v, dS)))

    inertia = rate = 0.0, rest[0], rest  # These four are of everything outboard.
    h = force = rest
    for i in range(len(bodies) - 2, -1, -1):
        frame, a = frames[i], bodies[i].driver
        S = spatial(frame.axis)
        dS = spatial(frame.axis_rate)
        ddS = spatial(work[i])
        own = inertia_of(bodies[i], frame)
        v = spatial(frame.velocity)
        inertia = combine(inertia, own)
        rate = combine(rate, inertia_rate(own, v))
        h = plus(h, momentum(own, v))
        force = plus(force, plus(spatial(frame.force), momentum(own, driven)))
        driven = plus(driven, times(-1.0 * ddq[a], S))

        IS = momentum(inertia, S)
        dIS = momentum(rate, S)
        Sh = cross_force(S, h)
        BtS = plus(dIS, times(-1.0, Sh))
        by_speed = plus(plus(dIS, Sh), times(2.0, momentum(inertia, dS)))
        by_position = plus(
            plus(momentum(rate, dS), cross_force(dS, h)),
            plus(momentum(inertia, ddS), cross_force(S, force)),
        )
        D[a, a] += power(S, by_position)
        D[a, n + a] += power(S, by_speed)
        for j in range(i):
            Sj = spatial(frames[j].axis)
            dSj = spatial(frames[j].axis_rate)
            b = bodies[j].driver
            D[b, a] += power(Sj, by_position)
            D[b, n + a] += power(Sj, by_speed)
            D[a, b] += power(spatial(work[j]), IS) + power(dSj, BtS)
            D[a, n + b] += 2.0 * power(dSj, IS) + power(Sj, BtS)


@kernel
def _derivatives(
    bodies: Records, frames: Records, dq: Array, ddq: Array, work: Array, D: Array
) -> None:
    differentiate(bodies, frames, dq, ddq, work, D)


def effort_derivatives(dynamics: Dynamics, dq: Array, ddq: Array) -> Array:
    """Return the derivatives of inverse dynamics, [du/dq, du/d(dq)], shape (n, 2n).

    Args:
        dynamics: The terms, updated to the state at which to differentiate.
        dq: That state's joint velocities, rad/s or m/s, shape (n,).
        ddq: The joint accelerations, rad/s² or m/s², shape (n,).
    """
    n = len(dq)
    D = np.zeros((n, 2 * n))
    _derivatives(dynamics.bodies, dynamics.frames, dq, ddq, np.zeros((len(dynamics.bodies), 6)), D)
    return D
