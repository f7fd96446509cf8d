"""How long the commands keep a user waiting."""

import sys
import tempfile
import time
from contextlib import closing

import numpy as np

from benchmarks.rig import Rig
from benchmarks.tables import print_table

ROUNDS = 3


def wait_for(text: str, *words: str, cold: bool = False) -> str:
    """The median time until ``arm_control`` prints some text. ``cold`` empties the kernel cache."""
    times = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as cache, closing(Rig()) as rig:
            began, env = time.monotonic(), {"NUMBA_CACHE_DIR": cache} if cold else {}
            process = rig.run(sys.executable, "-m", "arm_control", *words, env=env)
            rig.until(lambda process=process: text in process.output(), 170)
            times.append(time.monotonic() - began)
    return f"{np.median(times):.1f} s"


def main() -> None:
    """Print the table."""
    reach = "reached [", "reach", "rviz:=false"
    waits = {
        "First `reach`": wait_for(*reach, cold=True),
        "Later `reach`": wait_for(*reach),
        "`compare`": wait_for("Final error", "compare"),
        "`--help`": wait_for("usage", "--help"),
    }
    print_table("Waiting", list(waits), [waits.values()])
