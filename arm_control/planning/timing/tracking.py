"""This kernel follows any wanted motion as closely as the limits allow, one step at a time.

Each joint keeps to states from which it can still brake within every limit. Braking keeps it in
them, so no limit is ever passed, whatever is wanted. The states between one that is wanted and
the one that braking gives are all reached within the limits too, so the nearest safe one is taken.
"""

import math
from typing import NamedTuple

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.jit import Packed, inline, kernel, routine
from arm_control.maths.linear import factor, hildreth_qp, inner
from arm_control.maths.vec3 import Vec, add, scale, sub
from arm_control.planning.timing.bridges import advanced, settled_velocity
from arm_control.planning.timing.limits import Limits

_HALVINGS = 40  # of a search, which leave less than rounding does
_LONGEST_STEP = 0.004  # s: short beside the time in which any arm builds up its acceleration
_RESERVE = 0.8  # of acceleration and jerk is counted on for catching up: what is wanted moves too
_INSIDE = 1 - 1e-4  # of a limit, for rounding
_CHATTER = 1.5  # steps: with a shorter time constant the error would change sign at each


class Bounds(NamedTuple):
    """These are one joint's limits, in rad or m and in s."""

    lower: float
    upper: float
    speed: float
    acceleration: float
    jerk: float


@routine
def _braked(x: Vec, most: float, jerk: float, t: float) -> Vec:
    """Return the state after the hardest braking for a time ``t``: ramp up, hold, and ramp down."""
    sign = math.copysign(1.0, settled_velocity(x, jerk))
    v, a = sign * x[1], sign * x[2]
    peak = min(math.sqrt(max(jerk * v + a * a / 2, 0.0)), most)
    rise = abs(a + peak) / jerk
    hold = max((v + (a - peak) / 2 * rise) / (peak + 1e-300) - peak / (2 * jerk), 0.0)
    x = advanced(x, -sign * math.copysign(jerk, a + peak), min(t, rise))
    x = advanced(x, 0.0, min(max(t - rise, 0.0), hold))
    return advanced(x, sign * jerk, min(max(t - rise - hold, 0.0), peak / jerk))


@routine
def _excess(x: Vec, bounds: Bounds) -> Vec:
    """Return how far a joint that brakes from here passes its lower, upper and speed limits."""
    end = _braked(x, bounds.acceleration, bounds.jerk, math.inf)[0]
    turn = x[0]
    coasting = settled_velocity(x, bounds.jerk)
    if coasting * x[1] < 0.0:  # It turns back on the way.
        root = math.sqrt(max(x[2] * x[2] - 2 * bounds.jerk * abs(x[1]), 0.0))
        time = (abs(x[2]) - root) / bounds.jerk
        turn = advanced(x, -math.copysign(bounds.jerk, coasting), time)[0]
    return (
        max(bounds.lower - min(end, turn), 0.0),
        max(max(end, turn) - bounds.upper, 0.0),
        max(max(abs(coasting), abs(x[1])) - bounds.speed, 0.0),
    )


@inline
def _reachable(x: Vec, wanted: Vec, bounds: Bounds, h: float) -> bool:
    """Return whether a jerk within its limit leads to ``wanted`` in a step.

    This is Markov's moment problem.
    """
    p, v, a = sub(wanted, advanced(x, 0.0, h))
    early, late = x[2] + 2 * p / (h * h), x[2] + 2 * (v * h - p) / (h * h)  # mean accelerations
    possible = max(abs(wanted[2]), abs(early), abs(late)) <= bounds.acceleration
    unit = bounds.jerk * h
    possible = possible and abs(wanted[0] - x[0]) <= bounds.speed * h
    for sign in (-0.5, 0.5):
        mass = 1 / 2 + sign * a / unit
        first = 1 / 4 + sign * v / (unit * h)
        second = 1 / 6 + 2 * sign * p / (unit * h * h)
        possible = possible and mass > 0.0 and second >= first * first / mass + mass**3 / 12
    return possible


@routine
def _catching_up(x: Vec, wanted: Vec, bounds: Bounds, h: float, tau: float) -> Vec:
    """Return the next state, such that braking the error from it would just bring that to zero.

    Near zero the terms in ``tau`` take over, and make a critically damped loop.
    """
    most = bounds.acceleration
    jerk = bounds.jerk
    low = min(max((-most - x[2]) / h, -jerk), jerk)
    high = min(max((most - x[2]) / h, -jerk), jerk)
    spare = _RESERVE * max(most - abs(wanted[2]), most / 2)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        error = sub(advanced(x, middle, h), wanted)
        if math.isnan(wanted[0]):
            ahead = settled_velocity(error, _RESERVE * jerk) + tau * error[2]
        else:
            ahead = _braked(error, spare, _RESERVE * jerk, math.inf)[0]
            ahead += tau * (2 * error[1] + tau * error[2])
        if ahead > 0.0:
            high = middle
        else:
            low = middle
    return advanced(x, (low + high) / 2, h)


@routine
def _nearest_safe(x: Vec, wanted: Vec, bounds: Bounds, h: float) -> Vec:
    """Return the state nearest to ``wanted`` from which the joint can brake within its limits.

    A joint that is already past a limit is safe if it does no worse than by braking.
    """
    braked = _braked(x, bounds.acceleration, bounds.jerk, h)
    least = _excess(braked, bounds)
    way = sub(wanted, braked)
    safe, share = 0.0, 1.0
    for halving in range(_HALVINGS):
        worse = sub(_excess(add(braked, scale(share, way)), bounds), least)
        if max(worse[0], worse[1], worse[2]) <= 0.0:
            if not halving:
                return wanted
            safe = share
        share = safe + 0.5 ** (halving + 1)
    return add(braked, scale(safe, way))


@kernel(holds_gil=True)
def track(packed: Packed, wanted: Array, elapsed: float, tau: float, state: Array) -> float:
    """Advance a state towards a wanted one, and return the largest error that is left.

    Args:
        packed: The joints' `Limits`.
        wanted: The positions, velocities and accelerations wanted after ``elapsed``, as rows, shape
            (3, n). Where a position is NaN, only the velocity counts.
        elapsed: The time to advance by, s.
        tau: The time constant with which a small error dies away, s.
        state: The present state, in the form of ``wanted``. It is updated.
    """
    limits = Limits(*packed)
    steps = math.ceil(elapsed / _LONGEST_STEP - 1e-6)
    worst = 0.0
    h = elapsed / max(steps, 1)
    for i in range(state.shape[1]):
        speed = limits.speed[i]
        jerk = _INSIDE * limits.jerk[i]
        speed = max(_INSIDE * speed - jerk * h * h / 8, speed / 2)  # It peaks between steps.
        bounds = Bounds(
            limits.lower[i], limits.upper[i], speed, _INSIDE * limits.acceleration[i], jerk
        )
        x = state[0, i], state[1, i], state[2, i]
        aim = wanted[0, i], wanted[1, i], wanted[2, i]
        met = steps > 0 and _reachable(x, aim, bounds, elapsed)
        met = met and _nearest_safe(x, aim, bounds, elapsed) == aim
        x = aim if met else x
        for step in range(0 if met else steps):
            then = advanced(aim, 0.0, (step + 1 - steps) * h)
            x = _nearest_safe(
                x, _catching_up(x, then, bounds, h, max(tau, _CHATTER * h)), bounds, h
            )
        state[0, i], state[1, i], state[2, i] = x
        worst = max(worst, abs(x[0] - aim[0]), abs(x[1] - aim[1]), abs(x[2] - aim[2]))
    return worst


@kernel(allocates=True, holds_gil=True)
def keep_within(metric: Array, rows: Array, most: Array, velocity: Array) -> None:
    """Change joint velocities by the least that gives ``rows @ velocity <= most``.

    Args:
        metric: The positive definite matrix by which a change is measured, shape (n, n).
        rows: The constraints' coefficients, shape (k, n).
        most: Their bounds, shape (k,).
        velocity: The velocities, rad/s or m/s, shape (n,). They are changed in place.
    """
    n = len(velocity)
    L = np.empty((n, n))
    work = np.zeros((2, len(most), n + 2))
    change = np.empty(n)
    factor(metric, L)
    for k in range(len(most)):
        for j in range(n):
            work[0, k, j] = -rows[k, j]
        work[0, k, n] = inner(rows[k], velocity) - most[k]
    hildreth_qp(L, work[0], work[1], change)
    for j in range(n):
        velocity[j] += change[j]
