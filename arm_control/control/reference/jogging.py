"""The tasks of moving at a velocity for a moment."""

import numpy as np
from numpy.typing import ArrayLike

from arm_control.control.reference.motions.jog import JOINTS, Jogging, Velocity
from arm_control.control.reference.motions.motion import Motion, StartState
from arm_control.control.reference.streamed import StreamedTask
from arm_control.errors import ArmControlError, unknown
from arm_control.maths.arrays import Array, as_array
from arm_control.model.robot import Robot
from arm_control.planning.target import FARTHEST

JOG_TIME = 0.2
"""How long a jog lasts unless it is given again, in s. A sender at 10 Hz may lose one."""
JOG_FRAMES = ("root", "tip")
"""The frames whose axes a `Jog` may be given in."""


class _Jog(StreamedTask):
    """The task of keeping a velocity for `JOG_TIME`, and then coming to rest."""

    target: Velocity

    def _motion(self, start: StartState) -> Motion:
        return Jogging(self.target, self.arrival + JOG_TIME, start)


class Jog(_Jog):
    """The task of moving the tip at a velocity for 0.2 s. To go on, give it again.

    Args:
        twist: The velocity [x, y, z] in m/s, or six numbers that are a velocity and then an angular
            velocity about the tip in rad/s.
        frame: The frame whose axes the twist is given in: ``"root"`` or ``"tip"``.

    Raises:
        ArmControlError: The twist is malformed, or the frame is another.
    """

    def __init__(self, twist: ArrayLike, frame: str = "root") -> None:
        if not isinstance(frame, str) or frame not in JOG_FRAMES:
            raise unknown("frame of a jog", str(frame), JOG_FRAMES)
        self.target = Velocity(as_twist(twist), frame)


class JogJoints(_Jog):
    """The task of moving the joints at velocities for 0.2 s. To go on, give it again.

    Args:
        velocities: The joint velocities, in rad/s or m/s, shape (n,).

    Raises:
        ArmControlError: The velocities are not finite numbers.
    """

    def __init__(self, velocities: ArrayLike) -> None:
        self.target = Velocity(as_velocities(velocities), JOINTS)

    def check(self, robot: Robot, q: Array | None) -> None:
        """Refuse velocities that are not one for each joint."""
        super().check(robot, q)
        robot.check(self.target.values, "velocities")


def as_velocities(value: ArrayLike, name: str = "velocities") -> Array:
    """Return finite velocities as a vector, or raise an `ArmControlError` that has the name."""
    values = as_array(value, name, None)
    if np.abs(values).max(initial=0.0) > FARTHEST:
        raise ArmControlError(f"{name} must be smaller than {FARTHEST:g}, got {values}")
    return values


def as_twist(value: ArrayLike) -> Array:
    """Return three or six numbers as a twist of shape (6,), or raise `ArmControlError`."""
    given = as_velocities(value, "twist")
    if len(given) not in (3, 6):
        raise ArmControlError(f"twist must be three or six numbers, got {len(given)}")
    return np.concatenate([given, np.zeros(6 - len(given))])
