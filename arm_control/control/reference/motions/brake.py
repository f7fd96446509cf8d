"""A stop: braking as hard as the drives allow, then holding."""

import numpy as np

from arm_control.control.approach import spare_effort
from arm_control.control.gains import slew_limits
from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.motion import Motion, Segment, StartState, rest_at
from arm_control.geometry.world import TOUCHING, World
from arm_control.maths.arrays import Array
from arm_control.model.scales import LONGEST_DELAY, PERSISTENCE, STILL
from arm_control.planning.paths.clearances import is_free, least_clearances
from arm_control.planning.timing.curves import Curve

CHORD = 0.02
"""The stretch of a curve that may be taken as straight in joint space, s."""
_KEPT = 0.25  # of the margins, in a stop: enough for tracking, and seldom in its way
_SHARE = 0.7  # of the spare effort; the rest is for feedback
_SHORTEST = LONGEST_DELAY / 2  # s: any harder, and a small error of the model flings a light wrist
_LONGEST = 10.0  # s, which only a state that cannot be true would need


def stopping_clearances(world: World, q: Array) -> Array:
    """Return what each pair must keep in a stop that begins at ``q``, m."""
    return least_clearances(world, world.distances(q), _KEPT).clip(TOUCHING)


def is_free_stop(world: World, stop: Curve) -> bool:
    """Say whether a way to rest keeps clear of a world."""
    path = stop.rows(stop.grid(CHORD))[0]
    return is_free(world, stopping_clearances(world, path[0]), path)


class Brake(Motion):
    """Slows all joints together. The goal floats with the arm, so that it need not turn back."""

    def __init__(self, start: StartState) -> None:
        robot, q, self._dq, self._start = start.robot, start.q, start.dq.copy(), start.t
        momentum, limit = np.abs(robot.mass_matrix(q) @ self._dq), robot.effort_limit
        spare = spare_effort(limit, robot.gravity(q))
        times = momentum / (_SHARE * spare)
        if (rates := slew_limits(robot, start.options)) is not None:
            times = np.maximum(times, np.sqrt(6 * momentum / rates))
        self._duration = min(np.nan_to_num(times).max(initial=_SHORTEST), _LONGEST)
        self._limits, self._units = robot.limits_from(q), robot.survey.units
        self.segment, self.timed = Segment(rest_at(q)), True

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Ramp the velocity down evenly; then damp it, for an arm heavier than its model."""
        if not self.timed:
            return self.segment.goal
        left = 1 - (t - self._start) / self._duration
        onwards = (dq * np.sign(self._dq) / self._units).max() > STILL
        self.timed = left > 0 or (onwards and t < self._start + self._duration + PERSISTENCE)
        self.segment = Segment(rest_at(np.clip(q, *self._limits)))
        motion = self.segment.goal.motion.copy()
        if left > 0:
            motion[1], motion[2] = left * self._dq, -self._dq / self._duration
        return Setpoint(motion, self.segment.goal.joints, moving=self.timed)


class SmoothBrake(Motion):
    """Stops within the limits of acceleration and jerk, and then holds wherever the arm is."""

    def __init__(self, start: StartState) -> None:
        self._curve, self._limits = start.stopping(), start.robot.limits_from(start.q)
        self.segment, self.timed = Segment(rest_at(self._curve.end)), True
        if start.world and is_free_stop(start.world, self._curve):
            self.stops_freely_in = start.world

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """An arm that something has held back must not go on pushing."""
        if t < self._curve.ends + LONGEST_DELAY:
            return Setpoint(self._curve.at(t), self._curve.end, moving=True)
        if self.timed:
            self.segment, self.timed = Segment(rest_at(np.clip(q, *self._limits))), False
        return self.segment.goal


def brake(start: StartState) -> Motion:
    """Return the motion of a stop."""
    return Brake(start) if start.shaped is None else SmoothBrake(start)
