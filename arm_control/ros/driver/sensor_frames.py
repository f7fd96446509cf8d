"""This module places a wrist sensor's frame where TF gives it only from the arm's base.

A UR reports its wrench in ``tool0_controller``, the tool centre point that is set on its pendant.
That frame is fixed to ``tool0``, but it is in no URDF, and TF has it as a child of the base.
"""

import math

import numpy as np

from arm_control.geometry.scenes.frames import Lookup
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import invert
from arm_control.model.robot import Robot
from arm_control.model.scales import PERSISTENCE

_SUFFIX = "_controller"
# Joints that have moved by less than this, in rad, in `PERSISTENCE` are at rest. TF and the joint
# states then show the same posture, however late either is.
_RESTING = 1e-3
# An uncalibrated URDF is this far from the arm's own kinematics, in m and rad. A smaller change of
# the offset is not taken, since it would shift the sensor's bias.
_SAME_OFFSET = 0.01


class SensorFrames:
    """A `Lookup` that takes the frame ``LINK_controller`` to be fixed to the link ``LINK``.

    Its offset is measured from TF while the arm rests. Until TF gives the frame it is the link's
    own, as on a pendant where no tool has been set.

    Args:
        tf: The source of frames that the robot lacks, if there is one.
    """

    def __init__(self, tf: Lookup | None) -> None:
        self._tf = tf
        self._offset = np.eye(4)
        self._q: Array | None = None
        self._observed_at = -math.inf
        self._rests_at: Array | None = None
        """The joint positions at which to measure the offset, if it is to be measured now."""

    def observe(self, q: Array, now: float) -> None:
        """Take the joint positions, in rad or m, that the arm has at a time in s."""
        if now - self._observed_at >= PERSISTENCE:
            resting = self._q is None or np.abs(q - self._q).max() < _RESTING
            self._rests_at = q if resting else None
            self._q = q
            self._observed_at = now

    def __call__(self, robot: Robot, name: str) -> tuple[str, Array] | None:
        """Return a link and a frame's (4, 4) pose in it, or None if the frame is unknown."""
        link = name.removesuffix(_SUFFIX)
        if link not in robot.mounts:
            return self._tf(robot, name) if self._tf else None
        q, self._rests_at = self._rests_at, None
        if q is not None and self._tf and (found := self._tf(robot, name)):
            offset = invert(robot.link_pose(q, link)) @ robot.link_pose(q, found[0]) @ found[1]
            if np.abs(offset - self._offset).max() > _SAME_OFFSET:
                self._offset = offset
        return link, self._offset
