"""A script's side of its calls: the order that it knows them in, and a call that is under way."""

import threading
from contextlib import suppress
from typing import Any

from arm_control.errors import MotionError
from arm_control.runtime.backends.base import Backend
from arm_control.runtime.calls.arguments import ACTS, checked
from arm_control.runtime.calls.records import Ticket


class Caller:
    """Makes calls, and keeps for each thread the count of the stops that it has been told of.

    The executive refuses a move from a thread whose count is behind. So a stop ends a job even if
    it comes between two of its moves, and each job hears of it once.
    """

    def __init__(self, backend: Backend) -> None:
        self.backend, self.closed, self.terminated = backend, False, False
        self._thread = threading.local()
        self.call("ping")

    def begin(self, call: str, **arguments: Any) -> "Handle":
        """Check a call's arguments and send it, without waiting."""
        if self.closed:
            raise MotionError("disconnected", "the arm has been closed")
        if self.terminated and call in ACTS:
            raise MotionError("stopped", "the script has been told to end")
        if call in ACTS and not hasattr(self._thread, "stops"):
            self.call("ping")
        stops = getattr(self._thread, "stops", None)
        self.backend.submit(ticket := Ticket(call, checked(call, arguments), stops))
        return Handle(self, ticket)

    def call(self, call: str, **arguments: Any) -> Any:
        """Make a call, and return its result or raise its error."""
        return self.begin(call, **arguments).result()

    def heed(self, ticket: Ticket) -> None:
        """Take note of the stops that a call has told this thread of, as it ended."""
        stopped = isinstance(ticket.error, MotionError) and ticket.error.state == "stopped"
        known = getattr(self._thread, "stops", None)
        if known is None or stopped or ticket.call in ("stop", "recover"):
            self._thread.stops = max(ticket.stops_at_end, known or 0)


class Handle:
    """What a move returns. Its outcome is its own, whatever the arm has done since."""

    def __init__(self, caller: Caller, ticket: Ticket) -> None:
        self._caller, self._ticket = caller, ticket

    @property
    def done(self) -> bool:
        """Whether it has ended, well or badly."""
        return self._ticket.done

    def wait(self) -> None:
        """Return when the arm has arrived, or raise `MotionError`. Ctrl-C brakes the arm."""
        self.result()

    def cancel(self) -> None:
        """Brake the arm, if this still moves it. `wait` then raises."""
        if not self.done:
            self._caller.call("cancel", ticket=self._ticket)

    def result(self) -> Any:
        """`wait`, and return what the call gives."""
        ticket = self._ticket
        try:
            if not ticket.done:
                self._caller.backend.finish(ticket)
        except KeyboardInterrupt:
            with suppress(MotionError):
                if ticket.call not in ("stop", "leave"):
                    self._caller.call("stop")
            raise
        self._caller.heed(ticket)
        if ticket.error:
            raise ticket.error
        return ticket.result

    def await_start(self) -> None:
        """Return once the move has been planned and has begun. Raise if it has failed by then."""
        self._caller.call("started", ticket=self._ticket)
        if self.done:
            self.wait()
