"""solve_ik beside TRAC-IK and ssik, on the same poses of random positions that touch nothing."""

import importlib.util
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from arm_control import Robot, solve_ik
from benchmarks.arms import arm, source
from benchmarks.drives import target_at
from benchmarks.tables import print_table

ARMS = {
    "franka": "franka.panda", "iiwa": "kuka.iiwa14", "xarm7": "ufactory.xarm7",
    "ur5": "universal_robots.ur5", "ur10": "universal_robots.ur10e", "z1": "unitree.z1",
}  # fmt: skip
POSES = 2000


def solvers(name: str, robot: Robot) -> dict[str, Callable[[Any], Callable[[], Any]]]:
    """Each takes a pose, and returns the call to time. All begin at home."""
    (urdf, tip), home = source(name), np.array(robot.home)

    def ours(pose: Any) -> Callable[[], Any]:
        target = target_at(pose)
        return lambda: solve_ik(robot, target).q

    found = {"solve_ik": ours}
    if importlib.util.find_spec("trac_ik"):
        from trac_ik import TracIK

        trac = TracIK(robot.root, tip, str(urdf))
        trac.joint_limits = np.array(robot.lower), np.array(robot.upper)  # It misreads soft ones.
        found["TRAC-IK"] = lambda pose: lambda: trac.ik(pose[:3, 3], pose[:3, :3], home)
    return found


def by_ssik(name: str, positions: list[Any], home: Any) -> list[tuple[bool, float]]:
    """Its prebuilt solver for that model, in its own frames, for the same joint positions."""
    solver, rows = importlib.import_module(f"ssik.prebuilt.{ARMS[name]}_ik"), []
    for pose in map(solver.fk, positions):
        began = time.perf_counter()
        found = solver.solve(pose, max_solutions=1, q_seed=home)
        seconds = time.perf_counter() - began
        rows.append(
            (bool(found) and np.abs(solver.fk(found[0].q) - pose).max() < 1e-4, 1e3 * seconds)
        )
    return rows


def meets(robot: Robot, q: Any, pose: Any) -> bool:
    """Within the limits, 0.1 mm and a milliradian."""
    if q is None or (q < robot.lower - 1e-9).any() or (q > robot.upper + 1e-9).any():
        return False
    miss = robot.tip_pose(q) - pose
    return bool(np.linalg.norm(miss[:3, 3]) < 1e-4 and np.abs(miss[:3, :3]).max() < 1e-3)


def positions(robot: Robot, count: int) -> Iterator[Any]:
    """Seeded."""
    rng, world = np.random.default_rng(27), robot.shapes.world()
    while count:
        if world.clearance(q := rng.uniform(robot.survey.low, robot.survey.high)).distance > 1e-3:
            count -= 1
            yield q


def race(name: str) -> list[str]:
    """They take turns, 50 poses at a time."""
    robot = arm(name)
    each, wanted = solvers(name, robot), list(positions(robot, POSES))
    rows: dict[str, list[Any]] = {peer: [] for peer in each}
    for first in range(0, POSES, 50):
        for peer, prepare in each.items():
            for pose in map(robot.tip_pose, wanted[first : first + 50]):
                call, began = prepare(pose), time.perf_counter()
                q, seconds = call(), time.perf_counter() - began
                rows[peer].append((meets(robot, q, pose), 1e3 * seconds))
        if importlib.util.find_spec("ssik"):
            rows.setdefault("ssik", []).extend(
                by_ssik(name, wanted[first : first + 50], robot.home)
            )
    cells = {p: f"{np.mean(r, 0)[0]:.2%}, {np.median(r, 0)[1]:.3f} ms" for p, r in rows.items()}
    return [name, *(cells.get(peer, "not installed") for peer in ("solve_ik", "TRAC-IK", "ssik"))]


def main() -> None:
    """Print the table."""
    print_table("Inverse kinematics", ["Arm", "`solve_ik`", "TRAC-IK", "ssik"], map(race, ARMS))
