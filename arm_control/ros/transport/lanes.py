"""This module has an executor on which slow callbacks hold nothing else up."""

import queue
import threading
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import CallbackGroup, MutuallyExclusiveCallbackGroup
from rclpy.executors import ShutdownException, SingleThreadedExecutor, TimeoutException
from rclpy.task import Task


class LaneExecutor(SingleThreadedExecutor):
    """An executor with lanes, which are callback groups that each have a thread of their own.

    All other callbacks run on the thread that spins the executor. The stock MultiThreadedExecutor
    would hand every callback to a pool, which slows the loop, and would wait at exit for a
    compiler.
    """

    def __init__(self) -> None:
        super().__init__()
        self._lanes: dict[CallbackGroup, queue.SimpleQueue[Any]] = {}
        self._failure: BaseException | None = None
        self.busy: set[int] = set()
        """The identifiers of the lanes' threads that are in a callback now."""

    def lane(self) -> CallbackGroup:
        """Start a new lane, and return its group, for callbacks that may take long."""
        group = MutuallyExclusiveCallbackGroup()
        handlers = self._lanes[group] = queue.SimpleQueue()
        threading.Thread(target=self._serve, args=[handlers], daemon=True).start()
        return group

    def put(self, lane: CallbackGroup, job: Callable[[], None]) -> None:
        """Queue a job in a lane, behind the callbacks that already wait there."""
        self._lanes[lane].put(Task(job))

    def spin_once(self, timeout_sec: float | None = None) -> None:
        """Run one callback, or pass it to its lane. What a lane has raised is raised here."""
        try:
            handler, entity, _ = self.wait_for_ready_callbacks(timeout_sec=timeout_sec)
        except (ShutdownException, TimeoutException):
            return
        if handlers := self._lanes.get(getattr(entity, "callback_group", None)):
            handlers.put(handler)
        else:
            self._run(handler)
        if self._failure:
            raise self._failure

    def _serve(self, handlers: "queue.SimpleQueue[Any]") -> None:
        while True:
            handler = handlers.get()
            self.busy.add(threading.get_ident())
            self._run(handler)
            self.busy.discard(threading.get_ident())

    def _run(self, handler: Any) -> None:
        handler()
        self._failure = self._failure or handler.exception()
