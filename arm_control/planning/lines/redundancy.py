"""This module resolves redundancy: it says what the joints that a path leaves spare are to do.

Steps of least motion do not bring an arm back to its posture after a closed path (Klein and Huang,
1983). Holding the spare joints still does, exactly. Where that will not do, they are drawn towards
a fixed posture, which at least keeps them from winding up.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.survey import Survey
from arm_control.planning.ik.search import Directions

# Joints are compared over this many poses.
_SAMPLES = 64
# The joints' motion is judged at this many places along a path.
_CHECKS = 16
# At this many times the least motion, the joints that are not held are nearing a singularity.
_WASTEFUL = 2.0


class RedundancyRule(NamedTuple):
    """This rule says what spare joints do. With neither field, each step moves the joints least."""

    held: tuple[int, ...] = ()
    """The joints with these indices stay where they are."""
    posture: Array | None = None
    """The joints drift towards these positions. A joint that has no such position has NaN."""


def rules_for(robot: Robot, directions: Directions, q: Array) -> list[RedundancyRule]:
    """Return the rules to try for a path from ``q``, the best first."""
    rows = directions.rows()
    if (rank := robot.survey.rank(rows)) == robot.n:
        return [RedundancyRule()]
    posture = np.array(robot.nearest_turn(robot.home, q))
    # The first joint says where the work is, and not how the arm stands to it.
    posture[0] = np.nan
    oriented = bool(len(directions.orientation))
    if oriented:
        posture[-1] = np.nan  # The tool's roll also belongs to the work.
    rules = [RedundancyRule(posture=posture), RedundancyRule()]
    if oriented and rank < len(rows):  # Held joints would cost orientation, and nothing would tell.
        return rules
    return [RedundancyRule(_least_needed(robot.survey, rows.tobytes(), rank)), *rules]


def is_wasteful(robot: Robot, directions: Directions, path: Array) -> bool:
    """Say whether rows of positions move the joints far more than the tip's path needs."""
    survey = robot.survey
    looks = np.arange(0, len(path) - 1, len(path) // _CHECKS + 1)
    if not len(looks):
        return False
    J = directions.rows() @ survey.scaled(np.array([robot.jacobian(q) for q in path[looks]]))
    steps = ((path[looks + 1] - path[looks]) / survey.units)[..., None]
    least = np.linalg.pinv(J, 1e-6) @ J @ steps
    return bool(np.linalg.norm(steps) > _WASTEFUL * np.linalg.norm(least))


@lru_cache(16)
def _least_needed(survey: Survey, rows: bytes, rank: int) -> tuple[int, ...]:
    """Return the joints without which the arm keeps the most manipulability over its range.

    For a whole pose the wrist stays free. Without it the shoulder would have to turn the tool, and
    that is singular whenever the upper arm passes through the vertical.
    """
    J = np.frombuffer(rows).reshape(-1, 6) @ survey.jacobians[:_SAMPLES]
    joints = range(J.shape[2])
    held = list[int]()
    candidates = joints[:-3] if rank == 6 else joints

    def left_without(joint: int) -> float:
        kept = [k for k in joints if k != joint and k not in held]
        values = np.linalg.svd(J[:, :, kept], compute_uv=False)[:, :rank]
        return float(np.sqrt(values.prod(axis=1)).mean())

    while len(joints) - len(held) > rank:
        held.append(max((k for k in candidates if k not in held), key=left_without))
    return tuple(held)
