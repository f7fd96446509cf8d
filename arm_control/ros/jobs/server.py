"""This module serves scripts' calls over two ROS topics, and sets up the gripper's drive."""

import dataclasses
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sensor_msgs.msg import JointState
from std_msgs.msg import String

from arm_control.drivers.protocol import Fingers
from arm_control.files import read_text
from arm_control.geometry.tool import tool_of
from arm_control.model.reading.packages import named_file
from arm_control.model.reading.sources import read_xml
from arm_control.model.scales import PERSISTENCE
from arm_control.model.tooled import bare_of
from arm_control.ros.driver.topics import TopicDriver
from arm_control.ros.jobs.fingers import GoalFingers, NamedFingers
from arm_control.ros.jobs.franka_fingers import FrankaFingers, franka_states_topic
from arm_control.ros.jobs.gripper_clients import gripper_client
from arm_control.ros.messages import jobs
from arm_control.ros.messages.plain import BEST_EFFORT
from arm_control.runtime.calls.server import CallServer
from arm_control.runtime.sampling import Samplers
from arm_control.runtime.station import Station

FILES = ("calibration", "srdf", "joint_limits")
"""The settings that name a file which shapes the robot."""

# A script that is silent for this long, in s, is dead. That is ten of its pings, and longer than it
# may be busy.
_SILENCE = 2.5


class JobServer:
    """Connects a `CallServer` to the topics for calls and results.

    Args:
        owner: The controller's node.
        station: The control loop and its executive, which carry the calls out.
        driver: The arm's ROS driver, if it has one. It is given a drive for the gripper or a
            suction cup.
    """

    def __init__(self, owner: Any, station: Station, driver: TopicDriver | None) -> None:
        self._owner = owner
        self._loop = station.loop
        node = owner.node
        self._calls = owner.inbox.open(String, jobs.CALLS, jobs.QUEUED)
        results = node.create_publisher(String, jobs.RESULTS, jobs.QUEUED)
        if driver:
            driver.fingers = _fingers_of(owner, driver)
        samplers = Samplers(station.observers, lambda: owner.settings)
        self._server = CallServer(
            station,
            lambda text: results.publish(String(data=text)),
            lambda error: owner.refuse(jobs.CALLS, error),
            {"describe": self._description, **samplers.services},
            _SILENCE,
        )
        self._files = {
            name: _text_of(name, named_file(path), owner.settings.xacro_args)
            for name in FILES
            if (path := getattr(owner.settings, name))
        }

    def tick(self) -> None:
        """Take new calls, and answer those that have ended."""
        for message in self._calls.take():
            self._server.take(message.data)
        self._server.tick()

    def _description(self, _: Any) -> dict[str, Any]:
        """Describe the arm to a script that connects.

        An arm whose control law has raised is not reported as waiting, so that a script can connect
        and recover it.
        """
        owner = self._owner
        not_ready = self._loop.not_ready
        settings = dataclasses.asdict(owner.settings) | {"tip": bare_of(owner.robot).tip}
        if not owner.settings.speed_cap:
            del settings["max_speed"]
        return {
            "urdf": owner.robot.description.urdf,
            "settings": settings,
            "tool": tool_of(owner.robot),
            "files": self._files,
            "waiting": not_ready.reason if not_ready and not self._loop.error else "",
        }


def _fingers_of(owner: Any, driver: TopicDriver) -> Fingers:
    """Set up the drive of the gripper or the suction cup that a node's settings describe."""
    robot = owner.robot
    state = driver.state
    gripper = robot.shapes.gripper if robot.held_joints else None
    client = gripper_client(owner.node, owner.settings)
    if not client:
        return NamedFingers(gripper, state, driver.commands.named)
    owner.every(PERSISTENCE, client.connect)
    topic = franka_states_topic(owner.settings.gripper_action)
    if not (topic and gripper):
        return GoalFingers(gripper, state, client)
    owner.node.create_subscription(JointState, topic, state.take_others, BEST_EFFORT)
    return FrankaFingers(gripper, state, client)


def _text_of(name: str, path: Path, xacro_args: str) -> str:
    """Return a file's text for a script. An SRDF is expanded, as scripts run no received xacro."""
    if name == "srdf":
        return ElementTree.tostring(read_xml(path, xacro_args)[0], "unicode")
    return read_text(path)
