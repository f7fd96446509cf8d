"""Random reaches that must not touch the arm itself, and what keeping clear costs."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from arm_control import Robot, Scene, Sphere, make_controller, simulate
from benchmarks.arms import arm, source
from benchmarks.drives import target_at
from benchmarks.judge import Judge
from benchmarks.tables import print_table

ARMS = ("franka", "ur5", "iiwa", "xarm7")
PREPARE = """
import sys, time, warnings, arm_control
warnings.simplefilter("ignore")
arm_control.load_robot().home
robot = arm_control.load_robot(*sys.argv[1:])
began = time.perf_counter()
robot.shapes
print(time.perf_counter() - began)
"""


def reaches(name: str, count: int = 40, **options: object) -> tuple[int, int]:
    """Of OSC's reaches between random free poses: how many arrive in 8 s, and how many touch."""
    robot, rng = arm(name), np.random.default_rng(0)
    judge, low, high = Judge(robot, source(name)[0]), robot.survey.low, robot.survey.high
    drawn = rng.uniform(low + 0.05 * (high - low), high - 0.05 * (high - low), (8 * count, robot.n))
    free = [q for q in drawn if not judge.collides(q) and robot.clearance(q).distance > 0]
    arrived = touched = 0
    for start, goal in zip(free[:count], free[count : 2 * count], strict=True):
        run = simulate(robot, "osc", target_at(robot.tip_pose(goal)), 8, start, **options)
        arrived += run.status.state == "reached"
        touched += any(map(judge.collides, run.q[np.abs(run.dq).max(axis=1) > 1e-3][::4]))
    return arrived, touched


def clutter(robot: Robot, count: int) -> Scene:
    """Seeded balls within the arm's reach, clear of its home."""
    places = np.random.default_rng(0).uniform(-0.9, 0.9, (3 * count, 3)) + robot.survey.tips.mean(0)
    balls = (Sphere(0.03, place) for place in places)
    return Scene([b for b in balls if robot.clearance(robot.home, [b]).distance > 0.015][:count])


def step_time(count: int) -> float:
    """Microseconds for an OSC step of the Panda, in motion among obstacles."""
    robot = arm("franka")
    controller = make_controller("osc", robot)
    run = simulate(robot, controller, robot.tip_pose(robot.home + 0.3)[:3, 3], 0.6)
    controller.set_scene(clutter(robot, count))
    times = []
    for state in list(zip(run.t.tolist(), run.q, run.dq, strict=True)) * 5:
        began = time.perf_counter()
        controller.step(*state)
        times.append(time.perf_counter() - began)
    return 1e6 * float(np.median(times))


def preparation() -> list[float]:
    """Seconds for the Panda's shapes in a new process: with no shapes in the cache, and again."""
    from arm_control.maths.jit import CACHE_FOLDER

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "arm_control").mkdir()
        Path(folder, "arm_control", CACHE_FOLDER.name).symlink_to(CACHE_FOLDER)
        command = [sys.executable, "-c", PREPARE, *source("franka")]
        environment = {**os.environ, "NUMBA_CACHE_DIR": folder}
        return [float(subprocess.check_output(command, env=environment, timeout=99)) for _ in "12"]


def real_time(**settings: object) -> float:
    """The rate that the nodes achieve at ``rate:=1000``, with the Panda touring 20 obstacles."""
    from benchmarks.rig import Rig

    path, tip = source("franka")
    with closing(Rig()) as rig, tempfile.NamedTemporaryFile("w", suffix=".scene") as file:
        for i, ball in enumerate(clutter(arm("franka"), 20)):
            place = " ".join(map(str, ball.pose[:3, 3]))
            print(f"* {i}\n1\nsphere\n{ball.size[0]}\n{place}\n0 0 0 1\n0 0 0 0", file=file)
        print(".", file=file, flush=True)
        for node in ("simulator", "controller", "visualizer"):
            rig.start(node, robot=path, tip=tip, rate=1000, scene=file.name, demo=True, **settings)
        return rig.achieved(1000, 10.0)


def main() -> None:
    """Print both tables."""
    rows = ([name, "{} of 40".format(*(result := reaches(name))), result[1]] for name in ARMS)
    print_table("Between random free poses", ["Arm", "Reached", "Touched itself"], rows)
    row = [f"{seconds:.2f} s" for seconds in preparation()]
    row += [f"{step_time(count):.0f} µs" for count in (0, 20, 200)]
    row += [f"{real_time(adapt=adapt):.0f} Hz" for adapt in (False, True)]
    header = ["Shapes, first", "Later", "Step", "20 obstacles", "200", "Rate, with 20", "And adapt"]
    print_table("The Panda", header, [row])
