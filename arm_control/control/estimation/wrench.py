"""This module estimates what the world exerts on the arm, with no force sensor.

It is the generalised momentum observer of De Luca and Mattone (2005), with a second filter stage.
The external effort is M d(dq)/dt + bias + friction - u, low-pass filtered.
"""

import math

import numpy as np

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, routine, step_kernel
from arm_control.maths.signatures import Vector
from arm_control.maths.vec3 import ZERO, add, cross, dot, norm, scale, vec
from arm_control.model.dynamics import Terms
from arm_control.model.kinematics import jacobian_column, tip_of
from arm_control.model.measured import Joints
from arm_control.model.robot import Robot
from arm_control.model.scales import MODEL_ERROR, SIGMAS, SLIDING

_BANDWIDTH = 80.0  # rad/s of each filter stage: a knock shows within some 20 ms
_BLIND = 0.02  # the scaled singular value below which noise would be magnified fiftyfold
_LEAST_DELAY = 0.003  # s that any drive takes to answer, even where none has been measured
_TORQUE_DOUBT = 1e-3  # What either a force or a torque would explain is taken for a force.


@inline
def _low_pass(stages: Array, x: float, gain: float) -> None:
    stages[0] += gain * (x - stages[0])
    stages[1] += gain * (stages[0] - stages[1])


@routine
def observe_momentum(
    terms: Terms, joints: Records, dq: Array, applied: Array, elapsed: float, delay: float
) -> None:
    """Filter each joint's change of momentum that its drive does not account for.

    A hard knock is over before the filter shows it, so what stands out of one step is kept too.
    """
    gain = -math.expm1(-_BANDWIDTH * elapsed)
    unanswered = 1 + _BANDWIDTH * (_LEAST_DELAY + delay)
    for i in range(len(dq) if elapsed else 0):
        body = terms.bodies[i]
        joint = joints[i]
        impulse = 0.0
        variance = 0.0
        for j in range(len(dq)):
            impulse += terms.M[i, j] * (dq[j] - joints[j].last[0])
            variance += terms.M[i, j] ** 2 * joints[j].dq[4]
        slipping = min(max(dq[i] / (2 * SLIDING * body.unit + SIGMAS * joint.noise), -1.0), 1.0)
        bias = (terms.bias[i] + joint.last[1]) / 2
        resisting = bias + body.friction * slipping + body.effort_offset
        external = impulse / elapsed + resisting - applied[i]
        if abs(external) < 1e12:
            driving = applied[i] - terms.gravity[i]
            jump = external - joint.external[1]
            # The drive may still be applying any recent command, and friction may have turned.
            change = abs(driving - joint.driving[1])
            doubt = unanswered * change + abs(driving) / 2
            least = min(joint.pending[0], driving)
            most = max(joint.pending[1], driving)
            joint.turned = unanswered * max(max(driving - least, most - driving) - change, 0.0)
            joint.pending[0] = least + gain * (driving - least)
            joint.pending[1] = most + gain * (driving - most)
            doubt += 2 * body.friction + 2 * SIGMAS * math.sqrt(variance) / elapsed
            joint.jolt = math.copysign(max(abs(jump) - doubt, 0.0), jump)
            _low_pass(joint.external, external, gain)
            _low_pass(joint.driving, driving, gain)
            _low_pass(joint.slipping, slipping, gain)
    for i in range(len(dq)):
        joints[i].last[0], joints[i].last[1] = dq[i], terms.bias[i]


@step_kernel
def certain_external_force(
    terms: Terms, joints: Joints, unknown: Vector, size: float, delay: float
) -> float:
    """Return the external force, N, beyond what friction, delay and the model's error explain.

    Args:
        terms: The dynamics at the present state.
        joints: What has been measured of each joint.
        unknown: How far the model's efforts may be off, N·m or N, shape (n,).
        size: The arm's size, m.
        delay: How late the arm answers a command, s.
    """
    least = 0.0
    x = y = z = moment = ZERO  # the normal equations for a force at the tip
    for i in range(len(joints)):
        joint, body = joints[i], terms.bodies[i]
        doubt = 2 * MODEL_ERROR * abs(joint.driving[1]) + body.friction * (
            1 + 4 * MODEL_ERROR - abs(joint.slipping[1])
        )
        doubt += unknown[i]
        doubt += (_LEAST_DELAY + delay) * _BANDWIDTH * abs(joint.driving[0] - joint.driving[1])
        sure = math.copysign(max(abs(joint.external[1]) - doubt, 0.0), joint.external[1])
        sure += math.copysign(max(abs(joint.jolt) - joint.turned - unknown[i], 0.0), joint.jolt)
        sure *= body.unit / size
        c = scale(
            body.unit / size, jacobian_column(terms.frames[i], vec(tip_of(terms.frames).origin))[0]
        )
        x = add(x, scale(c[0], c))
        y = add(y, scale(c[1], c))
        z = add(z, scale(c[2], c))
        moment, least = add(moment, scale(sure, c)), max(least, abs(sure))  # wherever it touches
    damping = (SIGMAS * _BLIND) ** 2
    x = add(x, (damping, 0.0, 0.0))
    y = add(y, (0.0, damping, 0.0))
    z = add(z, (0.0, 0.0, damping))
    force = dot(moment, cross(y, z)), dot(moment, cross(z, x)), dot(moment, cross(x, y))
    return max(norm(force) / dot(x, cross(y, z)), least)


class WrenchReader:
    """This turns joint efforts into a wrench at the tip. What is hidden keeps its last value."""

    def __init__(self, robot: Robot) -> None:
        self._robot, self._last = robot, np.zeros(6)
        self._scales = np.repeat([1.0, robot.survey.size], 3)

    def read(self, q: Array, external: Array) -> Array:
        """Return the force, N, and the torque, N·m, on the tip, in root axes, shape (6,).

        Args:
            q: The joint positions, rad or m, shape (n,).
            external: The efforts that the world exerts on the joints, N·m or N, shape (n,).
        """
        survey = self._robot.survey
        J = survey.scaled(self._robot.jacobian(q))
        if np.isfinite(J).all():
            U, values, Vt = np.linalg.svd(J, full_matrices=False)
            seen = values > _BLIND
            rows = U[:, seen].T
            parts = Vt[seen] @ (external * survey.units / survey.size) / values[seen]
            # Only a singularity keeps an old value. What the arm's build hides is left at zero.
            lost = U[:, ~seen & (np.arange(len(values)) < survey.pose_rank)].T
            rows = np.vstack([rows, lost])
            parts = np.r_[parts, lost @ self._last]
            likely = rows.T * np.repeat([1.0, _TORQUE_DOUBT], 3)[:, None]
            self._last = likely @ np.linalg.solve(rows @ likely, parts)
        return self._last * self._scales

    def blind_spot(self, q: Array) -> str:
        """Say which direction a singularity hides at ``q``. The text is empty if none is."""
        survey = self._robot.survey
        J = survey.scaled(self._robot.jacobian(q))
        if not np.isfinite(J).all() or not survey.pose_rank:
            return ""
        U, values, _ = np.linalg.svd(J, full_matrices=False)
        lost = U[:, survey.pose_rank - 1] if values[survey.pose_rank - 1] <= _BLIND else None
        if lost is None:
            U, values, _ = np.linalg.svd(J[:3])
            if survey.pose_rank > survey.position_rank or values[survey.position_rank - 1] > _BLIND:
                return ""
            lost = np.r_[U[:, survey.position_rank - 1], 0, 0, 0]
        part = lost[:3] if np.linalg.norm(lost[:3]) > 0.5 else lost[3:]
        kind = "force along" if np.linalg.norm(lost[:3]) > 0.5 else "torque about"
        direction = ", ".join(f"{round(x, 1) + 0.0:g}" for x in part / np.linalg.norm(part))
        return f"near a singularity, a {kind} [{direction}] cannot be felt"
