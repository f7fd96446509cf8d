"""The Franka driver, through pylibfranka, against two emulators of the arm's protocol.

``python -m benchmarks franka=PYTHON`` names an interpreter that has franka-sim, whose versions of
NumPy and MuJoCo conflict with ours. Without one, only the job on franky-sim is run.
"""

import math
import runpy
from pathlib import Path

import numpy as np

from arm_control import Arm, MotionError, Target
from benchmarks.franka_servers import HOST, READY, emulator, fr3_model
from benchmarks.private_network import in_private_network
from benchmarks.tables import print_table

DRIVER = f"franka:{HOST}"
DOWN = [1, 0, 0, 0]
EXAMPLE = Path(__file__).parents[1] / "examples/pick_and_place.py"


def moves(arm):
    """Yield twenty moves and lines, each as a call and its argument.

    Eight run a joint to one of its limits and back, since the allowed speed falls there.
    """
    random = np.random.default_rng(0)
    lower, upper = arm.robot.lower, arm.robot.upper
    for joint, end in [(0, upper), (1, lower), (3, upper), (5, lower)]:
        yield arm.move_to, Target(joints=np.where(np.arange(7) == joint, end, READY))
        yield arm.move_to, Target(joints=READY)
    for move in [arm.move_to, arm.move_linear] * 6:
        yield move, Target(random.uniform([0.35, -0.3, 0.2], [0.6, 0.3, 0.55]), DOWN)


def within_limits(python):
    """Make the moves on franka-sim, which keeps real time and enforces the arm's limits."""
    with emulator("enforcing", fr3_model(), python=python) as ask, Arm.open(DRIVER) as arm:
        done = 0
        for move, target in moves(arm):
            try:
                move(target)
                done += 1
            except MotionError as error:
                print(error)
                arm.recover()
        report = ask()
    late = f"{report['late'] / report['cycles']:.2%} of {report['cycles']:,}"
    return f"{done} of 20", len(report["reflexes"]), late, report["longest"]


def pick_and_place():
    """Run the example as it is written on franky-sim, which has a gripper and a cube."""
    Arm.connect = lambda: Arm.open(DRIVER)  # This process ends with the job.
    with emulator("lockstep") as ask:
        runpy.run_path(str(EXAMPLE))
        report = ask()
    return f"{1000 * math.dist(report['cube'], [0.5, 0.25, 0.02]):.1f}", report["reflexes"]


def main(python=""):
    """Print both tables. ``python`` is an interpreter that has franka-sim."""
    if python:
        header = "Moves and lines done", "Reflexes", "Late commands", "Most late in a row"
        print_table("An FR3 in franka-sim", header, [in_private_network(within_limits, python)])
    header = "The cube's distance from its place, mm", "Reflexes"
    print_table("Pick and place in franky-sim", header, [in_private_network(pick_and_place)])
