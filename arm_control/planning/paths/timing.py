"""Times for a path. The arm rests at each corner, so that it keeps to the very lines."""

from itertools import pairwise

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.dynamics import Dynamics
from arm_control.model.robot import Robot
from arm_control.planning.trajectory import Trajectory

_SPEED_SHARE, _EFFORT_SHARE = 0.85, 0.4
_QUICKEST = 12.0  # rad/s²: harder than this, an arm whose model is a little off leaves the line


def timed(
    robot: Robot,
    path: Array,
    max_speed: float,
    max_angular_speed: float,
    rates: Array | None = None,
) -> Trajectory:
    """Each line is a ramp, a steady speed, and a ramp. ``rates`` limit the efforts' change."""
    times, points, speeds = [0.0], [path[0]], [0 * path[0]]
    terms, units, limit = Dynamics(robot.bodies), robot.survey.units, robot.effort_limit
    fastest = np.minimum(_SPEED_SHARE * robot.speed_limit, max_angular_speed * units)
    for start, end in pairwise(path):
        line = end - start
        if not line.any():
            continue
        # All are rates of the share of the line that is done.
        speed = (fastest / (np.abs(line) + 1e-300)).min()
        push = _QUICKEST / np.abs(line / units).max()
        jerk = np.inf
        for share in (0.0, 0.25, 0.5, 0.75, 1.0):
            terms.update(start + share * line, line)
            spare = _EFFORT_SHARE * np.maximum(limit - np.abs(terms.gravity), 0.1 * limit)
            inertia, twist = np.abs(terms.M @ line) + 1e-300, terms.frames["velocity"][-2]
            tip = np.linalg.norm(twist[3:] + np.cross(twist[:3], terms.frames["origin"][-1]))
            bend = np.abs(terms.bias - terms.gravity) + 1e-300
            speed = min(
                speed, max_speed / (tip + 1e-300), *np.minimum(spare / bend, np.sqrt(spare / bend))
            )
            push = min(push, (spare / inertia).min())
            jerk = jerk if rates is None else min(jerk, (0.5 * rates / inertia).min())
        speed = min(speed, 0.95 * np.sqrt(push / 1.5), 0.95 * np.cbrt(jerk / 6))
        ramp = max(1.5 * speed / push, np.sqrt(6 * speed / jerk))
        shares = np.array([speed * ramp / 2, 1 - speed * ramp / 2, 1.0])
        times += list(times[-1] + np.array([ramp, 1 / speed, 1 / speed + ramp]))
        points += [start + shares[0] * line, start + shares[1] * line, end]
        speeds += [speed * line, speed * line, 0 * line]
    return Trajectory(times, points, speeds, np.zeros_like(speeds))
