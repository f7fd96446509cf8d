"""A user's own driver, whose calls may raise, or never return.

The loop's thread makes the calls itself, since handing each to another thread would cost two waits
for the interpreter's lock in every period. If a call hangs, a watchdog gives that thread up, and
the loop goes on in a new one.
"""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from arm_control.drivers.protocol import Driver, ManagedDriver, Reading
from arm_control.errors import ArmControlError, MotionError, warn
from arm_control.maths.arrays import Array
from arm_control.settings.kinds import NOT_NEGATIVE

_MOST_HUNG = 2  # writes: one may be bad luck, but a third would only hang too


class Superseded(BaseException):
    """Ends a thread whose call to the driver has returned after the watchdog gave it up."""


@dataclass(eq=False)
class Call:
    """One call to the driver."""

    name: str
    began: float = field(default_factory=time.monotonic)
    ended: threading.Event | None = None
    """It is made when the call is given up, and set when the call returns."""
    result: Any = None
    error: BaseException | None = None


class UserDriver(ManagedDriver):
    """Calls a `Driver`. ``runs_on`` says that the arm goes on moving under its last command."""

    silence = "the driver has stalled: read() has not returned"

    def __init__(self, driver: Driver, period: float, runs_on: bool, has_gripper: bool) -> None:
        if not all(callable(getattr(driver, name, None)) for name in ("read", "write")):
            raise ArmControlError(f"a driver needs read() and write(command), got {driver!r}")
        self._driver, self._runs_on, self._handing = driver, runs_on, threading.Lock()
        if has_gripper and callable(grip := getattr(driver, "grip", None)):
            self.fingers = DriverFingers(grip)
        self.call: Call | None = None
        """The call that the loop's thread is in."""
        self._slow_read: Call | None = None
        self._slow_writes: list[Call] = []
        self._command: Array | None = None
        self._parked = self._stalled = self._on_demand = False
        self._period, self._stamp, self._read_at = period, math.nan, math.nan

    def read(self, patience: float) -> Reading | None:
        """Call ``read``, unless an earlier call has yet to return."""
        self._mind_writes()
        if call := self._slow_read:
            if not (call.ended and call.ended.wait(patience)):
                return None
            self._slow_read = None
        else:
            if self._on_demand:
                time.sleep(max(self._read_at + self._period - time.monotonic(), 0.0))
            call = self._make("read", self._driver.read)
        match _result(call):
            case None:
                return None
            case (t, q, dq, wrench):
                self._mind_pace(t, call.began)
                return Reading(t, q, dq, wrench)
        raise MotionError(
            "disconnected", f"read() must return (t, q, dq, wrench), got {call.result!r:.80}"
        )

    def write(self, command: Array) -> None:
        """Call ``write``."""
        self._mind_writes()
        self._parked = False
        self._send(command)

    def park(self, command: Array) -> None:
        """Write the safe command, to an arm that has been commanded.

        A position is written once, since the arm may sag away from it while its drives are off.
        """
        if self._command is not None and (self._runs_on or not self._parked):
            self._parked = True
            with suppress(MotionError):
                self._send(command)

    def reopen(self) -> None:
        """Stop waiting for calls that hang, so that new ones are made."""
        self._slow_read, self._stalled = None, False
        del self._slow_writes[: 1 - _MOST_HUNG]

    def close(self) -> None:
        """Call ``close``, if the driver has one."""
        if callable(close := getattr(self._driver, "close", None)):
            try:
                _result(self._make("close", close))
            except MotionError as error:
                warn(f"while it was closed, {error}")

    def give_up(self, call: Call) -> bool:
        """Take the loop from the thread that is in a call. Return False if that has returned."""
        with self._handing:
            if self.call is not call:
                return False
            self.call, call.ended = None, threading.Event()
            if call.name == "read":
                self._slow_read = call
            elif call.name == "write":
                self._slow_writes.append(call)
                self._stalled = True
            return True

    def _mind_pace(self, stamp: Any, began: float) -> None:
        """Find out whether a state is made whenever one is read. ``rate`` then sets the pace."""
        stamp, waited = float(stamp) if isinstance(stamp, Real) else math.nan, began - self._read_at
        follows = abs(stamp - self._stamp - waited) < waited / 4
        self._on_demand = follows and (self._on_demand or waited < self._period / 2)
        self._stamp, self._read_at = stamp, began

    def _mind_writes(self) -> None:
        """Report a write that hangs. One that gets through late must not have the last word."""
        if self._stalled:
            self._stalled = False
            raise MotionError("disconnected", "the driver has stalled: write() does not return")
        for call in self._slow_writes[:]:
            if call.ended and call.ended.is_set() and self._command is not None:
                self._slow_writes.remove(call)
                self._send(self._command)

    def _send(self, command: Array) -> None:
        self._command = command
        if len(self._slow_writes) >= _MOST_HUNG:
            raise MotionError("disconnected", "the driver has stalled: write() does not return")
        _result(self._make("write", self._driver.write, command.copy()))

    def _make(self, name: str, method: Callable[..., Any], *arguments: Any) -> Call:
        call = self.call = Call(name)
        try:
            call.result = method(*arguments)
        except BaseException as error:  # The user's code may even call sys.exit.
            call.error = error
        with self._handing:
            if call.ended:
                call.ended.set()
                raise Superseded
            self.call = None
        return call


def _result(call: Call) -> Any:
    if call.error:
        failure = f"the driver has failed: {call.name}() raised {call.error!r}"
        raise MotionError("disconnected", failure) from call.error
    return call.result


class DriverFingers:
    """The driver's ``grip``, which may take long, on a thread of its own."""

    blind = True

    def __init__(self, grip: Callable[[float, float], float]) -> None:
        self._grip = grip
        self.width: float | None = None
        self._thread: threading.Thread | None = None
        self._error: Exception | None = None

    @property
    def moving(self) -> bool:
        """See `Fingers`. What the driver has raised is raised here."""
        moving = bool(self._thread and self._thread.is_alive())
        if not moving and (error := self._error):
            self._error = None
            raise MotionError("disconnected", f"the driver's grip has failed: {error!r}") from error
        return moving

    def grip(self, width: float, force: float) -> None:
        """See `Fingers`."""

        def run(before: threading.Thread | None) -> None:
            try:
                if before:
                    before.join()
                self.width = NOT_NEGATIVE.check(
                    "the width that it returns", self._grip(width, force)
                )
            except Exception as error:  # It is the user's code.
                self._error = error

        self._thread = threading.Thread(target=run, args=[self._thread], daemon=True)
        self._thread.start()
