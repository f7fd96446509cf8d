"""Resolved-rate control: the least joint velocities that give the tip a twist."""

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot


def resolution_of(robot: Robot, J: Array, margin: float) -> Array:
    """Return the joint velocities for each part of a twist, as columns, shape (n, 6).

    Args:
        robot: The model of the arm.
        J: The tip's Jacobian, shape (6, n). The twist is in its axes, in arm sizes and rad.
        margin: The singular value below which a direction fades out.
    """
    survey = robot.survey
    J = survey.scaled(J)
    if survey.pose_rank == 6:
        columns = _inverse(J, margin)
    else:  # With too few joints for both, the position comes first.
        shifts, turns = np.eye(6).reshape(2, 3, 6)
        columns = _inverse(J[:3], margin) @ shifts
        spare = np.linalg.svd(J[:3])[2][survey.position_rank :].T
        if spare.size:
            columns += spare @ _inverse(J[3:] @ spare, margin) @ (turns - J[3:] @ columns)
    return np.asarray(survey.units[:, None] * columns)


def _inverse(J: Array, margin: float) -> Array:
    """Return a pseudo-inverse in which each direction fades out within the margin."""
    U, values, Vt = np.linalg.svd(J, full_matrices=False)
    return np.asarray(Vt.T * (values / np.maximum(values, margin) ** 2) @ U.T)
