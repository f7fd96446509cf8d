"""What the tests of arms on a network share."""

import time
from functools import partial, wraps

import pytest

from benchmarks.private_network import NoNamespaceError, in_private_network

# With this state_timeout, in s, no load on the machine loses a driver.
PATIENT = 60.0


def isolated(test):
    """Run a test in a process whose network has only loopback, and all its ports free."""

    @wraps(test)
    def run(**arguments):
        try:
            in_private_network(partial(test, **arguments))
        except NoNamespaceError as error:
            pytest.skip(str(error))

    return run


def wait_until(condition):
    while not condition():
        time.sleep(0.01)
