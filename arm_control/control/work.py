"""Jobs that are too long for one control step, and the workers that run them in slices."""

import copy
import math
from collections.abc import Generator, Iterator
from inspect import isgenerator
from typing import Any, Generic, TypeVar, cast

T = TypeVar("T")

SLICED_FOR = 0.002
"""The control period, in s, of which one slice of planning takes about a quarter."""
# A control step runs no more slices than this, however long it is.
_MOST_SLICES = 10


class Job(Generic[T]):
    """A generator that yields between slices of its work, and returns the result."""

    def __init__(self, slices: Generator[Any, None, T]) -> None:
        self._slices = slices
        self._value: T | None = None
        self._error: Exception | None = None
        self.done = self.cancelled = False

    def advance(self, count: float = math.inf) -> None:
        """Run ``count`` slices, or by default all that are left. Only one thread may call this."""
        try:
            while count > 0 and not (self.cancelled or self.done):
                next(self._slices)
                count -= 1
        except StopIteration as end:
            self._value = end.value
            self.done = True
        except Exception as error:  # The error is raised where the result is asked for.
            self._error = error
            self.done = True
        except BaseException:  # Ctrl-C has ended the generator, which has no result to give.
            self.cancelled = True
            raise

    def result(self) -> T:
        """Return what a job that is done has made, or raise what it raised."""
        if self._error:
            raise self._error
        return cast(T, self._value)

    def __getstate__(self) -> dict[str, Any]:
        if isgenerator(self._slices):
            self._slices = cast(Any, _Recorded(iter(()) if self.cancelled else self._slices))
        return vars(self)


class _Recorded:
    """A generator that has been run to its end, since one that is under way cannot be copied.

    It takes as many more slices to give its result as the generator would have.
    """

    def __init__(self, slices: Iterator[Any]) -> None:
        self._left = 0
        try:
            while True:
                next(slices)
                self._left += 1
        except Exception as end:  # A StopIteration has the result.
            self._end = end.with_traceback(None)

    def __next__(self) -> None:
        if not self._left:
            raise copy.copy(self._end)
        self._left -= 1


class Worker:
    """A runner of jobs for a controller with no other thread: a few slices in each control step.

    A control loop gives its controller a worker that runs jobs off the loop instead.
    """

    stops_time = False
    """Whether time stands still during any work, so that nothing need be built in advance."""
    latency = 0.0
    """How much time may pass, s, between a job's writing something and the loop's seeing it."""

    def start(self, slices: Generator[Any, None, T]) -> Job[T]:
        """Make a job of a generator, which must share no workspace with the control loop."""
        return Job(slices)

    def attend(self, job: Job[Any], elapsed: float) -> None:
        """Give a job its share of a control step that took ``elapsed`` seconds."""
        job.advance(min(max(round(elapsed / SLICED_FOR), 1), _MOST_SLICES))


class Planning:
    """The holder of the one job that plans the present motion. A new job cancels the last."""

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
            self._job.cancelled = True
            self._job = None
