"""This module defines the record of one closed-loop run."""

from dataclasses import dataclass

from arm_control.control.status import Status
from arm_control.geometry.scenes.scene import EMPTY, Scene
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot


@dataclass(frozen=True)
class Run:
    """The record of a simulated run, with one row for each control step.

    Attributes:
        robot: The arm.
        t: The time of each step, in s, shape (steps,).
        q: The true joint positions, in rad or m, shape (steps, n).
        dq: The true joint velocities, in rad/s or m/s, shape (steps, n).
        u: The drives' efforts, in N·m or N, shape (steps, n).
        tip: The tip's true position, in m in the root link's frame, shape (steps, 3).
        scene: The obstacles around the arm.
    """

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
    """The true force of the obstacles on the arm, in N along the root's axes, shape (steps, 3)."""
    external_wrench: Array | None = None
    """The controller's estimate of the external wrench, in N and N·m, shape (steps, 6).

    It is None unless there was a push, a touch or a wrist sensor.
    """
    commands: Array | None = None
    """The commands that the drives were sent, if they take anything but efforts."""
