"""This kernel adds what PyBullet lacks or gets wrong: rotors, stiction and heavy damping."""

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.jit import Packed, kernel
from arm_control.maths.linear import box_qp, inner, solve
from arm_control.model.dynamics import Terms, accelerate, evaluate


@kernel(allocates=True)
def simulate_drives(packed: Packed, q: Array, dq: Array, h: float, u: Array, ddq: Array) -> None:
    """Turn the motors' efforts into those that reach the links, over one step.

    Friction takes the values, within its bounds, that leave the least kinetic energy, so a joint
    that it can hold stops exactly. A joint's stop is friction with no bound on one side.

    Args:
        packed: The plant's `Terms`, which serve as workspace.
        q: The joint positions, rad or m, shape (n,).
        dq: The joint velocities, rad/s or m/s, shape (n,).
        h: The length of the step, s.
        u: The motors' efforts, N·m or N, shape (n,). They are replaced by the links'.
        ddq: It is filled with the joint accelerations, rad/s² or m/s², shape (n,).
    """
    terms, n = Terms(*packed), len(q)
    L = np.zeros((n, n))
    response = np.eye(n)
    work = np.zeros((6, n))
    free, lower, upper, friction = work[2], work[3], work[4], work[5]
    evaluate(terms, q, dq)
    accelerate(terms.M, terms.bias, u, L, ddq)
    for i in range(n):
        joint = terms.bodies[i]
        solve(L, response[i])
        free[i], lower[i], upper[i] = dq[i] / h + ddq[i], -joint.friction, joint.friction
        ahead = q[i] + h * h * free[i]
        if ahead > joint.upper:
            free[i], lower[i] = free[i] - max(joint.upper - q[i], 0.0) / h**2, -np.inf
        elif ahead < joint.lower:
            free[i], upper[i] = free[i] - min(joint.lower - q[i], 0.0) / h**2, np.inf
    box_qp(response, free, lower, upper, friction, L, work)
    for i in range(n):
        ddq[i] += inner(response[i], friction)
        u[i] += friction[i] - terms.bodies[i].damping * dq[i] - terms.bodies[i].armature * ddq[i]
