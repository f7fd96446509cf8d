"""Leaving a surface that the arm has been pressing on, so that a path can begin."""

import numpy as np

from arm_control.geometry.world import SKIN, TOUCHING, World
from arm_control.maths.arrays import Array

_DEEPEST = 5 * SKIN  # m: a soft surface gives so much. Any deeper is no touch, but a wrong scene.
_CLEAR = SKIN / 2  # m
_TRIES = 8  # each of which frees one pair


def way_out(world: World | None, q: Array) -> Array:
    """Return the nearest positions at which nothing touches; ``q`` itself if it will do or none is.

    It goes down the gradient of the deepest overlap.
    """
    if not world or not -_DEEPEST < world.distances(q).min() < 2 * TOUCHING:
        return q
    robot, out = world.robot, q
    units = robot.survey.units
    for _ in range(_TRIES):
        distances = world.distances(out)
        if distances[k := distances.argmin()] > _CLEAR / 2:
            return out
        moved = [world.distances(out + step)[k] for step in 1e-4 * np.diag(units)]
        slope = (np.array(moved) - distances[k]) / 1e-4
        out = out + (_CLEAR - distances[k]) * slope * units / (slope @ slope + 1e-12)
        out = out.clip(*robot.limits_from(q))
        if np.abs((out - q) / units).max() * robot.survey.size > 10 * _DEEPEST:
            break
    return q
