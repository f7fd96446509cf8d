"""A node that finds the controller, and calls its services."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from std_srvs.srv import Trigger

from arm_control.ros.transport.deadline import deadline
from arm_control.ros.transport.joining import start

DISCOVERY = 10.0
"""How long to look for the controller, s."""


@contextmanager
def client_node(name: str, namespace: str) -> Iterator[Any]:
    """Join ROS for a while. Ctrl-C is left to Python."""
    with deadline(30):
        node = start(name, [], namespace=namespace)
    try:
        yield node
    finally:
        with deadline(10):
            node.destroy_node()
            rclpy.shutdown()


def absent(namespace: str) -> str:
    """What to say when no controller answers."""
    return f"no arm_controller in namespace /{namespace}; start one with arm_control reach"


def spin_until(node: Any, condition: Callable[[], object], timeout: float) -> bool:
    """Return whether the condition came to hold in time."""
    end = time.monotonic() + timeout
    while not condition() and time.monotonic() < end:
        rclpy.spin_once(node, timeout_sec=0.02)
    return bool(condition())


def call(node: Any, client: Any, timeout: float = DISCOVERY, **request: Any) -> Any:
    """The reply, or None. One is lost if the server has yet to discover us, so we ask again."""
    end, futures = time.monotonic() + timeout, []
    while (left := end - time.monotonic()) > 0 and spin_until(node, client.service_is_ready, left):
        futures.append(client.call_async(client.srv_type.Request(**request)))
        if spin_until(node, lambda: any(future.done() for future in futures), 1.5):
            return next(future.result() for future in futures if future.done())
    return None


def trigger(service: str, namespace: str) -> tuple[bool, str]:
    """Call one of the controller's Trigger services. Return its success and its message."""
    with client_node(f"arm_control_{service}", namespace) as node:
        reply = call(node, node.create_client(Trigger, f"arm_controller/{service}"))
    return (reply.success, reply.message) if reply else (False, absent(namespace))
