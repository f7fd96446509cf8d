"""A pytest plugin: a test that hangs fails alone, and a failure shows what its processes did."""

import faulthandler
import fcntl
import os
import resource
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import watchdog

LIMIT = 300
_DOG = pytest.StashKey()


def pytest_configure(config):
    config.addinivalue_line("markers", "time_limit(seconds): in place of the usual limit")
    os.environ["PYTHONFAULTHANDLER"] = "1"
    resource.setrlimit(resource.RLIMIT_CORE, (0, resource.getrlimit(resource.RLIMIT_CORE)[1]))
    report = tempfile.NamedTemporaryFile("a", buffering=1)  # noqa: SIM115
    fcntl.fcntl(report, fcntl.F_SETFL, os.O_APPEND)
    config.add_cleanup(report.close)
    # Output is not being captured now, so what the watchdog prints is seen.
    command = [sys.executable, watchdog.__file__, report.name]
    dog = config.stash[_DOG] = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0)
    config.add_cleanup(dog.communicate)

    def fail(*_):
        text = Path(report.name).read_text()
        report.truncate(0)
        pytest.fail(f"the test hung\n{text}")

    faulthandler.register(signal.SIGUSR1, report)
    signal.signal(signal.SIGALRM, fail)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_protocol(item):
    marker, pipe = item.get_closest_marker("time_limit"), item.config.stash[_DOG].stdin
    pipe.write(b"%f\n" % (marker.args[0] if marker else LIMIT))
    yield
    pipe.write(b"0\n")


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    if report.failed and (text := watchdog.post_mortem(os.getpid(), item.config.stash[_DOG].pid)):
        report.sections.append(("The test's processes", text))
