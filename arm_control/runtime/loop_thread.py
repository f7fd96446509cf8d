"""The thread of a control loop whose driver's calls may hang, and the watchdog that replaces it."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

from arm_control.drivers.user import Superseded, UserDriver
from arm_control.runtime.loop import ControlLoop, Phase
from arm_control.runtime.pacing import IDLE

# The longest that a program which is ending waits for one call to the driver, in s.
_CLOSE_TIMEOUT = 3.0
# Drives that go on moving are left with one command for this fraction of state_timeout.
_UNATTENDED = 0.2


class LoopThread:
    """Runs a loop until it is closed, and on a new thread whenever a call to its driver hangs.

    Call `start`, and then call `watch` from another thread until the loop has `ended`.

    Args:
        loop: The control loop.
        driver: The loop's driver.
        turn: A function that ticks the loop once, and does the work between two commands. An error
            that it raises becomes the loop's fault.
    """

    def __init__(self, loop: ControlLoop, driver: UserDriver, turn: Callable[[], None]) -> None:
        self._loop = loop
        self._driver = driver
        self._turn = turn
        self.closing = False
        """Whether the owner waits for the loop to end, so that no call may take long."""
        self.ended = False
        """Whether the loop is closed."""

    def start(self) -> None:
        """Run the loop on a new thread."""
        threading.Thread(target=self._run, name="arm_control loop", daemon=True).start()

    def watch(self) -> None:
        """Wait a moment, and then move the loop to a new thread if a call to the driver hangs."""
        time.sleep(IDLE)
        call = self._driver.call
        if call and time.monotonic() - call.began > self._patience(call.name):
            time.sleep(IDLE)  # If the whole process was held up, the call now has its turn.
            if self._driver.give_up(call):
                self.start()

    def _patience(self, method: str) -> float:
        """Return how long a call to one of the driver's methods may take, in s."""
        if method == "close":  # The arm is at rest, and a library may be slow to let go.
            return _CLOSE_TIMEOUT
        output = self._loop.controller.output
        limit = self._loop.timeout
        # Only a moving arm is worth a write beside a read, which a driver may not expect.
        if method == "read" and output.runs_on and not output.resting:
            limit = max(_UNATTENDED * limit, 3 * output.period)
        return min(limit, _CLOSE_TIMEOUT) if self.closing else limit

    def _run(self) -> None:
        """Tick the loop until it is closed, or until the watchdog has abandoned this thread."""
        loop = self._loop
        while loop.phase is not Phase.CLOSED:
            try:
                self._turn()
            except Superseded:
                return
            except BaseException as error:  # The arm must be braked, whatever has gone wrong.
                with suppress(Superseded):
                    loop.fail(error)
                    continue
                return
        self.ended = True
