"""This module publishes where the simulator has the loose objects."""

from typing import Any

from std_msgs.msg import String

from arm_control.ros.messages import jobs
from arm_control.ros.messages.plain import LATCHED
from arm_control.sim.plant import Plant

_PERIOD = 20_000_000  # The least time between messages, in ns.


class ObjectPublisher:
    """Publishes the poses of a plant's loose objects whenever they change."""

    def __init__(self, node: Any, plant: Plant) -> None:
        self._publisher = node.create_publisher(String, jobs.OBJECTS, LATCHED)
        self._plant = plant
        self._due = 0
        self._sent = jobs.message(poses={})

    def update(self, now: int) -> None:
        """Publish the poses if they are due and new. Call this with each step's time, in ns."""
        if now >= self._due:
            self._due = now + _PERIOD
            poses = self._plant.cell.poses(self._plant.q)
            news = jobs.message(poses={k: pose.round(5) for k, pose in poses.items()})
            if news.data != self._sent.data:
                self._publisher.publish(news)
                self._sent = news
