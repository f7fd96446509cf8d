"""Obstacles push back as stiff, damped springs with Coulomb friction, stepped implicitly.

PyBullet's own contacts would not know of the rotors, and so would get every force wrong.
"""

import math

import numpy as np

from arm_control.geometry.queries import Space, direction_row, place_solids
from arm_control.geometry.solids.distance import rough_distance, signed_gap
from arm_control.maths.arrays import Array
from arm_control.maths.jit import Packed, kernel
from arm_control.maths.linear import copy, inner, solve
from arm_control.maths.vec3 import IDENTITY, cross, norm, put_vec, scale, vec
from arm_control.model.dynamics import Terms, accelerate, evaluate

STIFFNESS = 5e4  # N/m
FRICTION = 0.3  # Coulomb's coefficient
_DAMPING_TIME = 0.004  # s: the damping is the stiffness times this
_MOST = 12  # contacts at once


@kernel(allocates=True)
def add_contacts(
    packed: Packed, world: Packed, q: Array, dq: Array, h: float, u: Array, total: Array
) -> None:
    """Add the joint efforts that the obstacles exert over one step, by projected Gauss-Seidel.

    Args:
        packed: The plant's `Terms`, which serve as workspace.
        world: The `Space` of the arm and the obstacles.
        q: The joint positions, rad or m, shape (n,).
        dq: The joint velocities, rad/s or m/s, shape (n,).
        h: The length of the step, s.
        u: The efforts on the joints, N·m or N, shape (n,). The contacts' are added to them.
        total: It gets three rows in root axes: the sum of all contact forces, N; the force on the
            last body; and that force's moment about the origin, N·m.
    """
    terms = Terms(*packed)
    space = Space(*world)
    n = len(q)
    count = 0
    rows = np.empty((2, 3 * _MOST, n))
    directions = np.empty((3 * _MOST, 3))
    depths = np.empty(_MOST)
    points = np.empty((_MOST, 3))
    on_tool = np.empty(_MOST)
    evaluate(terms, q, dq)
    place_solids(space, terms.frames)
    for k in range(len(space.pairs)):
        a = space.solids[space.pairs[k, 0]]
        b = space.solids[space.pairs[k, 1]]
        if count == _MOST or rough_distance(a, b) >= 0.0:
            continue
        gap, normal, point = signed_gap(space, a, b, 1e-6)
        if gap < 0.0:
            side = cross(normal, IDENTITY[0] if abs(normal[0]) < 0.7 else IDENTITY[1])
            side = scale(1.0 / norm(side), side)
            for r, direction in enumerate((normal, side, cross(normal, side))):
                put_vec(directions[3 * count + r], direction)
                direction_row(
                    space.bodies,
                    terms.frames,
                    -1,
                    a.body,
                    (point, direction),
                    rows[0, 3 * count + r],
                )
            put_vec(points[count], point)
            on_tool[count] = a.body == len(space.bodies) - 2
            depths[count], count = -gap, count + 1
    for r in range(3):
        put_vec(total[r], (0.0, 0.0, 0.0))
    if not count:
        return

    L = np.empty((n, n))
    speed = np.empty(n)
    forces = np.zeros(3 * count)
    accelerate(terms.M, terms.bias, u, L, speed)
    for j in range(n):
        speed[j] = dq[j] + h * speed[j]
    for r in range(3 * count):
        copy(rows[1, r], rows[0, r])
        solve(L, rows[1, r])
    resistance = STIFFNESS * (h + _DAMPING_TIME)
    for _ in range(30):
        for r in range(3 * count):
            give = h * inner(rows[0, r], rows[1, r])
            slip = inner(rows[0, r], speed)
            first = r - r % 3
            if r == first:
                excess = STIFFNESS * depths[r // 3] - resistance * slip - forces[r]
                force = max(forces[r] + excess / (1.0 + resistance * give), 0.0)
            else:  # Both sides take one step, so that friction ends up against the sliding.
                other = 2 * first + 3 - r
                give += h * inner(rows[0, other], rows[1, other]) + 1e-12
                force = forces[r] - slip / give
                beside = forces[other] - inner(rows[0, other], speed) / give
                force *= min(1.0, FRICTION * forces[first] / (math.hypot(force, beside) + 1e-300))
            for j in range(n):
                speed[j] += h * (force - forces[r]) * rows[1, r, j]
            forces[r] = force
    for r in range(3 * count):
        for j in range(n):
            u[j] += forces[r] * rows[0, r, j]
        moment = cross(vec(points[r // 3]), vec(directions[r]))
        for k in range(3):
            total[0, k] += forces[r] * directions[r, k]
            total[1, k] += forces[r] * directions[r, k] * on_tool[r // 3]
            total[2, k] += forces[r] * moment[k] * on_tool[r // 3]
