"""The script's side of a call: `Caller` sends it, and a `Handle` follows it to its end."""

import threading
from contextlib import suppress
from functools import cached_property
from typing import Any

from arm_control.errors import ArmControlError, MotionError
from arm_control.planning.demonstration import shown_trajectory
from arm_control.planning.trajectory import Trajectory
from arm_control.runtime.backends.base import Backend
from arm_control.runtime.calls.arguments import ACTS, checked
from arm_control.runtime.calls.records import Ticket


class Caller:
    """The sender of an `Arm`'s calls, which counts the stops that each thread has been told of.

    The executive counts stops, and refuses a move from a thread that has not been told of the
    latest. So a stop ends a job even between two of its moves, and each job hears of it once.
    """

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.closed = False
        self.terminated = False
        """Whether the script has had a signal that tells it to end."""
        self._thread = threading.local()
        self.call("ping")  # The answer gives this thread the present count of stops.

    def begin(self, call: str, **arguments: Any) -> "Handle":
        """Check a call's arguments and send the call, without waiting for it to end.

        Args:
            call: The name of the call, which is a key of `CALLS`.
            **arguments: The call's arguments.

        Returns:
            The handle of the call.

        Raises:
            ArmControlError: An argument is invalid.
            MotionError: The arm is closed, or the call would move it after a termination signal.
        """
        if self.closed:
            raise MotionError("disconnected", "the arm has been closed")
        if self.terminated and call in ACTS:
            raise MotionError("stopped", "the script has been told to end")
        if call in ACTS and not hasattr(self._thread, "stops"):
            self.call("ping")
        stops = getattr(self._thread, "stops", None)
        ticket = Ticket(call, checked(call, arguments), stops)
        self.backend.submit(ticket)
        return (Lesson if call == "teach" else Handle)(self, ticket)

    def call(self, call: str, **arguments: Any) -> Any:
        """Send a call as `begin` does, wait for it, and return its result or raise its error."""
        return self.begin(call, **arguments).result()

    def acknowledge_stops(self, ticket: Ticket) -> None:
        """Update this thread's count of stops, if a call that has ended told it of them."""
        stopped = isinstance(ticket.error, MotionError) and ticket.error.state == "stopped"
        known = getattr(self._thread, "stops", None)
        if known is None or stopped or ticket.call in ("stop", "recover"):
            self._thread.stops = max(ticket.stops_at_end, known or 0)


class Handle:
    """A move that has been asked for, which can be waited for or cancelled.

    The outcome is that of this move alone, whatever the arm has done since.
    """

    def __init__(self, caller: Caller, ticket: Ticket) -> None:
        self._caller = caller
        self._ticket = ticket

    @property
    def done(self) -> bool:
        """Whether the move has ended, in success or in failure."""
        return self._ticket.done

    def wait(self) -> None:
        """Wait until the move has ended. Ctrl-C during the wait brakes the arm.

        Raises:
            MotionError: The move has failed, or was stopped, cancelled or replaced.
        """
        self.result()

    def cancel(self) -> None:
        """End the move, and brake if the arm is still carrying it out.

        `wait` then raises `MotionError`. Cancelling a move that has ended does nothing.
        """
        if not self.done:
            self._caller.call("cancel", ticket=self._ticket)

    def result(self) -> Any:
        """Wait as `wait` does, and return the call's result, which is None for a move."""
        ticket = self._ticket
        try:
            if not ticket.done:
                self._caller.backend.finish(ticket)
        except KeyboardInterrupt:
            with suppress(MotionError):
                if ticket.call not in ("stop", "leave"):
                    self._caller.call("stop")
            raise
        self._caller.acknowledge_stops(ticket)
        if ticket.error:
            raise ticket.error
        return ticket.result

    def await_start(self) -> None:
        """Wait until the move has been planned and has begun.

        Raises:
            MotionError: The move has failed by then.
        """
        self._caller.call("started", ticket=self._ticket)
        if self.done:
            self.wait()


class Lesson(Handle):
    """The handle of `Arm.teach`, which has what was shown once the teaching has ended."""

    def stop(self) -> None:
        """End the teaching as `Arm.stop` does, unless it has ended already."""
        if not self.done:
            self._caller.call("stop")

    @cached_property
    def trajectory(self) -> Trajectory:
        """The motion that was shown, for `Arm.execute`.

        The trajectory is smoothed, lacks the waits before and after the motion, and is slowed if
        the hand was faster than the joints' speed limits.

        Raises:
            ArmControlError: The teaching has not ended.
            MotionError: The arm was lost before it could hand the motion over.
        """
        if not self.done:
            raise ArmControlError("the arm is still being taught; call stop() first")
        if error := self._ticket.error:
            raise error
        rows = self._ticket.result
        return shown_trajectory(self._caller.backend.robot, rows[:, 0], rows[:, 1:])
