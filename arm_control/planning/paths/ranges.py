"""These functions give what the path kernels need of an arm, and remember it."""

from functools import lru_cache

import numpy as np

from arm_control.geometry.arm_shapes import ArmShapes
from arm_control.maths.arrays import Array, Records
from arm_control.model.chain import tip_records


@lru_cache(8)
def ranges_of(shapes: ArmShapes) -> Array:
    """Return where to sample, and a metric that weighs joints by how far they move the arm."""
    robot = shapes.robot
    survey = shapes.robot.survey
    drivers = robot.bodies["driver"][:-1]
    units = survey.units
    weights = np.bincount(drivers, shapes.levers.max(axis=0), robot.n) * units / survey.size
    room = np.minimum(0.02 * units, (survey.high - survey.low) / 4)
    metric = np.sqrt(weights.clip(0.15, 1)) / units
    return np.array([survey.low + room, survey.high - room, metric, 0.5 * robot.continuous])


@lru_cache(8)
def tips_of(shapes: ArmShapes) -> Records:
    """Return a read-only record for each of the robot's tips."""
    robot = shapes.robot
    tips = tip_records([robot.mounts[link] for link in robot.tips.values()], robot.n)
    tips.flags.writeable = False
    return tips
