"""What the measurements say of themselves and of the arm: noise, encoder steps, rest and ringing.

Clean measurements pass through untouched. Noisy or differenced velocities are blended with the
model's prediction, which adds no lag where the model is right.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arm_control.control.estimation.wrench import feel
from arm_control.maths.arrays import FLOAT, Array, Records
from arm_control.maths.jit import Packed, inline, routine, step_kernel
from arm_control.maths.linear import inner
from arm_control.model.dynamics import Terms, evaluate
from arm_control.model.robot import Robot

JOINT = np.dtype(
    [
        ("q", float, 5),  # a measurement's history; see _listen
        ("dq", float, 5),
        ("step", float),  # the least change of position seen: the encoder's step, if it has one
        ("velocity", float),  # what the law is given
        ("smooth", float),  # the measured velocity, low-passed
        ("blur", float),  # the noise left in that
        ("expected", float),  # the acceleration that the last command should give
        ("wanted", float),  # the velocity that it tends to
        ("low", float),  # the span of positions in this window
        ("high", float),
        ("trend", float),  # the mean about which the velocity may swing
        ("swing", float),  # the signed peak of this half cycle, and below of the last
        ("last_swing", float),
        ("swing_time", float),
        ("swings", np.int64),  # quick half cycles in a row that did not die away
        ("push", float),  # see protection/friction.py
        ("lagging", float),
        ("overshoots", np.int64),
        ("outside", float, 2),  # see wrench.py: the effort that the world exerts, in two stages
        ("driving", float, 2),
        ("slipping", float, 2),
        ("last", float, 2),  # the last step's velocity and bias
        ("strength", float),
        ("wraps", np.int64),  # a continuous joint, whose driver may count within one turn
        ("beyond", float),  # how far past a limit it was found, signed, until it is back inside
    ],
    align=True,
)
WINDOW, REST, SAMPLES, ARRIVED, NEAR, ONSET, DELAY = range(7)
"""The places in ``Senses.arm``. REST is for how long the arm has been still, and DELAY how late
it was seen to start, s. ARRIVED and NEAR are protection/friction.py's."""

RINGING, LATE = 1, 2
_CLEAN = 0.003  # rad/s of noise that needs no filter
_WINDOW, _STILL = 0.25, 0.025  # s, and rad/s
_SWINGS = 3
_LATEST = 0.06  # s


class Senses(NamedTuple):
    """A record for each joint, and a few numbers for the whole arm."""

    joints: Records
    arm: Array


def new_senses(robot: Robot) -> Senses:
    """With nothing measured yet."""
    joints = np.zeros(robot.n, JOINT)
    joints["strength"], joints["wraps"] = robot.strength, robot.continuous
    return Senses(joints, np.zeros(7))


def checked_state(robot: Robot, q: ArrayLike, dq: ArrayLike) -> tuple[Array, Array]:
    """`Robot.check` for both, and quick for the good values of a control loop."""
    try:
        q_copy, dq_copy = np.array(q, FLOAT), np.array(dq, FLOAT)
        if q_copy.ndim == 1 == dq_copy.ndim and _finite(q_copy, dq_copy, robot.n):
            return q_copy, dq_copy
    except (TypeError, ValueError, OverflowError):
        pass
    return robot.check(q), robot.check(dq, "dq")


@step_kernel
def _finite(q: Array, dq: Array, n: int) -> bool:
    return len(q) == len(dq) == n and math.isfinite(inner(q, q) + inner(dq, dq))


@inline
def noise(history: Array) -> float:
    """The standard deviation of a measurement."""
    return math.sqrt(history[4])


@inline
def position_blur(joint: Records) -> float:
    """How far a measured position may be from the true one."""
    return 0.75 * joint.step + 2.0 * noise(joint.q)


@routine
def _listen(history: Array, x: float, elapsed: float, telling: bool) -> None:
    """Keep the last two values, the last two second differences, and a variance.

    Only noise turns the second difference round twice running: a jolt or an impact turns it once.
    """
    bend = x - 2.0 * history[0] + history[1]
    zigzag = telling and bend * history[2] < 0.0 and history[2] * history[3] < 0.0
    square = min(abs(bend), abs(history[2]), abs(history[3]), 10.0) ** 2 if zigzag else 0.0
    # An encoder that has been silent for a while still has its steps, so forget slowly.
    history[4] += (0.02 if square > history[4] else min(elapsed, 0.02)) * (square - history[4])
    history[0], history[1], history[2], history[3] = x, history[0], bend, history[2]


@routine
def _locate(joints: Records, bodies: Records, q: Array, elapsed: float, samples: float) -> None:
    """Count the turns of continuous joints, and widen the limits of joints that start past them."""
    for i in range(len(q)):
        joint, body = joints[i], bodies[i]
        if joint.wraps and samples:
            jump = q[i] - joint.q[0] - elapsed * joint.velocity
            turns = math.tau * np.rint(jump / math.tau)
            q[i] -= turns if abs(jump - turns) < 0.5 and abs(turns) < 1e6 else 0.0
        excess = max(q[i] - body.upper, 0.0) + min(q[i] - body.lower, 0.0)
        room = excess + math.copysign(1e-3 * body.unit + 2.0 * position_blur(joint), excess)
        if not samples or abs(room) < abs(joint.beyond) or not excess:
            joint.beyond = room if excess else 0.0


@routine
def _filter(joint: Records, unit: float, q: float, dq: float, elapsed: float, kv: float) -> float:
    moved = abs(q - joint.q[0])
    if moved > 0.0 and (joint.step == 0.0 or moved < joint.step):
        joint.step = min(moved, 0.02 * unit)
    trust = min(max(_CLEAN * unit / (noise(joint.dq) + 1e-300), max(kv, 30.0) * elapsed), 1.0)
    gain = min(trust, 100.0 * elapsed)
    joint.smooth += gain * (dq - joint.smooth)
    joint.blur = noise(joint.dq) * math.sqrt(gain / 2)
    if noise(joint.dq) * elapsed < 1.5 * joint.step:  # Differenced steps cancel each other.
        joint.blur = min(joint.blur, 0.3 * joint.step * gain / elapsed)
    predicted = joint.velocity + elapsed * joint.expected
    return dq if trust == 1.0 else predicted + trust * (dq - predicted)


@routine
def _rings(joint: Records, least: float, elapsed: float, kp: float) -> bool:
    """Whether the velocity swings faster than the loop's own frequency, and keeps doing so."""
    joint.trend += min(5.0 * elapsed, 1.0) * (joint.smooth - joint.trend)
    x, least = joint.smooth - joint.trend, least + 3.0 * joint.blur
    joint.swing_time += elapsed
    if x * joint.swing < 0.0 and abs(x) > least:
        quick = joint.swing_time * math.sqrt(kp) < math.pi
        lasting = abs(joint.swing) > 0.6 * abs(joint.last_swing)
        growing = joint.swings > 0 and abs(joint.swing) > 1.2 * abs(joint.last_swing)
        joint.swings = joint.swings + 1 + growing if quick and lasting else 0
        joint.last_swing, joint.swing, joint.swing_time = joint.swing, x, 0.0
    elif abs(x) > abs(joint.swing):
        joint.swing = x
    return bool(joint.swings > _SWINGS)


@routine
def _time_onset(senses: Senses, bodies: Records, dq: Array, elapsed: float) -> None:
    """Time how long an arm at rest takes to answer a sharp command, if it then answers in full."""
    joints, arm = senses
    asked = given = speed = jitter = 0.0
    for i in range(len(dq)):
        joint, unit = joints[i], bodies[i].unit
        asked += (elapsed * joint.expected / unit) ** 2
        given += elapsed * joint.expected * (dq[i] - joint.dq[0]) / unit**2
        speed, jitter = max(speed, abs(joint.dq[0]) / unit), max(jitter, noise(joint.dq) / unit)
    if math.sqrt(asked) < max(5.0 * elapsed, 15.0 * jitter):
        arm[ONSET] = 0.0
    elif speed > 0.3 * math.sqrt(asked) or arm[ONSET] > _LATEST:
        arm[ONSET] = math.inf
    elif abs(given) < 0.25 * asked:
        arm[ONSET] += elapsed
    else:
        arm[DELAY], arm[ONSET] = arm[ONSET] if 0.0 < given < 1.5 * asked else arm[DELAY], math.inf


@routine
def _time_rest(senses: Senses, bodies: Records, q: Array, elapsed: float) -> None:
    """The arm is at rest if it hardly moves, and at well under the speed that is wanted of it."""
    joints, arm = senses
    wanted, still = 0.0, True
    for i in range(len(q)):
        wanted = max(wanted, abs(joints[i].wanted) / bodies[i].unit)
    arm[WINDOW] += elapsed
    for i in range(len(q)):
        joint = joints[i]
        joint.low, joint.high = min(joint.low, q[i]), max(joint.high, q[i])
        allowed = _WINDOW * min(_STILL, 0.4 * wanted + 1e-3) * bodies[i].unit
        still = still and joint.high - joint.low <= allowed + 3.0 * position_blur(joint)
    if arm[WINDOW] >= _WINDOW or not still:
        arm[REST], arm[WINDOW] = arm[REST] + arm[WINDOW] if still else 0.0, 0.0
        for i in range(len(q)):
            joints[i].low = joints[i].high = q[i]


@step_kernel
def observe(
    terms: Packed,
    packed: Packed,
    loop: tuple[float, float, float],
    q: Array,
    dq: Array,
    applied: Array,
    elapsed: float,
) -> int:
    """Unwrap ``q``, replace ``dq`` by its estimate, and evaluate the model.

    Return RINGING, LATE or 0. ``loop`` is kp, kv, and the least swing of velocity that counts.
    """
    model, senses, (kp, kv, least) = Terms(*terms), Senses(*packed), loop
    samples, delay, ringing = senses.arm[SAMPLES], senses.arm[DELAY], False
    _locate(senses.joints, model.bodies, q, elapsed, samples)
    if samples and elapsed:
        _time_onset(senses, model.bodies, dq, elapsed)
    for i in range(len(q) if elapsed or not samples else 0):
        joint, unit, measured = senses.joints[i], model.bodies[i].unit, dq[i]
        if samples and abs(joint.velocity) + abs(joint.smooth) + abs(joint.expected) < 1e6:
            dq[i] = _filter(joint, unit, q[i], measured, elapsed, kv)
            ringing = _rings(joint, least * unit, elapsed, kp) or ringing
        else:
            joint.smooth = joint.trend = measured
        joint.velocity = dq[i]
        # Uneven steps make a steady motion zigzag too, but only noise makes it turn back.
        turns_back = (q[i] - joint.q[0]) * (joint.q[0] - joint.q[1]) <= 0.0
        _listen(joint.q, q[i], elapsed, samples >= 4 and turns_back)
        _listen(joint.dq, measured, elapsed, samples >= 4)
    senses.arm[SAMPLES] += 1.0
    _time_rest(senses, model.bodies, q, elapsed)
    evaluate(model, q, dq)
    feel(model, senses.joints, dq, applied, elapsed)
    return RINGING if ringing else LATE if senses.arm[DELAY] != delay else 0
