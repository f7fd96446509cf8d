"""Workers that keep planning, building collision worlds and compiling off the control loop.

A job is a generator, which yields between slices of its work and returns its result.
"""

import queue
import threading
from collections.abc import Callable, Generator
from typing import Any, TypeVar

from arm_control.control.work import Job, Worker
from arm_control.model.scales import LONGEST_DELAY

T = TypeVar("T")
SWITCH_INTERVAL = 1e-4
"""The longest that a loop waits for the GIL, in s. Python's own 5 ms is several periods."""
# A scene, a plan and a call's text may all be in work, while an old plan is ending.
_THREADS = 4


class InlineWorker(Worker):
    """A worker that does a whole job when it is waited for, so a simulation repeats exactly."""

    stops_time = True

    def attend(self, job: Job[Any], elapsed: float = 0.0) -> None:
        """Run a job to its end, while simulated time stands still."""
        job.advance()


class ThreadWorker(Worker):
    """A worker with its own threads. Unlike a `ThreadPoolExecutor`'s, they do not delay exit."""

    latency = LONGEST_DELAY

    def __init__(self) -> None:
        self._jobs = queue.SimpleQueue[Job[Any] | None]()
        for _ in range(_THREADS):
            threading.Thread(target=self._serve, name="arm_control worker", daemon=True).start()

    def start(self, slices: Generator[Any, None, T]) -> Job[T]:
        """Queue a job for the next free thread."""
        job = Job(slices)
        self._jobs.put(job)
        return job

    def attend(self, job: Job[Any], elapsed: float = 0.0) -> None:
        """Do nothing, since one of the threads runs the job."""

    def close(self) -> None:
        """Tell the threads to end once the queued jobs are done."""
        for _ in range(_THREADS):
            self._jobs.put(None)

    def _serve(self) -> None:
        while job := self._jobs.get():
            job.advance()


def single_slice_job(function: Callable[..., T], *arguments: Any) -> Generator[None, None, T]:
    """Wrap a call of a plain function as a job's generator, which has only one slice."""
    yield from ()
    return function(*arguments)


def result_from(worker: Worker, slices: Generator[Any, None, T]) -> Generator[None, None, T]:
    """Run a job on a worker, yield until it is done, and return its result or raise its error.

    If this generator is ended early, the job is cancelled.
    """
    job = worker.start(slices)
    try:
        while True:
            worker.attend(job, 0.0)
            if job.done:
                return job.result()
            yield
    finally:
        job.cancelled = True
