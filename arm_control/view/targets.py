"""The page's controls for giving a target: a point, a pose, joint positions or a dragged handle."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_quaternion, from_rpy, to_quaternion, to_rpy
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import POSITION_TOLERANCE
from arm_control.planning.target import Target
from arm_control.view.fields import Field, filled, typed
from arm_control.view.page import Frame, Page
from arm_control.view.panel import Values

_ANGLES = [Field(name, "°", -360, 360, digits=1) for name in ("roll", "pitch", "yaw")]
# Even a busy controller reports a target that it was sent within this time, in s.
_ECHO_TIME = 2.0


class _Sent(NamedTuple):
    """The page's last target. The controller reports only its point, so the rest is kept here."""

    at: float
    position: Array
    angles: Array | None = None
    joints: Array | None = None


class TargetControls:
    """The forms and the handle for targets. They show the target, or the arm if there is none.

    Args:
        page: The page that shows the controls.
        send: A function that sends a target to the arm.
    """

    def __init__(self, page: Page, send: Callable[[Target], None]) -> None:
        self._panel = page.panel
        self._send = send
        self._page = page
        self._place_fields = _place_fields(page.robot)
        self._joint_fields = _joint_fields(page.robot)
        normal = page.robot.survey.normal  # A planar arm has no arrow out of its plane.
        axes = (True,) * 3 if normal is None else tuple((np.abs(normal) < 0.99).tolist())
        self.handle = page.server.scene.add_transform_controls(
            "/handles/target",
            0.25 * page.robot.survey.size,
            active_axes=axes,
            disable_sliders=True,
            disable_rotations=True,
            depth_test=False,
            visible=False,
        )
        self._oriented = False
        self._q = page.robot.home
        self._reported = list[float]()
        self._sent: _Sent | None = None

    def follow(self, frame: Frame) -> None:
        """Update the controls from a frame's state and target, which anyone may have changed."""
        self._q = frame.q
        self._reported = frame.target
        self._show()

    def forget(self) -> None:
        """Drop the page's last target, because the arm has been told to stop."""
        self._sent = None

    def orient(self, values: Values) -> None:
        """Choose whether later targets have an orientation."""
        self._oriented = values.get("value") == "true"
        self._show()

    def move(self, values: Values) -> None:
        """Send the point or the pose that was typed."""
        position = typed(self._place_fields, values)
        self._aim(position, typed(_ANGLES, values) if self._oriented else None)

    def drag(self, handle: Any) -> None:
        """Send the point or the pose that the handle has been dragged to."""
        angles = np.degrees(to_rpy(from_quaternion(np.roll(handle.wxyz, -1))))
        self._aim(np.array(handle.position, float), angles if self._oriented else None)

    def move_joints(self, values: Values) -> None:
        """Send the joint positions that were typed."""
        self.send_joints(typed(self._joint_fields, values))

    def send_joints(self, q: Array) -> None:
        """Send joint positions, in rad or m, with shape (n,)."""
        self._send(Target(joints=q))
        self._sent = _Sent(time.monotonic(), self._page.robot.tip_pose(q)[:3, 3], joints=q)
        self._show()

    def _aim(self, position: Array, angles: Array | None) -> None:
        """Send a position in m, with roll, pitch and yaw in degrees if they are given."""
        turn = None if angles is None else to_quaternion(from_rpy(np.radians(angles)))
        self._send(Target(position, turn))
        self._sent = _Sent(time.monotonic(), position, angles)
        self._show()

    def _in_force(self) -> _Sent | None:
        """Return the page's last target, unless the controller has another by now."""
        sent = self._sent
        if not sent or time.monotonic() - sent.at < _ECHO_TIME:
            return sent
        same = self._reported and math.dist(self._reported, sent.position) < POSITION_TOLERANCE
        return sent if same else None

    def _show(self) -> None:
        robot = self._page.robot
        sent = self._in_force()
        pose = self._page.robot.tip_pose(self._q)
        position = sent.position if sent else np.array(self._reported or pose[:3, 3])
        angles = sent.angles if sent else None
        if angles is None:  # Half a turn is shown as 180, on whichever side rounding puts it.
            angles = 180 - (180 - np.degrees(to_rpy(pose[:3, :3])).round(1)) % 360
        joints = self._q if not sent or sent.joints is None else sent.joints
        self._panel.show(
            move=filled([*self._place_fields, *_ANGLES], [*position, *angles]),
            move_joints=filled(self._joint_fields, joints.clip(robot.lower, robot.upper)),
            orient=self._oriented,
        )
        rotation = from_rpy(np.radians(angles)) if self._oriented else np.eye(3)
        self.handle.position = position
        self.handle.disable_rotations = not self._oriented
        # Sending a drag's own rotation back, with the other sign, would make the handle jitter.
        if not np.allclose(rotation, from_quaternion(np.roll(self.handle.wxyz, -1)), atol=1e-4):
            self.handle.wxyz = np.roll(to_quaternion(rotation), 1)


def _place_fields(robot: Robot) -> list[Field]:
    """Return fields for a point. Each hints at the tip's range, but takes a point beyond it too."""
    tips = robot.survey.tips
    ranges = zip("xyz", tips.min(axis=0).tolist(), tips.max(axis=0).tolist(), strict=True)
    return [
        Field(name, "m", hint=f"≈ {Field(name, 'm', low, high, digits=1).limits}")
        for name, low, high in ranges
    ]


def _joint_fields(robot: Robot) -> list[Field]:
    fields = []
    for joint, prismatic in zip(robot.joints, robot.survey.prismatic, strict=True):
        field = Field(joint.name, "m" if prismatic else "rad")
        low = max(joint.lower, field.low)
        high = min(joint.upper, field.high)
        free = (low, high) == (field.low, field.high)
        fields.append(field._replace(low=low, high=high, hint="no limit" if free else ""))
    return fields
