"""The kernel that keeps a command finite and within effort, position and speed limits."""

import math

from arm_control.control.approach import stopping_speed
from arm_control.control.estimation.sensing import Senses
from arm_control.control.protection.friction import Loop, add_friction, end_creep
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import Packed, inline, routine, step_kernel
from arm_control.maths.linear import box_qp, copy, inner
from arm_control.model.dynamics import Terms, accelerate

SATURATED, AT_LIMIT, NOT_FINITE = 1, 2, 4

_MARGIN = 2e-4  # how far inside a position limit a joint is brought to rest
_SPEED_SHARE = 0.96
CREEP = 1 / 7
"""The speed allowed towards a limit, for each unit of distance left and of braking rate."""
_AVOIDED_SHARE, _AVOIDED_MOST = 0.15, 0.4  # of a joint's range, and in radians, next to a limit


@inline
def from_limits(body: Records, q: float) -> float:
    """The move that takes a joint out of the band next to a limit, for a null space to prefer."""
    band = min(_AVOIDED_SHARE * (body.upper - body.lower), _AVOIDED_MOST * body.unit)
    return float(max(body.lower + band - q, 0.0) - max(q - body.upper + band, 0.0))


@inline
def _finite(u: Array) -> bool:
    return math.isfinite(inner(u, u))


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
            share = min(share, max(room, 0.05 * limit) / abs(extra))
    if over:
        for i in range(len(u)):
            limit = bodies[i].effort
            u[i] = min(max(base[i] + share * (u[i] - base[i]), -limit), limit)
    return over


@inline
def _allowed_speed(body: Records, M: float, gravity: float, distance: float, rate: float) -> float:
    """The highest speed towards a limit. Past the limit it is negative, which leads back."""
    distance -= _MARGIN * body.unit
    speed = min(CREEP * rate * distance, 0.7 * stopping_speed(body, M, gravity, distance))
    return max(min(speed, _SPEED_SHARE * body.speed), -min(body.unit, 0.5 * body.speed))


@routine
def _restrain(M: Array, bias: Array, bounds: Array, u: Array, L: Array, work: Array) -> bool:
    """Add what a mechanical stop would, to keep accelerations in bounds (Gauss's principle)."""
    ddq, lower, upper, change, zero = work[0], work[1], work[2], work[3], work[4]
    accelerate(M, bias, u, L, ddq)
    outside = False
    for i in range(len(u)):
        lower[i], upper[i] = bounds[0, i] - ddq[i], bounds[1, i] - ddq[i]
        outside = outside or lower[i] > 0.0 or upper[i] < 0.0
    if outside:
        box_qp(M, zero, lower, upper, change, L, work[5:])
        for i in range(len(u)):
            u[i] += inner(M[i], change)
    return outside


@inline
def add_load(terms: Terms, load: Array, scratch: Array, u: Array) -> None:
    """Add it to ``u``. Scratch's first rows get what holds the arm up, and what resists effort."""
    for i in range(len(u)):
        limit = terms.bodies[i].effort
        scratch[0, i] = min(max(terms.gravity[i] + load[i], -limit), limit)
        u[i], scratch[1, i] = u[i] + load[i], terms.bias[i] + load[i]


@routine
def acceleration_bounds(
    terms: Terms, joints: Records, q: Array, dq: Array, rate: float, bounds: Array
) -> None:
    """The lowest and highest accelerations that keep each joint within its limits."""
    for i in range(len(q)):
        body = terms.bodies[i]
        beyond = joints[i].beyond
        inertia = terms.M[i, i]
        gravity = terms.gravity[i]
        down = _allowed_speed(body, inertia, gravity, q[i] - body.lower - min(beyond, 0.0), rate)
        up = _allowed_speed(body, inertia, gravity, body.upper + max(beyond, 0.0) - q[i], rate)
        bounds[0, i], bounds[1, i] = rate * (min(-down, up) - dq[i]), rate * (up - dq[i])


@routine
def _enforce(
    terms: Terms,
    joints: Records,
    q: Array,
    dq: Array,
    load: Array,
    rate: float,
    u: Array,
    scratch: Array,
) -> int:
    """Add ``load`` to ``u`` and make it safe. Return which flags apply.

    Effort goes first to holding up the arm and its load, then to braking before a limit, and what
    is left to the task. ``load`` is effort that the world is expected to cancel; ``rate`` is how
    quickly, in 1/s, an excess of speed is removed.
    """
    bodies, _, M, gravity, _ = terms
    n, flags = len(u), 0
    support, resisting, braking = scratch[0], scratch[1], scratch[2]
    bounds, work, L = scratch[3:5], scratch[5:12], scratch[12:]
    if not _finite(u):
        flags |= NOT_FINITE
        for i in range(n):
            u[i] = gravity[i] - 0.5 * rate * inner(M[i], dq)
    add_load(terms, load, scratch, u)
    acceleration_bounds(terms, joints, q, dq, rate, bounds)
    if saturate(bodies, support, u):
        flags |= SATURATED
    if _restrain(M, resisting, bounds, u, L, work):
        flags |= AT_LIMIT
        copy(braking, support)
        _restrain(M, resisting, bounds, braking, L, work)
        for i in range(n):
            braking[i] = min(max(braking[i], -bodies[i].effort), bodies[i].effort)
        if saturate(bodies, braking, u):
            flags |= SATURATED
    if not _finite(u):  # Only a state so large that the model overflows gets here.
        flags |= NOT_FINITE
        for i in range(n):
            u[i] = support[i] if math.isfinite(support[i]) else 0.0
    return flags


@step_kernel
def protect(
    terms: Packed, senses: Packed, step: Packed, q: Array, dq: Array, load: Array, u: Array,
    scratch: Array,
) -> int:  # fmt: skip
    """Make ``u`` safe, note what it should do, and help it through friction. Return the flags.

    Friction comes last, so that it follows the limits too. ``scratch`` is (12 + n, n) zeros.
    """
    model, sensed, loop, n = Terms(*terms), Senses(*senses), Loop(*step), len(u)
    flags = _enforce(model, sensed.joints, q, dq, load, loop.braking_rate, u, scratch)
    resisting, ddq, L, rubs = scratch[1], scratch[5], scratch[12:], loop.adapting
    if flags:
        accelerate(model.M, resisting, u, L, ddq)
    for i in range(n):
        joint = sensed.joints[i]
        joint.expected = ddq[i] if abs(ddq[i]) < 1e5 else 0.0
        joint.wanted = dq[i] + joint.expected / loop.kv
        rubs = rubs or model.bodies[i].friction != 0.0 or model.bodies[i].effort_offset != 0.0
    if rubs:
        add_friction(model, sensed, loop, L, scratch[0], u)
    else:
        end_creep(model, sensed, loop, u)
    return flags
