"""This module defines the cost of missing a target at one time."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError, blaming
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, kernel, routine
from arm_control.maths.spatial import REST, at_point, cross_motion, plus, spatial, times
from arm_control.maths.transforms import from_quaternion
from arm_control.maths.vec3 import add, cross, mat, rotation_error, sub, vec
from arm_control.model.kinematics import jacobian_column, tip_of, tip_velocity
from arm_control.model.robot import Robot
from arm_control.planning.costs.closures import binding
from arm_control.planning.costs.cost import Cost
from arm_control.planning.costs.term import Rollout, Term, add_square
from arm_control.planning.target import Target, as_target, columns_of
from arm_control.settings.kinds import NOT_NEGATIVE


class Via(Cost):
    """This cost is ``weight * |error|²`` from a target, once, at the knot nearest to a time.

    The error has each part that the target gives: position, orientation, joints and velocity. Any
    other is free, so the arm passes through without stopping.

    Args:
        target: A `Target`, or a point [x, y, z] in the root link's frame, in m.
        time: When to be there, in s from the start.
        weight: The factor on the squared error.

    Raises:
        ArmControlError: The target is malformed or has a wrench or an acceleration, or the time or
            the weight is negative.
    """

    def __init__(self, target: Target | ArrayLike, time: float, weight: float = 1e3) -> None:
        super().__init__(weight)
        self.target = target if isinstance(target, Target) else Target(target)
        self.time = NOT_NEGATIVE.check("time", time)
        if self.target.wrench is not None or self.target.acceleration is not None:
            raise ArmControlError("a Via cannot meet a wrench or an acceleration; leave it out")

    def _bind(self, robot: Robot, rollout: Rollout) -> Term:
        return ViaTerm(self.target, self.time, (self.weight, self.weight), robot, rollout)

    def _require_within(self, duration: float) -> None:
        if self.time > duration and not math.isclose(self.time, duration):
            raise ArmControlError(
                f"a Via's time, {self.time:g} s, is after the plan's end at {duration:g} s; give "
                "an earlier time or more steps"
            )


class _Waypoint(NamedTuple):
    """This is a target as the routine reads it. A part that is free has a weight of zero."""

    time: float
    position: Array
    rotation: Array
    twist: Array
    tip_weights: Array  # on the position, the orientation, and the linear and angular velocity
    state: Array
    state_weights: Array


class ViaTerm(Term):
    """This term has two ``weights``: on where the target is, and on its velocity."""

    def __init__(
        self,
        target: Target,
        time: float,
        weights: tuple[float, float],
        robot: Robot,
        rollout: Rollout,
    ) -> None:
        super().__init__()
        self._target = target
        self._weights = weights
        self._easing = 1.0
        self._robot = robot
        state, state_weights = np.zeros((2, 2 * robot.n))
        self._waypoint = _Waypoint(
            time, np.zeros(3), np.eye(3), np.zeros(6), np.zeros(4), state, state_weights
        )
        self.bind(_bind, rollout, self._waypoint)

    def begin(self, q: Array, dq: Array) -> None:
        """Place the target, whose frame and whose joints' turns depend on where the arm starts."""
        robot, waypoint = self._robot, self._waypoint
        with blaming("Via"):
            target = as_target(self._target, robot, q)
            joints = None if target.joints is None else target.joint_positions(robot, q)
        weight, on_velocity = self._weights
        if target.velocity is None:
            on_velocity = 0.0
        if joints is not None:
            given = np.array(target.joint_indices(robot))
            waypoint.state[:] = np.concatenate([joints, joint_velocities(robot, target)])
            waypoint.state_weights[given] = weight
            waypoint.state_weights[robot.n + given] = on_velocity
            return
        if target.position is not None:
            waypoint.position[:] = target.position
            waypoint.tip_weights[0::2] = weight, on_velocity
        if target.orientation is not None:
            waypoint.rotation[:] = from_quaternion(target.orientation)
            waypoint.tip_weights[1::2] = weight, on_velocity
        if target.velocity is not None:
            waypoint.twist[: len(target.velocity)] = target.velocity

    def ease(self, factor: float) -> None:
        """Make the weights so many times what they were to begin with."""
        for weights in (self._waypoint.tip_weights, self._waypoint.state_weights):
            weights *= factor / self._easing
        self._easing = factor


def joint_velocities(robot: Robot, target: Target) -> Array:
    """Return a joint target's velocity for the whole arm, with zeros for the joints it omits."""
    dq = np.zeros(robot.n)
    if target.velocity is not None:
        dq[target.joint_indices(robot)] = target.velocity[columns_of(robot, target.names)]
    return dq


@inline
def _velocity_row(
    bodies: Records, frames: Records, dq: Array, part: int, axis: int, row: Array
) -> None:
    """Fill in the derivatives in (q, dq) of one axis of the linear or angular ``part`` of J dq."""
    n = len(dq)
    tip = vec(tip_of(frames).origin)
    spin = tip_velocity(frames, dq)[1]
    for j in range(n):
        row[j] = 0.0
        row[n + j] = jacobian_column(frames[j], tip)[part][axis]
    beyond = REST  # A joint turns the motion that the joints beyond it give.
    for i in range(len(bodies) - 2, -1, -1):
        S = spatial(frames[i].axis)
        change = cross_motion(S, beyond)
        linear = add(at_point(change, tip), cross(spin, at_point(S, tip)))
        row[bodies[i].driver] += change[0][axis] if part else linear[axis]
        beyond = plus(beyond, times(dq[bodies[i].driver], S))


@routine
def _cost(rollout: Rollout, waypoint: _Waypoint, knot: int, expanding: int) -> float:
    if knot != math.floor((waypoint.time - rollout.start[0]) / rollout.dt + 0.5):
        return 0.0
    derivatives = rollout.derivatives
    x, frames = rollout.x[knot], rollout.frames[knot]
    n = len(x) // 2
    cost = 0.0
    for i in range(2 * n):
        weight, error = waypoint.state_weights[i], x[i] - waypoint.state[i]
        cost += weight * error**2
        if expanding:
            derivatives.x[i] += 2.0 * weight * error
            derivatives.xx[i, i] += 2.0 * weight
    tip = vec(tip_of(frames).origin)
    linear, angular = tip_velocity(frames, x[n:])
    errors = (
        sub(tip, vec(waypoint.position)),
        rotation_error(mat(tip_of(frames).rotation), mat(waypoint.rotation)),
        sub(linear, vec(waypoint.twist)),
        sub(angular, vec(waypoint.twist[3:])),
    )
    for part in range(4):
        weight = waypoint.tip_weights[part]
        for axis in range(3 if weight else 0):
            cost += weight * errors[part][axis] ** 2
            if not expanding:
                continue
            row = derivatives.row[: n if part < 2 else 2 * n]
            if part < 2:
                for j in range(n):
                    row[j] = jacobian_column(frames[j], tip)[part][axis]
            else:
                _velocity_row(rollout.bodies, frames, x[n:], part - 2, axis, row)
            add_square(derivatives, weight, errors[part][axis], row)
    return cost


_bind_cost = binding(_cost)


@kernel
def _bind(words: Array, rollout: Rollout, waypoint: _Waypoint) -> None:
    _bind_cost(words, (rollout, waypoint))
