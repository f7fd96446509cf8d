"""The check that a chunk of actions has no leap, which is a sign of wrong units or of a fault."""

import math

import numpy as np

from arm_control.control.reference.ensemble import JOINTS, POSES, Actions, Ensemble
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_quaternion
from arm_control.model.robot import Robot
from arm_control.model.scales import KEEPING_UP

# A first action that is farther than this from the arm is a leap, in rad. It is twice as far as an
# arm that keeps up can lag.
_LEAP = 2 * KEEPING_UP
# For that radian, the tip may move by this share of the arm's size, or turn by the inverse.
_LEVER = 1 / 2
# No policy's actions move faster than this, in rad/s, between a chunk's start and its arrival.
_FASTEST = 2.0
# From one action to the next, a policy may be as fast as the wrist of a quick arm, in rad/s.
_BRIEFLY = math.tau


def require_no_leap(actions: Actions, before: Ensemble, now: float, robot: Robot, q: Array) -> None:
    """Refuse a chunk that leaps within itself, or from both the arm and the earlier chunks.

    Args:
        actions: The chunk.
        before: The chunks before it.
        now: The time of its arrival, in s.
        robot: The model of the arm.
        q: The arm's joint positions, in rad or m, shape (n,).

    Raises:
        ArmControlError: The chunk has a leap.
    """
    places = [q]
    if actions.kind != JOINTS:
        pose = robot.tip_pose(q)
        places = [np.concatenate([pose[:3, 3], to_quaternion(pose[:3, :3])])]
    if before.chunks and before.newest.kind == actions.kind:
        planned = before.at(max(actions.start, now), now)
        places += [] if planned is None else [planned]
    age = max(now - actions.start, 0.0)
    for action, allowed in ((actions.at(now), _LEAP), (actions.rows[0], _LEAP + _FASTEST * age)):
        size, words, _ = min(_leap(actions.kind, action[None], each, robot) for each in places)
        if size > allowed:
            raise ArmControlError(
                f"the chunk begins a leap away, by {words}; check its units, or move_to its start"
            )
    if len(actions.rows) > 1:
        size, words, k = _leap(actions.kind, actions.rows[1:], actions.rows[:-1], robot)
        if size > _LEAP + _BRIEFLY * actions.dt:
            raise ArmControlError(
                f"the chunk leaps at action {k + 1}, by {words} in {actions.dt:.3g} s; "
                "check that action, and dt"
            )


def _leap(kind: str, rows: Array, places: Array, robot: Robot) -> tuple[float, str, int]:
    """Return the largest gap of a row from its place: in about radians, in words, and which row."""
    survey = robot.survey
    if kind == JOINTS:
        gaps = np.abs(rows - places)
        k, i = divmod(int((gaps / survey.units).argmax()), robot.n)
        unit = "m" if survey.prismatic[i] else "rad"
        words = f"{gaps[k, i]:.3g} {unit} of {robot.joint_names[i]!r}"
        return gaps[k, i] / survey.units[i], words, k
    distances = np.linalg.norm(rows[:, :3] - places[..., :3], axis=1)
    k = int(distances.argmax())
    leaps = [(distances[k] / (_LEVER * survey.size), f"{distances[k]:.3g} m", k)]
    if kind == POSES and survey.pose_rank == 6:  # Any other arm only comes near an orientation.
        turns, others = rows[:, 3:], places[..., 3:]
        lengths = np.linalg.norm(turns, axis=1) * np.linalg.norm(others, axis=-1)
        angles = 2 * np.arccos((np.abs((turns * others).sum(axis=1)) / lengths).clip(max=1.0))
        k = int(angles.argmax())
        leaps.append((_LEVER * angles[k], f"a turn of {angles[k]:.3g} rad", k))
    return max(leaps)
