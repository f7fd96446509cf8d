"""plan_path on MotionBenchMaker's problems, beside VAMP, with Coal on the meshes as judge.

``python -m benchmarks paths=FOLDER``, where the folder has any of ``panda/``, ``ur5/`` and
``baxter/``, each with its URDF, SRDF, meshes and ``problems/``. Other arms get the Panda's scenes,
and the poses of its hand. A problem is left out if Coal finds its start or goal in a collision.
"""

import importlib.util
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from arm_control import Robot, Scene, Target, load_robot, load_scene, plan_path, solve_ik
from benchmarks.arms import arm, source
from benchmarks.drives import target_at
from benchmarks.judge import Judge
from benchmarks.tables import print_table

TIPS = {"panda": "panda_hand", "ur5": "tool0"}
PUBLIC: dict[str, Any] = {**TIPS, "baxter": {"left": "left_gripper", "right": "right_gripper"}}
OTHERS = ("iiwa", "xarm7", "ur10")


class Problem(NamedTuple):
    """One of a kind of scene."""

    kind: str
    scene: Scene
    start: Any
    goal: Any


def standard(root: Path, name: str, every: int = 1) -> tuple[Robot, Judge, list[Problem]]:
    """An arm of the public set, and its valid problems."""
    files, found = (root / name / f"{name}.urdf", root / name / f"{name}.srdf"), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of visual meshes, and of what a scene file has besides
        robot = load_robot(files[0], PUBLIC[name], srdf=files[1])
        for path in sorted(root.glob(f"{name}/problems/*/scene*.yaml"))[::every]:
            text = path.with_name(path.name.replace("scene", "request")).read_text()
            request = yaml.load(text, yaml.CSafeLoader)
            state, goal = request["start_state"]["joint_state"], request["goal_constraints"][0]
            start = dict(zip(state["name"], state["position"], strict=True))
            end = {each["joint_name"]: each["position"] for each in goal["joint_constraints"]}
            ends = (np.array([side[j] for j in robot.joint_names], float) for side in (start, end))
            found.append(
                Problem(path.parent.name.removesuffix(f"_{name}"), load_scene(path), *ends)
            )
    judge = Judge(robot, *files)
    valid = [p for p in found if not any(map(judge.among(p.scene).collides, (p.start, p.goal)))]
    return robot, judge, valid


def borrowed(name: str, panda: Robot, problems: list[Problem]) -> Iterator[Problem]:
    """Those in which an arm can put its tip where the Panda's hand begins and ends."""
    robot = arm(name)
    for kind, scene, *ends in problems:
        start = solve_ik(robot, target_at(panda.tip_pose(ends[0])), scene=scene)
        goal = solve_ik(robot, target_at(panda.tip_pose(ends[1])), start.q, scene)
        if start.found and goal.found:
            yield Problem(kind, scene, start.q, goal.q)


def length(path: Any) -> float:
    """In joint space."""
    return float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum())


def vamp_has(name: str) -> bool:
    """Whether VAMP is installed, and was built for this robot."""
    return bool(importlib.util.find_spec("vamp")) and name in importlib.import_module("vamp").robots


def by_vamp(name: str, problem: Problem) -> tuple[float, Any]:
    """Its own clock's time to plan and simplify, as its MotionBenchMaker script sets it up."""
    import vamp

    module, plan, planning, simplifying = vamp.configure_robot_and_planner_with_kwargs(name, "rrtc")
    things = {"problem": problem.kind, "box": [], "cylinder": [], "sphere": []}
    for thing in problem.scene:
        turn = Rotation.from_matrix(thing.pose[:3, :3].copy()).as_euler("xyz").tolist()
        sizes = dict(zip(("radius", "length"), thing.size, strict=False))
        placed = {"position": thing.position.tolist(), "orientation_euler_xyz": turn}
        halves = [edge / 2 for edge in thing.size]
        things[thing.shape].append({"name": thing.name, "half_extents": halves, **sizes, **placed})
    scene, sampler = vamp.problem_dict_to_vamp(things), module.halton()
    start, goal = problem.start.tolist(), problem.goal.tolist()
    valid = module.validate(start, scene) and module.validate(goal, scene)
    if valid and (found := plan(start, [goal], scene, planning, sampler)).solved:
        simple = module.simplify(found.path, scene, simplifying, sampler)
        return (found.nanoseconds + simple.nanoseconds) / 1e9, np.array(simple.path.numpy())
    return np.nan, np.zeros((0, len(start)))


def race(name: str, robot: Robot, problems: list[Problem]) -> list[tuple[Any, ...]]:
    """The two take turns. Each has read the scene beforehand."""
    peer, rows = vamp_has(name), []
    for each in [problems[0], *problems]:
        scene, target = each.scene, Target(joints=each.goal)
        began = time.perf_counter()
        path = plan_path(robot, each.start, target, scene)
        seconds = time.perf_counter() - began
        rows.append((path, seconds, *(by_vamp(name, each) if peer else (np.nan, path.q[:0]))))
    return rows[1:]


def judged(judge: Judge, problems: list[Problem], results: list[tuple[Any, ...]]) -> Any:
    """A row of numbers for each problem."""
    rows = []
    for each, (path, ours, theirs, other) in zip(problems, results, strict=True):
        touches = judge.among(each.scene).touches_on(path.q)
        tight, lengths = "keeping only" in path.message, (length(path.q), length(other) or np.nan)
        rows.append((path.found, tight, touches, ours, theirs, *lengths))
    return np.array(rows, float)


def summary(name: str, rows: Any) -> list[str]:
    """A row of the table."""
    found, tight, touches, ours, theirs, lengths, their_lengths = rows.T
    cells = [
        name,
        f"{found.sum():.0f} of {len(rows)}",
        f"{tight.sum():.0f}",
        f"{touches.sum():.0f}",
    ]
    cells += ["{:.2f}, {:.1f} ms".format(*np.quantile(1e3 * ours, [0.5, 0.95]))]
    if not (both := np.isfinite(theirs)).any():
        return [*cells, "", "", f"{np.median(lengths):.1f} rad", ""]
    return [
        *cells,
        "{:.2f}, {:.1f} ms".format(*np.quantile(1e3 * theirs[both], [0.5, 0.95])),
        f"{np.median(ours) / np.median(theirs[both]):.1f}×",
        f"{np.median(lengths[both]):.1f} / {np.median(their_lengths[both]):.1f} rad",
        f"{both.sum()}",
    ]


def main(folder: str = "") -> None:
    """Print the table."""
    if not folder:
        return print("\npaths is skipped: give it the problems, as paths=FOLDER")
    sets = {name: standard(Path(folder), name) for name in PUBLIC if Path(folder, name).is_dir()}
    for name in OTHERS if "panda" in sets else ():
        panda, _, problems = sets["panda"]
        judge = Judge(arm(name), source(name)[0])
        sets[name] = arm(name), judge, list(borrowed(name, panda, problems[::7]))
    results = {name: race(name, robot, problems) for name, (robot, _, problems) in sets.items()}
    table = []
    for name, (_, judge, problems) in sets.items():
        rows, kinds = judged(judge, problems, results[name]), np.array([p.kind for p in problems])
        table.append(summary(name, rows))
        for kind in np.unique(kinds) if name in PUBLIC else ():
            table.append(summary(f"{name}, {kind}", rows[kinds == kind]))
    header = "Solved", "Within the margin", "Collide", "Median, p95", "VAMP's", "Ratio"
    print_table("Paths", ["Problems", *header, "Length, ours / its", "It solves"], table)
