"""This module passes the nodes' output on to the user's terminal.

Nodes that inherited the terminal would each print the same error, and would write over the live
page's address, which is to stay in sight.
"""

import os
import shutil
import threading
from collections import deque
from contextlib import suppress
from typing import IO

from arm_control.console import COMPILE_NOTICE, PAGE_NOTICE

_SAID_BY_ALL = b"error:", b"warning:", COMPILE_NOTICE.encode()
_ERASE_BELOW = b"\x1b[J"


class Relay:
    """Copies the nodes' lines to the terminal, but only once if every node prints the same notice.

    Args:
        hint: A line to keep in sight below all other output, together with the page's address.
            Without a hint, there is no such footer.
    """

    def __init__(self, hint: str = "") -> None:
        self._said: deque[bytes] = deque(maxlen=50)
        self._lock = threading.Lock()
        self._threads: list[threading.Thread] = []
        self._footer = [hint.encode() + b"\n"] if hint else []
        self.page_notice = ""
        """The line with the page's address, once that has come."""
        self._draw_footer()

    def add(self, stream: IO[bytes] | None, descriptor: int) -> None:
        """Start copying a child's stream, if there is one, to a descriptor of this process."""
        if stream:
            thread = threading.Thread(target=self._copy, args=[stream, descriptor], daemon=True)
            self._threads.append(thread)
            thread.start()

    def finish(self) -> None:
        """Pass the last lines on, and take the footer away."""
        for thread in self._threads:
            thread.join(0.1)
        with self._lock, suppress(OSError):
            self._erase_footer()
            self._footer = []

    def _copy(self, stream: IO[bytes], descriptor: int) -> None:
        for line in stream:
            with self._lock, suppress(OSError):
                self._erase_footer()
                address = line.startswith(PAGE_NOTICE.encode())
                if address:
                    self.page_notice = line.decode()
                if self._footer and address:
                    self._footer.insert(0, line)
                elif not (line.startswith(_SAID_BY_ALL) and line in self._said):
                    if line.startswith(_SAID_BY_ALL):
                        self._said.append(line)
                    os.write(descriptor, line)
                self._draw_footer()

    def _erase_footer(self) -> None:
        if self._footer:
            os.write(1, b"\r" + _ERASE_BELOW)

    def _draw_footer(self) -> None:
        """Draw the footer, and put the cursor on the empty row above it, for the next line."""
        if self._footer:
            width = shutil.get_terminal_size().columns
            rows = sum(-(-(len(line) - 1) // width) for line in self._footer)
            os.write(1, b"\n" + b"".join(self._footer).rstrip() + b"\r\x1b[%dA" % rows)
