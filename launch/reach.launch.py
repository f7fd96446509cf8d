"""A simulated arm: simulator, controller, visualizer, robot_state_publisher and RViz."""

from launch import LaunchDescription

from arm_control.ros.launching import describe_launch


def generate_launch_description() -> LaunchDescription:
    """Every setting is a launch argument."""
    return describe_launch(__file__, simulated=True)
