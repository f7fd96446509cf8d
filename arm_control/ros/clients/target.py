"""This module sends one target to a running arm, and waits for the outcome."""

import time
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point, PointStamped

from arm_control.ros.clients.session import DISCOVERY, absent, client_node
from arm_control.ros.messages import diagnostics


def send_target(position: tuple[float, ...], namespace: str, timeout: float) -> tuple[bool, str]:
    """Send a point to a running arm, and wait until the tip reaches it or cannot.

    Args:
        position: The point (x, y, z), in m in the root link's frame.
        namespace: The arm's ROS namespace.
        timeout: The longest time to wait, in s.

    Returns:
        Whether the tip got there in time, and a line that says what happened.
    """
    with client_node("arm_control_target", namespace) as node:
        return _follow(node, position, namespace, timeout)


def _follow(
    node: Any, position: tuple[float, ...], namespace: str, timeout: float
) -> tuple[bool, str]:
    arrays: list[DiagnosticArray] = []
    node.create_subscription(DiagnosticArray, diagnostics.TOPIC, lambda m: arrays.append(m), 50)
    publisher = node.create_publisher(PointStamped, "target_point", 10)
    message = PointStamped(point=Point(x=position[0], y=position[1], z=position[2]))
    began = time.monotonic()
    taken = False
    report: dict[str, str] = {}
    while time.monotonic() - began < (timeout if report else min(timeout, DISCOVERY)):
        arrays.clear()
        rclpy.spin_once(node, timeout_sec=0.1)
        if not (news := diagnostics.latest(arrays, namespace, "arm_controller")):
            continue
        report = news
        if report["state"] == "collided":
            return False, f"the arm has collided: {report['message']}"
        if report["state"] == "waiting" and (taken or time.monotonic() - began > DISCOVERY):
            return False, f"the controller takes no target: {report['message']}"
        if report["state"] == "stopped":
            return False, f"the controller has stopped: {report['message']}"
        if diagnostics.target_of(report) != list(position):
            if taken and report["target"]:
                return False, "another target took its place"
            if taken:
                return False, "the arm was stopped"
            publisher.publish(message)  # The target is repeated until the diagnostics show it.
            continue
        taken = True
        if report["state"] == "reached":
            remark = "" if report["message"] == "reached" else f" ({report['message']})"
            left = float(report["tip_error_m"]) * 1e3
            return True, f"reached {list(position)} within {left:.1f} mm{remark}"
        if report["state"] == "stalled":
            left = float(report["tip_error_m"]) * 1e3
            return False, f"stalled {left:.1f} mm from {list(position)}: {report['message']}"
        if report["state"] == "unreachable":
            return False, f"cannot reach {list(position)}: {report['message']}"
    if not report:
        return False, absent(namespace)
    if report["state"] == "waiting":
        return False, f"the controller takes no target: {report['message']}"
    if not taken:
        return (
            False,
            f"the arm did not take the target in {timeout:g} s; is it running, and not paused?",
        )
    left = float(report["tip_error_m"]) * 1e3
    return False, f"still {left:.1f} mm from the target after {timeout:g} s: {report['message']}"
