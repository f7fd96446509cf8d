"""The record of one closed-loop run."""

from dataclasses import dataclass

from arm_control.control.status import Status
from arm_control.geometry.scenes.scene import EMPTY, Scene
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot


@dataclass(frozen=True)
class Run:
    """A row for each control step: PyBullet's true state at time ``t``, and the drives' efforts."""

    robot: Robot
    t: Array
    q: Array
    dq: Array
    u: Array
    tip: Array
    status: Status
    """The controller's report at the end."""
    measured: Array | None = None
    """The positions and velocities that the controller was given: shape (steps, 2, n)."""
    scene: Scene = EMPTY
    contact_force: Array | None = None
    """What the obstacles truly exerted on the arm, in root axes: shape (steps, 3)."""
    external_wrench: Array | None = None
    """The controller's estimate, shape (steps, 6), if there was a push, a touch or a sensor."""
    commands: Array | None = None
    """What the drives were sent, if they take anything but efforts."""
