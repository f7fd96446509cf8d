"""This module has subscriptions that a loop polls, and every semi-private call into rclpy.

The stock executor builds a new wait set for each message, which costs several times a control step.
Here one wait set is reused and messages are taken directly. Where rclpy's internals differ, or with
``ARM_CONTROL_STOCK_EXECUTOR=1``, the node's executor delivers them through the public API.
"""

import os
import threading
from collections import deque
from functools import partial
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile


class _NotForTheExecutor(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class Inbox:
    """All of a node's polled subscriptions, one of which can wake the loop from `wait`."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._arrived = threading.Event()
        self._waking: Any = None
        self._wait_set = None if os.getenv("ARM_CONTROL_STOCK_EXECUTOR") else self._probe()
        if self._wait_set is None:
            node.get_logger().info("using the stock executor, which is slower")

    def open(
        self, kind: type, topic: str, qos: QoSProfile, wakes: bool = False, raw: bool = False
    ) -> "Mailbox":
        """Subscribe to a topic.

        Args:
            kind: The message type.
            topic: The topic's name.
            qos: The quality of service, whose depth bounds the messages that can wait.
            wakes: Whether this is the one subscription whose messages end a `wait`.
            raw: Whether messages come as serialised bytes.

        Returns:
            The mailbox from which to take the messages.
        """
        queue: deque[Any] = deque(maxlen=qos.depth)

        def deliver(message: Any) -> None:
            queue.append(message)
            if wakes:
                self._arrived.set()

        group = _NotForTheExecutor() if self._wait_set else None
        subscription = self._node.create_subscription(
            kind, topic, deliver, qos, callback_group=group, raw=raw
        )
        if wakes:
            self._waking = subscription
        return Mailbox(subscription, None if self._wait_set else queue)

    def wait(self, seconds: float) -> None:
        """Block until the waking subscription has a message, or the time is up."""
        if self._wait_set is None:
            self._arrived.wait(seconds)
            self._arrived.clear()
        else:
            self._wait_set.clear_entities()
            self._wait_set.add_subscription(self._waking.handle)
            self._wait_set.wait(max(int(seconds * 1e9), 0))

    def close(self) -> None:
        """Release the wait set. Call this before the ROS context is shut down."""
        self._wait_set = self._waking = None

    def _probe(self) -> Any:
        """Make the wait set and try each call on it, or return None if rclpy's internals differ.

        The trial uses a subscription to a topic of no consequence. That subscription is never
        destroyed, like every other: see deadline.py.
        """
        from std_msgs.msg import Empty

        subscription = self._node.create_subscription(Empty, "~/_probe", lambda _: None, 1)
        try:
            from rclpy.impl.implementation_singleton import rclpy_implementation

            wait_set = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, self._node.context.handle)
            wait_set.clear_entities()
            wait_set.add_subscription(subscription.handle)
            wait_set.wait(0)
            wait_set.clear_entities()
            subscription.handle.take_message(Empty, False)
        except (AttributeError, ImportError, TypeError):
            return None
        return wait_set


class Mailbox:
    """The messages of one subscription, taken directly or else from the executor's ``queue``."""

    def __init__(self, subscription: Any, queue: deque[Any] | None) -> None:
        self._queue = queue
        self._depth = subscription.qos_profile.depth
        if queue is None:
            self._take = partial(
                subscription.handle.take_message, subscription.msg_type, subscription.raw
            )

    def take(self) -> list[Any]:
        """Return the new messages, oldest first, and no more than the depth even in a flood."""
        if self._queue is not None:
            return [self._queue.popleft() for _ in range(len(self._queue))]
        messages: list[Any] = []
        while len(messages) < self._depth and (taken := self._take()):
            messages.append(taken[0])
        return messages
