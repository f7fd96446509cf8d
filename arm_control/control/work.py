"""Work that is too long for one control step, and who does it."""

import math
from collections.abc import Generator
from typing import Any, Generic, TypeVar, cast

T = TypeVar("T")

SLICED_FOR = 0.002
"""The control step, s, of which one slice of planning takes about a quarter."""
_MOST_SLICES = 10  # in a step, however long that is


class Job(Generic[T]):
    """A generator that yields between slices of its work, and returns the result."""

    def __init__(self, slices: Generator[Any, None, T]) -> None:
        self._slices = slices
        self._value: T | None = None
        self._error: Exception | None = None
        self.done = self.cancelled = False

    def advance(self, count: float = math.inf) -> None:
        """Do so many slices, or all that are left. Only one thread may call this."""
        try:
            while count > 0 and not (self.cancelled or self.done):
                next(self._slices)
                count -= 1
        except StopIteration as end:
            self._value, self.done = end.value, True
        except Exception as error:  # It is raised where the result is asked for.
            self._error, self.done = error, True
        except BaseException:  # Ctrl-C has ended the generator, which has no result to give.
            self.cancelled = True
            raise

    def result(self) -> T:
        """Return what a job that is done has made, or raise what it raised."""
        if self._error:
            raise self._error
        return cast(T, self._value)


class Worker:
    """Does jobs for a controller that has no other thread: a few slices in each control step.

    A control loop gives its controller a worker that does them off the loop instead.
    """

    latency = 0.0
    """How much time may pass, s, between a job's writing something and the loop's seeing it."""

    def start(self, slices: Generator[Any, None, T]) -> Job[T]:
        """Take on a job. It must share no workspace with the loop."""
        return Job(slices)

    def attend(self, job: Job[Any], elapsed: float) -> None:
        """Give a job its share of a control step that took ``elapsed`` seconds."""
        job.advance(min(max(round(elapsed / SLICED_FOR), 1), _MOST_SLICES))


class Planning:
    """The one job that plans the arm's present motion. A new one cancels the last."""

    def __init__(self) -> None:
        self.worker = Worker()
        self._job: Job[Any] | None = None

    def start(self, slices: Generator[Any, None, T]) -> Job[T]:
        """Have the worker take on a job, in place of any other."""
        self.cancel()
        job = self._job = self.worker.start(slices)
        return job

    def cancel(self) -> None:
        """End the job at its next slice."""
        if self._job:
            self._job.cancelled, self._job = True, None
