"""plan_path on MotionBenchMaker's Panda problems, beside OMPL, with Coal on the meshes as judge.

``python -m benchmarks paths=FOLDER``, where the folder has the Panda's files and ``problems/``.
"""

import itertools
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from arm_control import (
    Robot,
    Scene,
    Target,
    load_robot,
    load_scene,
    make_controller,
    plan_path,
    simulate,
)
from arm_control.planning.timing.limits import limits_of
from arm_control.settings.vocabulary import ControlOptions
from benchmarks.drives import target_at
from benchmarks.judge import Judge
from benchmarks.servo_plant import INDUSTRIAL, ServoArm
from benchmarks.smooth import DT, least_time, shares
from benchmarks.tables import print_table


def problems(folder: Path, robot: Robot, every: int = 1) -> Iterator[tuple[str, Scene, Any, Any]]:
    """Each one's kind, scene, start and goal."""
    for path in sorted(folder.glob("problems/*/scene*.yaml"))[::every]:
        text = path.with_name(path.name.replace("scene", "request")).read_text()
        request = yaml.load(text, yaml.CSafeLoader)
        state, goal = request["start_state"]["joint_state"], request["goal_constraints"][0]
        start = dict(zip(state["name"], state["position"], strict=True))
        end = {each["joint_name"]: each["position"] for each in goal["joint_constraints"]}
        ends = (
            np.array([side[name] for name in robot.joint_names], float) for side in (start, end)
        )
        yield path.parent.name.removesuffix("_panda"), load_scene(path), *ends


def rrt_connect(robot: Robot, judge: Judge, start: Any, goal: Any) -> tuple[float, float]:
    """OMPL's time to a first path, asking Coal every 0.03 rad, and that path's length."""
    from ompl import base, geometric, util

    util.setLogLevel(util.LOG_NONE)
    space, bounds = base.RealVectorStateSpace(robot.n), base.RealVectorBounds(robot.n)
    ends = [space.allocState(), space.allocState()]
    for i in range(robot.n):
        bounds.setLow(i, robot.lower[i])
        bounds.setHigh(i, robot.upper[i])
        ends[0][i], ends[1][i] = start[i], goal[i]
    space.setBounds(bounds)
    setup = geometric.SimpleSetup(space)
    setup.setStateValidityChecker(lambda state: not judge.collides(np.array(state[0 : robot.n])))
    setup.getSpaceInformation().setStateValidityCheckingResolution(0.03 / space.getMaximumExtent())
    setup.setStartAndGoalStates(*ends)
    planner = geometric.RRTConnect(setup.getSpaceInformation())
    planner.setRange(1.0)
    setup.setPlanner(planner)
    setup.setup()
    began = time.perf_counter()
    setup.solve(0.5)
    seconds = time.perf_counter() - began
    return seconds, setup.getSolutionPath().length() if setup.haveExactSolutionPath() else np.nan


def race(folder: Path, robot: Robot) -> Iterator[list[str]]:
    """A row for each kind of scene, and one for all."""
    files, rows = (folder / "panda.urdf", folder / "panda.srdf"), []
    true, hulls = Judge(robot, *files), Judge(robot, *files, convex=True)
    for kind, scene, start, goal in problems(folder, robot):
        began = time.perf_counter()
        path = plan_path(robot, start, Target(joints=goal), scene)
        seconds = time.perf_counter() - began
        length = np.linalg.norm(np.diff(path.q, axis=0), axis=1).sum()
        touches = true.among(scene).touches_on(path.q)
        rows.append(
            (
                kind,
                path.found,
                touches,
                seconds,
                length,
                *rrt_connect(robot, hulls.among(scene), start, goal),
            )
        )
    groups = [(kind, list(group)) for kind, group in itertools.groupby(rows, lambda row: row[0])]
    for kind, group in [*groups, ("all", rows)]:
        found, touches, ours, length, theirs, their_length = np.array(
            [row[1:] for row in group], float
        ).T
        times = (
            f"{1e3 * x:.1f} ms"
            for x in (np.median(ours), np.quantile(ours, 0.95), np.median(theirs))
        )
        lengths = f"{np.median(length):.1f} / {np.nanmedian(their_length):.1f} rad"
        yield [
            kind,
            f"{found.mean():.1%}",
            f"{touches.sum():.0f}",
            *times,
            f"{np.median(theirs) / np.median(ours):.0f}×",
            lengths,
        ]


def flowing(folder: Path, robot: Robot, every: int = 1) -> Iterator[list[str]]:
    """Each problem's trajectory at 10 rad/s² and 500 rad/s³, beside Ruckig's with no obstacles."""
    judge, rows = Judge(robot, folder / "panda.urdf", folder / "panda.srdf"), []
    options = {"max_acceleration": 10, "max_jerk": 500}
    limits = limits_of(robot, ControlOptions(**options))
    for kind, scene, start, goal in problems(folder, robot, every):
        path, began = (
            plan_path(robot, start, Target(joints=goal), scene, **options),
            time.perf_counter(),
        )
        duration, seconds = path.trajectory.times[-1], time.perf_counter() - began
        q = path.trajectory.sample(np.arange(-3 * DT, duration + 3 * DT, DT))[0]
        passes = shares(q, limits).max() > 1 or (q != q.clip(robot.lower, robot.upper)).any()
        touches = any(map(judge.among(scene).collides, q[::2]))
        rows.append((kind, duration, least_time(start, goal, limits), seconds, passes, touches))
    groups = [(kind, list(group)) for kind, group in itertools.groupby(rows, lambda row: row[0])]
    for kind, group in [*groups, ("all", rows)]:
        ours, free, seconds, passes, touches = np.array([row[1:] for row in group], float).T
        medians = (
            f"{np.median(ours):.2f} s",
            f"{np.median(free):.2f} s",
            f"{np.median(ours / free):.2f}",
        )
        counts = f"{passes.sum():.0f}", f"{touches.sum():.0f}"
        yield [kind, *medians, *counts, f"{1e3 * np.median(seconds):.0f} ms"]


def closed_loop(folder: Path, robot: Robot, kind: str, real: bool = False) -> list[str]:
    """Every fourteenth problem, given to a controller with only its scene and its goal.

    PD gets the joint positions, and the others the pose. A ``real`` arm is geared, and smooth.
    """
    judge, results = Judge(robot, folder / "panda.urdf", folder / "panda.srdf"), []
    options = {"adapt": True, "reference": "smooth"} if real else {}
    for _, scene, start, goal in problems(folder, robot, 14):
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


def on_servos(folder: Path, robot: Robot) -> list[str]:
    """The same problems under OSC, on MuJoCo, with position servos that are 50 ms late."""
    judge, results = Judge(robot, folder / "panda.urdf", folder / "panda.srdf"), []
    for _, scene, start, goal in problems(folder, robot, 14):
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
        return print("\npaths is skipped: give it the problems, as paths=FOLDER")
    root = Path(folder)
    robot = load_robot(root / "panda.urdf", "panda_hand", srdf=root / "panda.srdf")
    plan_path(robot, robot.home, Target(joints=robot.home))
    header = [
        "Scene",
        "Solved",
        "Collide",
        "Median",
        "95th percentile",
        "OMPL's median",
        "Ratio",
        "Length, ours / theirs",
    ]
    print_table("Paths", header, race(root, robot))
    header = ["Scene", "Motion", "With no obstacles", "Ratio", "Pass a limit", "Collide", "To make"]
    print_table("Their trajectories", header, flowing(root, robot))
    runs = (False, "pd"), (False, "osc"), (False, "ilqr"), (True, "osc")
    rows = [*(closed_loop(root, robot, kind, real) for real, kind in runs), on_servos(root, robot)]
    print_table(
        "In closed loop", ["Controller", "Reached in 12 s", "Touched", "Median", "Longest"], rows
    )
