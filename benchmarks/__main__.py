"""``python -m benchmarks [NAME ...]`` prints the tables of docs/benchmarks.md."""

import importlib
import os
import sys

NAMES = (
    *("planner", "step", "tracking", "loop", "startup", "reaches"),
    *("drives", "collisions", "paths", "routes", "ik", "touch", "stress", "contact", "recording"),
    *("meshes", "limits", "smooth", "streams", "servos", "jobs", "soak"),
    *("mishaps", "stalls", "hollows", "grippers", "franka", "dodging", "mpc", "costs"),
    *("environment", "chunks"),
)

words = [word.split("=", 1) for word in sys.argv[1:] or NAMES]
if unknown := {name for name, *_ in words} - set(NAMES):
    sys.exit(f"unknown benchmark {unknown.pop()!r}; valid: {', '.join(NAMES)}")
for threads in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # More only add jitter on two cores.
    os.environ.setdefault(threads, "1")
importlib.import_module("arm_control.runtime.precompile").compile_kernels()
for name, *given in words:
    importlib.import_module(f"benchmarks.{name}").main(*given)
