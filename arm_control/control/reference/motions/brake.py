"""The motions of a stop, which brake as hard as the drives allow and then hold."""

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
"""The stretch of a curve, in s, that may be taken as straight in joint space."""
# A stop keeps this fraction of the margins, which is enough for tracking and seldom in its way.
_KEPT = 0.25
# Braking uses this fraction of the spare effort, and leaves the rest for feedback.
_SHARE = 0.7
# The shortest stop, in s. In a harder one, a small error of the model flings a light wrist.
_SHORTEST = LONGEST_DELAY / 2
# The longest stop, in s. Only a state that cannot be true would need so long.
_LONGEST = 10.0


def stopping_clearances(world: World, q: Array) -> Array:
    """Return the clearance, in m, that each collision pair must keep in a stop from ``q``."""
    return least_clearances(world, world.distances(q), _KEPT).clip(TOUCHING)


def is_free_stop(world: World, stop: Curve) -> bool:
    """Return whether the curve of a stop keeps clear of a world."""
    path = stop.rows(stop.grid(CHORD))[0]
    return is_free(world, stopping_clearances(world, path[0]), path)


class Brake(Motion):
    """A stop that slows all joints together.

    The goal moves with the arm, so it need not turn back.
    """

    def __init__(self, start: StartState) -> None:
        robot, q = start.robot, start.q
        self._dq = start.dq.copy()
        self._start = start.t
        momentum = np.abs(robot.mass_matrix(q) @ self._dq)
        limit = np.where(robot.passive, np.inf, robot.effort_limit)  # Those are not braked.
        spare = spare_effort(limit, robot.gravity(q))
        times = momentum / (_SHARE * spare)
        if (rates := slew_limits(robot, start.options)) is not None:
            times = np.maximum(times, np.sqrt(6 * momentum / rates))
        self._duration = min(np.nan_to_num(times).max(initial=_SHORTEST), _LONGEST)
        self._limits = robot.limits_from(q)
        self._units = robot.survey.units
        self.segment = Segment(rest_at(q))
        self.timed = True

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
            motion[1] = left * self._dq
            motion[2] = -self._dq / self._duration
        return Setpoint(motion, self.segment.goal.joints, moving=self.timed)


class SmoothBrake(Motion):
    """A stop within the limits of acceleration and jerk, which then holds wherever the arm is."""

    def __init__(self, start: StartState) -> None:
        self._curve = start.stopping()
        self._limits = start.robot.limits_from(start.q)
        self.segment = Segment(rest_at(self._curve.end))
        self.timed = True
        if start.world and is_free_stop(start.world, self._curve):
            self.stops_freely_in = start.world

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Follow the curve, then hold where the arm is, so that a blocked arm stops pushing."""
        if t < self._curve.ends + LONGEST_DELAY:
            return Setpoint(self._curve.at(t), self._curve.end, moving=True)
        if self.timed:
            self.segment = Segment(rest_at(np.clip(q, *self._limits)))
            self.timed = False
        return self.segment.goal


def brake(start: StartState) -> Motion:
    """Return the motion of a stop."""
    return Brake(start) if start.shaped is None else SmoothBrake(start)
