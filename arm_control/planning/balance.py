"""This module finds where an arm with passive joints can stand still, and what keeps it there."""

import math
from typing import NamedTuple

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.maths.differences import jacobian
from arm_control.maths.discrete import zoh
from arm_control.maths.transforms import from_quaternion, to_rotation_vector
from arm_control.model.kinematics import of_joints
from arm_control.model.passive import resting_posture
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import ANGLE_TOLERANCE, POSITION_TOLERANCE
from arm_control.planning.target import Target

# Each round of the Riccati solver doubles its horizon, so these cover hours at any control rate.
_DOUBLINGS = 30
# The loop's response is sampled at these times, in s, which catch its peak on an arm of any size.
_LOOKS = np.r_[0.0, np.geomspace(0.02, 2.0, 12)]
# The search for a point starts from this many of the survey's poses, to try every branch.
_SEEDS = 12
# Gauss-Newton only halves the error in each step at a singularity, as where the arm is upright.
_ITERATIONS = 40
# A step of that search goes at most this far, in rad.
_STRIDE = 0.5
# The search counts a passive joint's load this much more than the miss, so that it has no load.
_STRICTNESS = 1e3


class Balancer(NamedTuple):
    """The linear quadratic regulator that holds an arm at an equilibrium."""

    q: Array
    """The joint positions of the equilibrium, in rad or m, shape (n,)."""
    gain: Array
    """The efforts for each unit of the state's error, shape (n, 2n). Passive rows are zero."""
    response: Array
    """The matrix that gives the joints' errors, in rad, at later times from the state's now."""
    unstable: bool
    """Whether the passive joints would fall if the others were only held still."""

    def excursion(self, q: Array, dq: Array) -> float:
        """Return about how far any joint will swing, in rad, as it is brought in from a state."""
        return float(np.abs(self.response @ np.concatenate([q - self.q, dq])).max())


def balancer_at(robot: Robot, q: Array, dt: float, frequency: float) -> Balancer | None:
    """Linearise the arm at an equilibrium, and solve the discrete Riccati equation.

    Errors are weighted by inertia and efforts by its inverse, so that one tuning fits any arm.

    Args:
        robot: The robot.
        q: The equilibrium, in rad or m, shape (n,).
        dt: The control period, in s.
        frequency: How quickly the loop would settle if every joint had a drive, in rad/s.

    Returns:
        The regulator, or None if the drives cannot bring the passive joints to rest there.
    """
    n, passive = robot.n, robot.passive
    M = robot.mass_matrix(q)
    mobility = np.linalg.inv(M)
    stiffness = jacobian(robot.gravity, q)
    A = np.eye(2 * n, k=n)
    A[n:] = -mobility @ np.hstack([stiffness, np.diag(of_joints(robot.bodies, "damping"))])
    A, B = zoh(A, np.vstack([np.zeros((n, n)), mobility])[:, ~passive], dt)
    Q = np.kron(np.diag([frequency**4, 2 * frequency**2]), M).astype(float)
    R = mobility[np.ix_(~passive, ~passive)].astype(float)
    if (P := _cost_to_go(A, B, Q, R)) is None:
        return None
    gain = np.zeros((n, 2 * n))
    gain[~passive] = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    steps = np.unique(np.rint(_LOOKS / dt)).astype(int)
    loop = A + B @ gain[~passive]
    response = [np.linalg.matrix_power(loop, k)[:n] / robot.survey.units[:, None] for k in steps]
    unstable = np.linalg.eigvalsh(stiffness[np.ix_(passive, passive)])[0] < 0
    return Balancer(q, gain, np.vstack(response), bool(unstable))


def _cost_to_go(A: Array, B: Array, Q: Array, R: Array) -> Array | None:
    """Solve the Riccati equation by doubling, or return None if the cost grows without bound."""
    G = B @ np.linalg.solve(R, B.T)
    P = Q
    for _ in range(_DOUBLINGS):
        W = np.linalg.inv(np.eye(len(A)) + G @ P)
        growth = A.T @ P @ W @ A
        A, G, P = A @ W @ A, G + A @ W @ G @ A.T, P + growth
        if not np.abs(P).max() < 1e16 * np.abs(Q).max():
            return None
        if (growth.diagonal() < 1e-9 * P.diagonal()).all():
            return np.asarray(P + P.T) / 2
    return None


def balanced_posture(robot: Robot, target: Target, q: Array) -> Array:
    """Return joint positions that meet a target, and at which passive joints bear no load.

    Args:
        robot: The robot.
        target: A point, a pose or joint positions. A passive joint that is left out hangs.
        q: The present joint positions, in rad or m, shape (n,).

    Raises:
        ArmControlError: The arm cannot stand still at the target. The message says where it can.
    """
    if target.joints is not None:
        return _balanced_joints(robot, target, q)
    poses = sorted(robot.survey.q, key=lambda pose: math.hypot(*_miss(robot, target, pose)))
    found = [_nearest_balanced(robot, target, seed) for seed in (q, *poses[:_SEEDS])]
    misses = [math.hypot(*_miss(robot, target, posture)) for posture in found]
    # The other half of the tolerance is left for the controller.
    met = [posture for posture, miss in zip(found, misses, strict=True) if miss < 1 / 2]
    if not met:
        x, y, z = robot.tip_pose(found[int(np.argmin(misses))])[:3, 3].round(3) + 0.0
        raise ArmControlError(
            f"{_falls(robot)}; the nearest point at which the arm balances is [{x:g}, {y:g}, {z:g}]"
        )
    turned = [each + robot.whole_turns(q - each) for each in met]
    return np.asarray(min(turned, key=lambda each: math.hypot(*(each - q) / robot.survey.units)))


def _balanced_joints(robot: Robot, target: Target, q: Array) -> Array:
    asked = target.joint_positions(robot, q, q)
    named = [i for i in target.joint_indices(robot) if robot.passive[i]]
    goal = resting_posture(robot.bodies, asked, hanging=not named)
    if (np.abs(goal - asked) > ANGLE_TOLERANCE * robot.survey.units)[named].any():
        nearest = ", ".join(f"{x + 0.0:g}" for x in goal.round(3))
        raise ArmControlError(f"{_falls(robot)}; the nearest that balances is [{nearest}]")
    return goal


def _falls(robot: Robot) -> str:
    names = " and ".join(map(repr, robot.passive_names))
    return f"the arm cannot stand still at the target with {names} passive"


def _miss(robot: Robot, target: Target, q: Array) -> Array:
    """Return the errors of the tip's position and orientation, in multiples of their tolerances."""
    pose = robot.tip_pose(q)
    errors = []
    if target.position is not None:
        errors.append((pose[:3, 3] - target.position) / POSITION_TOLERANCE)
    if target.orientation is not None:
        turn = pose[:3, :3] @ from_quaternion(target.orientation).T
        errors.append(np.asarray(to_rotation_vector(turn)) / ANGLE_TOLERANCE)
    return np.concatenate(errors)


def _nearest_balanced(robot: Robot, target: Target, q: Array) -> Array:
    """Descend from ``q`` to the equilibrium at which the tip is nearest to its target."""
    passive, units = robot.passive, robot.survey.units
    scale = _STRICTNESS / POSITION_TOLERANCE / robot.strength

    def residual(q: Array) -> Array:
        return np.concatenate([_miss(robot, target, q), (scale * robot.gravity(q))[passive]])

    for _ in range(_ITERATIONS):
        step = -np.linalg.lstsq(jacobian(residual, q) * units, residual(q), rcond=None)[0]
        size = np.abs(step).max()
        q = np.clip(q + units * step / max(size / _STRIDE, 1.0), robot.lower, robot.upper)
        if size < 1e-6:
            break
    return resting_posture(robot.bodies, q, hanging=False)
