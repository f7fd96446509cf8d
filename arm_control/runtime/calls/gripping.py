"""Moving the fingers to the widths of a stream, while the arm goes on with its own."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from arm_control.control.reference.chunks import Chunk
from arm_control.control.reference.ensemble import Actions, Ensemble
from arm_control.control.work import Worker
from arm_control.errors import ArmControlError
from arm_control.geometry.grasps import Catch, caught_by_fingers
from arm_control.geometry.gripper import Gripper
from arm_control.geometry.hand import has_suction
from arm_control.geometry.world import SKIN
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.scales import LONGEST_DELAY
from arm_control.runtime.calls.editing import Grasp
from arm_control.runtime.calls.handling import Handling
from arm_control.runtime.loop import ControlLoop
from arm_control.runtime.scenes import SceneKeeper
from arm_control.runtime.worker import result_from, single_slice_job

# A policy's noise may take a width past the gripper's range by this share of it. A width that is
# farther out is in other units.
_OVERSHOOT = 0.25
# A width is sent to the drive only if it differs from the last by this share of the widest.
_DEAD_BAND = 0.005
# The chunks' widths are blended this often, in s.
_PERIOD = LONGEST_DELAY / 3


def require_widths(robot: Robot, widths: Array | float) -> None:
    """Raise `ArmControlError` unless the robot has fingers, and the widths are about in range."""
    gripper = robot.shapes.gripper if robot.held_joints else None
    if has_suction(robot):
        raise ArmControlError("a suction tool has no width; call grasp() and release()")
    if not gripper:
        raise ArmControlError("gripper is given, but the robot has none; see arm_control inspect")
    least, most = np.min(widths), np.max(widths)
    if least < -_OVERSHOOT * gripper.widest or most > (1 + _OVERSHOOT) * gripper.widest:
        raise ArmControlError(
            f"gripper must be a width of 0 to {gripper.widest:.3f} m, "
            f"got {least if least < 0 else most:g}"
        )


class Gripping(Handling):
    """`Handling` with the widths of streams. What they close on is held, as after a grasp.

    The drive gets one command at a time, and then the newest width, so a slow one has no backlog.
    """

    def __init__(self, loop: ControlLoop, scenes: SceneKeeper, worker: Worker) -> None:
        super().__init__(loop, scenes, worker)
        self._failure: ArmControlError | None = None
        self._blended = -math.inf  # The time at which the chunks were last blended, in s.
        self._following: Iterator[None] | None = None
        self.end_widths()

    def check_widths(self, widths: Array | float) -> None:
        """Raise if the fingers cannot take these widths, in m, or have failed at earlier ones."""
        require_widths(self._robot, widths)
        self._drive()
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def want_width(self, width: float) -> None:
        """Move the fingers to a width, in m, as soon as their drive is free."""
        self._chunks = Ensemble()
        self._wanted = width
        self.follow_widths()

    def want_widths(self, widths: Actions) -> None:
        """Blend a chunk of widths with those before it, for as long as the arm follows chunks."""
        self._chunks = self._chunks.adding(widths, self._now)
        self.follow_widths()

    def end_widths(self) -> None:
        """Send the fingers no further width. A stroke that has begun goes on."""
        self._chunks = Ensemble()
        self._wanted = self._sent = math.nan

    def follow_widths(self) -> None:
        """Advance the fingers' stroke, or begin the next. Call this after each control step."""
        if self._chunks.chunks and not abs(self._now - self._blended) < _PERIOD:
            self._blend()
        if not self._following and not math.isnan(self._wanted):
            self._begin_stroke()
        if self._following:
            try:
                next(self._following)
            except StopIteration:
                self._following = None
            except ArmControlError as error:  # The next call that gives a width is told.
                self._following = None
                self._failure = error
                self.end_widths()

    def grasp(self, force: float | None) -> Iterator[None]:
        """Grasp, in place of any width that a stream has asked for."""
        self.end_widths()
        self._following = None
        return super().grasp(force)

    def release(self, width: float | None) -> Iterator[None]:
        """Release, in place of any width that a stream has asked for."""
        self.end_widths()
        self._following = None
        return super().release(width)

    def _blend(self) -> None:
        """Take the width that the chunks give for now, unless the arm has left them."""
        now = self._blended = self._now
        if not isinstance(self._loop.controller.task, Chunk):
            return self.end_widths()
        if (blend := self._chunks.at(now, now)) is not None:
            self._wanted = float(blend[0])
        if now > self._chunks.newest.end:
            self._chunks = Ensemble()
        return None

    def _begin_stroke(self) -> None:
        """Start towards the wanted width, unless the fingers have it, or grip something wider."""
        gripper = self._fingers_model()
        if self._loop.not_ready or self._loop.controller.collided or not gripper:
            return self.end_widths()
        if self._busy:  # A grasp or a release has the drive.
            return None
        width = float(gripper.reachable(self._wanted))
        self._wanted = math.nan
        held = self._holding.width if self._holding else None
        repeated = abs(width - self._sent) < _DEAD_BAND * gripper.widest
        if not repeated and (held is None or width > held):
            self._sent = width
            self._following = self._to_width(gripper, width)
        return None

    def _to_width(self, gripper: Gripper, width: float) -> Iterator[None]:
        """Move the fingers, let go of what they held, and hold whatever stops them short."""
        fingers = self._drive()
        if self._holding:
            held = self._holding.width
            self._holding = None
            self._send(self._with_hand(self._scene(), held))
        yield from self._stroke(partial(fingers.grip, width, gripper.force))
        reached = gripper.reachable(fingers.width or 0.0)
        if reached < width + SKIN / 2:
            return
        self._expect_weight()
        scene, exact = self._scene(), bool(self._loop.driver.poses())
        judging = single_slice_job(caught_by_fingers, self._robot, self._q, scene, reached, exact)
        catch: Catch = yield from result_from(self._worker, judging)
        if not catch.failure:
            self._holding = Grasp(reached, gripper.force)
            self._send(self._with_hand(self._scene(), reached, catch.name))
