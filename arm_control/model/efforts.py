"""Reconciling a file's effort limits with its masses, where either may be a token or a guess."""

import numpy as np

from arm_control.model.description import Description
from arm_control.model.robot import Robot

_BRISK = 10.0  # rad/s²: the most that a smooth motion asks of a joint by default


def on_servos(robot: Robot) -> Robot:
    """Return a robot as the model for drives that close their own loop.

    It has no effort limits where they say nothing of how such drives can move: where its masses
    are guessed, or where a limit is a token that could not hold it up in most poses.
    """
    guessed = robot.description.guessed and robot.uncalibrated() is robot
    token = np.median(np.abs(robot.sampled_gravity), axis=0) > robot.effort_limit
    if not guessed and not token.any():
        return robot
    bodies = robot.bodies.copy()
    bodies["effort"] = np.inf
    return robot.with_bodies(bodies)


def bearable_share(robot: Robot, stated: Description) -> float:
    """Return the share of a robot's guessed masses that its file's effort limits bear out.

    An arm can hold itself up, so a guess that it could not hold is too heavy. It is then cut until
    the drives can also give every joint a brisk acceleration. If ``stated``, which is the file
    before any guess, gives a moving link a mass, nothing is cut.
    """
    gravity = np.abs([robot.gravity(q) for q in robot.survey.q]).max(axis=0)
    moving = (name for name, mount in robot.mounts.items() if mount.body >= 0)
    if (gravity < robot.effort_limit).all() or any(stated.links[name].mass for name in moving):
        return 1.0
    braking = (np.abs(robot.sampled_inertia) @ (_BRISK * robot.survey.units)).max(axis=0)
    return float(1 / ((gravity + braking) / robot.effort_limit).max())
