"""Analytical derivatives of inverse dynamics, in two passes over the chain.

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
    """Fill D = [du/dq, du/d(dq)], given evaluated frames. ``work`` is six for each body.

    Given SIMD vectors in place of floats, it does so at four states at once.
    """
    n, rest = len(dq), times(0.0, spatial(frames[0].axis))
    drift, driven = plus(rest, LIFT), rest  # the acceleration that speeds cause, and that ddq does
    for i in range(n):
        for j in range(2 * n):
            D[i, j] = 0.0
        D[i, n + i] = bodies[i].damping
    for i in range(len(bodies) - 1):
        frame, a = frames[i], bodies[i].driver
        S, dS, v = spatial(frame.axis), spatial(frame.axis_rate), spatial(frame.velocity)
        drift, driven = plus(drift, times(dq[a], dS)), plus(driven, times(ddq[a], S))
        put_spatial(work[i], plus(cross_motion(plus(drift, driven), S), cross_motion(v, dS)))

    inertia = rate = 0.0, rest[0], rest  # These four are of everything outboard.
    h = force = rest
    for i in range(len(bodies) - 2, -1, -1):
        frame, a = frames[i], bodies[i].driver
        S, dS, ddS = spatial(frame.axis), spatial(frame.axis_rate), spatial(work[i])
        own, v = inertia_of(bodies[i], frame), spatial(frame.velocity)
        inertia, rate = combine(inertia, own), combine(rate, inertia_rate(own, v))
        h = plus(h, momentum(own, v))
        force = plus(force, plus(spatial(frame.force), momentum(own, driven)))
        driven = plus(driven, times(-1.0 * ddq[a], S))

        IS, dIS, Sh = momentum(inertia, S), momentum(rate, S), cross_force(S, h)
        BtS = plus(dIS, times(-1.0, Sh))
        by_speed = plus(plus(dIS, Sh), times(2.0, momentum(inertia, dS)))
        by_position = plus(
            plus(momentum(rate, dS), cross_force(dS, h)),
            plus(momentum(inertia, ddS), cross_force(S, force)),
        )
        D[a, a] += power(S, by_position)
        D[a, n + a] += power(S, by_speed)
        for j in range(i):
            Sj, dSj, b = spatial(frames[j].axis), spatial(frames[j].axis_rate), bodies[j].driver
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
    """Return [du/dq, du/d(dq)], shape (n, 2n), at the state that ``dynamics`` was updated to."""
    n = len(dq)
    D = np.zeros((n, 2 * n))
    _derivatives(dynamics.bodies, dynamics.frames, dq, ddq, np.zeros((len(dynamics.bodies), 6)), D)
    return D
