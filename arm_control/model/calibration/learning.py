"""Adaptation's kernel is a Kalman filter on the parameters theta of the effort u = Y theta.

They are a factor on each body's mass; the tool's mass and first moment; each joint's rotor inertia,
viscous friction and Coulomb friction; and the loop's delay. The regressor and the effort pass
through the same low-pass filter, so no acceleration has to be measured well.

A force on the tip is estimated with them. Without it, a hand or a wall could only be explained as
a heavier wrist, which then rings. No more of it is compensated than an error of the model could be.
"""

import math

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import routine, step_kernel
from arm_control.maths.linear import copy, inner
from arm_control.maths.signatures import Vector
from arm_control.maths.spatial import body_inertia, moment_inertia
from arm_control.maths.vec3 import (
    IDENTITY,
    ZERO,
    Vec,
    add,
    apply,
    dot,
    mat,
    norm,
    scale,
    vec,
)
from arm_control.model.calibration.belief import (
    DRIFT,
    FORCE,
    GAIN,
    HIGHEST,
    KNOCK,
    LOWEST,
    MEAN,
    PRIOR,
    ROW,
    SINCE,
    SPREAD,
    STEPS,
    Belief,
    Models,
    bounded,
    layout,
)
from arm_control.model.calibration.plausibility import (
    cap_viscous_friction,
    project_to_feasible,
    write_bodies,
)
from arm_control.model.calibration.regressor import add_column, child_acceleration, inertia_in_root
from arm_control.model.dynamics import GRAVITY, LIFT, Terms
from arm_control.model.kinematics import Bodies, jacobian_column, tip_of
from arm_control.model.measured import Joints
from arm_control.model.scales import MODEL_ERROR, PERSISTENCE, SIGMAS, SLIDING

BANDWIDTH = 40.0  # rad/s of each filter stage: above the loop's own, below a gearbox's resonance
PERIOD = 0.01  # s between updates: the filtered signals have nothing newer to say
NOISE = 0.002  # of a drive's strength: about the ripple of its current
TOOL_RATE = 10.0  # 1/s at which a change of payload or force is followed: that of the default loop
_OFF_TIP = 0.3  # of a force's torque is in doubt, since a hand need not push at the very tip


@routine
def _regress(terms: Terms, given: Records, joints: Records, elapsed: float, Y: Array) -> None:
    """Fill in the regressor over the last step. The last column says if a joint may be stuck."""
    n = len(joints)
    a = LIFT
    nothing = ZERO, ZERO, ZERO
    tool, rotor, viscous, coulomb, _ = layout(given, n)
    for i in range(n):
        joint = joints[i]
        for k in range(Y.shape[1]):
            Y[i, k] = 0.0
        Y[i, rotor + i] = (joint.dq[0] - joint.dq[1]) / elapsed
        Y[i, viscous + i] = (joint.dq[0] + joint.dq[1]) / 2
        sliding = abs(joint.smooth) > SLIDING * given[i].unit + 2.0 * joint.noise
        Y[i, coulomb + i] = math.copysign(1.0, joint.smooth) if sliding else 0.0
        Y[i, Y.shape[1] - 1] = 0.0 if sliding else 1.0
    for i in range(tool):
        body = given[i]
        frame = terms.frames[i]
        j = given[i].driver
        a = child_acceleration(a, frame, joints[j].velocity, Y[j, rotor + j])
        R = mat(frame.rotation)
        centre = add(vec(frame.origin), apply(R, vec(body.centre)))
        add_column(terms, i, body_inertia(body.mass, centre, R, mat(body.inertia)), a, Y, i)
    tip = tip_of(terms.frames)
    add_column(terms, tool - 1, inertia_in_root(tip, 1.0, ZERO, nothing), a, Y, tool)
    # A moment shifts the centre of the hand and tool, and so that is where it adds inertia.
    hand = terms.frames[tool - 1]
    centre = add(vec(hand.origin), apply(mat(hand.rotation), vec(terms.bodies[tool - 1].centre)))
    for k in range(3):
        shift = moment_inertia(apply(mat(tip.rotation), IDENTITY[k]), centre)
        add_column(terms, tool - 1, shift, a, Y, tool + 1 + k)
    for i in range(tool):
        lever = jacobian_column(terms.frames[i], vec(tip.origin))[0]
        for k in range(3):
            Y[given[i].driver, tool + FORCE + k] -= lever[k]


@routine
def _low_pass(belief: Belief, given: Records, applied: Array, elapsed: float) -> None:
    """Filter the regressor, with the effort in its last column but one. Keep recent efforts."""
    Y = belief.Y
    ring = belief.efforts
    steps = int(belief.clock[STEPS])
    gain = -math.expm1(-BANDWIDTH * elapsed)
    effort = Y.shape[2] - 2
    for i in range(len(applied)):
        Y[0, i, effort] = applied[i] - given[i].effort_offset
        if not steps:  # Begin as if the estimate had been right so far.
            for k in range(layout(given, len(applied))[1], effort):
                Y[0, i, k] = 0.0
            Y[0, i, effort] = inner(Y[0, i], belief.theta[MEAN, :effort])
        for stage in (1, 2):
            for k in range(Y.shape[2]):
                before = Y[stage, i, k] if steps else Y[0, i, k]
                Y[stage, i, k] = before + gain * (Y[stage - 1, i, k] - before)
        for slot in range(steps % len(ring), steps % len(ring) + 1 if steps else len(ring)):
            ring[slot, 0, i] = Y[2, i, effort]
            ring[slot, 1, i] = BANDWIDTH * (Y[1, i, effort] - Y[2, i, effort])
    belief.clock[STEPS] += 1.0


@routine
def _correct(belief: Belief, error: float, variance: float, count: int) -> None:
    """Make one scalar Kalman update along ``theta[ROW]``, in which an outlier counts for less.

    Only the first ``count`` parameters change. The others are considered, as by Schmidt, 1966.
    """
    theta, P = belief.theta, belief.P
    row, gain = theta[ROW], theta[GAIN]
    for k in range(len(row)):
        gain[k] = inner(P[k], row)
    variance += inner(gain, row)
    variance *= max(abs(error) / (SIGMAS * math.sqrt(variance)), 1.0)
    if not math.isfinite(variance + error):
        belief.clock[STEPS] = 0.0
        return
    for k in range(len(row)):
        weight = gain[k] / variance
        theta[MEAN, k] += weight * error * (k < count)
        for j in range(len(row) if k < count else count):
            P[k, j] -= weight * gain[j]


@routine
def _friction_as_force(belief: Belief, bodies: Records, first: int) -> float:
    """Return the force, N, that the joints' friction could pass for."""
    rubbing = levers = 0.0
    for i in range(belief.Y.shape[1]):
        lever = vec(belief.Y[0, i, first:])
        rubbing = rubbing + bodies[i].friction ** 2
        levers = levers + dot(lever, lever)
    return SIGMAS * math.sqrt(rubbing / (levers + 1e-12))


@routine
def _predict_force(theta: Array, P: Array, first: int, evident: Vec, hidden: float) -> None:
    """Advance the force at the tip by one period: mostly there is none, and any may soon change.

    The part that could be a weight becomes the tool's. None is expected that friction would hide.
    """
    mass, down = first - FORCE, first + 2
    weight = -theta[MEAN, down] / GRAVITY * PERIOD / PERSISTENCE
    weight = max(weight, min(theta[LOWEST, mass] - theta[MEAN, mass], 0.0))
    theta[MEAN, mass] += weight
    theta[MEAN, down] += weight * GRAVITY
    kept = 1.0 - PERIOD / (2 * PERSISTENCE)
    for k in range(first, first + 3):
        theta[MEAN, k] *= kept
        for j in range(len(P)):
            P[k, j] *= kept
            P[j, k] *= kept
        usual = theta[DRIFT, k] / (1.0 + hidden**2 / (theta[DRIFT, k] * PERSISTENCE))
        squared = min(dot(evident, evident), theta[HIGHEST, k] ** 2)
        P[k, k] += (usual + squared * TOOL_RATE) * PERIOD


@routine
def _allow_for_impact(belief: Belief, joints: Records, first: int, elapsed: float) -> None:
    """Widen the force's variance after a jolt that no command explains.

    The jolt is the onset of a force of any size up to its own. That holds for as long as the filter
    takes to pass it.
    """
    jolts = levers = 0.0
    for i in range(len(joints)):
        lever = vec(belief.Y[0, i, first:])
        jolts = jolts + joints[i].jolt ** 2
        levers = levers + dot(lever, lever)
    variance = min(jolts / (levers + 1e-12), belief.theta[SPREAD, first] ** 2)
    fading = belief.clock[KNOCK] * math.exp(-BANDWIDTH / 2 * elapsed)
    belief.clock[KNOCK] = variance if variance > fading else fading
    for k in range(first, first + 3):
        belief.P[k, k] = max(belief.P[k, k], belief.clock[KNOCK])


@routine
def _resist_force(belief: Belief, first: int) -> None:
    """Set the load to resist the small part of the force that may be the model's error.

    At rest a small force cannot be told from a wrong tool, which keeps the arm off its goal.
    """
    force = vec(belief.theta[MEAN, first:])
    force = scale(min(belief.theta[PRIOR, first] / (norm(force) + 1e-300), 1.0), force)
    for i in range(len(belief.load)):
        resisting = dot(vec(belief.Y[0, i, first:]), force)
        belief.load[i] = resisting if math.isfinite(resisting) else 0.0


@routine
def _update(belief: Belief, terms: Terms, joints: Records, dt: float, driven: bool) -> None:
    """Do the Kalman filter's prediction, and then a correction for each joint's effort."""
    theta = belief.theta
    P = belief.P
    n = len(joints)
    ring = belief.efforts
    tool, rotor, viscous, coulomb, delay = layout(terms.bodies, n)
    force = vec(theta[MEAN, tool + FORCE :])
    hidden = _friction_as_force(belief, terms.bodies, tool + FORCE)
    force = scale(max(1.0 - hidden / (norm(force) + 1e-300), 0.0), force)
    _predict_force(theta, P, tool + FORCE, force, hidden)
    for k in range(len(P)):
        resting = viscous <= k < delay and belief.Y[2, (k - viscous) % n, len(P)] > 0.5
        if P[k, k] < theta[SPREAD, k] ** 2 and not (resting or tool + FORCE <= k < rotor):
            P[k, k] += theta[DRIFT, k] * PERIOD
    for i in range(n):
        Y = belief.Y[2, i]
        row = theta[ROW]
        joint = joints[i]
        # The effort that this state answers was sent a delay ago.
        late = min(int(bounded(theta, delay) / dt), len(ring) - 1)
        sent = ring[(int(belief.clock[STEPS]) - 1 + len(ring) - late) % len(ring)]
        effort = sent[0, i] - (theta[MEAN, delay] - late * dt) * sent[1, i]
        for k in range(delay):
            row[k] = Y[k]
        row[delay] = sent[1, i]
        error = effort - inner(Y, theta[MEAN, :delay])
        # A joint that sticks takes any effort up to its friction: only more than that is news.
        stuck = Y[len(Y) - 1]
        slack = stuck * (bounded(theta, coulomb + i) + math.sqrt(abs(P[coulomb + i, coulomb + i])))
        if stuck > 0.5 and abs(error) <= slack:
            continue
        if stuck > 0.5:
            row[coulomb + i] += math.copysign(stuck, error)
            error -= math.copysign(slack, error)
        shaking = terms.M[i, i] * BANDWIDTH * joint.noise
        variance = (NOISE * joint.strength) ** 2 + shaking**2 + (SIGMAS * slack) ** 2
        # The effort is far from linear in a delay that is not yet known.
        variance += (MODEL_ERROR / 2 * effort) ** 2 + abs(P[delay, delay]) * row[delay] ** 2
        pushing = dot(vec(Y[tool + FORCE :]), force)
        variance += (_OFF_TIP * pushing) ** 2
        _correct(belief, error, variance, len(P) if driven else rotor)


@step_kernel
def learn(
    terms: Terms,
    joints: Joints,
    belief: Belief,
    models: Models,
    applied: Vector,
    times: tuple[float, float],
    driven: bool,
) -> bool:
    """Account for the effort applied since the last step. Return whether the model has changed.

    Args:
        terms: The dynamics at the present state.
        joints: What has been measured of each joint.
        belief: The filter's state, which is updated.
        models: The bodies, of which the learned ones are rewritten once in each `PERIOD`.
        applied: The efforts since the last step, N·m or N, shape (n,).
        times: That step's length and the usual one, s.
        driven: Whether the arm moves by its own drives. If not, nothing is learned of them.
    """
    given, learned, stepped = models
    elapsed, dt = times
    _regress(terms, given, joints, elapsed, belief.Y[0])
    _low_pass(belief, given, applied, elapsed)
    _allow_for_impact(belief, joints, len(given) - 1 + FORCE, elapsed)
    belief.clock[SINCE] += elapsed
    if belief.clock[SINCE] < PERIOD - dt / 2:
        return False
    belief.clock[SINCE] = 0.0
    _update(belief, terms, joints, dt, driven)
    project_to_feasible(belief, given)
    _resist_force(belief, len(given) - 1 + FORCE)
    for i in range(len(joints)):
        belief.theta[GAIN, i] = stepped[i].armature - learned[i].armature
    write_bodies(belief, given, learned, len(joints))
    write_bodies(belief, given, stepped, len(joints))
    # This step's regressor has been used, so its array can serve as scratch.
    cap_viscous_friction(terms.M, given, stepped, belief.Y[0], belief.theta[ROW, : len(joints)])
    for i in range(len(joints)):
        stepped[i].armature += belief.theta[GAIN, i]
    return True


@step_kernel
def effort_uncertainty(belief: Belief, bodies: Bodies, doubt: Vector) -> None:
    """Fill in how far each joint's effort may be from the model's, N·m or N, by the covariance."""
    n = len(doubt)
    row = belief.theta[ROW]
    tool, rotor, _, coulomb, delay = layout(bodies, n)
    for i in range(n):
        variance = 0.0
        for stage in (1, 2):  # The momentum observer's own filter lies between the two.
            copy(row[:delay], belief.Y[stage, i])
            row[coulomb + i], own = math.copysign(1.0, row[coulomb + i]), 0.0
            for k in range(tool + FORCE, rotor):  # That is what is looked for.
                row[k] = 0.0
            for k in range(delay):
                own += row[k] * inner(belief.P[k], row[:delay])
            variance = max(variance, own)
        # Updates closer than the filter's memory err alike, so the covariance is that much too low.
        doubt[i] = SIGMAS * math.sqrt(variance * 2 / (BANDWIDTH * PERIOD))
