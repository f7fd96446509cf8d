"""Operational space control as textbooks give it, kept to show what singularities do to it."""

import numpy as np

from arm_control.control.controller import Controller
from arm_control.control.records import Setpoint
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_rotation_vector, to_rotation_vector


def classic_acceleration(
    controller: Controller, q: Array, dq: Array, setpoint: Setpoint, rows: Array, rank: int
) -> Array:
    """Return the joint accelerations inverse(M) u of textbook operational space control.

        u = J' Mx a, plus damping of the arm's redundant motion

    Here a is the wanted acceleration of the tip. The task inertia Mx inverts the singular values of
    J inverse(M) J' that lie above the threshold, and zeroes the rest. The plain mode has no
    threshold.

    Args:
        controller: The controller, which gives the model, the gains and the options.
        q: The joint positions, in rad or m, shape (n,).
        dq: The joint velocities, in rad/s or m/s, shape (n,).
        setpoint: A task-space setpoint.
        rows: The controlled directions of the tip, shape (k, 6).
        rank: How many singular values count. The arm's structure lacks the others, as when it is
            planar.

    Returns:
        The accelerations, in rad/s² or m/s², shape (n,). They are NaN if M is not finite.
    """
    options = controller.options
    M = controller.dynamics.M
    J = controller.robot.jacobian(q)
    if not np.isfinite(M).all():
        return np.full(len(q), np.nan)
    a = rows @ _task_acceleration(controller, controller.robot.tip_pose(q), J @ dq, setpoint)
    J = rows @ J
    response = np.linalg.solve(M, J.T)
    U, values, Vt = np.linalg.svd(J @ response)
    threshold = options.singularity_threshold if options.singularity == "threshold" else 0.0
    kept = (values > threshold) & (np.arange(len(values)) < rank)
    Mx = Vt[kept].T / values[kept] @ U[:, kept].T
    redundant = np.linalg.svd(J)[2][rank:]
    damping = -options.null_damping * redundant.T @ redundant @ dq
    return damping + response @ Mx @ (a - J @ damping)


def _task_acceleration(
    controller: Controller, pose: Array, twist: Array, setpoint: Setpoint
) -> Array:
    """Return the tip's wanted acceleration, shape (6,): PD with bounded approach speeds."""
    assert setpoint.rotation is not None
    gains = controller.gains
    rotation = from_rotation_vector(setpoint.position[3:]) @ setpoint.rotation
    errors = setpoint.position[:3] - pose[:3, 3], to_rotation_vector(rotation @ pose[:3, :3].T)
    closing = [
        error * min(gains.kp / gains.kv, speed / (np.linalg.norm(error) + 1e-300))
        for error, speed in zip(errors, (gains.max_speed, gains.max_angular_speed), strict=True)
    ]
    return setpoint.acceleration + gains.kv * (setpoint.velocity + np.hstack(closing) - twist)
