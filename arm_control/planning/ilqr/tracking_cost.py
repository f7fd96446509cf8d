"""These helpers give the cost of straying from a joint-space reference that differs at each knot.

The acceleration at a knot is (dq' - dq) / dt, where dq' is the next knot's velocity. So its cost
is added to the next knot's value, and carried back with that, which takes only O(n²) more work.
"""

from typing import NamedTuple

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline
from arm_control.maths.simd import LANES, vectors
from arm_control.planning.ilqr.knot import Step
from arm_control.planning.ilqr.riccati import Expansion


class Reference(NamedTuple):
    """This holds what is wanted at each knot, and the weights on the squared errors.

    A ``state`` is (q, dq), and the last row of it is the end's. Weights are not multiplied by dt.
    """

    state: Array
    state_weights: Array
    acceleration: Array
    acceleration_weights: Array  # one for each joint, the same at every knot


def new_reference(steps: int, n: int) -> Reference:
    """Return a reference of zeros for ``n`` joints. With no ``steps`` a solver ignores it."""
    states = steps + 1, 2 * n
    return Reference(np.zeros(states), np.zeros(states), np.zeros((steps, n)), np.zeros(n))


@inline
def tracking_cost(reference: Reference, x: Array, ddq: Array) -> float:
    """Return the cost of a whole rollout, whose states are ``x`` and accelerations ``ddq``."""
    cost = 0.0
    for t in range(len(x)):
        part = 0.0  # Each knot is summed apart, so that the processor can overlap the sums.
        for i in range(x.shape[1]):
            part += reference.state_weights[t, i] * (x[t, i] - reference.state[t, i]) ** 2
        for i in range(ddq.shape[1] if t < len(ddq) else 0):
            error = ddq[t, i] - reference.acceleration[t, i]
            part += reference.acceleration_weights[i] * error**2
        cost += part
    return cost


@inline
def add_tracking_ahead(
    reference: Reference, t: int, s: Step, x: Array, ddq: Array, dt: float, Q: Expansion
) -> None:
    """Before `pull_back` to knot ``t``, add what depends on the state of the knot after it."""
    n, rate = len(Q.Qu), 1.0 / dt
    for i in range(2 * n):
        weight = 2.0 * reference.state_weights[t + 1, i]
        Q.Vx[i] += weight * (x[t + 1, i] - reference.state[t + 1, i])
        Q.Vxx[i, i] += weight
    for i in range(n):
        weight = 2.0 * rate * reference.acceleration_weights[i]
        Q.Vx[n + i] += weight * (ddq[t, i] - reference.acceleration[t, i])
        Q.Vxx[n + i, n + i] += rate * weight
        s.mixed[i] = -rate * weight


@inline
def add_tracking_behind(
    reference: Reference, t: int, s: Step, ddq: Array, dt: float, Q: Expansion
) -> None:
    """After `pull_back` to knot ``t``, add how the acceleration depends on that knot's velocity."""
    n = len(s.w)
    for i in range(n):
        mixed = s.mixed[i]
        Q.Vx[n + i] += dt * mixed * (ddq[t, i] - reference.acceleration[t, i])
        for j in range(s.fx.shape[1] // LANES):
            vectors(Q.Vxx)[n + i, j] += mixed * vectors(s.fx)[i, j]
        Q.Vxx[n + i, n + i] -= mixed
