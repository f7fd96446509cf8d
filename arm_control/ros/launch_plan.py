"""This module decides which nodes run with which parameters, for launch files and commands."""

import os
import shutil
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from arm_control.drivers.opening import find_device, resolve_with_kind
from arm_control.drivers.trial import try_connection
from arm_control.errors import ArmControlError, blaming
from arm_control.files import data_folder
from arm_control.model.description import NO_INERTIAS_MESSAGE, Description
from arm_control.model.reading.rewriting import one_colour_a_link
from arm_control.model.reading.sources import describe_file, find_robot
from arm_control.ros.discovery import confinement
from arm_control.ros.transport.deadline import DEADLINE_EXIT_CODE
from arm_control.settings import ways
from arm_control.settings.presets import preset_values
from arm_control.settings.sources import resolve, with_parameter_file
from arm_control.settings.vocabulary import EFFORT, FROM_TOPIC, Settings, as_parameter
from arm_control.view import has_page, require_page

SIMULATOR, CONTROLLER, VISUALIZER = NODES = "arm_simulator", "arm_controller", "arm_visualizer"
RVIZ = "arm_rviz"
VIEWER = "arm_viewer"
RECORDER = "arm_recorder"
_ABSOLUTE_IN_RVIZ = ("robot_description", "markers", "planned_path", "target_point")


@dataclass(frozen=True)
class NodeSpec:
    """The description of one process to start. Its node is named after its executable."""

    package: str
    executable: str
    namespace: str
    parameters: dict[str, Any]
    remappings: list[tuple[str, str]] = field(default_factory=list)
    arguments: list[str] = field(default_factory=list)


def launch_plan(
    given: Mapping[str, Any],
    simulated: bool = True,
    terminal: bool = False,
    usual: Mapping[str, Any] | None = None,
) -> tuple[list[NodeSpec], list[str]]:
    """Check the settings, and decide which nodes to start.

    Args:
        given: The settings that the user gave, by name.
        simulated: Whether to start the simulator, or else to control a robot that is already
            running. The arm of a ``driver`` or a ``preset`` takes the simulator's place.
        terminal: Whether the run is in a terminal, where ``view:=auto`` may open the live page.
        usual: The caller's own defaults, which hold where the user has given nothing.

    Returns:
        The nodes to start, and notices about any that are left out.

    Raises:
        ArmControlError: A setting, the robot's file, the folder for the recording or the arm that
            ``driver`` names is not usable.
    """
    simulated = simulated and not preset_values(with_parameter_file(given))
    way = ways.REACH if simulated else ways.LAUNCH
    settings = resolve_with_kind(given, not simulated, usual, way)
    if settings.driver:
        simulated = False
        try_connection(find_device(settings.driver), to_drive=True)
    description = None
    if settings.robot != FROM_TOPIC:
        path = find_robot(settings.robot)
        description = describe_file(path, settings.xacro_args)
        with blaming(path):
            # Only the nodes read shapes, which say whether the last joint is a jaw.
            last = description.last_joint()
            tip = settings.tip or (last.child if last else None)
            description.chain(description.choose_tip(tip))
            weighed = any(link.inertia.any() for link in description.links.values())
            torque = settings.command_interface == EFFORT
            if settings.hardware and torque and not weighed and not settings.calibration:
                raise ArmControlError(NO_INERTIAS_MESSAGE)
    elif simulated:
        raise ArmControlError(f"robot:={FROM_TOPIC} is for controller.launch.py; give a file here")

    # A node begins from the defaults of a real arm or of a simulated one, as ``hardware`` says.
    namespace = settings.namespace
    simulated_defaults = resolve({})
    hardware_defaults = resolve({"hardware": True})
    defaults = (
        [simulated_defaults, hardware_defaults] if settings.hardware else [simulated_defaults]
    )
    # With a driver, a node begins from its kind's defaults, which the user may have overruled.
    asked = with_parameter_file(given) if settings.driver else {}
    parameters = {}
    for name in Settings.names():
        if name in ("namespace", "params_file", "preset", "rviz", "view"):
            continue
        value = getattr(settings, name)
        differs = any(value != getattr(each, name) for each in defaults)
        if differs or name in asked or (name == "max_speed" and settings.speed_cap):
            parameters[name] = as_parameter(value)
    ours = NODES if simulated else (CONTROLLER, VISUALIZER)
    clock = _relative("clock") if simulated and settings.use_sim_time else []
    remappings = clock + (_relative("tf", "tf_static") if simulated and namespace else [])
    nodes = [NodeSpec("arm_control", name, namespace, parameters, remappings) for name in ours]

    if settings.record:
        from arm_control.report.logs.bag_writer import require_new

        require_new(Path(settings.record).expanduser())
        nodes.append(NodeSpec("arm_control", RECORDER, namespace, parameters, remappings))
    neighbours, notices = _neighbours(settings, description, simulated)
    wanted = settings.view == "auto" and terminal and has_page()
    if settings.wants_page or (wanted and all(n.executable != RVIZ for n in neighbours)):
        require_page()
        nodes.append(NodeSpec("arm_control", VIEWER, namespace, parameters, remappings))
    return nodes + neighbours, notices


def _neighbours(
    settings: Settings, description: Description | None, simulated: bool
) -> tuple[list[NodeSpec], list[str]]:
    """Return robot_state_publisher and RViz where they are wanted and present, and any notices."""
    nodes = []
    namespace = settings.namespace
    # An arm in a namespace has its own clock and its own transform tree.
    private = ("clock", "tf", "tf_static") if simulated else ()
    missing = []
    if description and (simulated or settings.driver):
        publisher = "robot_state_publisher"
        values = {
            FROM_TOPIC: one_colour_a_link(description.urdf),
            "use_sim_time": simulated,
            "publish_frequency": 60.0,
        }
        if find_executable(publisher, publisher):
            nodes.append(
                NodeSpec(
                    publisher,
                    publisher,
                    namespace,
                    values,
                    [*_relative(*private), ("joint_states", settings.joint_states_topic)],
                    # Otherwise its chatter would hide the other nodes' errors.
                    ["--ros-args", "--log-level", "warn", "--"],
                )
            )
        else:
            missing.append(publisher)
    if not settings.rviz:
        return nodes, []
    if not find_executable("rviz2", "rviz2"):
        missing.append("rviz2")
    if missing:
        return nodes, [f"RViz is skipped: {' and '.join(missing)} not found."]
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        return nodes, ["RViz is skipped: there is no display."]
    arguments = ["-d", str(data_folder("config") / "reach.rviz")]
    arguments += ["-f", description.root] if description else []
    remappings = _relative(*private, *_ABSOLUTE_IN_RVIZ)
    # arm_rviz loads the robot, frames the view to it, and becomes RViz.
    values = {name: getattr(settings, name) for name in ("robot", "tip", "xacro_args")}
    values = {name: value for name, value in values.items() if value}
    values["use_sim_time"] = simulated or settings.use_sim_time
    rviz = NodeSpec("arm_control", RVIZ, namespace, values, remappings, arguments)
    return [*nodes, rviz], []


def ends_run(executable: str, exit_code: int) -> bool:
    """Return whether a node's exit ends the whole run, because the node is done or cannot run.

    After a crash or a kill, the other nodes carry on safely, and that node can be started again.
    """
    cannot_run = (exit_code == 2 and executable != RVIZ) or (
        exit_code == DEADLINE_EXIT_CODE and executable in NODES
    )
    return cannot_run or (exit_code == 0 and executable == SIMULATOR)


def environment_for(spec: NodeSpec) -> dict[str, str]:
    """Return the variables that keep another package's node on loopback, as this package's are."""
    if spec.package == "arm_control":
        return {}
    from rclpy.utilities import get_rmw_implementation_identifier

    return confinement(get_rmw_implementation_identifier())


def find_executable(package: str, executable: str) -> Path | None:
    """Return the path at which ``ros2 run`` would find a package's executable, or None."""
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    paths = (Path(prefix, "lib", package, executable) for prefix in prefixes)
    return next((path for path in paths if os.access(path, os.X_OK)), None)


def orphan_guard() -> list[str]:
    """Return a command prefix that ends a process when its launcher dies, even by SIGKILL."""
    return ["setpriv", "--pdeathsig", "TERM"] if shutil.which("setpriv") else []


def _relative(*topics: str) -> list[tuple[str, str]]:
    return [(f"/{topic}", topic) for topic in topics]
