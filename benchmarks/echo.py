"""The peer of the loop benchmark: a node on the stock executor that answers with zeros."""

from contextlib import suppress

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState

if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("echo")
    publisher = node.create_publisher(JointState, "joint_commands", 10)

    def answer(state: JointState) -> None:
        """Send the state back as the command."""
        state.effort = [0.0] * len(state.name)
        publisher.publish(state)

    node.create_subscription(JointState, "joint_states", answer, qos_profile_sensor_data)
    with suppress(ExternalShutdownException):
        rclpy.spin(node)
