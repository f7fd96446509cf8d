"""The steps a second of `ArmEnv` on a Panda at 20 Hz, beside robosuite's OSC.

robosuite is no dependency. Install it in a folder, and put that on PYTHONPATH:

    pip install --no-deps --target FOLDER robosuite==1.5.2 mujoco==3.3.7 opencv-python-headless \
        termcolor absl-py etils
"""

import logging
import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from arm_control import Arm, Box
from arm_control.gym import ArmEnv, ReachEnv
from benchmarks.tables import print_table

ROUNDS, STEPS = 8, 50


def with_cube() -> Arm:
    """A Panda over a table with a cube on it, as in robosuite's Lift."""
    table = Box([0.8, 0.8, 0.05], [0.56, 0, -0.14], name="table")
    cube = Box([0.04] * 3, [0.56, 0, -0.095], name="cube", mass=0.07)
    return Arm.simulated("panda", scene=[table, cube], rate=200)


def robosuite_lift() -> Any:
    """Its default controller is OSC, at 500 Hz. Nothing is drawn."""
    os.environ.setdefault("MUJOCO_GL", "disable")
    logging.disable(logging.WARNING)
    import robosuite

    unseen = dict.fromkeys(("has_renderer", "has_offscreen_renderer", "use_camera_obs"), False)
    return robosuite.make("Lift", robots="Panda", control_freq=20, hard_reset=False, **unseen)


def episode(env: Any, actions: Any) -> tuple[float, float]:
    """Return the CPU time of a reset, and that of a step, in s."""
    began = time.thread_time()
    env.reset()
    reset = time.thread_time()
    for action in actions:
        env.step(action)
    return reset - began, (time.thread_time() - reset) / len(actions)


def rows() -> Iterator[list[str]]:
    """The environments take turns at episodes of the same random actions, of full size."""
    makers: dict[str, tuple[Callable[[], Any], int]] = {
        "`Reach-v0`, controlled at 200 Hz": (ReachEnv, 6),
        "The same at 500 Hz": (partial(ReachEnv, Arm.simulated), 6),
        "At 200 Hz with a table, a cube and the gripper": (partial(ArmEnv, with_cube), 7),
    }
    if peer := find_spec("robosuite"):
        makers["robosuite's Lift, at 500 Hz"] = robosuite_lift, 7
    envs = [(make(), size) for make, size in makers.values()]
    actions = np.random.default_rng(0).uniform(-1, 1, (1 + ROUNDS, STEPS, 7))
    times = [[episode(env, each[:, :size]) for env, size in envs] for each in actions]
    resets, steps = np.median(times[1:], axis=0).T  # The first round loads kernels.
    for name, (env, _), reset, step in zip(makers, envs, resets, steps, strict=True):
        env.close()
        ratio = f"{steps[-1] / step:.1f}×" if peer else "robosuite is not installed"
        yield [name, f"{1 / step:.0f}", ratio, f"{1e3 * reset:.0f}"]


def main() -> None:
    """Print the table."""
    header = ["Environment", "Steps a second", "Against robosuite", "Reset, ms"]
    print_table("A Panda at 20 Hz, by CPU time", header, rows())
