"""This module defines the cost that keeps the tool from tilting."""

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.jit import kernel, routine
from arm_control.maths.spatial import spatial
from arm_control.maths.vec3 import IDENTITY, apply, cross, dot, mat, sub, vec
from arm_control.model.kinematics import tip_of
from arm_control.model.robot import Robot
from arm_control.planning.costs.closures import binding
from arm_control.planning.costs.cost import Cost
from arm_control.planning.costs.term import Rollout, Term, add_square


class Upright(Cost):
    """This cost keeps up whichever direction of the tip points up at the start.

    With ``a`` as that direction, it is ``weight * dt * |a - z|²`` at each step. For a small tilt,
    ``|a - z|`` is the angle in rad. The tip is free to turn about the vertical.

    Args:
        weight: The factor on the squared tilt.

    Raises:
        ArmControlError: The weight is negative.
    """

    def __init__(self, weight: float = 1e2) -> None:
        super().__init__(weight)

    def _bind(self, robot: Robot, rollout: Rollout) -> Term:
        return _UprightTerm(self.weight * rollout.dt, robot, rollout)


class _UprightTerm(Term):
    def __init__(self, weight: float, robot: Robot, rollout: Rollout) -> None:
        super().__init__()
        self._robot = robot
        self._up = np.zeros(3)  # This direction is in the tip's axes.
        self.bind(_bind, rollout, self._up, weight)

    def begin(self, q: Array, dq: Array) -> None:
        self._up[:] = self._robot.tip_pose(q)[2, :3]


@routine
def _cost(rollout: Rollout, up: Array, weight: float, knot: int, expanding: int) -> float:
    if knot == len(rollout.u):
        return 0.0
    frames = rollout.frames[knot]
    direction = apply(mat(tip_of(frames).rotation), vec(up))
    tilt = sub(direction, IDENTITY[2])
    row = rollout.derivatives.row[: rollout.u.shape[1]]
    for axis in range(3 if expanding else 0):
        for j in range(len(row)):
            row[j] = cross(spatial(frames[j].column)[0], direction)[axis]
        add_square(rollout.derivatives, weight, tilt[axis], row)
    return weight * dot(tilt, tilt)


_bind_cost = binding(_cost)


@kernel
def _bind(words: Array, rollout: Rollout, up: Array, weight: float) -> None:
    _bind_cost(words, (rollout, up, weight))
