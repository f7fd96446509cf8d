"""The script's end of the connection to a `CallServer` in another process."""

import itertools
import math
import secrets
import threading
import time
from abc import abstractmethod
from typing import Any

from arm_control.errors import MotionError
from arm_control.geometry.scenes.scene import EMPTY
from arm_control.geometry.tool import tool_of, with_tool
from arm_control.runtime.backends.base import POLL_INTERVAL, Backend
from arm_control.runtime.calls.records import Snapshot, Ticket
from arm_control.runtime.calls.wire import Reader, encode, poses_of
from arm_control.runtime.sampling import Entry


class Client(Backend):
    """A backend that numbers its calls, sends them as text, and matches the answers to them.

    A subclass provides the transport: it implements `_send`, and passes each answer to `_take`.
    """

    def __init__(self) -> None:
        self.name = secrets.token_hex(6)
        self._read = Reader()
        self._numbers = itertools.count(1)
        self._open: dict[int, Ticket] = {}
        self._news = threading.Condition()
        self._waiters = 0
        self._session = ""
        self._scene = EMPTY
        self._edition = 0
        self._lost = ""
        self._t: float | None = math.nan
        self._heard = self._ticked = time.monotonic()
        """The times of the last answer, and of the last that showed the arm's clock running, in s.
        """

    @abstractmethod
    def _send(self, text: str) -> None:
        """Send a call's text to the server. Any thread may call this method."""

    def submit(self, ticket: Ticket) -> None:
        """Send a call, or raise `MotionError` if the connection has been lost."""
        number = next(self._numbers)
        arguments = dict(ticket.arguments)
        other = arguments.pop("ticket", None)
        with self._news:
            if self._lost:
                raise MotionError("disconnected", self._lost)
            of = next((k for k, each in self._open.items() if each is other), 0)
            self._open[number] = ticket
        self._send(
            encode(
                client=self.name,
                number=number,
                call=ticket.call,
                arguments=arguments,
                of=of,
                scene=self._edition,
                stops=ticket.stops,
            )
        )

    def finish(self, ticket: Ticket) -> None:
        """Wait for a call's answer."""
        with self._news:
            self._waiters += 1
            try:
                while not ticket.done:
                    self._news.wait(POLL_INTERVAL)
            finally:
                self._waiters -= 1

    def open_samples(self) -> str:
        """Have the loop's process begin to sample the arm."""
        return str(self._ask("open_samples"))

    def take_samples(self, key: str, last: bool) -> list[Entry]:
        """Fetch samples from the loop's process."""
        return list(self._ask("take_samples", key=key, last=last))

    def _ask(self, call: str, **arguments: Any) -> Any:
        """Send a call, wait for it, and return its result or raise its error."""
        ticket = Ticket(call, arguments)
        self.submit(ticket)
        self.finish(ticket)
        if ticket.error:
            raise ticket.error
        return ticket.result

    def _take(self, text: str) -> None:
        """Complete the call that an answer is for. The listening thread calls this method."""
        fields = self._read(text)
        if (self._session or fields["session"]) != fields["session"]:
            return self._lose("the connection is lost: another controller answers; connect again")
        self._session = fields["session"]
        self._heard = time.monotonic()
        with self._news:
            if not (ticket := self._open.pop(fields["number"], None)):
                return None
            result = fields["result"]
            ticket.error = fields["error"]
            if ticket.call == "ping" and result != self._t:
                self._t = result
                self._ticked = self._heard
            ticket.result = self._snapshot(result) if ticket.call == "look" and result else result
            ticket.stops_at_end = fields["stops"]
            ticket.done = True
            self._news.notify_all()
        return None

    def _snapshot(self, fields: dict[str, Any]) -> Snapshot:
        """Build a snapshot from an answer, which has a scene only if the scene has changed."""
        edition = fields.pop("edition")
        scene = fields["scene"]
        if scene is not None and edition > self._edition:
            self._scene = scene
            self._edition = edition
            self.robot = with_tool(self.robot, fields.get("tool"))
        fields.update(scene=self._scene, poses=poses_of(fields), tool=tool_of(self.robot))
        return Snapshot(**fields)

    def _lose(self, why: str) -> None:
        """Fail every open call, and every call that is made from now on."""
        self._lost = self._lost or why
        self._fail_all(self._lost)

    def _fail_all(self, why: str) -> None:
        with self._news:
            for ticket in self._open.values():
                ticket.error = MotionError("disconnected", why)
                ticket.done = True
            self._open.clear()
            self._news.notify_all()
