"""What an arm does with the joints that a path leaves it to spare.

Steps of least motion do not bring it back to its posture after a closed path (Klein and Huang,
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

_SAMPLES = 64  # poses over which joints are compared
_LOOKS = 16  # along a path, at how much its joints move
_WASTEFUL = 2.0  # times the least motion: the joints that are not held then near a singularity


class Spare(NamedTuple):
    """A rule for spare joints. With neither field, each step moves the joints least."""

    held: tuple[int, ...] = ()
    """The joints that stay where they are."""
    posture: Array | None = None
    """The positions that joints drift towards; NaN for one that has no such position."""


def rules_for(robot: Robot, directions: Directions, q: Array) -> list[Spare]:
    """Return the rules to try for a path from ``q``, the best first."""
    rows = directions.rows()
    if (rank := robot.survey.rank(rows)) == robot.n:
        return [Spare()]
    posture = np.array(robot.nearest_turn(robot.home, q))
    posture[0] = np.nan  # It says where the work is, and not how the arm stands to it.
    if oriented := bool(len(directions.orientation)):
        posture[-1] = np.nan  # So does the tool's roll.
    rules = [Spare(posture=posture), Spare()]
    if oriented and rank < len(rows):  # Held joints would cost orientation, and nothing would tell.
        return rules
    return [Spare(_least_needed(robot.survey, rows.tobytes(), rank)), *rules]


def is_wasteful(robot: Robot, directions: Directions, path: Array) -> bool:
    """Say whether rows of positions move the joints far more than the tip's path needs."""
    survey, looks = robot.survey, np.arange(0, len(path) - 1, len(path) // _LOOKS + 1)
    if not len(looks):
        return False
    J = directions.rows() @ survey.scaled(np.array([robot.jacobian(q) for q in path[looks]]))
    steps = ((path[looks + 1] - path[looks]) / survey.units)[..., None]
    least = np.linalg.pinv(J, 1e-6) @ J @ steps
    return bool(np.linalg.norm(steps) > _WASTEFUL * np.linalg.norm(least))


@lru_cache(16)
def _least_needed(survey: Survey, rows: bytes, rank: int) -> tuple[int, ...]:
    """The joints without which the arm keeps the most manipulability, over its whole range.

    For a whole pose the wrist stays free. Without it the shoulder would have to turn the tool, and
    that is singular whenever the upper arm passes through the vertical.
    """
    J = np.frombuffer(rows).reshape(-1, 6) @ survey.jacobians[:_SAMPLES]
    joints, held = range(J.shape[2]), list[int]()
    candidates = joints[:-3] if rank == 6 else joints

    def left_without(joint: int) -> float:
        kept = [k for k in joints if k != joint and k not in held]
        values = np.linalg.svd(J[:, :, kept], compute_uv=False)[:, :rank]
        return float(np.sqrt(values.prod(axis=1)).mean())

    while len(joints) - len(held) > rank:
        held.append(max((k for k in candidates if k not in held), key=left_without))
    return tuple(held)
