"""How long the commands keep a user waiting. ``startup=FOLDER`` times another checkout too."""

import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.rig import Rig
from benchmarks.tables import print_table

ROUNDS = 3
REACH = "reached [", "reach", "rviz:=false"
WAITS = {
    "First `reach`": REACH,
    "Later `reach`": REACH,
    "`compare`": ("Final error", "compare"),
    "`--help`": ("usage", "--help"),
}


def wait_for(checkout: Path, cache: Path, text: str, *words: str) -> float:
    """The time until ``arm_control`` prints some text."""
    with closing(Rig()) as rig:
        began, env = time.monotonic(), {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": checkout}
        process = rig.run(sys.executable, "-m", "arm_control", *words, env=env, cwd=cache)
        rig.until(lambda: text in process.output(), 170)
        return time.monotonic() - began


def median_waits(checkouts: list[Path], caches: Path, words: tuple[str, ...], cold: bool) -> list:
    """The checkouts take turns. Each has a kernel cache, which ``cold`` passes over."""
    times = np.zeros((ROUNDS + (not cold), len(checkouts)))
    for turn, k in np.ndindex(times.shape):
        cache = caches / f"{k}-{turn if cold else 0}"
        cache.mkdir(exist_ok=True)
        times[turn, k] = wait_for(checkouts[k], cache, *words)
    return [f"{seconds:.1f} s" for seconds in np.median(times[-ROUNDS:], axis=0)]


def main(other: str = "") -> None:
    """Print the table."""
    checkouts = [Path(__file__).parents[1], *([Path(other).resolve()] if other else [])]
    with tempfile.TemporaryDirectory() as caches:
        columns = [
            median_waits(checkouts, Path(caches), words, cold=name.startswith("First"))
            for name, words in WAITS.items()
        ]
    print_table("Waiting", ["Checkout", *WAITS], zip(["this", "other"], *columns, strict=False))
