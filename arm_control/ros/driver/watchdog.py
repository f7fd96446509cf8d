"""A process that has the arm held when the controller's commands end, however they end.

It reads lines from the controller: a `Handover` as JSON; `BEAT` while commands flow; and `IDLE`
while the arm is not ours. If the beats stop, or the pipe closes, it makes the switch. No ROS type
is used here: switch.py is the program.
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

BEAT, IDLE = b"beat", b"idle"


class Watchdog:
    """The controller's end of the pipe. Nothing here blocks."""

    def __init__(self, program: str = "arm_control.ros.driver.switch") -> None:
        # A session of its own spares it whatever is sent to the controller's group.
        self._process = subprocess.Popen(
            [sys.executable, "-m", program],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.PIPE,
            start_new_session=True,
            bufsize=0,
        )
        assert self._process.stdin
        self._pipe, self._told = self._process.stdin, b""
        os.set_blocking(self._pipe.fileno(), False)

    @property
    def running(self) -> bool:
        """False once it has ended: after `release`, that is when the switch has been tried."""
        return self._process.poll() is None

    def tell(self, handover: Handover | None, timeout: float, commanding: bool) -> None:
        """Call this well within ``timeout``, s, for as long as the controller is sound."""
        orders = json.dumps([handover, timeout]).encode() + b"\n"
        news, self._told = orders * (orders != self._told), orders
        with suppress(OSError):
            self._pipe.write(news + (BEAT if commanding else IDLE) + b"\n")

    def release(self) -> None:
        """Have it make the switch now, if the arm is ours, and then end."""
        self._pipe.close()


def watch(
    pipe: int, prepare: Callable[[Handover], None], switch: Callable[[Handover], None]
) -> None:
    """Serve the pipe until it closes. ``prepare`` is told of a switch before it is needed."""
    handover, timeout, armed, unread = None, math.inf, False, b""
    while True:
        silent = not select.select([pipe], [], [], timeout if armed else None)[0]
        data = b"" if silent else os.read(pipe, 1 << 16)
        *lines, unread = (unread + data).split(b"\n")
        for line in lines:
            if line in (BEAT, IDLE):
                armed = line == BEAT and handover is not None
            else:
                fields, timeout = json.loads(line)
                if handover := fields and Handover(*fields):
                    prepare(handover)
        if not data:
            if armed and handover:
                switch(handover)
            if not silent:
                return
            armed = False
