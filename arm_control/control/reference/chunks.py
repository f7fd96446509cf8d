"""The task of following a chunk of a policy's actions, and the checks of such a chunk."""

import math
import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arm_control.control.reference.ensemble import JOINTS, POINTS, POSES, Actions, Ensemble
from arm_control.control.reference.motions.blending import Blending
from arm_control.control.reference.motions.motion import Motion, StartState
from arm_control.control.reference.stream import form
from arm_control.control.reference.streamed import StreamedTask
from arm_control.control.reference.task import Task
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.frames import is_pose
from arm_control.maths.arrays import Array, as_array
from arm_control.maths.transforms import to_quaternion
from arm_control.model.robot import Robot
from arm_control.model.scales import KEEPING_UP
from arm_control.planning.target import FARTHEST, Target, as_target, columns_of
from arm_control.settings.kinds import FINITE, between, optional

DT = between(1e-4, 10)
"""The kind of a chunk's ``dt``, in s. A larger number is a rate, or is in ms."""
START = optional(FINITE)
"""The kind of a chunk's ``start``, in s."""
# A first action that is farther than this from the arm is a leap, in rad. It is twice as far as an
# arm that keeps up can lag.
_LEAP = 2 * KEEPING_UP
# For that radian, the tip may move by this share of the arm's size, or turn by the inverse.
_LEVER = 1 / 2
# No policy's actions move faster than this, in rad/s, between a chunk's start and its arrival.
_FASTEST = 2.0
# A chunk that starts later than this after its arrival, in s, was stamped by another clock.
_LATEST = 60.0
# A chunk has at most this many actions, which bounds the loop's work in taking one.
_LONGEST = 1000


class Chunk(StreamedTask):
    """The task of following a chunk of actions, blended with the chunks before it.

    `Controller.set_target` refuses a chunk that begins a leap away, and ignores one that lies
    wholly in the past. Either way, the arm's task goes on.

    Args:
        actions: Rows of joint positions in rad or m, shape (k, n), or a sequence of targets that
            are all points, all poses or all joint positions.
        dt: The time between two actions, in s.
        start: The time that the first action is for, by the clock of `Controller.step`, in s. It
            may be past, and None is the time of the last step.

    Raises:
        ArmControlError: The actions are malformed, or a time is.
    """

    target: Actions

    def __init__(
        self, actions: ArrayLike | Sequence[Target], dt: float, start: float | None = None
    ) -> None:
        given = as_actions(actions)
        self._named: Target | None = None
        if isinstance(given, list):
            self._named = given[0] if given[0].names else None
            kind, rows = _rows_of(list(map(as_target, given)))
        else:
            kind, rows = JOINTS, given
        start = START.check("start", start)
        self.target = Actions(kind, rows, DT.check("dt", dt), math.nan if start is None else start)
        self._ensemble = Ensemble()

    def check(self, robot: Robot, q: Array | None) -> None:
        """Refuse joint positions that are not one for each joint."""
        super().check(robot, q)
        if self.target.kind == JOINTS:
            self._joint_rows(robot)

    def is_past(self, now: float) -> bool:
        """Return whether even the last action's period has ended by a time, in s."""
        return self.target.end + self.target.dt < now

    def arriving(self, now: float, robot: Robot, q: Array, before: Task | None) -> "Chunk":
        """Return the chunk blended with those before it, or raise if it begins a leap away."""
        actions = self.target
        if math.isnan(actions.start):
            actions = actions._replace(start=now)
        if actions.start > now + _LATEST:
            raise ArmControlError(
                f"the chunk starts {actions.start - now:.3g} s from now; take start from arm.time"
            )
        ensemble = before._ensemble if isinstance(before, Chunk) else Ensemble()
        if actions.kind == JOINTS:
            rows = self._joint_rows(robot)
            turns = robot.whole_turns(np.diff(rows, axis=0, prepend=q[None]))
            actions = actions._replace(rows=rows - turns.cumsum(axis=0))
        _require_no_leap(actions, ensemble, now, robot, q)
        task = super().arriving(now, robot, q, before)
        assert isinstance(task, Chunk)
        task._ensemble = ensemble.adding(actions, now)
        return task

    def _motion(self, start: StartState) -> Motion:
        return Blending(self._ensemble, start)

    def _joint_rows(self, robot: Robot) -> Array:
        """Return the rows with a column for each of the robot's joints, in their order."""
        rows = self.target.rows
        if self._named:
            order = np.argsort(self._named.joint_indices(robot))
            rows = rows[:, columns_of(robot, self._named.names)][:, order]
        if rows.shape[1] != robot.n:
            raise ArmControlError(
                f"each action needs a position for all {robot.n} joints, got {rows.shape[1]}; "
                "give a gripper's widths as gripper=, and points as Targets"
            )
        return rows


def as_actions(value: Any) -> Array | list[Target]:
    """Return a chunk's actions as an array of shape (k, n), or as a list of targets of one form.

    Raises:
        ArmControlError: There are no actions or too many, or one is malformed or unlike the first.
    """
    try:
        count = len(value)
        targets = count > 0 and (isinstance(value[0], Target) or is_pose(value[0]))
    except (TypeError, KeyError):
        raise ArmControlError(f"actions must be a sequence, got {reprlib.repr(value)}") from None
    if not 0 < count <= _LONGEST:
        raise ArmControlError(f"a chunk must have 1 to {_LONGEST} actions, got {count}")
    if not targets:
        rows = as_array(value, "actions", None, None)
        if np.abs(rows).max(initial=0.0) > FARTHEST:
            raise ArmControlError(f"actions must be smaller than {FARTHEST:g}")
        return rows
    given = [each if isinstance(each, Target) else Target(each) for each in value]
    sizes = [0 if each.joints is None else len(each.joints) for each in given]
    for k, each in enumerate(given):
        if not (each.velocity is None and each.acceleration is None and each.wrench is None):
            raise ArmControlError(f"action {k} has a velocity, an acceleration or a wrench")
        if each.joints is None and each.position is None:
            raise ArmControlError(f"action {k} has an orientation, and needs a position too")
        if form(each) != form(given[0]) or sizes[k] != sizes[0]:
            raise ArmControlError(
                f"action {k} is unlike the first; give all points, all poses or all the same joints"
            )
    return given


def _rows_of(targets: list[Target]) -> tuple[str, Array]:
    """Return the kind and the rows of targets that have one form."""
    if targets[0].joints is not None:
        return JOINTS, np.array([each.joints for each in targets])
    points = np.array([each.position for each in targets])
    if targets[0].orientation is None:
        return POINTS, points
    turns = np.array([each.orientation for each in targets])
    # Each quaternion takes the sign that is nearer to the one before, so that they interpolate.
    turns[1:] *= np.copysign(1.0, (turns[1:] * turns[:-1]).sum(axis=1)).cumprod()[:, None]
    return POSES, np.hstack([points, turns])


def _require_no_leap(
    actions: Actions, before: Ensemble, now: float, robot: Robot, q: Array
) -> None:
    """Refuse a chunk that begins far from the arm, and from where earlier chunks are taking it."""
    places = [q]
    if actions.kind != JOINTS:
        pose = robot.tip_pose(q)
        places = [np.concatenate([pose[:3, 3], to_quaternion(pose[:3, :3])])]
    if before.chunks and before.newest.kind == actions.kind:
        planned = before.at(max(actions.start, now), now)
        places += [] if planned is None else [planned]
    age = max(now - actions.start, 0.0)
    for action, allowed in ((actions.at(now), _LEAP), (actions.rows[0], _LEAP + _FASTEST * age)):
        size, words = min(_leap(actions.kind, action, place, robot) for place in places)
        if size > allowed:
            raise ArmControlError(
                f"the chunk begins a leap away, by {words}; check its units, or move_to its start"
            )


def _leap(kind: str, action: Array, place: Array, robot: Robot) -> tuple[float, str]:
    """Return how far an action is from a place, in about radians of a joint, and in words."""
    survey = robot.survey
    if kind == JOINTS:
        gaps = np.abs(action - place)
        i = int((gaps / survey.units).argmax())
        unit = "m" if survey.prismatic[i] else "rad"
        return gaps[i] / survey.units[i], f"{gaps[i]:.3g} {unit} of {robot.joint_names[i]!r}"
    distance = math.dist(action[:3], place[:3])
    leaps = [(distance / (_LEVER * survey.size), f"{distance:.3g} m")]
    if kind == POSES and survey.pose_rank == 6:  # Any other arm only comes near an orientation.
        cosine = abs(action[3:] @ place[3:]) / (math.hypot(*action[3:]) * math.hypot(*place[3:]))
        angle = 2 * math.acos(min(float(cosine), 1.0))
        leaps.append((_LEVER * angle, f"a turn of {angle:.3g} rad"))
    return max(leaps)
