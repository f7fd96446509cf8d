"""This module listens to a vendor's ROS 2 driver. It has no publisher, and sends no goal."""

import time
from collections.abc import Callable
from contextlib import closing
from typing import Any

import rclpy
from geometry_msgs.msg import WrenchStamped
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from arm_control.model.robot import Robot
from arm_control.ros.clients.session import spin_until
from arm_control.ros.driver.decisions import Driver
from arm_control.ros.driver.lookout import DriverFinder
from arm_control.ros.jobs.franka_fingers import franka_states_topic
from arm_control.ros.messages.plain import BEST_EFFORT, LATCHED
from arm_control.ros.transport.inbox import Inbox
from arm_control.settings.vocabulary import FROM_TOPIC, Settings

# A driver has this long to be discovered, in s. That takes under 1 s on a busy machine.
_DISCOVERY = 3.0
_POLL_PERIOD = 0.02  # The longest time between two polls while no state comes, in s.
# The queue holds a second of the fastest arm's states, so that the probe itself drops none.
_QUEUE = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)


class Listener:
    """Collects a driver's messages, and asks the ROS graph about it.

    Args:
        node: A node that nothing else spins.
        settings: The settings that name the driver's topics.

    Attributes:
        states: Each serialised joint state, with the time of its arrival in s.
        finger_states: The joint states that a gripper's own node has sent.
        wrenches: The wrist sensor's messages.
        descriptions: The messages with the URDF.
    """

    def __init__(self, node: Any, settings: Settings) -> None:
        self.node = node
        self._settings = settings
        self.states = list[tuple[bytes, float]]()
        self.finger_states = list[Any]()
        self.wrenches = list[Any]()
        self.descriptions = list[Any]()

    def listen(self, seconds: float) -> None:
        """Wait for the first state, and collect messages for ``seconds`` from then.

        The topics are polled, since an executor would serve none but the fastest.
        """
        settings = self._settings
        from_topic = settings.robot == FROM_TOPIC
        others = [
            (self.finger_states, JointState, franka_states_topic(settings.gripper_action), _QUEUE),
            (self.wrenches, WrenchStamped, settings.wrench_topic, BEST_EFFORT),
            (self.descriptions, String, FROM_TOPIC if from_topic else "", LATCHED),
        ]
        with closing(Inbox(self.node)) as inbox:
            states = inbox.open(JointState, settings.joint_states_topic, _QUEUE, True, raw=True)
            boxes = [
                (kept, inbox.open(kind, topic, qos)) for kept, kind, topic, qos in others if topic
            ]

            def collect_until(done: Callable[[], object], timeout: float) -> None:
                end = time.monotonic() + timeout
                while not done() and time.monotonic() < end:
                    rclpy.spin_once(self.node, timeout_sec=0)
                    inbox.wait(_POLL_PERIOD)
                    now = time.monotonic()
                    self.states += [(message, now) for message in states.take()]
                    for kept, box in boxes:
                        kept += box.take()

            collect_until(lambda: self.states, _DISCOVERY)
            if self.states:
                collect_until(lambda: self.descriptions or not from_topic, _DISCOVERY)
                collect_until(lambda: False, seconds)
        # Discovery may hold the first few states up, or lose them.
        self.states = self.states[len(self.states) // 10 :]

    def driver(self, robot: Robot) -> Driver:
        """Return the verdict that the controller would reach on the node that takes commands."""
        finder = DriverFinder(self.node)
        verdict: Driver | None = None

        def judged() -> bool:
            nonlocal verdict
            verdict = verdict or finder.look(self._settings, robot.joint_names)
            return verdict is not None

        spin_until(self.node, judged, 2 * _DISCOVERY)
        return verdict or Driver("the subscribers of command_topic do not answer; probe again")

    def topics(self, *kinds: str, subscribed: bool = False) -> list[str]:
        """Return the topics of these types that have a publisher, or else a subscriber."""
        count = self.node.count_subscribers if subscribed else self.node.count_publishers
        return sorted(
            name
            for name, types in self.node.get_topic_names_and_types()
            if types[0].rpartition("/")[2] in kinds and count(name)
        )
