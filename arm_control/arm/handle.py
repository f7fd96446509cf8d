"""A call that is under way."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from arm_control.errors import MotionError
from arm_control.runtime.local import Backend
from arm_control.runtime.records import Ticket


class Handle:
    """What a move returns. Its outcome is its own, whatever the arm has done since."""

    def __init__(self, backend: Backend, ticket: Ticket, require_open: Callable[[], None]) -> None:
        self._backend, self._ticket, self._require_open = backend, ticket, require_open

    @property
    def done(self) -> bool:
        """Whether it has ended, well or badly."""
        if not self._ticket.done:
            self._require_open()
            self._backend.poll()
        return self._ticket.done

    def wait(self) -> None:
        """Return when the arm has arrived, or raise `MotionError`. Ctrl-C brakes the arm."""
        self.result()

    def cancel(self) -> None:
        """Brake the arm, if this still moves it. `wait` then raises."""
        if not self.done:
            self._finish(Ticket("cancel", {"ticket": self._ticket}))

    def result(self) -> Any:
        """`wait`, and return what the call gives."""
        ticket = self._ticket
        try:
            if not self.done:
                self._backend.finish(ticket)
        except KeyboardInterrupt:
            with suppress(MotionError):
                self._finish(Ticket("stop", {}))
            raise
        if ticket.error:
            raise ticket.error
        return ticket.result

    def _finish(self, ticket: Ticket) -> None:
        self._backend.submit(ticket)
        self._backend.finish(ticket)
