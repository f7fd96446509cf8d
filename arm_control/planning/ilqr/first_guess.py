"""This kernel makes a policy for iLQR to start from. Zero effort would let the arm fall."""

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
    """Fill in a cubic to rest at ``end``, its efforts, and PD gains that keep to it.

    From rest to the same place, that is simply holding against gravity.

    Args:
        bodies: The model.
        x0: The first state (q, dq), shape (2n,).
        end: The last joint positions, rad or m, shape (n,).
        dt: The time between knots, s.
        frames: The workspace for kinematics.
        policy: It gets the states, the efforts and the gains.
    """
    steps, n = policy.u.shape
    duration = steps * dt
    omega = min(20.0, 0.3 / dt)
    M = np.zeros((n, n))
    gravity = np.zeros(n)
    bias = np.zeros(n)
    ddq = np.zeros(n)
    for t in range(steps + 1):
        s, x = t / steps, policy.x[t]
        moving = t == 0
        for i in range(n):
            gap = end[i] - x0[i]
            lead = x0[n + i] * duration
            square = 3 * gap - 2 * lead
            cube = lead - 2 * gap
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
