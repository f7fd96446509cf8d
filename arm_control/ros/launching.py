"""This module turns the launch plan into a description for ``ros2 launch``."""

import dataclasses
import sys
from pathlib import Path
from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from arm_control.ros.launch_plan import (
    NodeSpec,
    ends_run,
    environment_for,
    launch_plan,
    orphan_guard,
)
from arm_control.settings.vocabulary import Settings, describe
from arm_control.settings.ways import LAUNCH


def describe_launch(launch_file: str, simulated: bool) -> LaunchDescription:
    """Describe a launch that has every setting as an argument.

    An argument that is left empty is taken from the parameter files.

    Args:
        launch_file: The path of the launch file, to tell whether it was run directly or included.
        simulated: Whether to start the simulator, or else to control a robot that is already
            running.

    Returns:
        The description for ``generate_launch_description`` to return.
    """

    def start(context: LaunchContext) -> list[Any]:
        values = context.launch_configurations
        given = {name: values[name] for name in Settings.names() if values[name] != ""}
        # If the file is run directly, every argument is meant for it, so a misspelt one is an
        # error. That is not so if the file is included.
        if any(Path(word).name == Path(launch_file).name for word in sys.argv):
            given |= dict(word.split(":=", 1) for word in context.argv if ":=" in word)
        elif not simulated:  # The including file may have a gui or a duration of its own.
            given = {name: value for name, value in given.items() if name in LAUNCH.obeys}
        nodes, notices = launch_plan(given, simulated)
        return [*(LogInfo(msg=notice) for notice in notices), *map(_node, nodes)]

    arguments = [
        DeclareLaunchArgument(
            field.name, default_value="", description="{1}. Default: {0}".format(*describe(field))
        )
        for field in dataclasses.fields(Settings)
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=start)])


def _node(spec: NodeSpec) -> Node:
    def on_exit(event: Any, context: LaunchContext) -> list[Any]:
        ends = ends_run(spec.executable, event.returncode) and not context.is_shutdown
        return [Shutdown(reason=f"{spec.executable} ended")] if ends else []

    parameters = {  # Text must be wrapped, or it would be parsed as YAML.
        name: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for name, value in spec.parameters.items()
    }
    return Node(
        package=spec.package,
        executable=spec.executable,
        name=spec.executable,
        exec_name=spec.executable,
        namespace=spec.namespace or None,
        parameters=[parameters] if parameters else None,
        remappings=spec.remappings,
        arguments=spec.arguments,
        prefix=" ".join(orphan_guard()) or None,
        additional_env=environment_for(spec),
        output="screen",
        on_exit=on_exit if spec.package == "arm_control" else None,
    )
