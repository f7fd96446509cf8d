"""The controller and visualizer, for a robot or simulator that is already running."""

from launch import LaunchDescription

from arm_control.ros.launching import describe_launch


def generate_launch_description() -> LaunchDescription:
    """Every setting is a launch argument."""
    return describe_launch(__file__, simulated=False)
