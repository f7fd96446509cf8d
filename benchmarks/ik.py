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

ARMS = ("franka", "iiwa", "xarm7", "ur5", "ur10", "z1")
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
        found["TRAC-IK"] = lambda pose: lambda: trac.ik(pose[:3, 3], pose[:3, :3], home)
    if importlib.util.find_spec("ssik"):
        import ssik

        analytic = ssik.Manipulator.from_urdf(str(urdf), base=robot.root, ee=tip)

        def first(pose: Any) -> Any:
            return next((s.q for s in analytic.solve(pose, max_solutions=1, q_seed=home)), None)

        found["ssik"] = lambda pose: lambda: first(pose)
    return found


def meets(robot: Robot, q: Any, pose: Any) -> bool:
    """Within the limits, 0.1 mm and a milliradian."""
    if q is None or (q < robot.lower - 1e-9).any() or (q > robot.upper + 1e-9).any():
        return False
    miss = robot.tip_pose(q) - pose
    return bool(np.linalg.norm(miss[:3, 3]) < 1e-4 and np.abs(miss[:3, :3]).max() < 1e-3)


def poses(robot: Robot, count: int) -> Iterator[Any]:
    """Seeded."""
    rng, world = np.random.default_rng(27), robot.shapes.world()
    while count:
        if world.clearance(q := rng.uniform(robot.survey.low, robot.survey.high)).distance > 1e-3:
            count -= 1
            yield robot.tip_pose(q)


def race(name: str) -> list[str]:
    """They take turns, 50 poses at a time."""
    robot = arm(name)
    each, wanted = solvers(name, robot), list(poses(robot, POSES))
    rows: dict[str, list[Any]] = {peer: [] for peer in each}
    for first in range(0, POSES, 50):
        for peer, prepare in each.items():
            for pose in wanted[first : first + 50]:
                call, began = prepare(pose), time.perf_counter()
                q, seconds = call(), time.perf_counter() - began
                rows[peer].append((meets(robot, q, pose), 1e3 * seconds))
    cells = {
        p: "{:.2%}, {:.3f} ms".format(np.mean(r, 0)[0], np.median(r, 0)[1]) for p, r in rows.items()
    }
    return [name, *(cells.get(peer, "not installed") for peer in ("solve_ik", "TRAC-IK", "ssik"))]


def main() -> None:
    """Print the table."""
    print_table("Inverse kinematics", ["Arm", "`solve_ik`", "TRAC-IK", "ssik"], map(race, ARMS))
