"""This module reduces a state to the few numbers that the monitor judges by."""

import math
from typing import NamedTuple

import numpy as np

from arm_control.control.estimation.sensing import position_noise
from arm_control.control.records import Estimate, Goal, LastStep
from arm_control.maths.arrays import Array
from arm_control.maths.jit import Packed, step_kernel
from arm_control.maths.signatures import Matrix, Vector, conformed
from arm_control.maths.spatial import power, spatial
from arm_control.maths.vec3 import dot, mat, norm, rotation_error, scale, sub, vec
from arm_control.model.dynamics import Terms
from arm_control.model.kinematics import tip_of, tip_velocity
from arm_control.model.measured import Joints
from arm_control.model.robot import Robot
from arm_control.model.scales import LONGEST_DELAY, SIGMAS
from arm_control.planning.ik.search import ANGLE_TOLERANCE, POSITION_TOLERANCE

CLOSE = 0.15
"""This share of the tolerances of "reached" is aimed for, to leave room for the encoders."""
_ANCHOR, _LAG, _SMOOTH = range(3)


class Signals(NamedTuple):
    """These compare what the arm does with what it was commanded to do. Noise is taken off."""

    drift: float = 0.0
    """The farthest that a joint has moved since `SignalMeter.anchor`, rad."""
    speed: float = 0.0
    """The speed of the fastest joint, rad/s."""
    wanted: float = 0.0
    """The fastest that a joint is wanted to move, rad/s."""
    lag: float = 0.0
    """The most by which a joint falls short of its wanted speed, rad/s."""
    error: float = 0.0
    """The error that the law is working to remove, in multiples of the `CLOSE` one."""
    uncertainty: float = 0.0
    """The encoders' noise, in the same multiples."""
    gap: float = 0.0
    """The tip's lag, as the error that would ask for it, m. It lasts only if something resists."""
    headway: float = 0.0
    """How fast the tip moves in the direction of that lag, m/s."""
    distance: float = 0.0
    """What is left to the goal, m. A radian counts as the arm's size."""
    within: bool = False
    """Whether ``distance`` is within the tolerances of "reached"."""


class _Aim(NamedTuple):
    """This is the goal, in the form that the kernel takes."""

    joints: Vector
    position: Vector
    rotation: Matrix
    rows: Matrix  # The weighted rows of the pose's error that count. A joint goal has none.
    oriented: bool
    size: float  # The arm's size, m.


class SignalMeter:
    """This measures the `Signals` of one arm."""

    def __init__(self, robot: Robot) -> None:
        self._size = robot.survey.size
        self._work = np.zeros((3, robot.n))
        self._goal: Goal | None = None
        self._detoured = False

    def anchor(self, q: Array) -> None:
        """Measure drift from the joint positions ``q`` from now on."""
        self._work[_ANCHOR] = q

    def read(self, estimate: Estimate, last: LastStep, elapsed: float) -> Signals:
        """Return the signals, ``elapsed`` seconds after the last ones."""
        detoured = bool(last.setpoint.detour)
        if last.goal is not self._goal or detoured != self._detoured:
            self._goal = last.goal
            self._detoured = detoured
            self._aim = self._aim_of(last)
        gains = estimate.loop.gains
        times = gains.kv / gains.kp, elapsed
        values = _measure(
            estimate.dynamics.terms,
            estimate.joints,
            self._aim,
            estimate.q,
            last.command.wanted,
            times,
            self._work,
        )
        return Signals._make(values)

    def _aim_of(self, last: LastStep) -> _Aim:
        """Return the goal's joints and pose, and the weighted rows of the pose that count."""
        end = last.goal.end
        directions = last.goal.directions
        along = last.setpoint.along
        rows = np.zeros((0, 6))
        position = np.zeros(3)
        rotation = np.eye(3)
        if directions and end.rotation is not None and not last.setpoint.detour:
            rows = directions.rows(1.0, self._size)
            position = end.position
            rotation = end.rotation
            if along is not None:  # Along a press, it is the surface that decides.
                rows[:, :3] -= np.outer(rows[:, :3] @ along, along)
        copies = end.joints.copy(), position[:3].copy(), rotation.copy()
        return conformed(_Aim(*copies, rows, last.goal.oriented, self._size))


@step_kernel
def _measure(
    terms: Terms,
    joints: Joints,
    aim: _Aim,
    q: Vector,
    wanted: Vector,
    times: tuple[float, float],
    work: Matrix,
) -> Packed:
    """Return the fields of `Signals`. ``times`` are the loop's time constant and the step, s."""
    time_constant, elapsed = times
    goal, position, rotation, rows, oriented, size = aim
    drift = speed = fastest = lag = noise = travel = step = 0.0
    gain = min(elapsed / LONGEST_DELAY, 1.0)
    for i in range(len(q)):
        joint = joints[i]
        unit = terms.bodies[i].unit
        work[_LAG, i] += gain * (wanted[i] - joint.smooth - work[_LAG, i])
        work[_SMOOTH, i] += gain * (joint.smooth - work[_SMOOTH, i])
        drift = max(drift, (abs(q[i] - work[_ANCHOR, i]) - SIGMAS * position_noise(joint)) / unit)
        speed = max(speed, (abs(joint.smooth) - SIGMAS * joint.noise) / unit)
        fastest = max(fastest, abs(wanted[i]) / unit)
        lag = max(lag, abs(work[_LAG, i]) / unit)
        noise = max(noise, position_noise(joint) / unit)
        step = max(step, joint.step)
        travel += ((goal[i] - q[i]) / unit) ** 2
    linear, angular = tip_velocity(terms.frames, wanted)
    turning = max(norm(angular), fastest) if not len(rows) else norm(angular) if oriented else 0.0
    error = max(norm(linear) / POSITION_TOLERANCE, turning / ANGLE_TOLERANCE) * time_constant
    linear = tip_velocity(terms.frames, work[_LAG])[0]
    headway = dot(tip_velocity(terms.frames, work[_SMOOTH])[0], linear) / (norm(linear) + 1e-12)
    tip, squared = tip_of(terms.frames), 0.0
    miss = sub(vec(position), vec(tip.origin)), rotation_error(mat(rotation), mat(tip.rotation))
    shares = 0.0
    weighed = miss[0], scale(POSITION_TOLERANCE / ANGLE_TOLERANCE / size, miss[1])
    for r in range(len(rows)):
        squared += power(spatial(rows[r]), miss) ** 2
        shares += power(spatial(rows[r]), weighed) ** 2
    distance = math.sqrt(squared) if len(rows) else size * math.sqrt(travel)
    gap = max(norm(linear) * time_constant - SIGMAS * step, 0.0)
    noise /= CLOSE * POSITION_TOLERANCE
    within = (math.sqrt(shares) if len(rows) else distance) < POSITION_TOLERANCE
    return drift, speed, fastest, lag, error / CLOSE, noise, gap, headway, distance, within
