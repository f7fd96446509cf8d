"""The script's side of a `CallServer` in another process."""

import itertools
import math
import secrets
import threading
import time
from abc import abstractmethod
from typing import Any

from arm_control.errors import MotionError
from arm_control.geometry.scenes.scene import EMPTY
from arm_control.runtime.backends.base import GLANCE, Backend
from arm_control.runtime.calls.records import Snapshot, Ticket
from arm_control.runtime.calls.wire import Reader, encode, poses_of


class Client(Backend):
    """Numbers the calls, and matches the answers to them. A subclass carries the text."""

    def __init__(self) -> None:
        self.name, self._read, self._numbers = secrets.token_hex(6), Reader(), itertools.count(1)
        self._open: dict[int, Ticket] = {}
        self._news, self._waiters = threading.Condition(), 0
        self._session, self._scene, self._edition, self._lost = "", EMPTY, 0, ""
        self._t: float | None = math.nan
        self._heard = self._ticked = time.monotonic()
        """When the last answer came, and the last one that showed the arm's clock to be running."""

    @abstractmethod
    def _send(self, text: str) -> None:
        """Send a call. Any thread may do so."""

    def submit(self, ticket: Ticket) -> None:
        """Send a call."""
        number, arguments = next(self._numbers), dict(ticket.arguments)
        other = arguments.pop("ticket", None)
        with self._news:
            if self._lost:
                raise MotionError("disconnected", self._lost)
            of = next((k for k, each in self._open.items() if each is other), 0)
            self._open[number] = ticket
        self._send(encode(
            client=self.name, number=number, call=ticket.call, arguments=arguments, of=of,
            scene=self._edition, stops=ticket.stops,
        ))  # fmt: skip

    def finish(self, ticket: Ticket) -> None:
        """Wait for a call's answer."""
        with self._news:
            self._waiters += 1
            try:
                while not ticket.done:
                    self._news.wait(GLANCE)
            finally:
                self._waiters -= 1

    def _ask(self, call: str, **arguments: Any) -> Any:
        self.submit(ticket := Ticket(call, arguments))
        self.finish(ticket)
        if ticket.error:
            raise ticket.error
        return ticket.result

    def _take(self, text: str) -> None:
        """Take in an answer, on the thread that listens."""
        fields = self._read(text)
        if (self._session or fields["session"]) != fields["session"]:
            return self._lose("the connection is lost: another controller answers; connect again")
        self._session, self._heard = fields["session"], time.monotonic()
        with self._news:
            if not (ticket := self._open.pop(fields["number"], None)):
                return None
            result, ticket.error = fields["result"], fields["error"]
            if ticket.call == "ping" and result != self._t:
                self._t, self._ticked = result, self._heard
            ticket.result = self._snapshot(result) if ticket.call == "look" and result else result
            ticket.stops_at_end, ticket.done = fields["stops"], True
            self._news.notify_all()
        return None

    def _snapshot(self, fields: dict[str, Any]) -> Snapshot:
        edition, scene = fields.pop("edition"), fields["scene"]
        if scene is not None and edition > self._edition:
            self._scene, self._edition = scene, edition
        fields.update(scene=self._scene, poses=poses_of(fields))
        return Snapshot(**fields)

    def _lose(self, why: str) -> None:
        """Fail every call, now and from now on."""
        self._lost = self._lost or why
        self._fail_all(self._lost)

    def _fail_all(self, why: str) -> None:
        with self._news:
            for ticket in self._open.values():
                ticket.error, ticket.done = MotionError("disconnected", why), True
            self._open.clear()
            self._news.notify_all()
