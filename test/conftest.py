import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

import faulthandler
import sys

import pytest

from arm_control.control.precompile import compile_kernels


@pytest.fixture(scope="session", autouse=True)
def kernels():
    compile_kernels()


@pytest.fixture(autouse=True)
def time_limit():
    faulthandler.dump_traceback_later(300, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()
