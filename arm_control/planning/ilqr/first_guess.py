"""A policy for iLQR to start from. Zero effort would let the arm fall."""

import numpy as np

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import kernel
from arm_control.maths.linear import inner
from arm_control.model.dynamics import Terms, evaluate
from arm_control.planning.ilqr.descent import Policy


@kernel(allocates=True)
def guess_path(
    bodies: Records, x0: Array, end: Array, dt: float, frames: Records, policy: Policy
) -> None:
    """Fill in a cubic from ``x0`` to rest at ``end``, its efforts, and PD gains that keep to it.

    From rest to the same place, that is simply holding against gravity.
    """
    steps, n = policy.u.shape
    duration, omega = steps * dt, min(20.0, 0.3 / dt)
    M, gravity, bias, ddq = np.zeros((n, n)), np.zeros(n), np.zeros(n), np.zeros(n)
    for t in range(steps + 1):
        s, x = t / steps, policy.x[t]
        moving = t == 0
        for i in range(n):
            gap, lead = end[i] - x0[i], x0[n + i] * duration
            square, cube = 3 * gap - 2 * lead, lead - 2 * gap
            x[i] = x0[i] + s * (lead + s * (square + s * cube))
            x[n + i] = (lead + s * (2 * square + 3 * s * cube)) / duration
            ddq[i] = (2 * square + 6 * s * cube) / duration**2
            moving = moving or gap != 0.0 or lead != 0.0
        if t == steps:
            break
        if moving:
            evaluate(Terms(bodies, frames, M, gravity, bias), x[:n], x[n:])
        for i in range(n):
            policy.u[t, i] = bias[i] + inner(M[i], ddq)
            for j in range(n):
                policy.K[t, i, j] = -omega * omega * M[i, j]
                policy.K[t, i, n + j] = -2 * omega * M[i, j]
