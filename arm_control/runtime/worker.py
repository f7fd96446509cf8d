"""Workers that keep planning, building worlds and compiling off the control loop."""

import queue
import threading
from collections.abc import Callable, Generator
from typing import Any, TypeVar

from arm_control.control.work import Job, Worker
from arm_control.model.scales import LONGEST_DELAY

T = TypeVar("T")
SWITCH_INTERVAL = 1e-4
"""How long a loop waits for another thread's GIL, s. Python's own 5 ms is several periods."""
_THREADS = 4  # A scene, a plan and a call's text may all be at work, and an old plan be ending.


class InlineWorker(Worker):
    """Does a whole job as soon as it is waited for, so that a simulation is exactly repeatable."""

    def attend(self, job: Job[Any], elapsed: float = 0.0) -> None:
        """Do all of it, while simulated time stands still."""
        job.advance()


class ThreadWorker(Worker):
    """Does jobs on threads of its own. Unlike a `ThreadPoolExecutor`'s, they do not delay exit."""

    latency = LONGEST_DELAY

    def __init__(self) -> None:
        self._jobs = queue.SimpleQueue[Job[Any] | None]()
        for _ in range(_THREADS):
            threading.Thread(target=self._serve, name="arm_control worker", daemon=True).start()

    def start(self, slices: Generator[Any, None, T]) -> Job[T]:
        """Queue a job for the next free thread."""
        self._jobs.put(job := Job(slices))
        return job

    def attend(self, job: Job[Any], elapsed: float = 0.0) -> None:
        """Do nothing: a thread has the job."""

    def close(self) -> None:
        """End the threads, once they have done what they have."""
        for _ in range(_THREADS):
            self._jobs.put(None)

    def _serve(self) -> None:
        while job := self._jobs.get():
            job.advance()


def in_one_go(function: Callable[..., T], *arguments: Any) -> Generator[None, None, T]:
    """Return a job's slices for a function that cannot be cut into any."""
    yield from ()
    return function(*arguments)


def result_from(worker: Worker, slices: Generator[Any, None, T]) -> Generator[None, None, T]:
    """Have a worker do a job, and yield until it is done. If this is ended early, so is the job."""
    job = worker.start(slices)
    try:
        while True:
            worker.attend(job, 0.0)
            if job.done:
                return job.result()
            yield
    finally:
        job.cancelled = True
