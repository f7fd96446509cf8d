"""What the effort limits leave of a law's wishes. Protection and the output both need to know."""

import math

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, routine
from arm_control.model.dynamics import Terms, accelerate
from arm_control.model.scales import LEAST_SPARE


@routine
def saturate(bodies: Records, base: Array, u: Array) -> bool:
    """Shrink ``u`` towards ``base``, keeping its direction, until it is within the limits."""
    share, over = 1.0, False
    for i in range(len(u)):
        limit, extra = bodies[i].effort, u[i] - base[i]
        if abs(u[i]) > limit:
            over = True
            room = limit - math.copysign(1.0, extra) * base[i]
            # One joint that the base alone overloads must not leave the others with nothing.
            share = min(share, max(room, LEAST_SPARE / 2 * limit) / abs(extra))
    if over:
        for i in range(len(u)):
            limit = bodies[i].effort
            u[i] = min(max(base[i] + share * (u[i] - base[i]), -limit), limit)
    return over


@inline
def split_load(terms: Terms, load: Array, support: Array, resisting: Array) -> None:
    """Fill in the effort that holds the arm and its load up, and that of no acceleration."""
    for i in range(len(load)):
        limit = terms.bodies[i].effort
        support[i] = min(max(terms.gravity[i] + load[i], -limit), limit)
        resisting[i] = terms.bias[i] + load[i]


@routine
def achievable(terms: Terms, load: Array, u: Array, L: Array, ddq: Array, work: Array) -> None:
    """Add the load to ``u``, and saturate it. Fill in its acceleration, and the factor of M.

    ``work`` is (2, n) of scratch.
    """
    split_load(terms, load, work[0], work[1])
    for i in range(len(u)):
        u[i] += load[i]
    saturate(terms.bodies, work[0], u)
    accelerate(terms.M, work[1], u, L, ddq)
