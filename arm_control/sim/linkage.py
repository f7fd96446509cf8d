"""This module simulates mimic joints. PyBullet leaves them free, and torques keep them in step."""

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.dynamics import Dynamics
from arm_control.model.robot import Robot


class Linkage:
    """Converts between a robot's n driven joints and all m joints of its chain."""

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        count = len(robot.chain)
        moved = robot.bodies[:-1]
        self._coupling = np.eye(robot.n)[moved["driver"]] * moved["ratio"][:, None]
        self._inverse = np.linalg.pinv(self._coupling)
        free = robot.bodies.copy()
        free["driver"] = np.arange(count + 1)
        free["ratio"] = 1.0
        free["shift"] = free["damping"] = free["armature"] = 0.0
        free.flags.writeable = False
        self._free = Dynamics(free)

    def rates(self, dq: Array) -> Array:
        """Map the n driven joints' velocities or accelerations to those of all m joints."""
        return self._coupling @ dq

    def driven(self, positions: Array, speeds: Array) -> tuple[Array, Array]:
        """Map the positions and velocities of all m joints to those of the n driven ones."""
        q = self._inverse @ (positions - self._robot.bodies["shift"][:-1])
        return q, self._inverse @ speeds

    def torques(self, q: Array, dq: Array, ddq: Array) -> Array:
        """Compute the inverse dynamics of the chain with every joint free.

        Args:
            q: The driven joints' positions, in rad or m, shape (n,).
            dq: Their velocities, shape (n,).
            ddq: Their wanted accelerations, shape (n,).

        Returns:
            The efforts that all the joints need, in N·m or N, shape (m,).
        """
        terms = self._free.update(self._robot.chain_positions(q), self.rates(dq))
        return terms.M @ self.rates(ddq) + terms.bias
