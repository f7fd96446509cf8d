"""The server for calls that come as text from other processes. It answers each call once."""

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
from arm_control.geometry.tool import Tool
from arm_control.runtime.calls.arguments import checked
from arm_control.runtime.calls.records import Snapshot, Ticket
from arm_control.runtime.calls.wire import Reader, encode
from arm_control.runtime.station import Station
from arm_control.runtime.worker import single_slice_job
from arm_control.settings.kinds import TEXT, optional, whole

T = TypeVar("T")
# The loop itself parses a call of fewer characters than this. A longer call may hold a mesh.
_MAX_INLINE_LENGTH = 2000
_COUNT = whole(0, 2**53)
# These calls skip the queue. Every other call waits for those that came before it.
_OVERTAKING = ("stop", "ping")

Service = Callable[[Mapping[str, Any]], Any]
"""The handler of a call that is not the executive's. It takes the arguments, on the worker."""


class Request(NamedTuple):
    """A call that has been parsed, with the number that its client gave it."""

    ticket: Ticket
    number: int
    of: int
    """The number of the call that this call cancels or waits for."""
    scene: int | None
    """The edition of the scene that the client already has."""


class CallServer:
    """A server that passes clients' calls to the executive, and sends back the answers.

    Call `take` and `tick` only on the control loop's thread.

    Args:
        station: The control loop, with its executive and worker.
        send: A function that sends an answer's text. Any thread may call it.
        refuse: A function that reports a malformed call. Any thread may call it.
        services: The handlers of further calls, by name.
        silence: The time, in s, after which a silent client is taken for dead and its task is
            ended.
    """

    def __init__(
        self,
        station: Station,
        send: Callable[[str], None],
        refuse: Callable[[ArmControlError], None],
        services: Mapping[str, Service],
        silence: float = math.inf,
    ) -> None:
        self._executive = station.executive
        self._worker = station.worker
        self._send = send
        self._refuse = refuse
        self._services = services
        self._silence = silence
        self._read = Reader()
        self._session = secrets.token_hex(8)
        self._editions = itertools.count(1)
        self._queue = deque[tuple[Job[Request], int]]()
        self._open: dict[tuple[str, int], Request] = {}
        self._heard: dict[str, float] = {}
        self._scene: tuple[Scene | None, Tool | None, int] = None, None, 0

    def take(self, text: str) -> None:
        """Accept a call's text. The worker parses a long call, which a stop or ping overtakes."""
        reading = single_slice_job(self._parsed, text)
        stops = self._executive.stops
        if len(text) >= _MAX_INLINE_LENGTH:
            return self._queue.append((self._off_loop(reading), stops))
        job = Job(reading)
        job.advance()
        self._queue.append((job, stops))
        # A malformed call is refused when its turn comes.
        with suppress(Exception):
            if job.result().ticket.call in _OVERTAKING:
                self._begin(*self._queue.pop())
        self._begin_ready()

    def tick(self) -> None:
        """Begin the parsed calls, answer those that have ended, and drop silent clients."""
        self._begin_ready()
        for key in [key for key, request in self._open.items() if request.ticket.done]:
            self._answer(self._open.pop(key))
        now = time.monotonic()
        for client in [each for each, then in self._heard.items() if now - then > self._silence]:
            del self._heard[client]
            self._executive.submit(Ticket("leave", {}, client=client))

    def _off_loop(self, slices: Generator[None, None, T]) -> Job[T]:
        """Start a job on the worker, so that it does not delay the loop."""
        job = self._worker.start(slices)
        self._worker.attend(job, 0.0)
        return job

    def _begin_ready(self) -> None:
        while self._queue and self._queue[0][0].done:
            self._begin(*self._queue.popleft())

    def _parsed(self, text: str) -> Request:
        """Parse a call. If only its arguments are bad, its ticket is returned already failed."""
        fields = self._read(text)
        client, call = (TEXT.check(name, fields.get(name)) for name in ("client", "call"))
        number = _COUNT.check("number", fields.get("number"))
        ticket = Ticket(call, {}, client=client)
        of = scene = None
        try:
            given = (optional(_COUNT).check(k, fields.get(k)) for k in ("of", "scene", "stops"))
            of, scene, ticket.stops = given
            arguments = (
                {"ticket": None} if call in ("cancel", "started") else fields.get("arguments", {})
            )
            ticket.arguments = arguments if call in self._services else checked(call, arguments)
        except ArmControlError as error:
            ticket.error = error
            ticket.done = True
            self._refuse(error)
        return Request(ticket, number, of or 0, scene)

    def _begin(self, job: Job[Request], stops: int) -> None:
        """Start a parsed call, unless it is a duplicate. ``stops`` is the count when it came."""
        try:
            ticket = (request := job.result()).ticket
        # Anybody may have sent the text, so parsing it may raise anything.
        except Exception as error:
            return self._refuse(ArmControlError(str(error)))
        if self._open.setdefault((ticket.client, request.number), request) is not request:
            return None
        self._heard[ticket.client] = time.monotonic()
        ticket.stops = stops if ticket.stops is None else min(ticket.stops, stops)
        if ticket.done:
            return None
        if ticket.call in self._services:
            self._off_loop(single_slice_job(self._serve, ticket))
            return None
        if "ticket" in ticket.arguments and (other := self._open.get((ticket.client, request.of))):
            ticket.arguments = {"ticket": other.ticket}
        return self._executive.submit(ticket)

    def _serve(self, ticket: Ticket) -> None:
        try:
            ticket.result = self._services[ticket.call](ticket.arguments)
        except ArmControlError as error:
            ticket.error = error
        except Exception as error:  # The service may run a user's code, and must not seem done.
            ticket.error = ArmControlError(f"{ticket.call} raised {error!r}")
        finally:
            ticket.stops_at_end = self._executive.stops
            ticket.done = True

    def _answer(self, request: Request) -> None:
        """Send the answer to a call that has ended.

        A scene and a tool may be large, so they go only to a client that lacks them, and are
        encoded off the loop.
        """
        ticket = request.ticket
        result = ticket.result
        slow = ticket.call in self._services
        if isinstance(result, Snapshot):
            if result.scene is not self._scene[0] or result.tool is not self._scene[1]:
                self._scene = result.scene, result.tool, next(self._editions)
            slow = request.scene != self._scene[2]
            known = {} if slow else {"scene": None, "tool": None}
            result = result._asdict() | known | {"edition": self._scene[2]}

        def send() -> None:
            address = {"session": self._session, "client": ticket.client, "number": request.number}
            self._send(
                encode(**address, result=result, error=ticket.error, stops=ticket.stops_at_end)
            )

        if slow:
            self._off_loop(single_slice_job(send))
        else:
            send()
