"""Getting joints through their Coulomb friction, under any law.

A law's effort implies an acceleration, and so a velocity that it tends to. Friction is cancelled
at that velocity, never at the measured one, which would ring. A joint that still does not move
gets a push, without which a stuck wrist would never move, and so never be learned.
"""

import math
from typing import NamedTuple

from arm_control.control.estimation.sensing import ARRIVED, NEAR, Senses, position_blur
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, routine
from arm_control.maths.linear import solve
from arm_control.maths.vec3 import norm
from arm_control.model.dynamics import Terms
from arm_control.model.kinematics import tip_velocity

TOUCHING, NO_PUSH, TO_JOINTS, TO_POINT, TO_POSE = range(-1, 4)
"""What decides that the arm is there, and needs no more pushing. In contact it gets no help."""

_CANCELLED = 0.9
_STEEPEST = 2.0  # the stiffness that cancelling may add near the goal, relative to the law's own
_GROWTH, _FADING = 8.0, 20.0  # 1/s
_DEAD_TIME = 0.05  # s in which a joint may only seem to lag, as its measurements are late
_CREEP, _CREEP_TIME = 0.008, 2.5  # rad/s, s
_STRONGEST = 0.25  # of the drive's strength
_NEAR, _PATIENCE = 60.0, 2.2  # times the close error, and s of pushing within that
_ENOUGH = 5.0  # times the close error: farther off than this, it tries again after a rest
_CLOSE_DISTANCE, _CLOSE_ANGLE, _CLOSE_JOINT = 1.5e-4, 1e-3, 2e-5


class Loop(NamedTuple):
    """The gains in use, and this step."""

    braking_rate: float
    kp: float
    kv: float
    elapsed: float
    goal: int
    adapting: bool
    yielding: bool  # Once such an arm has arrived, what moves it off is a hand, and not friction.


@routine
def _arrived(terms: Terms, senses: Senses, loop: Loop, error: Array) -> bool:
    """Whether to stop pushing: the error is too small to matter, or small and will not go.

    ``arm[ARRIVED]`` keeps the error at which that was so. Pushing resumes once it has doubled.
    """
    worst = blur = 0.0
    for i in range(len(error)):
        error[i] = senses.joints[i].wanted * loop.kv / loop.kp
        worst = max(worst, abs(error[i]) / terms.bodies[i].unit)
        blur = max(blur, position_blur(senses.joints[i]) / terms.bodies[i].unit / _CLOSE_DISTANCE)
    linear, angular = tip_velocity(terms.frames, error)
    angle = 0.0 if loop.goal == TO_POINT else norm(angular)
    angle = max(angle, worst) if loop.goal == TO_JOINTS else angle
    size, arm = max(norm(linear) / _CLOSE_DISTANCE, angle / _CLOSE_ANGLE, 1.0), senses.arm
    if arm[ARRIVED]:
        arm[NEAR] = max(arm[NEAR] - loop.elapsed / 5, 0.0)
        rested = size > _ENOUGH + 2 * blur and arm[NEAR] < _PATIENCE / 2
        if (size > 2 * arm[ARRIVED] + blur or rested) and not loop.yielding:
            arm[ARRIVED] = 0.0
    elif size < _NEAR:
        arm[NEAR] += loop.elapsed
        if size <= 1.0 + blur / 2 or arm[NEAR] > _PATIENCE:
            arm[ARRIVED] = size
    return bool(arm[ARRIVED])


@inline
def _push(joint: Records, body: Records, inertia: float, loop: Loop, arrived: bool) -> float:
    """It starts from the law's own effort, so a light wrist is not kicked, and then doubles."""
    wanted, push = joint.wanted, joint.push
    # Each time a push carries the joint past its goal, it aims less exactly: so it cannot hunt.
    close = (_CLOSE_JOINT * body.unit + position_blur(joint)) * 2.0 ** max(joint.overshoots - 3, 0)
    short = abs(wanted) * loop.kv / loop.kp > close
    speed = joint.smooth * math.copysign(1.0, wanted)
    start = inertia * loop.kv * abs(wanted) + 0.05 * body.friction
    if push * wanted < 0.0 and short:
        if abs(push) > 2.0 * start:
            joint.overshoots = min(joint.overshoots + 1, 6)
        return 0.0
    lags = short and not arrived and speed < 0.3 * abs(wanted)
    joint.lagging = joint.lagging + loop.elapsed if lags else 0.0
    if joint.lagging > _DEAD_TIME:
        push += math.copysign(_GROWTH * loop.elapsed * (abs(push) + start), wanted)
        bound = _STRONGEST * joint.strength if loop.adapting else 1.5 * body.friction
        return float(min(max(push, -bound), bound))
    if joint.smooth * math.copysign(1.0, push) > 0.8 * abs(wanted) + 2.0 * joint.blur:
        return float(push * max(1.0 - _FADING * loop.elapsed, 0.0))
    return float(push)


@routine
def add_friction(terms: Terms, senses: Senses, loop: Loop, L: Array, work: Array, u: Array) -> None:
    """Add to ``u`` what friction will take. ``L`` is the factor of M, and ``work`` n of scratch."""
    arrived = loop.goal > NO_PUSH and _arrived(terms, senses, loop, work)
    helps = loop.goal != TOUCHING and not (arrived and loop.yielding)
    pushes = helps and loop.goal != NO_PUSH
    for i in range(len(u)):
        body, joint = terms.bodies[i], senses.joints[i]
        for j in range(len(u)):
            work[j] = 1.0 if j == i else 0.0
        solve(L, work)
        inertia, most = 1.0 / work[i], _CANCELLED * body.friction * helps
        joint.push = _push(joint, body, inertia, loop, arrived) if pushes else 0.0
        extra = joint.push + min(max(_STEEPEST * inertia * loop.kv * joint.wanted, -most), most)
        if math.isfinite(extra):
            u[i] = min(max(u[i] + extra + body.effort_offset, -body.effort), body.effort)
        else:
            joint.push = 0.0


@routine
def end_creep(terms: Terms, senses: Senses, loop: Loop, u: Array) -> None:
    """With nothing known of the drives, ease off a joint that only creeps, until it sticks.

    Behind a gearbox a light joint can take a minute to get no nearer than friction lets it.
    """
    for i in range(len(u)):
        joint, feedback = senses.joints[i], 0.0
        speed = joint.trend if joint.blur > _CREEP else joint.smooth
        slow = abs(speed) < 0.1 * abs(joint.wanted) and loop.goal > NO_PUSH and not loop.yielding
        creeps = slow and abs(speed) > _CREEP * terms.bodies[i].unit + 0.1 * joint.blur
        joint.lagging = joint.lagging + loop.elapsed if slow else 0.0
        if creeps and joint.lagging > _CREEP_TIME:
            for j in range(len(u)):
                feedback += terms.M[i, j] * senses.joints[j].expected
            joint.push -= math.copysign(loop.elapsed * feedback, speed)
        elif not slow:
            joint.push *= max(1.0 - _FADING * loop.elapsed, 0.0)
        if joint.push:
            u[i] = min(max(u[i] + joint.push, -terms.bodies[i].effort), terms.bodies[i].effort)
