"""The peers of the loop benchmark: nodes that answer each state, and compute nothing."""

import sys
from contextlib import suppress

import numpy as np
import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from sensor_msgs.msg import JointState

from arm_control.ros.messages.plain import BEST_EFFORT, RELIABLE
from arm_control.ros.transport.commands import CommandPublisher
from arm_control.ros.transport.inbox import Inbox
from arm_control.ros.transport.wire import Decoder


def stock(node: Node) -> None:
    """As a tutorial would write it."""
    publisher = node.create_publisher(JointState, "joint_commands", RELIABLE)

    def answer(state: JointState) -> None:
        state.effort = [0.0] * len(state.name)
        publisher.publish(state)

    node.create_subscription(JointState, "joint_states", answer, BEST_EFFORT)
    rclpy.spin(node)


def ours(node: Node) -> None:
    """On the controller's loop: the least that any control law could take."""
    inbox, decode, zeros = Inbox(node), Decoder(), np.zeros(2)
    states = inbox.open(JointState, "joint_states", BEST_EFFORT, wakes=True, raw=True)
    commands = CommandPublisher(node, ["shoulder", "elbow"])
    while rclpy.ok():
        inbox.wait(0.02)
        for state in states.take():
            commands.send(zeros, decode(state).stamp)


if __name__ == "__main__":
    rclpy.init()
    with suppress(ExternalShutdownException):
        {"stock": stock, "ours": ours}[sys.argv[1]](rclpy.create_node("echo"))
