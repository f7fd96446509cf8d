"""This module reconciles a URDF's effort limits with its masses.

Either may be a placeholder or a guess.
"""

import numpy as np

from arm_control.model.description import Description
from arm_control.model.robot import Robot

# A smooth motion asks at most this acceleration of a joint by default, in rad/s².
_DEFAULT_ACCELERATION = 10.0


def on_servos(robot: Robot) -> Robot:
    """Return the model of a robot for drives that close their own loop.

    The model has no effort limits if they say nothing of how such drives can move. That is so if
    the masses are guessed, or if a limit is a placeholder that could not hold the arm up in most
    poses.
    """
    guessed = robot.description.guessed and robot.uncalibrated() is robot
    placeholder = np.median(np.abs(robot.sampled_gravity), axis=0) > robot.effort_limit
    if not guessed and not placeholder[~robot.passive].any():
        return robot
    bodies = robot.bodies.copy()
    bodies["effort"] = np.inf
    bodies["effort"][: robot.n][robot.passive] = 0.0
    return robot.with_bodies(bodies)


def feasible_mass_scale(robot: Robot, stated: Description) -> float:
    """Return the factor, at most 1, that makes guessed masses agree with the effort limits.

    An arm can hold itself up, so a guess that it could not hold is too heavy. The guess is then cut
    until the drives can also give every joint the default acceleration.

    Args:
        robot: The robot with its guessed masses.
        stated: The description before any guess. If it gives a moving link a mass, nothing is cut.
    """
    gravity = np.abs([robot.gravity(q) for q in robot.survey.q]).max(axis=0)
    moving = (name for name, mount in robot.mounts.items() if mount.body >= 0)
    if (gravity < robot.effort_limit).all() or any(stated.links[name].mass for name in moving):
        return 1.0
    braking = (np.abs(robot.sampled_inertia) @ (_DEFAULT_ACCELERATION * robot.survey.units)).max(
        axis=0
    )
    return float(1 / ((gravity + braking) / robot.effort_limit).max())
