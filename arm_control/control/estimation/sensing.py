"""This kernel filters the measurements, and finds their noise, encoder steps, ringing and delay.

Clean measurements pass through untouched. Noisy or differenced velocities are blended with the
model's prediction, which adds no lag where the model is right.
"""

import math
from typing import NamedTuple

import numpy as np

from arm_control.control.estimation.wrench import observe_momentum
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, routine, step_kernel
from arm_control.maths.signatures import Vector
from arm_control.model.dynamics import Terms, evaluate
from arm_control.model.measured import JOINT, Joints
from arm_control.model.robot import Robot
from arm_control.model.scales import LAGGING, LONGEST_DELAY, PERSISTENCE, SIGMAS

VARIANCE = 4
"""A measurement's history has the variance of its noise at this place."""

SAMPLES, ONSET, DELAY = range(3)
"""These are the places in ``Measurements.arm``: a count of samples, the time since a sharp command,
and the last such time after which the arm answered, s."""
RINGING, LATE, BAD = 1, 2, 3
_CLEAN = 0.003  # rad/s of noise, which at the default gains asks for under a thousandth of g
_AVERAGED = 0.02  # Fifty samples give a noise's size to a tenth.
_WILDEST = 10.0  # rad or rad/s. A larger jump is a glitch, and must not be remembered for long.
_COARSEST = 0.02  # rad: the step of an 8-bit encoder. A first move that is larger is motion.
_SMOOTHING = 100.0  # rad/s: five times the default loop's frequency, so that its lag is small
_SHARP = 5.0  # rad/s²: a command that surely outweighs friction
_GROWING = 1.2  # A swing this much over the last counts twice; one under half of that dies away.
_PROMPT = LONGEST_DELAY / 4  # s: any later, and a surplus is only the answer to an older command
_SWINGS = 3  # half cycles: a jolt gives two


class Measurements(NamedTuple):
    """This holds a `JOINT` record for each joint, and a few numbers for the whole arm."""

    joints: Joints
    arm: Vector


def new_measurements(robot: Robot) -> Measurements:
    """Return the records for a robot of which nothing has been measured yet."""
    joints = np.zeros(robot.n, JOINT)
    joints["strength"], joints["wraps"] = robot.strength, robot.continuous
    return Measurements(joints, np.zeros(3))


@inline
def deviation(history: Array) -> float:
    """Return the standard deviation of a measurement's noise."""
    return math.sqrt(history[VARIANCE])


@inline
def position_noise(joint: Records) -> float:
    """Return how far a measured position may be off: over half a step, and twice the noise."""
    return 3 / 4 * joint.step + 2.0 * deviation(joint.q)


@routine
def _track_noise(history: Array, x: float, elapsed: float, telling: bool) -> None:
    """Add a measurement to its history: two values, two second differences, and a variance.

    Only noise turns the second difference round twice running: a jolt or an impact turns it once.
    """
    bend = x - 2.0 * history[0] + history[1]
    zigzag = telling and bend * history[2] < 0.0 and history[2] * history[3] < 0.0
    square = min(abs(bend), abs(history[2]), abs(history[3]), _WILDEST) ** 2 if zigzag else 0.0
    # An encoder that has been silent for a while still has its steps, so forget slowly.
    history[4] += (_AVERAGED if square > history[4] else min(elapsed, _AVERAGED)) * (
        square - history[4]
    )
    history[0], history[1], history[2], history[3] = x, history[0], bend, history[2]


@inline
def _unwrapped(joint: Records, q: float, elapsed: float) -> float:
    """Return a continuous joint's position with its whole turns counted."""
    jump = q - joint.q[0] - elapsed * joint.velocity
    turns = math.tau * np.rint(jump / math.tau)
    return q - turns if joint.wraps and abs(jump - turns) < 0.5 and abs(turns) < 1e6 else q


@routine
def _filter(
    joint: Records, unit: float, q: float, dq: float, predicted: float, elapsed: float, kv: float
) -> float:
    """Blend a measured velocity with the ``predicted`` one, trusting it as far as it is clean."""
    moved = abs(q - joint.q[0])
    if moved > 0.0 and (joint.step == 0.0 or moved < joint.step):
        joint.step = min(moved, _COARSEST * unit)
    trust = min(
        max(_CLEAN * unit / (deviation(joint.dq) + 1e-300), max(kv, 2 / LONGEST_DELAY) * elapsed),
        1.0,
    )
    gain = min(trust, _SMOOTHING * elapsed)
    joint.smooth += gain * (dq - joint.smooth)
    joint.noise = deviation(joint.dq) * math.sqrt(gain / 2)
    if deviation(joint.dq) * elapsed < 2.0 * joint.step:  # Differenced steps cancel each other.
        joint.noise = min(joint.noise, joint.step / math.sqrt(12) * gain / elapsed)
    # Without that acceleration, a joint that is held still would be thought to move.
    predicted += elapsed * joint.lasting
    joint.lasting += min(kv * elapsed, trust) / 4 / elapsed * trust * (dq - predicted)  # critical
    return dq if trust == 1.0 else predicted + trust * (dq - predicted)


@routine
def _oscillates(joint: Records, least: float, elapsed: float, kp: float) -> bool:
    """Return whether the velocity keeps oscillating faster than the loop's own frequency."""
    joint.trend += min(elapsed / PERSISTENCE, 1.0) * (joint.smooth - joint.trend)
    x = joint.smooth - joint.trend
    least = least + SIGMAS * joint.noise
    joint.swing_time += elapsed
    # A joint that sticks and slips on its way is not swinging back, and a slower loop is no cure.
    if x * joint.swing < 0.0 and min(abs(x), abs(joint.smooth)) > least:
        quick = joint.swing_time * math.sqrt(kp) < math.pi
        lasting = abs(joint.swing) > _GROWING / 2 * abs(joint.last_swing)
        growing = joint.swings > 0 and abs(joint.swing) > _GROWING * abs(joint.last_swing)
        joint.swings = joint.swings + 1 + growing if quick and lasting else 0
        joint.last_swing, joint.swing, joint.swing_time = joint.swing, x, 0.0
    elif abs(x) > abs(joint.swing):
        joint.swing = x
    return bool(joint.swings > _SWINGS)


@routine
def _time_onset(
    senses: Measurements, bodies: Records, dq: Array, expected: Array, elapsed: float
) -> None:
    """Time how long an arm at rest takes to answer a sharp command, if it then answers in full."""
    joints, arm = senses
    asked = given = speed = jitter = 0.0
    for i in range(len(dq)):
        joint, unit = joints[i], bodies[i].unit
        asked += (elapsed * expected[i] / unit) ** 2
        given += elapsed * expected[i] * (dq[i] - joint.dq[0]) / unit**2
        speed = max(speed, abs(joint.dq[0]) / unit)
        jitter = max(jitter, deviation(joint.dq) / unit)
    if math.sqrt(asked) < max(_SHARP * elapsed, SIGMAS * jitter / LAGGING):
        arm[ONSET] = 0.0
    elif speed > LAGGING * math.sqrt(asked) or arm[ONSET] > LONGEST_DELAY:
        arm[ONSET] = math.inf
    elif abs(given) < LAGGING * asked:
        arm[ONSET] += elapsed
    else:
        arm[DELAY], arm[ONSET] = (
            arm[ONSET] if 0.0 < given < (1 + LAGGING) * asked else arm[DELAY],
            math.inf,
        )


@step_kernel
def observe(
    model: Terms,
    senses: Measurements,
    loop: tuple[float, float, float],
    q: Vector,
    dq: Vector,
    applied: Vector,
    expected: Vector,
    elapsed: float,
) -> int:
    """Turn a measurement into the estimated state, and evaluate the model there.

    Args:
        model: The dynamics, which are updated.
        senses: What has been measured so far, which is updated.
        loop: The gains kp and kv, and the least swing of velocity that counts as ringing, rad/s.
        q: A copy of the measured positions, rad or m, shape (n,). It is unwrapped in place.
        dq: A copy of the measured velocities, rad/s or m/s, shape (n,). It is filtered in place.
        applied: The last `Command`'s efforts, N·m or N, shape (n,).
        expected: The accelerations that those should have given, rad/s² or m/s², shape (n,).
        elapsed: The time since the last measurement, s.

    Returns:
        RINGING if the loop oscillates, LATE if a new delay has been measured, or else 0. It is BAD,
        and nothing has changed, if the measurement has the wrong size or is not finite.
    """
    kp, kv, least = loop
    if not len(q) == len(dq) == len(senses.joints):
        return BAD
    for i in range(len(q)):
        if not (math.isfinite(q[i]) and math.isfinite(dq[i])):
            return BAD
    samples = senses.arm[SAMPLES]
    delay = senses.arm[DELAY]
    ringing = False
    for i in range(len(q) if samples else 0):
        q[i] = _unwrapped(senses.joints[i], q[i], elapsed)
    if samples and elapsed:
        _time_onset(senses, model.bodies, dq, expected, elapsed)
    for i in range(len(q) if elapsed or not samples else 0):
        joint = senses.joints[i]
        unit = model.bodies[i].unit
        measured = dq[i]
        if samples and abs(joint.velocity) + abs(joint.smooth) + abs(expected[i]) < 1e6:
            predicted = joint.velocity + elapsed * expected[i]
            dq[i] = _filter(joint, unit, q[i], measured, predicted, elapsed, kv)
            surplus = (dq[i] - predicted) / elapsed * (delay < _PROMPT)
            joint.surplus += min(elapsed * kv, 1.0) * (surplus - joint.surplus)
            fading = joint.unforeseen * max(1.0 - elapsed / PERSISTENCE, 0.0)
            joint.unforeseen = max(abs(joint.surplus), fading)
            ringing = _oscillates(joint, least * unit, elapsed, kp) or ringing
        else:
            joint.smooth = joint.trend = measured
        joint.velocity = dq[i]
        # Uneven steps make a steady motion zigzag too, but only noise makes it turn back.
        turns_back = (q[i] - joint.q[0]) * (joint.q[0] - joint.q[1]) <= 0.0
        _track_noise(joint.q, q[i], elapsed, samples >= 4 and turns_back)
        _track_noise(joint.dq, measured, elapsed, samples >= 4)
    for i in range(len(q) if ringing else 0):
        senses.joints[i].swings = 0
    senses.arm[SAMPLES] += 1.0
    evaluate(model, q, dq)
    observe_momentum(model, senses.joints, dq, applied, elapsed, senses.arm[DELAY])
    for i in range(len(q) if samples * _AVERAGED < 2 else 0):  # The noise is not yet known.
        senses.joints[i].jolt = 0.0
    return RINGING if ringing else LATE if senses.arm[DELAY] != delay else 0
