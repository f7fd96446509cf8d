"""This module names the topics that carry a job, each as JSON in a ``std_msgs/String``."""

import time
from contextlib import suppress
from typing import Any

from rclpy.qos import QoSProfile
from std_msgs.msg import String

from arm_control.geometry.scenes.scene import Scene
from arm_control.maths.arrays import Array
from arm_control.runtime.calls.wire import Reader, encode, poses_of

CALLS = "arm_controller/calls"
RESULTS = "arm_controller/results"
SCENE = "arm_controller/scene"
SCENE_COPIES = "arm_controller/scene_copies"
OBJECTS = "arm_simulator/objects"
NAMESPACE_VARIABLE = "ARM_CONTROL_NAMESPACE"
"""The environment variable in which ``arm_control job`` gives its script the arm's namespace."""
QUEUED = QoSProfile(depth=200)


def message(**fields: Any) -> String:
    """Return a String message that holds the given fields as JSON."""
    return String(data=encode(**fields))


class LoosePoses:
    """Keeps the newest poses of the simulator's loose objects, from a `Mailbox` of their topic."""

    def __init__(self, mailbox: Any) -> None:
        self._mailbox = mailbox
        self._read = Reader()
        self._poses: dict[int, Array] = {}

    def __call__(self) -> dict[int, Array]:
        """Return the 4x4 poses by identity. The dict is the same object until new ones come."""
        for each in self._mailbox.take():
            with suppress(KeyError, AttributeError, ValueError):
                self._poses = poses_of(self._read(each.data))
        return self._poses


class PresentPoses:
    """Gives the poses to show: the simulator's, or else where obstacles' velocities take them."""

    def __init__(self, mailbox: Any) -> None:
        self._simulated = LoosePoses(mailbox)
        self._heard: dict[int, float] = {}  # Each moving obstacle first came at this time.

    def __call__(self, scene: Scene) -> dict[int, Array]:
        """Return the (4, 4) poses by identity. The dict is the same object while nothing moves."""
        poses = self._simulated()
        if not scene.moves:
            return poses
        now = time.monotonic()
        moving = [each for each in scene if each.moves]
        self._heard = {each.identity: self._heard.get(each.identity, now) for each in moving}
        ahead = (o.after(now - self._heard[o.identity]) for o in moving if o.identity not in poses)
        return {each.identity: each.pose for each in ahead} | poses
