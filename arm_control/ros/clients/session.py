"""This module makes a short-lived node that finds the controller and calls its services."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from std_srvs.srv import Trigger

from arm_control.ros.transport.deadline import deadline
from arm_control.ros.transport.joining import start

DISCOVERY = 10.0
"""The time for which a client looks for the controller, in s."""
# The time for which it then waits for a reply, in s. A driver may take 10 s to recover.
_LONGEST_REPLY = 25.0


@contextmanager
def client_node(name: str, namespace: str) -> Iterator[Any]:
    """Start ROS and yield a node, and shut both down after the block. Python handles Ctrl-C."""
    with deadline(30):
        node = start(name, [], namespace=namespace)
    try:
        yield node
    finally:
        with deadline(10):
            node.destroy_node()
            rclpy.shutdown()


def absent(namespace: str) -> str:
    """Return the message for a namespace in which no controller answers."""
    return f"no arm_controller in namespace /{namespace}; start one with arm_control reach"


def spin_until(node: Any, condition: Callable[[], object], timeout: float) -> bool:
    """Spin a node until a condition holds, for at most ``timeout`` s. Return whether it holds."""
    end = time.monotonic() + timeout
    while not condition() and time.monotonic() < end:
        rclpy.spin_once(node, timeout_sec=0.02)
    return bool(condition())


def call(node: Any, client: Any, timeout: float = DISCOVERY, **request: Any) -> Any:
    """Call a service, and repeat the request until a reply comes.

    A reply is lost if the server has yet to discover this node, which is why the request is
    repeated.

    Args:
        node: The node to spin.
        client: The node's client of the service.
        timeout: How long to keep trying, in s.
        **request: The fields of the request.

    Returns:
        The reply, or None if none came in time.
    """
    end = time.monotonic() + timeout
    futures = []
    while (left := end - time.monotonic()) > 0 and spin_until(node, client.service_is_ready, left):
        futures.append(client.call_async(client.srv_type.Request(**request)))
        if spin_until(node, lambda: any(future.done() for future in futures), 1.5):
            return next(future.result() for future in futures if future.done())
    return None


def trigger(service: str, namespace: str) -> tuple[bool, str]:
    """Call one of the controller's Trigger services.

    Args:
        service: The last part of the service's name, such as ``stop``.
        namespace: The arm's ROS namespace.

    Returns:
        Whether the call succeeded, and the reply's message or the reason why there was no reply.
    """
    with client_node(f"arm_control_{service}", namespace) as node:
        client = node.create_client(Trigger, f"arm_controller/{service}")
        found = spin_until(node, client.service_is_ready, DISCOVERY)
        reply = call(node, client, _LONGEST_REPLY) if found else None
    return (reply.success, reply.message) if reply else (False, absent(namespace))
