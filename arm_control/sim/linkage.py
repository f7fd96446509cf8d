"""The chain as PyBullet has it, with every joint free. Mimic joints are kept in step by torques."""

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.dynamics import Dynamics
from arm_control.model.robot import Robot


class Linkage:
    """Converts between the driven joints and all the joints of the chain."""

    def __init__(self, robot: Robot) -> None:
        self._robot, count = robot, len(robot.chain)
        moved = robot.bodies[:-1]
        self._coupling = np.eye(robot.n)[moved["driver"]] * moved["ratio"][:, None]
        self._inverse = np.linalg.pinv(self._coupling)
        free = robot.bodies.copy()
        free["driver"], free["ratio"] = np.arange(count + 1), 1.0
        free["shift"] = free["damping"] = free["armature"] = 0.0
        free.flags.writeable = False
        self._free = Dynamics(free)

    def rates(self, dq: Array) -> Array:
        """The speeds, or accelerations, of all the joints."""
        return self._coupling @ dq

    def driven(self, positions: Array, speeds: Array) -> tuple[Array, Array]:
        """The driven joints' state."""
        return self._inverse @ (
            positions - self._robot.bodies["shift"][:-1]
        ), self._inverse @ speeds

    def torques(self, q: Array, dq: Array, ddq: Array) -> Array:
        """What all the joints need, for the driven ones to accelerate so."""
        terms = self._free.update(self._robot.chain_positions(q), self.rates(dq))
        return terms.M @ self.rates(ddq) + terms.bias
