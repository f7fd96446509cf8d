"""The adapter for a user's own driver, whose calls may raise or never return.

The loop's thread makes the calls itself, since handing each to another thread would cost two waits
for the GIL in every period. If a call hangs, a watchdog abandons that thread, and the loop goes on
in a new one.
"""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from arm_control.drivers.protocol import VENTED, Driver, ManagedDriver, Reading
from arm_control.errors import ArmControlError, MotionError, warn
from arm_control.maths.arrays import Array
from arm_control.settings.kinds import NOT_NEGATIVE

# The most writes that may hang at once. One may be bad luck, but a third would only hang too.
_MAX_HUNG_WRITES = 2


class Superseded(BaseException):
    """The exception that ends an abandoned thread, once its call to the driver has returned."""


@dataclass(eq=False)
class Call:
    """The record of one call to a method of the user's driver."""

    name: str
    began: float = field(default_factory=time.monotonic)
    ended: threading.Event | None = None
    """An event that is made when the call is abandoned, and set when the call returns."""
    result: Any = None
    error: BaseException | None = None


class UserDriver(ManagedDriver):
    """A `ManagedDriver` that calls a user's `Driver`, and reports its failures as `MotionError`.

    Args:
        driver: The user's driver.
        period: The control period, in s.
        runs_on: Whether the arm goes on moving under its last command.
        has_gripper: Whether the robot has a gripper for the driver's ``grip`` to move.

    Raises:
        ArmControlError: The driver lacks ``read`` or ``write``.
    """

    silence = "the driver has stalled: read() has not returned"

    def __init__(self, driver: Driver, period: float, runs_on: bool, has_gripper: bool) -> None:
        if not all(callable(getattr(driver, name, None)) for name in ("read", "write")):
            raise ArmControlError(f"a driver needs read() and write(command), got {driver!r}")
        self._driver = driver
        self._runs_on = runs_on
        self._handover_lock = threading.Lock()
        if has_gripper and callable(grip := getattr(driver, "grip", None)):
            self.fingers = DriverFingers(grip, getattr(driver, "gripper_width", None))
        self.call: Call | None = None
        """The call that the loop's thread is in, if any."""
        self._slow_read: Call | None = None
        self._recovery: Future[None] | None = None
        self._slow_writes: list[Call] = []
        self._command: Array | None = None
        self._parked = self._stalled = self._on_demand = False
        self._period = period
        self._stamp = math.nan
        self._read_at = math.nan

    @property
    def reopening(self) -> bool:  # type: ignore[override]
        """Whether the driver's ``recover`` has been called, and its end is yet to be seen."""
        return self._recovery is not None

    def read(self, patience: float) -> Reading | None:
        """Call the driver's ``read``, or wait up to ``patience`` s for an abandoned one to return.

        Raises:
            MotionError: The driver has raised or returned something else than a state, or a write
                hangs.
        """
        if recovery := self._recovery:
            if not wait([recovery], patience).done:
                return None
            self._recovery = None
            _result(Call("recover", error=recovery.exception()))
        self._check_writes()
        if call := self._slow_read:
            if not (call.ended and call.ended.wait(patience)):
                return None
            self._slow_read = None
        else:
            if self._on_demand:
                time.sleep(max(self._read_at + self._period - time.monotonic(), 0.0))
            call = self._invoke("read", self._driver.read)
        match _result(call):
            case None:
                return None
            case (t, q, dq, wrench):
                self._detect_on_demand(t, call.began)
                return Reading(t, q, dq, wrench)
        raise MotionError(
            "disconnected", f"read() must return (t, q, dq, wrench), got {call.result!r:.80}"
        )

    def write(self, command: Array) -> None:
        """Call the driver's ``write``, and raise `MotionError` if that raises or writes hang."""
        self._check_writes()
        self._parked = False
        self._send(command)

    def park(self, command: Array) -> None:
        """Write the safe command, but only to an arm that has had a command before.

        A position is written only once, since the arm may sag away from it while its drives are
        off.
        """
        if self._command is not None and (self._runs_on or not self._parked) and not self.reopening:
            self._parked = True
            with suppress(MotionError):
                self._send(command)

    def reopen(self) -> None:
        """Stop waiting for calls that hang, and begin the driver's ``recover`` if it has one."""
        if callable(recover := getattr(self._driver, "recover", None)) and not self._recovery:
            self._recovery = Future()
            threading.Thread(target=_run, args=[recover, self._recovery], daemon=True).start()
        self._slow_read = None
        self._stalled = False
        del self._slow_writes[: 1 - _MAX_HUNG_WRITES]

    def close(self) -> None:
        """Call the driver's ``close``, if it has one. A failure there is only a warning."""
        if callable(close := getattr(self._driver, "close", None)):
            try:
                _result(self._invoke("close", close))
            except MotionError as error:
                warn(f"while it was closed, {error}")

    def give_up(self, call: Call) -> bool:
        """Abandon a call that hangs, so that another thread can run the loop.

        Returns:
            Whether the call was abandoned, which it is not if it has returned meanwhile.
        """
        with self._handover_lock:
            if self.call is not call:
                return False
            self.call = None
            call.ended = threading.Event()
            if call.name == "read":
                self._slow_read = call
            elif call.name == "write":
                self._slow_writes.append(call)
                self._stalled = True
            return True

    def _detect_on_demand(self, stamp: Any, began: float) -> None:
        """Detect a driver that makes a state whenever it is read, so that ``rate`` must pace it.

        The stamps of such a driver advance by the time between reads, however short that is.
        """
        stamp = float(stamp) if isinstance(stamp, Real) else math.nan
        waited = began - self._read_at
        follows = abs(stamp - self._stamp - waited) < waited / 4
        self._on_demand = follows and (self._on_demand or waited < self._period / 2)
        self._stamp = stamp
        self._read_at = began

    def _check_writes(self) -> None:
        """Raise for a write that hangs, and resend the newest command after one that ends late."""
        if self._stalled:
            self._stalled = False
            raise MotionError("disconnected", "the driver has stalled: write() does not return")
        for call in self._slow_writes[:]:
            if call.ended and call.ended.is_set() and self._command is not None:
                self._slow_writes.remove(call)
                self._send(self._command)

    def _send(self, command: Array) -> None:
        self._command = command
        if len(self._slow_writes) >= _MAX_HUNG_WRITES:
            raise MotionError("disconnected", "the driver has stalled: write() does not return")
        _result(self._invoke("write", self._driver.write, command.copy()))

    def _invoke(self, name: str, method: Callable[..., Any], *arguments: Any) -> Call:
        """Call one of the driver's methods, and record what it returns or raises.

        Raises:
            Superseded: The call was abandoned before it returned.
        """
        call = self.call = Call(name)
        try:
            call.result = method(*arguments)
        except BaseException as error:  # The user's code may even call sys.exit.
            call.error = error
        with self._handover_lock:
            if call.ended:
                call.ended.set()
                raise Superseded
            self.call = None
        return call


def _run(method: Callable[[], None], outcome: "Future[None]") -> None:
    """Call a method for a future. An executor's thread would hold up the exit if the call hung."""
    try:
        method()
        outcome.set_result(None)
    except BaseException as error:  # The user's code may even call sys.exit.
        outcome.set_exception(error)


def _failure(error: BaseException, introduction: str) -> MotionError:
    """Return the error for a failed call. A driver's own explanation is kept word for word."""
    explained = isinstance(error, ArmControlError)
    return MotionError("disconnected", str(error) if explained else f"{introduction} {error!r}")


def _result(call: Call) -> Any:
    """Return a call's result, or raise its error as a `MotionError`."""
    if call.error:
        raise _failure(call.error, f"the driver has failed: {call.name}() raised") from call.error
    return call.result


class DriverFingers:
    """A gripper drive that runs the driver's ``grip`` on a thread, since it may take long.

    Args:
        grip: The driver's ``grip``.
        measure: The driver's ``gripper_width``, or None if only a grip's result gives the width.
    """

    def __init__(
        self, grip: Callable[[float, float], float], measure: Callable[[], float | None] | None
    ) -> None:
        self._grip = grip
        self._measure = measure if callable(measure) else None
        self.blind = self._measure is None
        self._reached: float | None = None
        self._thread: threading.Thread | None = None
        self._error: Exception | None = None

    @property
    def width(self) -> float | None:
        """The last known distance between the pads, in m, or None if none is known yet."""
        return self._measure() if self._measure else self._reached

    @property
    def moving(self) -> bool:
        """Whether the last grip is under way. A failed grip raises `MotionError` here, once."""
        moving = bool(self._thread and self._thread.is_alive())
        if not moving and (error := self._error):
            self._error = None
            raise _failure(error, "the driver's grip has failed:") from error
        return moving

    def grip(self, width: float, force: float) -> None:
        """Start a grip to ``width`` m with ``force`` N, after any earlier grip has ended."""

        def move() -> None:
            reached = self._grip(width, force)
            self._reached = NOT_NEGATIVE.check("the width that the driver's grip returns", reached)

        self._start(move)

    def suck(self, on: bool, force: float) -> None:
        """Start to switch a suction cup, by a grip whose result says nothing of any fingers."""
        self._start(lambda: self._grip(0.0 if on else VENTED, force))

    def _start(self, call: Callable[[], object]) -> None:
        """Make a call on a new thread, after any earlier one has ended."""

        def run(before: threading.Thread | None) -> None:
            try:
                if before:
                    before.join()
                call()
            # The user's code may raise anything.
            except Exception as error:
                self._error = error

        self._thread = threading.Thread(target=run, args=[self._thread], daemon=True)
        self._thread.start()
