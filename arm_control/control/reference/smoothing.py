"""Turning a jump of the goal into a smooth reference."""

from dataclasses import replace

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.attractor import Attractor
from arm_control.control.reference.neural import NeuralAttractor
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_rotation_vector, to_rotation_vector
from arm_control.model.robot import Robot
from arm_control.settings.vocabulary import ControlOptions


class Smoother:
    """A filter that keeps the reference's offset from the goal in an attractor, where it decays.

    Args:
        robot: The model of the arm.
        dt: The control period, in s.
        options: The controller's settings, which give the attractor's kind and gain.
        columns: The most coordinates that a setpoint may have.
    """

    def __init__(self, robot: Robot, dt: float, options: ControlOptions, columns: int) -> None:
        self._robot, self._dt = robot, dt
        gain = options.attractor_gain
        self._due = 0.0
        neural = options.reference == "neural"
        self._attractor = NeuralAttractor(gain, dt, columns) if neural else Attractor(gain, dt)

    def smooth(self, setpoint: Setpoint, elapsed: float) -> Setpoint:
        """Advance the attractor by ``elapsed`` s, and return the setpoint plus the offset left."""
        self._due += elapsed / self._dt  # States may come faster or slower than ``dt``.
        steps = round(self._due)
        self._due -= steps
        for _ in range(min(steps, 10)):
            self._attractor.advance()
        return replace(setpoint, motion=setpoint.motion + self._attractor.motion())

    def calm(self) -> None:
        """Start again with no offset, in joint space."""
        self._attractor.start(np.zeros((2, self._robot.n)), np.pi * self._robot.survey.units)

    def bridge(self, old: Setpoint | None, new: Setpoint, q: Array, dq: Array) -> None:
        """Restart the attractor after a jump, so that the reference carries on from where it was.

        Args:
            old: The setpoint before the jump, or None to start from the arm's state.
            new: The setpoint after the jump.
            q: The joint positions, in rad or m, shape (n,).
            dq: The joint velocities, in rad/s or m/s, shape (n,).
        """
        robot, attractor = self._robot, self._attractor
        if old and (old.rotation is None) == (new.rotation is None):
            state = old.motion[:2] + attractor.offset
        else:
            old = None
            state = np.array([q, dq])
        if new.rotation is None:
            return attractor.start(state - new.motion[:2], np.pi * robot.survey.units)

        pose = robot.tip_pose(q)
        twist = robot.jacobian(q) @ dq
        rotation = pose[:3, :3]
        if old is None:
            state = np.array([[*pose[:3, 3], 0, 0, 0], twist])
        elif new.moving and old.rotation is not None:
            rotation = from_rotation_vector(state[0, 3:]) @ old.rotation
        else:
            state[1, 3:] = twist[3:]
        state[0, 3:] = to_rotation_vector(rotation @ new.rotation.T)
        attractor.start(state - new.motion[:2], np.repeat([2 * robot.survey.size, np.pi], 3))
