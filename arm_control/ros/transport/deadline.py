"""This module puts a time limit on joining and leaving DDS.

Fast DDS 3.2 can deadlock when a peer drops a publisher just as its own discovery timer fires. The
next call that makes or destroys anything then never returns, and holds the GIL, so that no Python
signal handler can end the process. The default action of SIGALRM still does.
"""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

DEADLINE_EXIT_CODE = -signal.SIGALRM
"""The exit code of a process that `deadline` has ended."""


@contextmanager
def deadline(seconds: int) -> Iterator[None]:
    """End the process with SIGALRM if the block takes longer than ``seconds``."""
    signal.alarm(seconds)
    try:
        yield
    finally:
        signal.alarm(0)
