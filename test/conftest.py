import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

import gc
import signal
import sys
from pathlib import Path

import pytest

import arm_control
from arm_control.runtime.precompile import compile_kernels

pytest_plugins = ["time_limits", "sweeps"]
# A background job starts with SIGINT ignored, and the tests' children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
gc.set_threshold(50_000)  # At the default, collections take an eighth of the compiler's time.


@pytest.fixture(scope="session", autouse=True)
def kernels():
    """Fill the cache, and hand it on: under colcon a child would find another copy of the code."""
    os.environ["PYTHONPATH"] = os.pathsep.join(
        [str(Path(arm_control.__file__).parents[1]), *sys.path]
    )
    compile_kernels()
