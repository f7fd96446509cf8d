"""This module lifts the arm off a surface that it has pressed on, so that a path can begin."""

import numpy as np

from arm_control.geometry.world import SKIN, TOUCHING, World
from arm_control.maths.arrays import Array

# A soft surface gives this much, in m. Anything deeper is no touch, but a wrong scene.
_DEEPEST = 5 * SKIN
# Each step aims for this clearance, in m.
_CLEAR = SKIN / 2
# The search takes at most this many steps, each of which frees one pair.
_TRIES = 8


def way_out(world: World | None, q: Array) -> Array:
    """Return the nearest joint positions at which nothing touches.

    The search goes down the gradient of the deepest overlap. It returns ``q`` itself if that is
    already free, is too deep in, or has no free positions near it.
    """
    if not world or not -_DEEPEST < world.distances(q).min() < 2 * TOUCHING:
        return q
    robot = world.robot
    out = q
    units = robot.survey.units
    for _ in range(_TRIES):
        distances = world.distances(out)
        k = distances.argmin()
        if distances[k] > _CLEAR / 2:
            return out
        moved = [world.distances(out + step)[k] for step in 1e-4 * np.diag(units)]
        slope = (np.array(moved) - distances[k]) / 1e-4
        out = out + (_CLEAR - distances[k]) * slope * units / (slope @ slope + 1e-12)
        out = out.clip(*robot.limits_from(q))
        if np.abs((out - q) / units).max() * robot.survey.size > 10 * _DEEPEST:
            break
    return q
