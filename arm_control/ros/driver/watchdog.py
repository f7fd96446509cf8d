"""This module runs a process that has the arm held when commands end, however they end.

The process reads lines from the controller: a `Handover` as JSON, `BEAT` while commands flow, and
`IDLE` while the controller does not command the arm. If the beats stop or the pipe closes, the
process makes the switch. This module uses no ROS types: switch.py is the program.
"""

import json
import math
import os
import select
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress

from arm_control.ros.driver.decisions import Handover

BEAT = b"beat"
IDLE = b"idle"


class Watchdog:
    """Starts the watchdog's process, and writes to its pipe without ever blocking.

    Args:
        program: The name of the Python module to run as the watchdog.
    """

    def __init__(self, program: str = "arm_control.ros.driver.switch") -> None:
        # A session of its own spares the process any signal to the controller's group.
        self._process = subprocess.Popen(
            [sys.executable, "-m", program],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.PIPE,
            start_new_session=True,
            bufsize=0,
        )
        assert self._process.stdin
        self._pipe = self._process.stdin
        self._last_orders = b""
        os.set_blocking(self._pipe.fileno(), False)

    @property
    def running(self) -> bool:
        """Whether the process runs. After `release`, it ends once it has tried the switch."""
        return self._process.poll() is None

    def tell(self, handover: Handover | None, timeout: float, commanding: bool) -> None:
        """Send a heartbeat. Call this well within ``timeout`` while the controller is sound.

        Args:
            handover: The switch to make if the beats stop, or None if there is none.
            timeout: How long the watchdog waits for the next beat, in s.
            commanding: Whether the controller commands the arm. If not, silence causes no switch.
        """
        orders = json.dumps([handover, timeout]).encode() + b"\n"
        new_orders = orders if orders != self._last_orders else b""
        with suppress(OSError):
            if self._pipe.write(new_orders + (BEAT if commanding else IDLE) + b"\n"):
                self._last_orders = orders

    def release(self) -> None:
        """Have the watchdog make the switch now, if the arm is being commanded, and then end."""
        self._pipe.close()


def watch(
    pipe: int, prepare: Callable[[Handover], None], switch: Callable[[Handover], None]
) -> None:
    """Serve the watchdog's end of the pipe until the pipe closes.

    Args:
        pipe: The file descriptor to read.
        prepare: A function that is told of a handover before the handover is needed.
        switch: A function that makes the handover.
    """
    handover = None
    timeout = math.inf
    armed = False
    unread = b""
    while True:
        silent = not select.select([pipe], [], [], timeout if armed else None)[0]
        data = b"" if silent else os.read(pipe, 1 << 16)
        *lines, unread = (unread + data).split(b"\n")
        for line in lines:
            if line in (BEAT, IDLE):
                armed = line == BEAT and handover is not None
            else:
                fields, timeout = json.loads(line)
                handover = Handover(*fields) if fields else None
                if handover:
                    prepare(handover)
        if not data:
            if armed and handover:
                switch(handover)
            if not silent:
                return
            armed = False
