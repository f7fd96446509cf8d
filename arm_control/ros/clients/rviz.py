"""This module starts RViz, fixed to a robot's root link and framed to its workspace."""

import hashlib
import math
import os
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import yaml
from rclpy.utilities import get_rmw_implementation_identifier
from std_msgs.msg import String

from arm_control.errors import ArmControlError, ArmControlWarning
from arm_control.files import cache_home, read_text, write_whole
from arm_control.loading import robot_from
from arm_control.model.reading.sources import describe_text
from arm_control.model.robot import Robot
from arm_control.planning.section import section_of
from arm_control.ros.clients.session import client_node, spin_until
from arm_control.ros.discovery import confinement
from arm_control.ros.launch_plan import RVIZ, find_executable
from arm_control.ros.messages.plain import LATCHED
from arm_control.runtime.precompile import SHAPES, compile_kernels
from arm_control.settings.vocabulary import FROM_TOPIC, Settings

# From this many workspace radii away, RViz's 45° take in the workspace and the label above it.
_DISTANCE = 3.3
_ASIDE = 0.25  # The camera is this far off square, in rad, so that the arm shows some depth.


def become_rviz(settings: Settings, arguments: list[str]) -> int:
    """Replace this process with RViz. This function does not return.

    Args:
        settings: The settings that name the robot and its namespace.
        arguments: RViz's command line. Without ``-f``, the URDF is awaited on its topic, and gives
            the fixed frame.

    Raises:
        ArmControlError: RViz is not installed.
    """
    if not (rviz := find_executable("rviz2", "rviz2")):
        raise ArmControlError("rviz2 is not installed")
    urdf = None
    if "-f" not in arguments:
        texts: list[String] = []
        with client_node(RVIZ, settings.namespace) as node:
            node.create_subscription(String, FROM_TOPIC, lambda m: texts.append(m), LATCHED)
            spin_until(node, lambda: texts, math.inf)
        urdf = texts[0].data
        arguments = ["-f", describe_text(urdf, Path.cwd()).root, *arguments]
    # The controller reports what is wrong with the robot. The view then stays as it was given.
    with suppress(ArmControlError, OSError, ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore", ArmControlWarning)
        place = arguments.index("-d") + 1
        compile_kernels(["model"])
        robot = robot_from(settings, urdf)
        if robot.has_shapes:
            compile_kernels(SHAPES)
        arguments[place] = str(_framed(Path(arguments[place]), robot))
    environment = {**os.environ, **confinement(get_rmw_implementation_identifier())}
    os.execve(rviz, [str(rviz), *arguments], environment)


def _framed(configuration: Path, robot: Robot) -> Path:
    """Cache a copy of an RViz configuration whose camera faces the robot's `Section`."""
    centre, (x, y, z), radius = section_of(robot)
    tree = yaml.safe_load(read_text(configuration))
    level = abs(z) > 0.9
    focus = centre + 0.1 * radius * np.array([0, 1, 0] if level else [0, 0, 1])
    tree["Visualization Manager"]["Views"]["Current"] |= {
        "Distance": _DISTANCE * radius,
        "Focal Point": dict(zip("XYZ", focus.tolist(), strict=True)),
        "Yaw": (-math.pi / 2 if level else math.atan2(y, x) + _ASIDE) % math.tau,
        "Pitch": math.asin(min(max(z, -1), 1)) + (-_ASIDE if level else _ASIDE / 2),
    }
    data = yaml.safe_dump(tree).encode()
    path = cache_home() / "rviz" / hashlib.sha256(data).hexdigest()[:16] / configuration.name
    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, data)
    return path
