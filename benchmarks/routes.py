"""The motions along the paths of MotionBenchMaker's problems, with Coal on the meshes as judge.

``python -m benchmarks routes=FOLDER``, with the folder that ``paths`` takes.
"""

import time
from pathlib import Path
from typing import Any

import numpy as np

from arm_control import (
    Robot,
    Target,
    make_controller,
    plan_path,
    simulate,
)
from arm_control.planning.timing.limits import limits_of
from arm_control.settings.vocabulary import ControlOptions
from benchmarks.drives import target_at
from benchmarks.judge import Judge
from benchmarks.paths import TIPS, Problem, standard
from benchmarks.servo_plant import INDUSTRIAL, ServoArm
from benchmarks.smooth import DT, least_time, shares
from benchmarks.tables import print_table


def flowing(name: str, robot: Robot, judge: Judge, problems: list[Problem]) -> list[str]:
    """Each problem's trajectory at 10 rad/s² and 500 rad/s³, beside Ruckig's with no obstacles."""
    rows = []
    options = {"max_acceleration": 10, "max_jerk": 500}
    limits = limits_of(robot, ControlOptions(**options))
    for _, scene, start, goal in problems:
        began = time.perf_counter()
        path = plan_path(robot, start, Target(joints=goal), scene, **options)
        duration, seconds = path.trajectory.times[-1], time.perf_counter() - began
        q = path.trajectory.sample(np.arange(-3 * DT, duration + 3 * DT, DT))[0]
        beyond = np.abs(q - q.clip(robot.lower, robot.upper)).max()  # Some goals are on a limit.
        passes = shares(q, limits).max() > 1 or beyond > 1e-12
        touches = any(map(judge.among(scene).collides, q[:: len(q) // 400 + 1]))
        rows.append((duration, least_time(start, goal, limits), seconds, passes, touches))
    ours, free, seconds, passes, touches = np.array(rows, float).T
    medians = (
        f"{np.median(ours):.2f} s",
        f"{np.median(free):.2f} s",
        f"{np.median(ours / free):.2f}",
    )
    making = "{:.1f}, {:.1f} ms".format(*np.quantile(1e3 * seconds, [0.5, 0.95]))
    return [name, *medians, f"{passes.sum():.0f}", f"{touches.sum():.0f}", making]


def closed_loop(
    robot: Robot, judge: Judge, problems: list[Problem], kind: str, real: bool = False
) -> list[str]:
    """Each problem, given to a controller with only its scene and its goal.

    PD gets the joint positions, and the others the pose. A ``real`` arm is geared, and smooth.
    """
    results, options = [], {"adapt": True, "reference": "smooth"} if real else {}
    for _, scene, start, goal in problems:
        pose, controller = robot.tip_pose(goal), make_controller(kind, robot, **options)
        target = Target(joints=goal) if kind == "pd" else target_at(pose)
        run = simulate(
            robot,
            controller,
            target,
            12,
            start,
            scene=scene,
            plant="realistic" if real else "ideal",
        )
        away = np.flatnonzero(np.linalg.norm(run.tip - pose[:3, 3], axis=1) > 0.002)
        touches = any(map(judge.among(scene).collides, run.q[: away[-1] + 100 : 5]))
        results.append((run.status.state == "reached", touches, run.t[away[-1]]))
    name = f"{kind}, smooth, with adapt on the realistic plant" if real else kind
    return _row(name, results)


def _row(name: str, results: list[Any]) -> list[str]:
    reached, touches, times = np.array(results).T
    return [
        name,
        f"{reached.sum():.0f} of {len(results)}",
        f"{touches.sum():.0f}",
        f"{np.median(times):.1f} s",
        f"{times.max():.1f} s",
    ]


def on_servos(robot: Robot, judge: Judge, problems: list[Problem]) -> list[str]:
    """The same problems under OSC, on MuJoCo, with position servos that are 50 ms late."""
    results = []
    for _, scene, start, goal in problems:
        plant = ServoArm("panda", INDUSTRIAL.but(rate=250, delay=0.036), start=start)
        controller = make_controller("osc", robot, 1 / 250, command_interface="position")
        controller.set_scene(scene)
        task, q = controller.set_target(target_at(pose := robot.tip_pose(goal))), []
        while not task.outcome and plant.t < 12:
            q += list(plant.run(controller, 0.1).q[::2])
        there = task.outcome == "reached" and np.linalg.norm(plant.tip - pose[:3, 3]) < 0.0012
        results.append((there, any(map(judge.among(scene).collides, q)), plant.t))
    return _row("osc, on position servos 50 ms late", results)


def main(folder: str = "") -> None:
    """Print the tables."""
    if not folder:
        return print("\nroutes is skipped: give it the problems, as routes=FOLDER")
    rows = (flowing(name, *standard(Path(folder), name, 5)) for name in TIPS)
    header = ["Arm", "Motion", "With no obstacles", "Ratio", "Pass a limit", "Collide", "To plan"]
    print_table("Trajectories", header, rows)
    panda = standard(Path(folder), "panda", 14)
    runs = ("pd", False), ("osc", False), ("ilqr", False), ("osc", True)
    rows = [*(closed_loop(*panda, *run) for run in runs), on_servos(*panda)]
    print_table(
        "In closed loop", ["Controller", "Reached in 12 s", "Touched", "Median", "Longest"], rows
    )
