"""The estimator keeps what it has measured of each joint in a record of this type.

The kernels of estimation, adaptation, protection and output all read it. Positions are in rad or m,
times in s, and efforts in N·m or N.
"""

from typing import Annotated, TypeAlias

import numpy as np

from arm_control.maths.arrays import Records
from arm_control.maths.signatures import Layout

JOINT = np.dtype(
    [
        ("q", float, 5),  # a measurement's history; see sensing._track_noise
        ("dq", float, 5),
        ("step", float),  # the least change of position seen: the encoder's step, if it has one
        ("velocity", float),  # what the law is given
        ("smooth", float),  # the measured velocity, low-passed
        ("noise", float),  # the standard deviation of the noise left in that
        ("surplus", float),  # the acceleration beyond what the commands should give, low-passed
        ("lasting", float),  # the part of it that lasts, as while the arm leans on something
        ("unforeseen", float),  # the size that this has lately had
        ("trend", float),  # the mean about which the velocity may swing
        ("swing", float),  # the signed peak of this half cycle, and below of the last
        ("last_swing", float),
        ("swing_time", float),
        ("swings", np.int64),  # quick half cycles in a row that did not die away
        ("external", float, 2),  # the external torque, after each stage of the observer's filter
        ("driving", float, 2),  # the effort beyond gravity, filtered alike
        ("pending", float, 2),  # its recent least and most, which the drive may still be applying
        ("slipping", float, 2),  # the sign of the friction, filtered alike
        ("jolt", float),  # how far this one step's external torque surely is from the filtered one
        ("turned", float),  # how much of that a command which has just turned back may explain
        ("last", float, 2),  # the last step's velocity and bias
        ("strength", float),
        ("wraps", np.int64),  # a continuous joint, whose driver may count within one turn
    ],
    align=True,
)
Joints: TypeAlias = Annotated[Records, Layout(JOINT, 1)]
