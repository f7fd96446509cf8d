"""Where the simulator has the loose objects."""

from typing import Any

from std_msgs.msg import String

from arm_control.ros.messages import jobs
from arm_control.ros.messages.plain import LATCHED
from arm_control.sim.plant import Plant

_PERIOD = 20_000_000  # ns


class ObjectPublisher:
    """Publishes while they move."""

    def __init__(self, node: Any, plant: Plant) -> None:
        self._publisher, self._plant = node.create_publisher(String, jobs.OBJECTS, LATCHED), plant
        self._due, self._sent = 0, jobs.message(poses={})

    def update(self, now: int) -> None:
        """Call this with the time of each step, ns."""
        if now >= self._due:
            self._due, poses = now + _PERIOD, self._plant.cell.poses(self._plant.q)
            news = jobs.message(poses={k: pose.round(5) for k, pose in poses.items()})
            if news.data != self._sent.data:
                self._publisher.publish(news)
                self._sent = news
