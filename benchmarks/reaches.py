"""How often OSC, untuned, reaches targets made from random joint positions."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from arm_control import Robot, Target, simulate
from benchmarks.arms import ARMS, arm
from benchmarks.tables import print_table

TARGETS, DURATION = 100, 5.0


def random_targets(robot: Robot, count: int, near: bool, pose: bool) -> Iterator[Target]:
    """Seeded, free targets from within 0.6 rad of home, or from the joints' whole range."""
    low, high = robot.survey.low, robot.survey.high
    if near:
        low, high = np.maximum(low, robot.home - 0.6), np.minimum(high, robot.home + 0.6)
    drawn = np.random.default_rng(2).uniform(low, high, (4 * count, robot.n))
    for q in [q for q in drawn if robot.clearance(q).distance > 0][:count]:
        T = robot.tip_pose(q)
        yield Target(T[:3, 3], Rotation.from_matrix(T[:3, :3]).as_quat() if pose else None)


def failure(robot: Robot, target: Target, controller: str = "osc") -> str:
    """Run one reach from home, and say what went wrong, if anything."""
    run = simulate(robot, controller, target, DURATION)
    if (run.q < robot.lower).any() or (run.q > robot.upper).any():
        return "crossed a position limit"
    if (np.abs(run.dq) > robot.speed_limit).any():
        return "crossed a speed limit"
    if np.linalg.norm(run.tip[-1] - target.position) > 1e-3:
        return "missed the position"
    if target.orientation is not None:
        actual = Rotation.from_matrix(robot.tip_pose(run.q[-1])[:3, :3])
        if (actual.inv() * Rotation.from_quat(target.orientation.copy())).magnitude() > np.radians(
            0.5
        ):
            return "missed the orientation"
    return ""


def row(name: str) -> list[str]:
    """Success rates for one arm."""
    robot = arm(name)
    results = [
        [failure(robot, target) for target in random_targets(robot, TARGETS, near, pose)]
        for near in (True, False)
        for pose in (False, True)
    ]
    crossings = sum(result.startswith("crossed") for group in results for result in group)
    return [name, *(f"{group.count('') / TARGETS:.1%}" for group in results), str(crossings)]


def main() -> None:
    """Print the table."""
    header = ["Arm", "Near points", "Near poses", "Any points", "Any poses", "Limits crossed"]
    print_table("OSC reaches", header, map(row, ARMS))
