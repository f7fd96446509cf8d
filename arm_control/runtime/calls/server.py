"""Serving calls that come as text from other processes. Each is answered once, by its number."""

import itertools
import math
import secrets
import time
from collections import deque
from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from arm_control.control.work import Job
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Scene
from arm_control.runtime.calls.arguments import checked
from arm_control.runtime.calls.records import Snapshot, Ticket
from arm_control.runtime.calls.wire import Reader, encode
from arm_control.runtime.station import Station
from arm_control.runtime.worker import in_one_go
from arm_control.settings.kinds import TEXT, optional, whole

T = TypeVar("T")
_QUICK = 2000  # characters of a call that the loop may read itself; more may be a mesh
_COUNT = whole(0, 2**53)
_OVERTAKING = ("stop", "ping")  # Every other call waits for those that came before it.

Service = Callable[[Mapping[str, Any]], Any]
"""A call that is not the executive's. It gets the arguments, and runs on the worker."""


class Request(NamedTuple):
    """A call that has been read."""

    ticket: Ticket
    number: int
    of: int
    """The number of the call that it cancels or waits for."""
    scene: int | None
    """The edition of the scene that its client has."""


class CallServer:
    """Lives on the loop's thread. ``send`` and ``refuse`` may be called from any."""

    def __init__(
        self, station: Station, send: Callable[[str], None],
        refuse: Callable[[ArmControlError], None], services: Mapping[str, Service],
        silence: float = math.inf,
    ) -> None:  # fmt: skip
        """A client that says nothing for ``silence`` seconds is dead, and its task is ended."""
        self._executive, self._worker = station.executive, station.worker
        self._send, self._refuse, self._services, self._silence = send, refuse, services, silence
        self._read, self._session, self._editions = (
            Reader(),
            secrets.token_hex(8),
            itertools.count(1),
        )
        self._queue = deque[tuple[Job[Request], int]]()
        self._open: dict[tuple[str, int], Request] = {}
        self._heard: dict[str, float] = {}
        self._scene: tuple[Scene | None, int] = None, 0

    def take(self, text: str) -> None:
        """Take in a call. A long one is read by the worker, and only a stop overtakes it."""
        reading, stops = in_one_go(self._parsed, text), self._executive.stops
        if len(text) >= _QUICK:
            return self._queue.append((self._off_loop(reading), stops))
        (job := Job(reading)).advance()
        self._queue.append((job, stops))
        with suppress(Exception):  # It is refused in its turn.
            if job.result().ticket.call in _OVERTAKING:
                self._begin(*self._queue.pop())
        self._begin_ready()

    def tick(self) -> None:
        """Begin the calls that have been read, and answer those that have ended."""
        self._begin_ready()
        for key in [key for key, request in self._open.items() if request.ticket.done]:
            self._answer(self._open.pop(key))
        now = time.monotonic()
        for client in [each for each, then in self._heard.items() if now - then > self._silence]:
            del self._heard[client]
            self._executive.submit(Ticket("leave", {}, client=client))

    def _off_loop(self, slices: Generator[None, None, T]) -> Job[T]:
        self._worker.attend(job := self._worker.start(slices), 0.0)
        return job

    def _begin_ready(self) -> None:
        while self._queue and self._queue[0][0].done:
            self._begin(*self._queue.popleft())

    def _parsed(self, text: str) -> Request:
        fields = self._read(text)
        client, call = (TEXT.check(name, fields.get(name)) for name in ("client", "call"))
        number, ticket = (
            _COUNT.check("number", fields.get("number")),
            Ticket(call, {}, client=client),
        )
        of = scene = None
        try:
            given = (optional(_COUNT).check(k, fields.get(k)) for k in ("of", "scene", "stops"))
            of, scene, ticket.stops = given
            arguments = (
                {"ticket": None} if call in ("cancel", "started") else fields.get("arguments", {})
            )
            ticket.arguments = arguments if call in self._services else checked(call, arguments)
        except ArmControlError as error:
            ticket.error, ticket.done = error, True
            self._refuse(error)
        return Request(ticket, number, of or 0, scene)

    def _begin(self, job: Job[Request], stops: int) -> None:
        try:
            ticket = (request := job.result()).ticket
        except Exception as error:  # The text may be anybody's.
            return self._refuse(ArmControlError(str(error)))
        if self._open.setdefault((ticket.client, request.number), request) is not request:
            return None
        self._heard[ticket.client] = time.monotonic()
        ticket.stops = stops if ticket.stops is None else min(ticket.stops, stops)
        if ticket.done:
            return None
        if ticket.call in self._services:
            self._off_loop(in_one_go(self._serve, ticket))
            return None
        if "ticket" in ticket.arguments and (other := self._open.get((ticket.client, request.of))):
            ticket.arguments = {"ticket": other.ticket}
        return self._executive.submit(ticket)

    def _serve(self, ticket: Ticket) -> None:
        try:
            ticket.result = self._services[ticket.call](ticket.arguments)
        except ArmControlError as error:
            ticket.error = error
        finally:
            ticket.stops_at_end, ticket.done = self._executive.stops, True

    def _answer(self, request: Request) -> None:
        """A scene is sent only to a client that lacks it, and off the loop, as it may be large."""
        ticket = request.ticket
        result, slow = ticket.result, ticket.call in self._services
        if isinstance(result, Snapshot):
            if result.scene is not self._scene[0]:
                self._scene = result.scene, next(self._editions)
            slow = request.scene != self._scene[1]
            scene = {"scene": result.scene if slow else None, "edition": self._scene[1]}
            result = result._asdict() | scene

        def send() -> None:
            address = {"session": self._session, "client": ticket.client, "number": request.number}
            self._send(
                encode(**address, result=result, error=ticket.error, stops=ticket.stops_at_end)
            )

        if slow:
            self._off_loop(in_one_go(send))
        else:
            send()
