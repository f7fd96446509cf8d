"""The topics that carry a job, each as JSON in a ``std_msgs/String``."""

from contextlib import suppress
from typing import Any

from rclpy.qos import QoSProfile
from std_msgs.msg import String

from arm_control.maths.arrays import Array
from arm_control.runtime.calls.wire import Reader, encode, poses_of

CALLS, RESULTS = "arm_controller/calls", "arm_controller/results"
SCENE, SCENE_COPIES = "arm_controller/scene", "arm_controller/scene_copies"
OBJECTS = "arm_simulator/objects"
NAMESPACE_VARIABLE = "ARM_CONTROL_NAMESPACE"
"""Where `arm_control job` tells its script that its arm is."""
QUEUED = QoSProfile(depth=200)


def message(**fields: Any) -> String:
    """Return one with these fields."""
    return String(data=encode(**fields))


class LoosePoses:
    """The newest that the simulator has said of its loose objects, from a `Mailbox`."""

    def __init__(self, mailbox: Any) -> None:
        self._mailbox, self._read, self._poses = mailbox, Reader(), dict[int, Array]()

    def __call__(self) -> dict[int, Array]:
        """Return them by their identity. It is the same object until there is news."""
        for each in self._mailbox.take():
            with suppress(KeyError, AttributeError, ValueError):
                self._poses = poses_of(self._read(each.data))
        return self._poses
