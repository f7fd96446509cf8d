"""The motion of a jog, which keeps a velocity as far as limits and singularities allow."""

import math
from typing import NamedTuple

import numpy as np

from arm_control.control.reference.motions.motion import StartState
from arm_control.control.reference.motions.trailing import Trailing
from arm_control.control.reference.smooth.sliding import SLID_ALONG, Slider
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_rotation_vector
from arm_control.model.scales import FORESIGHT, KEEPING_UP, SLIDING
from arm_control.planning.splines import SETTLING_DELAY

JOINTS = "joints"
"""The frame of a `Velocity` that is the joints' own."""
# The lead point uses this share of the limits of acceleration and jerk. The rest is for bends.
_SHARE = 0.8
# The filter turns a step of acceleration into at most this much jerk for each unit, in 1/s.
_JERK = 6 * math.exp(-2) / SETTLING_DELAY
# The last gap to a limit closes at this rate, in 1/s, and so does an error of the held pose. It is
# a quarter of the rate at which the slowest drives, at 30 Hz, are commanded.
_RATE = 7.5
# Mobility that falls by less than this for each radian is only passing a singularity by.
_GRAZING = 0.02
# The slope of the mobility is found over this step, in rad.
_PROBE = 1e-4
# An obstacle's gap closes at this share of the braking rate, as in the protection stage.
_CLOSING = 1 / 4
# A slide gives this weight to what hardly counts: the joints' own motion, and a turn that the arm
# has too few joints for. No target draws a jog back, so any more would add up to a drift.
_SLIGHT = 0.005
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
        self.of_tip = velocity.frame != JOINTS
        limits = start.limits
        self._acceleration = _SHARE * np.minimum(limits.acceleration, limits.jerk / _JERK)
        self._margin = start.options.singularity_margin
        turns = 1.0 if start.robot.survey.pose_rank == 6 else _SLIGHT
        self._slider = Slider(start.robot, limits, turns, _SLIGHT)
        # A part of the twist that is zero is held: the first is the position, the second the turn.
        self._holds = [not part.any() for part in np.array_split(velocity.values, 2)]
        self._held: Array | None = None
        previous = start.previous
        if self._continues and isinstance(previous, Jogging):
            self.remark = previous.remark
            if previous.of_tip and previous._holds == self._holds:
                self._held = previous._held

    def _steer(self, now: float, span: float, since: float, q: Array) -> Array | None:
        """Return the allowed velocity that is nearest to the jog's, within the acceleration."""
        lead, before = self._state[3:]
        share = min((self._until - now) / span, 1.0) if self._velocity.values.any() else 0.0
        if share <= 0 and np.abs(before).max() < SLIDING:
            self.remark = ""
            return None
        self.remark = ""
        rows, most = self._constraints(lead, q)
        wanted = 0 * lead
        if share > 0:
            wanted = share * self._wanted(lead + span / 2 * before, q, rows, most)
        change = wanted - before
        excess = (np.abs(change) / (self._acceleration * since + 1e-12)).max()
        velocity = before + change / max(excess, 1.0)
        if (rows @ velocity > most).any():  # An obstacle may have come too late for that ramp.
            J = self._robot.jacobian(lead)
            velocity = self._slowed(self._slider.nearest(J, velocity, rows, most, self.of_tip), J)
        lower, upper = self._robot.limits_from(lead)
        return np.asarray(velocity.clip((lower - lead) / span, (upper - lead) / span))

    def _wanted(self, at: Array, q: Array, rows: Array, most: Array) -> Array:
        """Return the joint velocities for the jog at the positions ``at``, with the arm at q."""
        robot = self._robot
        J = robot.jacobian(at)
        velocity = self._slowed(self._resolved(at, J) if self.of_tip else self._velocity.values, J)
        if (rows @ velocity > most).any():
            velocity = self._slowed(self._slider.nearest(J, velocity, rows, most, self.of_tip), J)
            self.remark = _LIMITED
        if self.of_tip and (share := self._before_singularity(at, J, velocity)) < 1:
            velocity = share * velocity
            self.remark = _SINGULAR
        # A command that ran on from an arm that is held would store up force, and then a leap.
        ahead = (np.sign(velocity) * (self._state[0] - q) / robot.survey.units).max()
        if (share := 3 * (1 - ahead / KEEPING_UP)) < 1:
            velocity = max(share, 0.0) * velocity
            self.remark = _LAGGING
        return velocity

    def _resolved(self, at: Array, J: Array) -> Array:
        """Return the least joint velocities for the twist, damped near a singularity."""
        survey = self._robot.survey
        pose = self._robot.tip_pose(at)
        if self._held is None:
            self._held = pose
        twist = self._velocity.values.reshape(2, 3)
        twist = twist @ pose[:3, :3].T if self._velocity.frame == "tip" else twist.copy()
        if self._holds[0]:
            twist[0] = _RATE * (self._held[:3, 3] - pose[:3, 3])
        if self._holds[1]:
            twist[1] = _RATE * to_rotation_vector(self._held[:3, :3] @ pose[:3, :3].T)
        twist[0] /= survey.size
        J = survey.scaled(J)
        if survey.pose_rank == 6:
            return np.asarray(survey.units * (self._inverse(J) @ twist.ravel()))
        # With too few joints for both, the position comes first.
        velocity = self._inverse(J[:3]) @ twist[0]
        spare = np.linalg.svd(J[:3])[2][survey.position_rank :].T
        if spare.size:
            velocity += spare @ self._inverse(J[3:] @ spare) @ (twist[1] - J[3:] @ velocity)
        return np.asarray(survey.units * velocity)

    def _inverse(self, J: Array) -> Array:
        """Return a pseudo-inverse in which each direction fades out within the margin."""
        U, values, Vt = np.linalg.svd(J, full_matrices=False)
        return np.asarray(Vt.T * (values / np.maximum(values, self._margin) ** 2) @ U.T)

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
        rows, most = [each, -each], list(_approach_speed(gaps, self._acceleration))
        if table := self._situation.constraints:
            finite = np.flatnonzero(table.most < math.inf).tolist()
            active = [k for k in finite if table.causes[k] in SLID_ALONG]
            # They were found for the arm, and the lead point has used up some of each gap.
            used = _CLOSING * table.braking_rate * (table.rows[active] @ (lead - q))
            allowed = table.most[active]
            rows.append(table.rows[active])
            most.append(np.maximum(allowed - used, np.minimum(allowed, 0.0)) / FORESIGHT)
        return np.vstack(rows), np.concatenate(most)


def _approach_speed(gap: Array, acceleration: Array) -> Array:
    """Return the speed from which half of an acceleration stops within a gap."""
    gap = np.maximum(gap, 0.0)
    return np.asarray(np.minimum(_RATE * gap, np.sqrt(acceleration * gap)))
