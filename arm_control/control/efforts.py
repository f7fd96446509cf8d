"""These helpers apply the effort limits to a law's effort, for both protection and the output."""

import math

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, routine
from arm_control.model.dynamics import Terms, accelerate
from arm_control.model.scales import LEAST_SPARE


@routine
def saturate(bodies: Records, base: Array, u: Array) -> bool:
    """Shrink ``u`` straight towards ``base`` until it is within the limits. Say if it was over."""
    share, over = 1.0, False
    for i in range(len(u)):
        limit = bodies[i].effort
        extra = u[i] - base[i]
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
    """Fill in the efforts that hold up the arm and its load, and those for zero acceleration."""
    for i in range(len(load)):
        limit = terms.bodies[i].effort
        support[i] = min(max(terms.gravity[i] + load[i], -limit), limit)
        resisting[i] = terms.bias[i] + load[i]


@routine
def saturated_acceleration(
    terms: Terms, load: Array, u: Array, L: Array, ddq: Array, work: Array
) -> None:
    """Add the load to ``u``, and saturate it. Fill in its acceleration, and the factor of M.

    ``work`` is (2, n) of scratch.
    """
    split_load(terms, load, work[0], work[1])
    for i in range(len(u)):
        u[i] += load[i]
    saturate(terms.bodies, work[0], u)
    accelerate(terms.M, work[1], u, L, ddq)
