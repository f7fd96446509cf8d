"""Starting RViz for a robot that is only known by its ``robot_description`` topic."""

import math
import os
from pathlib import Path

from std_msgs.msg import String

from arm_control.errors import ArmControlError
from arm_control.model.reading.sources import describe_text
from arm_control.ros.clients.session import client_node, spin_until
from arm_control.ros.lineup import find_executable
from arm_control.ros.messages.plain import LATCHED
from arm_control.settings.vocabulary import FROM_TOPIC


def become_rviz(arguments: list[str]) -> int:
    """Wait for the URDF, then replace this process with RViz, fixed to the root link."""
    if not (rviz := find_executable("rviz2", "rviz2")):
        raise ArmControlError("rviz2 is not installed")
    spaces = [word.removeprefix("__ns:=") for word in arguments if word.startswith("__ns:=")]
    texts: list[String] = []
    with client_node("arm_rviz", spaces[-1] if spaces else "") as node:
        node.create_subscription(String, FROM_TOPIC, lambda m: texts.append(m), LATCHED)
        spin_until(node, lambda: texts, math.inf)
    os.execv(rviz, [str(rviz), "-f", describe_text(texts[0].data, Path.cwd()).root, *arguments])
