"""This module keeps TF's newest transforms, so that a frame which the robot lacks can be found.

tf2_ros is not used, since it knows a link only if robot_state_publisher runs, and then by a state
that may be older than ours.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from rclpy.clock import Clock, ClockType
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from arm_control.errors import ArmControlError, blaming
from arm_control.geometry.scenes.frames import Lookup
from arm_control.geometry.scenes.obstacles import Box
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import invert
from arm_control.model.robot import Robot
from arm_control.ros.messages.plain import xyz
from arm_control.ros.transport.inbox import Inbox
from arm_control.ros.transport.lanes import LaneExecutor

# A transform that is not static counts for this long, in s, which is as long as tf2 keeps one.
_LIFETIME = 10.0
# Each publisher of static transforms has one latched message, and tf2's listener takes this many.
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_MOVING = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
# With this time between polls, in s, that depth holds a kilohertz of messages.
_POLL_PERIOD = 0.1


class _Edge(NamedTuple):
    """A frame's newest transform, which is converted only if it is asked for."""

    parent: str
    transform: Any
    expires: float
    """The transform is too old after this time, by `time.monotonic`."""


class TransformTree:
    """The newest transform of each frame. One thread may give it messages while others call it."""

    def __init__(self) -> None:
        self._edges: dict[str, _Edge] = {}

    def take(self, lifetime: float, message: Any) -> None:
        """Keep the transforms of a TFMessage for ``lifetime`` seconds."""
        expires = time.monotonic() + lifetime
        for each in message.transforms:
            parent = each.header.frame_id.removeprefix("/")
            child = each.child_frame_id.removeprefix("/")
            self._edges[child] = _Edge(parent, each.transform, expires)

    def __call__(self, robot: Robot, name: str) -> tuple[str, Array] | None:
        """Return a link and a frame's (4, 4) pose in it, or None if TF joins it to no link.

        A frame below a link, as a camera's is, goes by the nearest such link. Any other must have
        an ancestor in common with the root link, as a tray and an arm have in ``world``.

        Raises:
            ArmControlError: A transform on the way is malformed, or is no longer published.
        """
        above_root = list(self._ancestry(robot.root))
        for frame in self._ancestry(name):
            if frame in robot.mounts:
                return frame, self._pose_in(frame, name)
            if frame in above_root:
                root = self._pose_in(frame, robot.root)
                return robot.root, invert(root) @ self._pose_in(frame, name)
        return None

    def _ancestry(self, name: str) -> Iterator[str]:
        """Yield a frame and each frame above it, once, even if the transforms form a loop."""
        seen = set[str]()
        while name not in seen:
            yield name
            seen.add(name)
            with suppress(KeyError):
                name = self._edges[name].parent

    def _pose_in(self, ancestor: str, name: str) -> Array:
        """Return a frame's (4, 4) pose in one that is above it."""
        pose = np.eye(4)
        for frame in self._ancestry(name):
            if frame == ancestor:
                return pose
            if frame not in self._edges:
                break
            _, transform, expires = self._edges[frame]
            with blaming(f"TF's transform of frame {frame!r}"):
                if time.monotonic() > expires:
                    raise ArmControlError(f"none has come for {_LIFETIME:g} s")
                turn = [*xyz(transform.rotation), transform.rotation.w]
                pose = Box([1, 1, 1], xyz(transform.translation), turn).pose @ pose
        raise ArmControlError(f"TF has just given frame {name!r} another parent; try again")


class TransformListener:
    """A `Lookup` that polls TF's topics. Any thread may call it.

    The executor would spend an eighth of a core on the messages of robot_state_publisher alone, and
    would hold the GIL from the control loop meanwhile.
    """

    def __init__(self, node: Any, inbox: Inbox, executor: LaneExecutor) -> None:
        from tf2_msgs.msg import TFMessage

        self._tree = TransformTree()
        self._lock = threading.Lock()
        self._mailboxes = {
            _LIFETIME: inbox.open(TFMessage, "/tf", _MOVING),
            math.inf: inbox.open(TFMessage, "/tf_static", _STATIC),
        }
        clock = Clock(clock_type=ClockType.STEADY_TIME)
        node.create_timer(_POLL_PERIOD, self._poll, executor.lane(), clock)

    def __call__(self, robot: Robot, name: str) -> tuple[str, Array] | None:
        """Look a frame up as `TransformTree` does, with every message that has come by now."""
        self._poll()
        return self._tree(robot, name)

    def _poll(self) -> None:
        with self._lock:
            for lifetime, mailbox in self._mailboxes.items():
                for message in mailbox.take():
                    self._tree.take(lifetime, message)


def listen_to_tf(node: Any, inbox: Inbox, executor: LaneExecutor) -> Lookup | None:
    """Subscribe to TF, or return None if ``tf2_msgs`` is not installed."""
    return TransformListener(node, inbox, executor) if find_spec("tf2_msgs") else None
