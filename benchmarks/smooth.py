"""Smooth motion: what is sent to a geared Panda, free moves beside Ruckig, lines, and limits.

``smooth=COUNT`` sets the number of changes of target. The tests call these trials too.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import ruckig

from arm_control import Robot, Target, Trajectory, make_controller, plan_line
from arm_control.control.reference.generator import ReferenceGenerator
from arm_control.control.reference.tasks import as_task
from arm_control.control.registry import controller_from
from arm_control.planning.ik.search import Directions
from arm_control.planning.timing.limits import Limits, limits_of
from arm_control.settings.sources import resolve
from arm_control.settings.vocabulary import CONTROLLERS, ControlOptions
from benchmarks.arms import arm
from benchmarks.drives import pose_near, target_at
from benchmarks.hard_plant import GEARED, HARD, STARTS, HardArm
from benchmarks.tables import print_table

ARMS = ("franka", "iiwa", "xarm7", "ur10", "ur5", "kinova", "z1", "three_link")
DT = 0.002


def shares(q: Any, limits: Limits, dt: float = DT) -> Any:
    """The highest speed, acceleration and jerk of some positions, as shares of their limits."""
    rates = (np.abs(np.diff(q, k, axis=0)) / dt**k / limits[k + 1] for k in (1, 2, 3))
    return np.array([rate.max() for rate in rates])


class Reference:
    """A reference generator, and an arm that is always where that wants it."""

    def __init__(self, robot: Robot, q: Any, dq: Any = 0.0, tip: bool = False, **options: Any):
        chosen = ControlOptions(reference="smooth", **options)
        self.generator = ReferenceGenerator(robot, DT, chosen, Directions() if tip else None)
        self.limits, self.t = limits_of(robot, chosen), 0.0
        self._state = np.array(q, float), np.zeros(robot.n) + dq

    def run(self, steps: int, target: Any = None) -> Any:
        """Give a target, if there is one, and return the next positions."""
        if target is not None:
            self.generator.assign(as_task(target))
        rows = []
        for _ in range(steps):
            self.t += DT
            self._state = self.generator.update(self.t, DT, *self._state).motion[:2]
            rows.append(self._state[0].copy())
        return np.array(rows)


def cautious_reach(law: str, seed: int, geared: bool = True) -> tuple[float, float, float]:
    """A first reach with config/controller.yaml: its error, effort rate and acceleration."""
    plant = HardArm("franka", GEARED if geared else HARD, seed)
    controller = controller_from(resolve({"controller": law}, real=True), plant.robot)
    plant.run(controller, 0.2)
    controller.set_target(target_at(pose := pose_near(plant.robot, plant.q, seed)))
    run = plant.run(controller, 5)
    rates = (np.abs(np.diff(values, axis=0)).max() / DT for values in (run.u, run.dq))
    return np.linalg.norm(plant.tip - pose[:3, 3]), *rates


def least_time(start: Any, goal: Any, limits: Limits) -> float:
    """Ruckig's time from rest to rest, within the whole of some limits."""
    given, found = ruckig.InputParameter(len(start)), ruckig.Trajectory(len(start))
    given.current_position, given.target_position = list(start), list(goal)
    given.max_velocity, given.max_acceleration, given.max_jerk = (x.tolist() for x in limits[2:5])
    ruckig.Ruckig(len(start)).calculate(given, found)
    return found.duration


def free_move(name: str, seed: int) -> float:
    """The time that the setpoint takes to come within a microradian, over Ruckig's."""
    robot = arm(name)
    start, goal = np.random.default_rng(seed).uniform(
        robot.survey.low, robot.survey.high, (2, robot.n)
    )
    reference, goal = Reference(robot, start), robot.nearest_turn(goal, start)
    least = least_time(start, goal, reference.limits)
    q = reference.run(int(1.2 * least / DT), Target(joints=goal))
    return DT * (np.flatnonzero(np.abs(q - goal).max(axis=1) > 1e-6)[-1] + 1) / least


def line(
    name: str, seed: int, moved: bool = True, speed: float = 0.1
) -> tuple[float, float, float]:
    """A planned line's error of path and of speed, and its error of path on geared drives.

    Those are unknown. An arm that has ``moved`` has been there and back once, with ``adapt``.
    """
    plant, robot = HardArm(name, GEARED, seed), arm(name)
    pose, way = robot.tip_pose(plant.q), np.random.default_rng(seed).normal(size=3)
    way = robot.survey.onto_plane(pose[:3, 3] + 1e-3 * way) - pose[:3, 3]
    start, way = pose[:3, 3].copy(), way / np.linalg.norm(way)
    pose[:3, 3] += 0.15 * robot.survey.size * way
    plan = plan_line(robot, plant.q, target_at(pose), speed)
    if not plan.found or "slowed" in plan.message:
        return np.nan, np.nan, np.nan
    times = np.arange(0, plan.trajectory.times[-1], DT)
    tips = np.array([robot.tip_pose(q)[:3, 3] for q in plan.trajectory.sample(times)[0]])
    speeds = np.linalg.norm(np.diff(tips, axis=0), axis=1)[len(tips) // 4 : -len(tips) // 4] / DT
    controller = make_controller("osc", robot, adapt=True, reference="smooth")
    for offset in (0.2, 0.0) * moved:
        controller.set_target(Target(joints=np.add(STARTS[name], offset)))
        plant.run(controller, 2)
    controller.set_target(plan.trajectory)
    driven = plant.run(controller, times[-1] + 0.5).tip
    off = (np.linalg.norm(np.cross(each - start, way), axis=1).max() for each in (tips, driven))
    return next(off), np.abs(speeds / speed - 1).max(), next(off)


def changes(name: str, seed: int, count: int) -> tuple[Any, float]:
    """Change the target at random moments. Return `shares`, and how far a position limit is passed.

    A third of the joints of each target are at a limit. Limits are drawn too.
    """
    robot, rng = arm(name), np.random.default_rng(seed)
    low, high, units = robot.survey.low, robot.survey.high, robot.survey.units

    def drawn() -> Any:
        return rng.uniform(1.25 * low - high / 4, 1.25 * high - low / 4).clip(low, high)

    options = {
        "max_acceleration": rng.uniform(4, 40, robot.n) * units,
        "max_jerk": np.exp(rng.uniform(4, 8, robot.n)) * units,
    }
    start, dq = (drawn() + low + high) / 3, rng.uniform(-0.3, 0.3, robot.n) * units
    reference, rows = Reference(robot, start, dq, seed % 3 == 0, **options), []
    while len(rows) < count:
        kind, q = rng.integers(8), drawn()
        if kind == 0:
            reference.generator.stop()
        rates = rng.uniform(-1, 1, robot.n) * reference.limits.speed
        targets = None, target_at(robot.tip_pose(q)), robot.tip_pose(q)[:3, 3]
        targets += (Trajectory([rng.uniform(0.05, 1)], [q]), Target(joints=q, velocity=rates))
        steps = round(np.exp(rng.uniform(0, 6)))
        rows.append(reference.run(steps, targets[kind] if kind < 5 else Target(joints=q)))
    q = np.vstack(rows)
    return shares(q, reference.limits), np.maximum(robot.lower - q, q - robot.upper).max()


def _arms(count: int) -> Iterator[list[str]]:
    for name in ARMS:
        ratios = [free_move(name, seed) for seed in range(20)]
        lines = np.array([line(name, seed) for seed in range(5)])
        path, speed, driven = np.nanmax(lines, axis=0)
        trials = [changes(name, seed, 250) for seed in range(count // 250 // len(ARMS))]
        most, past = (np.max(column, axis=0) for column in zip(*trials, strict=True))
        yield [
            name,
            f"{min(ratios):.3f} to {max(ratios):.3f}",
            f"{path * 1e3:.4f} mm, {speed:.2%}",
            f"{driven * 1e3:.2f} mm",
            ", ".join(f"{share:.2%}" for share in most)
            + (f"; {past:.1e}" if past > 1e-12 else "; no"),
        ]


def main(count: str = "100000") -> None:
    """Print both tables."""
    rows = ([law, *np.max([cautious_reach(law, k) for k in range(6)], 0)] for law in CONTROLLERS)
    cells = (
        [law, f"{a * 1e3:.2f} mm", f"{b:.0f} N·m/s", f"{c:.1f} rad/s²"] for law, a, b, c in rows
    )
    print_table("A geared Panda", ["Controller", "Error", "Effort rate", "Acceleration"], cells)
    header = ["Arm", "Time / Ruckig's", "A planned line", "Driven", "Of the limits; past one"]
    print_table(f"Free moves, lines, and {int(count):,} changes", header, _arms(int(count)))
