"""This kernel carries a plan over to another model of the arm, such as adaptation gives.

A plan's efforts and gains are true only of its own model. If an inertia has halved, they drive a
rollout unstable, and no iteration recovers from that. The plan's motion is true of any model.
"""

import numpy as np

from arm_control.maths.arrays import Records
from arm_control.maths.jit import kernel
from arm_control.maths.linear import inner
from arm_control.model.dynamics import Terms, evaluate
from arm_control.planning.ilqr.descent import Policy

# Feedback is critically damped at this many radians a step, which is well within what is stable.
_PACE = 0.3


@kernel(allocates=True)
def retrace(bodies: Records, dt: float, frames: Records, policy: Policy) -> None:
    """Give a policy the efforts that make its states in a new model, and PD gains to hold them.

    Args:
        bodies: The model that the policy is to be for.
        dt: The time between knots, in s.
        frames: The workspace for kinematics.
        policy: Its efforts and gains are replaced.
    """
    steps, n = policy.u.shape
    omega = _PACE / dt
    terms = Terms(bodies, frames, np.zeros((n, n)), np.zeros(n), np.zeros(n))
    ddq = np.zeros(n)
    for t in range(steps):
        x = policy.x[t]
        evaluate(terms, x[:n], x[n:])
        for i in range(n):
            ddq[i] = (policy.x[t + 1, n + i] - x[n + i]) / dt
        for i in range(n):
            policy.u[t, i] = terms.bias[i] + inner(terms.M[i], ddq)
            for j in range(n):
                policy.K[t, i, j] = -omega * omega * terms.M[i, j]
                policy.K[t, i, n + j] = -2 * omega * terms.M[i, j]
