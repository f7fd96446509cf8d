"""Ends a test that hangs. It is a process of its own, so it works whatever pytest is stuck in.

Each line that it reads is the time limit of the test that starts now, or 0 as that test ends.
"""

import os
import select
import signal
import stat
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

_GRACE = 10.0  # s for pytest to fail the test by itself
_LOG_END = 6000  # characters


def post_mortem(parent, spare):
    """End a process's descendants, and return their logs, to which Python ones add their stacks."""
    family = [p for p in psutil.Process(parent).children(recursive=True) if p.pid != spare]
    logs = []
    for process in family:
        with suppress(psutil.Error, OSError):
            path = f"/proc/{process.pid}/fd/2"
            log = os.open(path, os.O_RDONLY) if stat.S_ISREG(os.stat(path).st_mode) else None
            logs.append((f"--- {process.pid}: {' '.join(process.cmdline())[-200:]}", log))
    for number in (signal.SIGABRT, signal.SIGCONT, signal.SIGKILL):  # See PYTHONFAULTHANDLER.
        deadline = time.monotonic() + 3 * (number == signal.SIGKILL)
        while any(map(alive, family)) and time.monotonic() < deadline:
            time.sleep(0.02)
        for process in family:
            with suppress(psutil.Error):
                process.send_signal(number)
    return "\n".join(f"{title}\n{_end_of(log)}" for title, log in logs)


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _end_of(log):
    if log is None:
        return "(its output goes to its parent)"
    with open(log, errors="replace") as file:
        return file.read()[-_LOG_END:]


def _heard(within):
    return select.select([0], [], [], within)[0]


def watch(pytest, report):
    lines = os.fdopen(0, "rb", buffering=0)
    for line in iter(lines.readline, b""):
        if not float(line) or _heard(float(line)):
            continue
        os.kill(pytest, signal.SIGUSR1)  # It adds its own stacks to the report.
        with report.open("a") as file:
            file.write(post_mortem(pytest, os.getpid()))
        os.kill(pytest, signal.SIGALRM)
        if not _heard(_GRACE):  # Stuck in C. pytest-xdist fails this test and starts a new worker.
            print(f"\nA test hung.\n{report.read_text()}", file=sys.stderr, flush=True)
            os.kill(pytest, signal.SIGKILL)


if __name__ == "__main__":
    watch(os.getppid(), Path(sys.argv[1]))
