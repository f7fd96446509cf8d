"""These kernels find the effort nearest to the law's that keeps to every limit.

Nearest is in the metric of the mass matrix, so a limit acts as a mechanical stop would: that is
Gauss's principle of least constraint.
"""

import math
from typing import TypeAlias

import numpy as np

from arm_control.control.efforts import saturate, saturated_acceleration, split_load
from arm_control.control.output.friction import Settings, Stiction, compensate_friction, end_creep
from arm_control.maths.arrays import Array
from arm_control.maths.jit import Packed, inline, routine, step_kernel
from arm_control.maths.linear import box_qp, copy, hildreth_qp, inner
from arm_control.maths.signatures import Matrices, Matrix, Vector
from arm_control.model.dynamics import Terms, accelerate
from arm_control.model.measured import Joints

SCRATCH_ROWS = 12
"""The scratch array needs this many rows of n, besides n for the factor of M."""
Table: TypeAlias = tuple[Matrix, Vector, Vector, float]
"""This has the ``rows``, ``most``, ``drift`` and ``braking_rate`` of `Constraints`."""


@inline
def _finite(u: Array) -> bool:
    return math.isfinite(inner(u, u))


@inline
def _own_joint(rows: Array, k: int) -> int:
    """Return the joint whose own speed row ``k`` bounds, or -1 if it bounds anything else."""
    joint = -1
    for i in range(rows.shape[1]):
        if rows[k, i]:
            if joint >= 0 or abs(rows[k, i]) != 1.0:
                return -1
            joint = i
    return joint


@inline
def _most_acceleration(constraints: Table, k: int, dq: Array) -> float:
    """Return the greatest ``rows[k] @ ddq`` that constraint ``k`` allows."""
    rows, most, drift, rate = constraints
    return float(rate * (most[k] - inner(rows[k], dq)) - drift[k])


@routine
def _joint_bounds(constraints: Table, dq: Array, bounds: Array) -> int:
    """Fill in each joint's lowest and highest acceleration. Count the other active rows."""
    rows, most, drift, rate = constraints
    others = 0
    for i in range(len(dq)):
        bounds[0, i], bounds[1, i] = -math.inf, math.inf
    for k in range(len(most)):
        if most[k] < math.inf:
            i = _own_joint(rows, k)
            if i < 0:
                others += 1
            elif rows[k, i] > 0.0:
                bounds[1, i] = min(bounds[1, i], rate * (most[k] - dq[i]) - drift[k])
            else:
                bounds[0, i] = max(bounds[0, i], drift[k] - rate * (most[k] + dq[i]))
    for i in range(len(dq)):
        bounds[0, i] = min(bounds[0, i], bounds[1, i])
    return others


@routine
def _most_violated(constraints: Table, dq: Array, ddq: Array, of_joints: bool) -> int:
    """Return the row that ``ddq`` violates most, or -1: of single joints, or else of the others."""
    rows = constraints[0]
    most = constraints[1]
    worst = 0.0
    found = -1
    for k in range(len(most)):
        if most[k] < math.inf and (_own_joint(rows, k) >= 0) == of_joints:
            excess = inner(rows[k], ddq) - _most_acceleration(constraints, k, dq)
            if excess > worst:
                worst, found = excess, k
    return found


def meet_coupled_constraints(
    terms: Packed,
    constraints: Table,
    dq: Array,
    load: Array,
    asked: Array,
    u: Array,
    scratch: Array,
) -> int:
    """Change the law's effort by the least that meets the constraints which couple joints.

    This is apart from `realise`, so that only an arm with such constraints compiles it.

    Args:
        terms: The `Terms` of the dynamics at the present state.
        constraints: What the limits allow.
        dq: The joint velocities, rad/s or m/s, shape (n,).
        load: The effort that will be added for what the model lacks, N·m or N, shape (n,).
        asked: The law's effort, N·m or N, shape (n,).
        u: It is filled with the changed effort, which lacks the load as ``asked`` does.
        scratch: An array of shape (`SCRATCH_ROWS` + n, n).

    Returns:
        The row that ``asked`` violated most, or -1 if it violated none.
    """
    n = len(u)
    work = np.empty((2, len(constraints[1]) + 2 * n, n + 2))
    return _meet_rows(terms, constraints, dq, load, asked, u, scratch, work)


@step_kernel
def _meet_rows(
    terms: Terms,
    constraints: Table,
    dq: Vector,
    load: Vector,
    asked: Vector,
    u: Vector,
    scratch: Matrix,
    work: Matrices,
) -> int:
    copy(u, asked)
    others = _joint_bounds(constraints, dq, scratch[3:5])
    if not others:
        return -1
    n = len(u)
    rows = constraints[0]
    most = constraints[1]
    total = scratch[2]
    bounds = scratch[3:5]
    ddq = scratch[5]
    change = scratch[6]
    L = scratch[SCRATCH_ROWS:]
    copy(total, u)
    saturated_acceleration(terms, load, total, L, ddq, scratch)
    held = _most_violated(constraints, dq, ddq, False)
    if held < 0 or not _finite(ddq):
        return -1
    count = 0
    for k in range(others + 2 * n):
        for i in range(n + 2):
            work[0, k, i] = 0.0
    for k in range(len(most)):
        if most[k] < math.inf and _own_joint(rows, k) < 0:
            for i in range(n):
                work[0, count, i] = -rows[k, i]
            work[0, count, n] = inner(rows[k], ddq) - _most_acceleration(constraints, k, dq)
            count += 1
    for k in range(2 * n):
        sign = 1.0 - 2.0 * (k // n)
        work[0, count + k, k % n] = sign
        work[0, count + k, n] = sign * (bounds[k // n, k % n] - ddq[k % n])
    hildreth_qp(L, work[0, : count + 2 * n], work[1], change)
    for i in range(n):
        u[i] = total[i] - load[i] + inner(terms.M[i], change)
    return held


@routine
def _bound_acceleration(
    M: Array, bias: Array, bounds: Array, u: Array, L: Array, work: Array
) -> bool:
    """Change ``u`` to keep each joint's acceleration in bounds. ``work[0]`` gets what it gave."""
    ddq, lower, upper, change, zero = work[0], work[1], work[2], work[3], work[4]
    accelerate(M, bias, u, L, ddq)
    outside = False
    for i in range(len(u)):
        lower[i], upper[i], zero[i] = bounds[0, i] - ddq[i], bounds[1, i] - ddq[i], 0.0
        outside = outside or lower[i] > 0.0 or upper[i] < 0.0
    if outside:
        box_qp(M, zero, lower, upper, change, L, work[5:])
        for i in range(len(u)):
            u[i] += inner(M[i], change)
    return outside


@routine
def _enforce(
    terms: Terms, constraints: Table, dq: Array, load: Array, u: Array, ddq: Array, scratch: Array
) -> tuple[int, bool, bool]:
    """Add ``load`` to ``u`` and bring it within the limits. Fill in the ``ddq`` that it gives.

    Effort goes first to holding up the arm and its load, then to braking before a limit, and what
    is left to the task. Return the last three fields of the `Command`.
    """
    bodies, _, M, gravity, _ = terms
    support, resisting, braking = scratch[0], scratch[1], scratch[2]
    bounds = scratch[3:5]
    work = scratch[5:SCRATCH_ROWS]
    L = scratch[SCRATCH_ROWS:]
    n, held, finite = len(u), -1, _finite(u)
    split_load(terms, load, support, resisting)
    for i in range(n):
        u[i] = load[i] + (u[i] if finite else gravity[i] - constraints[3] / 2 * inner(M[i], dq))
    saturated = saturate(bodies, support, u)
    restrained = _bound_acceleration(M, resisting, bounds, u, L, work)
    copy(ddq, work[0])
    if restrained:
        held = _most_violated(constraints, dq, ddq, True)
        copy(braking, support)
        _bound_acceleration(M, resisting, bounds, braking, L, work)
        for i in range(n):
            braking[i] = min(max(braking[i], -bodies[i].effort), bodies[i].effort)
        saturated = saturate(bodies, braking, u) or saturated
    if not _finite(u):  # Only a state so large that the model overflows gets here.
        finite = False
        for i in range(n):
            u[i] = support[i] if math.isfinite(support[i]) else 0.0
    if restrained or not finite:
        accelerate(M, resisting, u, L, ddq)
    return held, saturated, finite


@step_kernel
def realise(
    terms: Terms,
    joints: Joints,
    constraints: Table,
    loop: Settings,
    elapsed: float,
    dq: Vector,
    load: Vector,
    asked: Vector,
    coupled: int,
    u: Vector,
    own: tuple[Stiction, Vector, Vector, Matrix],
) -> tuple[int, bool, bool]:
    """Turn the law's effort into one that keeps to the limits and compensates friction.

    Friction comes last, so that its compensation follows the limits too.

    Args:
        terms: The dynamics at the present state.
        joints: What has been measured of each joint.
        constraints: What the limits allow.
        loop: The gains in use, and what help with friction the joints are to get.
        elapsed: The time since the last step, s.
        dq: The joint velocities, rad/s or m/s, shape (n,).
        load: The effort to add for what the model lacks, N·m or N, shape (n,).
        asked: The law's effort, N·m or N, shape (n,).
        coupled: The row that `meet_coupled_constraints` returned, or -1.
        u: It is filled with the efforts to apply, N·m or N, shape (n,).
        own: The output's workspace: the friction records, the `Command`'s ``expected`` and
            ``wanted``, and scratch.

    Returns:
        The `Command`'s ``held_by``, ``saturated`` and ``finite``.
    """
    n = len(u)
    stiction, expected, wanted, scratch = own
    copy(u, asked)
    rubs = loop.adapting
    _joint_bounds(constraints, dq, scratch[3:5])
    held, saturated, finite = _enforce(terms, constraints, dq, load, u, expected, scratch)
    for i in range(n):
        expected[i] = expected[i] if abs(expected[i]) < 1e6 else 0.0
        wanted[i] = dq[i] + expected[i] / loop.kv
        rubs = rubs or terms.bodies[i].friction != 0.0 or terms.bodies[i].effort_offset != 0.0
    if rubs:
        compensate_friction(
            terms, joints, stiction, loop, elapsed, wanted, scratch, max(held, coupled) >= 0, u
        )
    else:
        end_creep(terms, joints, stiction, loop, elapsed, expected, wanted, u)
    return coupled if coupled >= 0 else held, saturated, finite
