"""The task of following a chunk of a policy's actions, and the checks of such a chunk."""

import math
import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arm_control.control.reference.ensemble import JOINTS, POINTS, POSES, Actions, Ensemble
from arm_control.control.reference.leaps import require_no_leap
from arm_control.control.reference.motions.blending import Blending
from arm_control.control.reference.motions.motion import Motion, StartState
from arm_control.control.reference.stream import form
from arm_control.control.reference.streamed import StreamedTask
from arm_control.control.reference.task import Task
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.frames import is_pose
from arm_control.maths.arrays import Array, as_array
from arm_control.model.robot import Robot
from arm_control.planning.target import FARTHEST, Target, as_target, columns_of
from arm_control.settings.kinds import FINITE, Kind, between, optional

DT = between(1e-4, 10)
"""The kind of a chunk's ``dt``, in s. A larger number is a rate, or is in ms."""
# A start must be known to within this, in s, which is the period of a fast control loop.
_RESOLUTION = 1e-3
# A chunk is rarely farther than this from its start when it arrives, in s.
_USUAL_AGE = 1.0
# A chunk that starts later than this after its arrival, in s, was stamped by another clock.
_LATEST = 60.0
# A chunk has at most this many actions, which bounds the loop's work in taking one.
_LONGEST = 1000


def _start(value: Any) -> float:
    """Return a time as a float, unless its type has too few digits for it."""
    start = FINITE.convert(value)
    # The type goes by its name, since each learning library has types of its own.
    if "float32" in str(getattr(value, "dtype", "")) and _float32_step(start) > _RESOLUTION:
        raise _rounded(start)
    return start


START = optional(Kind(FINITE.expected, _start))
"""The kind of a chunk's ``start``, in s."""


class Chunk(StreamedTask):
    """The task of following a chunk of actions, blended with the chunks before it.

    `Controller.set_target` refuses a chunk that has a leap, and ignores one that lies wholly in the
    past. Either way, the arm's task goes on.

    Args:
        actions: Rows of joint positions in rad or m, shape (k, n), or a sequence of targets that
            are all points, all poses or all joint positions. Unless the arm has three joints, rows
            of shape (k, 3) are points, in m.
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
        self._bare = not isinstance(given, list)  # Such rows do not say what they are.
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
        if self._kind(robot) == JOINTS:
            self._joint_rows(robot)

    def is_past(self, now: float) -> bool:
        """Return whether even the last action's period has ended by a time, in s."""
        return self.target.end + self.target.dt < now

    def arriving(self, now: float, robot: Robot, q: Array, before: Task | None) -> "Chunk":
        """Return the chunk blended with those before it, or raise if it has a leap."""
        actions = self.target._replace(kind=self._kind(robot))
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
        require_no_leap(actions, ensemble, now, robot, q)
        task = super().arriving(now, robot, q, before)
        assert isinstance(task, Chunk)
        task._ensemble = ensemble.adding(actions, now)
        return task

    def _motion(self, start: StartState) -> Motion:
        return Blending(self._ensemble, start)

    def _kind(self, robot: Robot) -> str:
        """Return the kind of the actions. Bare rows of three are points if they are not joints."""
        points = self._bare and self.target.rows.shape[1] == 3 != robot.n
        return POINTS if points else self.target.kind

    def _joint_rows(self, robot: Robot) -> Array:
        """Return the rows with a column for each of the robot's joints, in their order."""
        rows = self.target.rows
        if self._named:
            order = np.argsort(self._named.joint_indices(robot))
            rows = rows[:, columns_of(robot, self._named.names)][:, order]
        if rows.shape[1] != robot.n:
            raise ArmControlError(
                f"each action needs a position for all {robot.n} joints, got {rows.shape[1]}; "
                "give a gripper's widths as gripper=, and poses as Targets"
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
        _refuse_batch(
            value, "actions", 2, "(k, n) for joints, (k, 3) for points or (k, 4, 4) for poses"
        )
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


def as_widths(value: Any, count: int) -> Array:
    """Return a gripper's widths, or its one width, as an array of shape (count,).

    Raises:
        ArmControlError: The widths have another shape, or are not finite.
    """
    if np.isscalar(value) or getattr(value, "ndim", None) == 0:
        return np.full(count, FINITE.check("gripper", value))
    _refuse_batch(value, "gripper", 1, f"one number, or ({count},)")
    return as_array(value, "gripper", count)


def require_unrounded(start: float, now: float) -> None:
    """Raise if a start is far from the present, in s, by having once been a float32."""
    step = _float32_step(start)
    if _USUAL_AGE < abs(start - now) <= step and start % step == 0:
        raise _rounded(start)


def _float32_step(t: float) -> float:
    """Return the gap between the float32 numbers near a time, in s. They have 24 bits."""
    return math.ldexp(1.0, math.frexp(t)[1] - 24)


def _rounded(start: float) -> ArmControlError:
    return ArmControlError(
        f"start has been rounded to a float32, which at {start:.3g} s counts in steps of "
        f"{_float32_step(start):.3g} s; keep arm.time as a Python float"
    )


def _refuse_batch(value: Any, name: str, axes: int, right: str) -> None:
    """Raise if a value has more than ``axes`` axes, of which the first is a batch of one."""
    try:
        shape = tuple(np.shape(value))
    except ValueError:  # The value is ragged, which its conversion reports.
        return
    if len(shape) > axes and shape[0] == 1:
        raise ArmControlError(
            f"{name} has shape {shape}; drop the batch dimension with {name}[0], to leave {right}"
        )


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
