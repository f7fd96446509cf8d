"""Keeping the tip on its path when a stream of poses is too fast for the joints."""

import math

import numpy as np

from arm_control.control.approach import SPEED_SHARE
from arm_control.control.records import Setpoint
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_rotation_vector
from arm_control.model.robot import Robot
from arm_control.model.scales import LONGEST_DELAY
from arm_control.planning.ik.search import Solution
from arm_control.planning.timing.limits import Limits

# The joints are behind once a sample is this far off, in s of travel. A 10 Hz stream that the arm
# keeps up with is no farther.
_BEHIND = 2 * LONGEST_DELAY
# A step may be turned aside by this fraction of its length in joint space, and still get nearer.
_ASIDE = 0.9
# Under this scaled singular value, a direction of the tip is given up.
_DAMPING = 0.02
# The weight of a turn of the tip, in rad, beside its shift in arm sizes.
_TURNS = 0.1


class Pursuit:
    """Joint positions that go after a stream's samples, within the speed limits.

    Joints that each chased a distant sample by themselves would swing the tip far aside.
    """

    def __init__(self, robot: Robot, limits: Limits, t: float, q: Array) -> None:
        self._robot, self._t, self._q = robot, t, q.copy()
        self._speeds = SPEED_SHARE * limits.speed
        self._tip_speed = limits.tip_speed
        self._weights = np.repeat([1 / robot.survey.size, _TURNS], 3)

    def advance(self, t: float, sample: Solution, oriented: bool) -> Setpoint | None:
        """Move the joints towards the newest sample.

        Args:
            t: The time, in s.
            sample: The inverse kinematics of the newest sample.
            oriented: Whether the sample's orientation counts.

        Returns:
            The setpoint to follow, or None if the sample is near enough to be followed itself.
        """
        elapsed = max(t - self._t, 0.0)
        self._t = t
        way = sample.q - self._q
        left = self._duration(way)
        behind = left > _BEHIND
        if behind:
            way = self._straightened(way, sample, 6 if oriented else 3)
            left = self._duration(way)
        velocity = way / max(left, elapsed, 1e-9)
        self._q = (self._q + elapsed * velocity).clip(*self._robot.limits_from(self._q))
        motion = np.array([self._q, velocity, 0 * velocity])
        return Setpoint(motion, self._q, moving=True) if behind else None

    def _duration(self, way: Array) -> float:
        """Return the time that a change of the joints takes, at the speed with which it begins."""
        joints = float((np.abs(way) / self._speeds).max())
        if self._tip_speed == math.inf:
            return joints
        return max(joints, math.hypot(*(self._robot.jacobian(self._q)[:3] @ way)) / self._tip_speed)

    def _straightened(self, way: Array, sample: Solution, rows: int) -> Array:
        """Return the nearest to a change of the joints that heads the tip for the sample."""
        pose, units = self._robot.tip_pose(self._q), self._robot.survey.units
        turn = to_rotation_vector(sample.rotation @ pose[:3, :3].T)
        wanted = (self._weights * np.r_[sample.position - pose[:3, 3], turn])[:rows]
        J = (self._weights[:, None] * self._robot.jacobian(self._q) * units)[:rows]
        way = way / units
        aside = J.T @ np.linalg.solve(J @ J.T + _DAMPING**2 * np.eye(rows), wanted - J @ way)
        excess = math.hypot(*aside) / (_ASIDE * math.hypot(*way))
        return np.asarray((way + aside / max(excess, 1.0)) * units)
