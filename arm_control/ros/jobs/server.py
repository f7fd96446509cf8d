"""Scripts' calls over ROS: two topics round a `CallServer`, and the gripper that it moves."""

import dataclasses
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from std_msgs.msg import String

from arm_control.files import read_text
from arm_control.model.reading.packages import named_file
from arm_control.model.reading.sources import read_xml
from arm_control.ros.driver.topics import TopicDriver
from arm_control.ros.jobs.fingers import ActionFingers, NamedFingers
from arm_control.ros.messages import jobs
from arm_control.runtime.calls.server import CallServer
from arm_control.runtime.station import Station

FILES = ("calibration", "srdf", "joint_limits")
"""The settings that name a file which shapes the robot."""

_SILENCE = 2.5  # s after which a script is dead: ten of its pings, and more than it may be busy for


class JobServer:
    """``owner`` is the controller's node."""

    def __init__(self, owner: Any, station: Station, driver: TopicDriver) -> None:
        self._owner, self._loop, node, robot = owner, station.loop, owner.node, owner.robot
        self._calls = owner.inbox.open(String, jobs.CALLS, jobs.QUEUED)
        results = node.create_publisher(String, jobs.RESULTS, jobs.QUEUED)
        if gripper := robot.shapes.gripper if robot.held_joints else None:
            driver.fingers = NamedFingers(gripper, driver.state, driver.commands.named)
            if action := owner.settings.gripper_action:
                driver.fingers = ActionFingers(gripper, driver.state, node, action, owner.every)
        self._server = CallServer(
            station,
            lambda text: results.publish(String(data=text)),
            lambda error: owner.refuse(jobs.CALLS, error),
            {"describe": self._description},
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
        """Tell a script of the arm. One whose law has raised is there, to be recovered."""
        owner, hindrance = self._owner, self._loop.hindrance
        settings = dataclasses.asdict(owner.settings) | {"tip": owner.robot.tip}
        if not owner.settings.speed_cap:
            del settings["max_speed"]
        return {
            "urdf": owner.robot.description.urdf,
            "settings": settings,
            "files": self._files,
            "waiting": hindrance.reason if hindrance and not self._loop.error else "",
        }


def _text_of(name: str, path: Path, xacro_args: str) -> str:
    """An SRDF is sent expanded, since a script runs no xacro that comes to it."""
    if name == "srdf":
        return ElementTree.tostring(read_xml(path, xacro_args)[0], "unicode")
    return read_text(path)
