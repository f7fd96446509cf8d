"""The motion of a jog, which keeps a velocity as far as limits and singularities allow."""

import math
from typing import NamedTuple

import numpy as np

from arm_control.control.reference.motions.holding_back import (
    RATE,
    free_parts,
    retreat,
    share_within,
)
from arm_control.control.reference.motions.motion import StartState
from arm_control.control.reference.motions.resolution import resolution_of
from arm_control.control.reference.motions.trailing import Trailing
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_rotation_vector
from arm_control.model.scales import KEEPING_UP, SLIDING, STILL
from arm_control.planning.splines import SETTLING_DELAY

JOINTS = "joints"
"""The frame of a `Velocity` that is the joints' own."""
# The lead point uses this share of the limits of acceleration and jerk. The rest is for bends.
_SHARE = 0.8
# The filter turns a step of acceleration into at most this much jerk for each unit, in 1/s.
_JERK = 6 * math.exp(-2) / SETTLING_DELAY
# Mobility that falls by less than this for each radian is only passing a singularity by.
_GRAZING = 0.02
# The slope of the mobility is found over this step, in rad.
_PROBE = 1e-4
_SINGULAR = "the jog is held back by a singularity; jog another way, or jog the joints"
_LIMITED = "the jog is held back by a limit or an obstacle"
_LAGGING = "the jog is held back, since the arm does not follow it"


class Velocity(NamedTuple):
    """What a jog asks for."""

    values: Array
    """The tip's twist in m/s and rad/s, shape (6,), or the joints' velocities, shape (n,)."""
    frame: str
    """The twist's axes, which are ``"root"`` or ``"tip"``, or else `JOINTS`."""


class Jogging(Trailing):
    """A motion at a velocity until a time, which then comes to rest.

    Args:
        velocity: The velocity of the tip or of the joints.
        until: The time at which braking begins, by the stamps of the arm's states, in s.
        start: The state from which the motion begins.
    """

    def __init__(self, velocity: Velocity, until: float, start: StartState) -> None:
        super().__init__(start)
        self._velocity, self._until = velocity, until
        self._of_tip = velocity.frame != JOINTS
        limits = start.limits
        self._acceleration = _SHARE * np.minimum(limits.acceleration, limits.jerk / _JERK)
        self._margin = start.options.singularity_margin
        # A part of the twist that is zero is held: the first is the position, the second the turn.
        self._holds = [not part.any() for part in np.array_split(velocity.values, 2)]
        self._held: Array | None = None
        previous = start.previous
        if self._continues and isinstance(previous, Jogging):
            self.remark = previous.remark
            if previous._of_tip and previous._holds == self._holds:
                self._held = previous._held

    def _steer(self, now: float, span: float, since: float, q: Array) -> Array | None:
        """Return as much of the jog's velocity as is allowed, within the acceleration."""
        lead, before = self._state[3:]
        share = min((self._until - now) / span, 1.0) if self._velocity.values.any() else 0.0
        self.remark = ""
        rows, most = self._constraints(lead, q)
        wanted = 0 * lead
        if share > 0:
            wanted = share * self._wanted(lead + span / 2 * before, q, rows, most)
        if most.min() < 0:
            resolution = self._resolution(self._robot.jacobian(lead), self._robot.tip_pose(lead))
            wanted = wanted + retreat(lead - q, resolution, rows, most)
        if share <= 0 and np.abs([before, wanted]).max() < SLIDING:
            return None
        change = wanted - before
        excess = (np.abs(change) / (self._acceleration * since + 1e-12)).max()
        velocity = before + change / max(excess, 1.0)
        # An obstacle may have come too late for that ramp.
        velocity *= share_within(velocity, rows, np.maximum(most, 0.0) + STILL)
        lower, upper = self._robot.limits_from(lead)
        return np.asarray(velocity.clip((lower - lead) / span, (upper - lead) / span))

    def _wanted(self, at: Array, q: Array, rows: Array, most: Array) -> Array:
        """Return the joint velocities for the jog at the positions ``at``, with the arm at q."""
        robot = self._robot
        J, pose = robot.jacobian(at), robot.tip_pose(at)
        resolution, parts = self._resolution(J, pose), self._parts(pose)
        asked = resolution @ parts
        velocity = self._slowed(asked, J)
        if (rows @ velocity > np.maximum(most, 0.0)).any():
            parts *= np.abs(velocity).max() / np.abs(asked).max()
            free = self._slowed(resolution @ free_parts(parts, rows @ resolution, most), J)
            if np.abs(free - velocity).max() > SLIDING:
                self.remark = _LIMITED
            velocity = free
        if self._of_tip and (share := self._before_singularity(at, J, velocity)) < 1:
            velocity = share * velocity
            self.remark = _SINGULAR
        # A command that ran on from an arm that is held would store up force, and then a leap.
        ahead = (np.sign(velocity) * (self._state[0] - q) / robot.survey.units).max()
        if (share := 3 * (1 - ahead / KEEPING_UP)) < 1:
            velocity = max(share, 0.0) * velocity
            self.remark = _LAGGING
        return velocity

    def _parts(self, pose: Array) -> Array:
        """Return the velocity along the jog's own axes, in rad/s or arm sizes per second."""
        survey = self._robot.survey
        if not self._of_tip:
            return np.asarray(self._velocity.values / survey.units)
        if self._held is None:
            self._held = pose
        twist, axes = self._velocity.values.reshape(2, 3).copy(), self._axes(pose)
        if self._holds[0]:
            twist[0] = RATE * (self._held[:3, 3] - pose[:3, 3]) @ axes
        if self._holds[1]:
            twist[1] = RATE * to_rotation_vector(self._held[:3, :3] @ pose[:3, :3].T) @ axes
        twist[0] /= survey.size
        return twist.ravel()

    def _axes(self, pose: Array) -> Array:
        """Return the axes of the twist, as columns."""
        return pose[:3, :3] if self._velocity.frame == "tip" else np.eye(3)

    def _resolution(self, J: Array, pose: Array) -> Array:
        """Return the joint velocities for each of the jog's parts, as columns."""
        if not self._of_tip:
            return np.diag(self._robot.survey.units)
        columns = resolution_of(self._robot, J, self._margin)
        return np.asarray(columns.reshape(-1, 3) @ self._axes(pose)).reshape(-1, 6)

    def _before_singularity(self, at: Array, J: Array, velocity: Array) -> float:
        """Return the share of a velocity from which the arm can stop short of a singularity.

        It stops at half of the margin, from where a jog can still lead it back.
        """
        survey = self._robot.survey
        speed = np.abs(velocity / survey.units).max()
        if speed < SLIDING:
            return 1.0
        way = velocity / speed
        both = np.array([J, self._robot.jacobian(at + _PROBE * way)])
        here, there = survey.mobility(both, survey.pose_rank > survey.position_rank)
        slope = (here - there) / _PROBE - _GRAZING
        if slope <= 0:
            return 1.0
        acceleration = 1 / (np.abs(way) / self._acceleration).max()
        return float(_approach_speed((here - self._margin / 2) / slope, acceleration) / speed)

    def _constraints(self, lead: Array, q: Array) -> tuple[Array, Array]:
        """Return ``rows`` and ``most`` for the lead point: the joints' limits, and protection's."""
        robot = self._robot
        each = np.eye(robot.n)
        gaps = np.array([robot.upper - lead, lead - robot.lower])
        rows, most = self._dampers(lead - q)
        speeds = _approach_speed(gaps, self._acceleration)
        return np.vstack([each, -each, rows]), np.concatenate([*speeds, most])


def _approach_speed(gap: Array, acceleration: Array) -> Array:
    """Return the speed from which half of an acceleration stops within a gap."""
    gap = np.maximum(gap, 0.0)
    return np.asarray(np.minimum(RATE * gap, np.sqrt(acceleration * gap)))
