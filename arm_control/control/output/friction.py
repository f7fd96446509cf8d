"""These helpers compensate the joints' Coulomb friction and stiction, under any law.

A law's effort implies an acceleration, and so a velocity that it tends to. Friction is cancelled
at that velocity, never at the measured one, which would ring. A joint that still does not move
gets stiction compensation: a growing effort, without which a stuck wrist would never move, and so
never be learned.
"""

import math
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from arm_control.control.estimation.sensing import position_noise
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, routine
from arm_control.maths.linear import factor, inner, solve
from arm_control.maths.signatures import Layout
from arm_control.model.dynamics import Terms
from arm_control.model.scales import LAGGING, MODEL_ERROR, SLIDING, STILL

STICTION = np.dtype(
    [
        ("effort", float),  # the compensation
        ("lagging", float),  # for how long the joint has been held back, s
        ("overshoots", np.int64),  # how often the compensation has carried it past its goal
    ],
    align=True,
)
Stiction: TypeAlias = Annotated[Records, Layout(STICTION, 1)]
_CANCELLED = 1 - 2 * MODEL_ERROR  # of the friction: any more than there is would drive the joint
_STEEPEST = 2.0  # the stiffness that cancelling may add near the goal, relative to the law's own
_GROWTH = 8.0  # 1/s: a little slower than the default loop, which can then keep up with it
_HURRIED = 40.0  # 1/s while a smooth setpoint runs away from it: it will be snatched after that
_FREED = 0.8  # of its wanted speed, at which a joint has broken away
_FADING = 20.0  # 1/s at which its compensation then goes: before the default loop can overshoot
_CREEP = STILL / 2  # rad/s
_CREEP_TIME = 2.5  # s: longer than the tail of any reach, which must not be taken for creeping
_STRONGEST = 0.25  # of the drive's strength: more than the friction of any gearbox, twice
_CLOSE = 2e-5  # rad: an 18-bit encoder's step, than which nothing is aimed finer


class Settings(NamedTuple):
    """These are the gains in use, and what help the joints are to get."""

    kp: float
    kv: float
    pace: float  # the share of its speed to which a late loop has been slowed
    adapting: bool
    cancels: bool  # whether Coulomb friction is cancelled
    unsticks: bool  # whether there is stiction compensation
    arrived: bool  # if so, that grows no more
    hurries: bool  # whether a smooth setpoint is leaving a joint that sticks behind


@inline
def _stiction_effort(
    own: Records,
    joint: Records,
    body: Records,
    wanted: float,
    inertia: float,
    loop: Settings,
    elapsed: float,
    limited: bool,
) -> float:
    """Return a joint's stiction compensation for this step, N·m or N.

    It starts from the law's own effort, so that a light wrist is not kicked, and then grows
    exponentially.
    """
    effort = own.effort
    # Each time it carries the joint past its goal, it aims less exactly: so it cannot hunt.
    close = (_CLOSE * body.unit + position_noise(joint)) * 2.0 ** max(own.overshoots - 3, 0)
    short = abs(wanted) * loop.kv / loop.kp > close
    speed = joint.smooth * math.copysign(1.0, wanted)
    start = inertia * loop.kv * abs(wanted) + MODEL_ERROR * body.friction
    if effort * wanted < 0.0 and short:
        if abs(effort) > 2.0 * start:
            own.overshoots = min(own.overshoots + 1, 6)
        return 0.0
    moves = max(STILL * body.unit, LAGGING * abs(wanted)) + joint.noise
    if limited and joint.smooth * math.copysign(1.0, effort) > moves:
        own.lagging = 0.0  # It moves, and the limits know nothing of this effort.
        return float(effort * max(1.0 - _FADING * elapsed, 0.0))
    lags = short and not loop.arrived and speed < abs(wanted) / 2
    own.lagging = own.lagging + elapsed if lags else 0.0
    # At first it may only seem to, as its measurements are late.
    if own.lagging > (1 / _HURRIED if loop.hurries else 1 / _FADING):
        stuck = abs(joint.smooth) < SLIDING * body.unit + 2.0 * joint.noise
        stuck = stuck and abs(effort) < 2.0 * MODEL_ERROR * joint.strength  # More is a contact.
        growth = _HURRIED if loop.hurries else _GROWTH
        # Near breaking away, all that is added while the news is on its way is too much.
        growth *= loop.pace if body.friction / 2 < abs(effort) < 2.0 * body.friction else 1.0
        growth = growth if stuck else min(_GROWTH, _FREED * loop.kp / loop.kv)  # as its loop bears
        effort += math.copysign(growth * elapsed * (abs(effort) + start), wanted)
        known = max(2.0 * body.friction, MODEL_ERROR * joint.strength)
        bound = _STRONGEST * joint.strength if loop.adapting else known
        return float(min(max(effort, -bound), bound))
    if joint.smooth * math.copysign(1.0, effort) > _FREED * abs(wanted) + 2.0 * joint.noise:
        return float(effort * max(1.0 - _FADING * elapsed, 0.0))
    return float(effort)


@routine
def compensate_friction(
    terms: Terms,
    joints: Records,
    stiction: Records,
    loop: Settings,
    elapsed: float,
    wanted: Array,
    scratch: Array,
    limited: bool,
    u: Array,
) -> None:
    """Add to ``u`` what friction will take at the ``wanted`` velocities.

    ``limited`` says that a limit holds the law back.
    """
    column = scratch[0]
    L = scratch[1 : 1 + len(u)]
    factor(terms.M, L)
    for i in range(len(u)):
        body, own = terms.bodies[i], stiction[i]
        for j in range(len(u)):
            column[j] = 1.0 if j == i else 0.0
        solve(L, column)
        inertia = 1.0 / column[i]
        most = _CANCELLED * body.friction * loop.cancels
        own.effort = (
            _stiction_effort(own, joints[i], body, wanted[i], inertia, loop, elapsed, limited)
            if loop.unsticks
            else 0.0
        )
        extra = own.effort + min(max(_STEEPEST * inertia * loop.kv * wanted[i], -most), most)
        if math.isfinite(extra):
            u[i] = min(max(u[i] + extra + body.effort_offset, -body.effort), body.effort)
        else:
            own.effort = 0.0


@routine
def end_creep(
    terms: Terms,
    joints: Records,
    stiction: Records,
    loop: Settings,
    elapsed: float,
    expected: Array,
    wanted: Array,
    u: Array,
) -> None:
    """With nothing known of the drives, ease off a joint that only creeps, until it sticks.

    Behind a gearbox a light joint can take a minute to get no nearer than friction lets it.
    """
    for i in range(len(u)):
        joint = joints[i]
        own = stiction[i]
        body = terms.bodies[i]
        speed = joint.trend if joint.noise > _CREEP else joint.smooth
        slow = abs(speed) < LAGGING**2 * abs(wanted[i]) and loop.unsticks
        creeps = slow and abs(speed) > _CREEP * body.unit
        own.lagging = own.lagging + elapsed if slow else 0.0
        if creeps and own.lagging > _CREEP_TIME:
            own.effort -= math.copysign(elapsed * inner(terms.M[i], expected), speed)
        elif not slow:
            own.effort *= max(1.0 - _FADING * elapsed, 0.0)
        if own.effort:
            u[i] = min(max(u[i] + own.effort, -body.effort), body.effort)
