"""Analytical derivatives of inverse dynamics, in two passes over the chain.

The method is that of Singh, Russell and Wensing, "Efficient Analytical Derivatives of Rigid-Body
Dynamics using Spatial Vector Algebra" (2022). Their Coriolis matrix B is never formed: B m is
dI m + m x* h and B' m is dI m - m x* h, with dI the rate of the inertia and h the momentum.
"""

import numpy as np

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import kernel, routine
from arm_control.maths.spatial import (
    NO_INERTIA,
    REST,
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
    """Fill D = [du/dq, du/d(dq)], given evaluated frames. ``work`` is (n, 6) scratch."""
    n = len(dq)
    drift, driven = LIFT, REST  # the acceleration that speeds cause, and that ddq causes
    for i in range(n):
        frame = frames[i]
        S, dS, v = spatial(frame.axis), spatial(frame.axis_rate), spatial(frame.velocity)
        drift, driven = plus(drift, times(dq[i], dS)), plus(driven, times(ddq[i], S))
        put_spatial(work[i], plus(cross_motion(plus(drift, driven), S), cross_motion(v, dS)))

    inertia, rate, h, force = NO_INERTIA, NO_INERTIA, REST, REST  # of everything outboard
    for i in range(n - 1, -1, -1):
        frame = frames[i]
        S, dS, ddS = spatial(frame.axis), spatial(frame.axis_rate), spatial(work[i])
        own, v = inertia_of(bodies[i], frame), spatial(frame.velocity)
        inertia, rate = combine(inertia, own), combine(rate, inertia_rate(own, v))
        h = plus(h, momentum(own, v))
        force = plus(force, plus(spatial(frame.force), momentum(own, driven)))
        driven = plus(driven, times(-ddq[i], S))

        IS, dIS, Sh = momentum(inertia, S), momentum(rate, S), cross_force(S, h)
        BtS = plus(dIS, times(-1.0, Sh))
        by_speed = plus(plus(dIS, Sh), times(2.0, momentum(inertia, dS)))
        by_position = plus(
            plus(momentum(rate, dS), cross_force(dS, h)),
            plus(momentum(inertia, ddS), cross_force(S, force)),
        )
        D[i, i], D[i, n + i] = power(S, by_position), power(S, by_speed) + bodies[i].damping
        for j in range(i):
            Sj, dSj = spatial(frames[j].axis), spatial(frames[j].axis_rate)
            D[j, i], D[j, n + i] = power(Sj, by_position), power(Sj, by_speed)
            D[i, j] = power(spatial(work[j]), IS) + power(dSj, BtS)
            D[i, n + j] = 2.0 * power(dSj, IS) + power(Sj, BtS)


@kernel
def _derivatives(
    bodies: Records, frames: Records, dq: Array, ddq: Array, work: Array, D: Array
) -> None:
    differentiate(bodies, frames, dq, ddq, work, D)


def effort_derivatives(dynamics: Dynamics, dq: Array, ddq: Array) -> Array:
    """Return [du/dq, du/d(dq)], shape (n, 2n), at the state that ``dynamics`` was updated to."""
    n = len(dq)
    D = np.zeros((n, 2 * n))
    _derivatives(dynamics.bodies, dynamics.frames, dq, ddq, np.zeros((n, 6)), D)
    return D
