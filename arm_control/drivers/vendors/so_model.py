"""What is known of the joints of the SO-100 and the SO-101, whichever library drives them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arm_control.drivers.vendors.feetech import COUNTS
from arm_control.drivers.vendors.hobby import require_calibrated, require_swept
from arm_control.maths.arrays import Array

NAMES = ("shoulder_pan", "shoulder_lift", "elbow_flex", "wrist_flex", "wrist_roll", "gripper")
"""The servos' names in LeRobot, in the order of their ids."""
ROLL = "wrist_roll"
"""This joint alone keeps the range of a whole turn once it is calibrated."""
# Each swept joint's travel, in rad, as the lesser and the greater of the two arms' URDFs give it.
_TRAVELS = {
    "shoulder_pan": (3.84, 4.0),
    "shoulder_lift": (3.49, 3.5),
    "elbow_flex": (3.14, 3.38),
    "wrist_flex": (3.32, 3.7),
}


class Convention(NamedTuple):
    """How a description's joint positions follow from the servos' angles about their middles."""

    signs: Sequence[float] | float = 1.0
    middles: Sequence[float] | float = 0.0
    """The joint positions at the middle of each range, in rad."""

    def to_joints(self, angles: Array) -> Array:
        """Return the joint positions for the servos' angles, both in rad."""
        return np.asarray(np.multiply(self.signs, angles) + self.middles)

    def to_servos(self, q: Array) -> Array:
        """Return the servos' angles for the joint positions, both in rad."""
        return np.asarray(np.subtract(q, self.middles) * self.signs)


SO101 = Convention()
"""The SO-101's description has LeRobot's own zeros and directions."""
SO100 = Convention((-1, 1, 1, 1, 1), (0.0, 1.75, -math.pi / 2, -0.65, 0.0))
"""The SO-100's description has its zero in the folded posture, and pans the other way."""


def require_calibration(label: str, joint: str, low: int, high: int) -> None:
    """Refuse a range of counts that is not a joint's whole travel. Errors begin with ``label``."""
    require_calibrated(label, low, high, joint == ROLL)
    if joint in _TRAVELS:
        require_swept(label, (high - low) * math.tau / COUNTS, *_TRAVELS[joint])


def swept_only(ranges: Array) -> Array:
    """Return the joints' ranges, shape (5, 2), with NaN for those that no calibration measures."""
    return np.where([[name in _TRAVELS] for name in NAMES[:-1]], ranges, np.nan)
