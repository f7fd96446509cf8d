"""The press, the wipe and the reflex on real contact geoms, and first reaches on the harder plant.

The tests call these trials too.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from arm_control import Target, make_controller
from arm_control.maths.transforms import to_quaternion
from benchmarks.drives import pose_near, target_at
from benchmarks.hard_plant import GEARED, HARD, IDEAL, Gearing, HardArm
from benchmarks.tables import print_table

ARMS = ("franka", "iiwa", "xarm7", "ur10", "ur5", "ur3", "kinova")
_DOWN = [0, 0, -10, 0, 0, 0]


class Table:
    """An arm whose drives are known, ``gap`` above a hard table that is not in its scene."""

    def __init__(self, name: str, gearing: Gearing, law: str, gap: float, **options: Any) -> None:
        self.plant = HardArm(name, gearing)
        self.controller = make_controller(law, self.plant.calibrated(), **options)
        pose = self.plant.robot.tip_pose(self.plant.q)
        self.start, self._turn = pose[:3, 3], to_quaternion(pose[:3, :3])
        self.plant.place_table(gap)

    def aim(self, offset: Any = (0, 0, 0), **more: Any) -> None:
        """Set a pose target, relative to the start."""
        self.controller.set_target(Target(self.start + offset, self._turn, **more))

    def run(self, seconds: float, each: Any = None) -> Any:
        """Close the loop. ``felt`` is the table's force, averaged over each 0.1 s."""
        run = self.plant.run(self.controller, seconds, each)
        run.felt = run.force.reshape(-1, 50).mean(axis=1)
        return run


def pressed_and_wiped(name: str, gearing: Gearing) -> tuple[float, float, float, float]:
    """Press 10 N, then wipe a 10 cm circle in 6 s.

    Return the press's peak and its last force, and the wipe's largest errors of force and path.
    """
    table = Table(name, gearing, "impedance", 0.01)
    table.aim(wrench=_DOWN)
    press, rate = table.run(5).felt, 2 * np.pi / 6

    def circle(t: float) -> None:
        table.aim(0.05 * np.array([np.cos(rate * t) - 1, np.sin(rate * t), 0]), wrench=_DOWN)

    wipe = table.run(6, circle)
    radius = np.linalg.norm(wipe.tip[:, :2] - table.start[:2] + [0.05, 0], axis=1)
    return (
        press.max(),
        press[-5:].mean(),
        np.abs(wipe.felt - 10).max(),
        np.abs(radius - 0.05).max(),
    )


def bumped(name: str, gearing: Gearing) -> tuple[str, float, float]:
    """Meet the table at 0.25 m/s with a contact limit of 20 N.

    Return the state, the highest force, and the time for which the arm touched.
    """
    table = Table(name, gearing, "osc", 0.05, contact_limit=20, max_speed=0.25)
    table.aim([0, 0, -0.15])
    run = table.run(2)
    return (
        run.status.state,
        run.force.max(),
        np.ptp(np.flatnonzero(run.force)) * table.controller.dt,
    )


def first_reach(name: str, law: str, elastic: str, seed: int) -> tuple[float, float]:
    """Reach a pose with ``adapt``, knowing nothing of the drives.

    Return the error after 6 s by the encoders, and that of the true tip. They differ where an
    encoder on the motor cannot see the gearbox wind up. An arm that is not at rest has missed.
    """
    plant = HardArm(name, replace(HARD, elastic=elastic), seed)
    controller = make_controller(law, plant.robot, adapt=True)
    controller.set_target(target_at(goal := pose_near(plant.robot, plant.q, seed)))
    if np.abs(plant.run(controller, 6).dq[-250:]).max() > 0.02:
        return np.inf, np.inf
    seen = plant.robot.tip_pose(controller.state[0])[:3, 3]
    return tuple(np.linalg.norm(tip - goal[:3, 3]) for tip in (seen, plant.tip))


def _touching() -> Iterator[list[str]]:
    for drives, gearing in ("ideal", IDEAL), ("geared", GEARED):
        for name in ARMS:
            peak, last, force, path = pressed_and_wiped(name, gearing)
            state, knock, time = bumped(name, gearing)
            press, wipe = f"{peak:.1f}, {last:.1f} N", f"{force:.1f} N, {path * 1e3:.1f} mm"
            yield [name, drives, press, wipe, f"{state}, {knock:.0f} N, {time * 1e3:.0f} ms"]


def _reaching() -> Iterator[list[str]]:
    for name in ARMS:
        cells = []
        for elastic in ("", "link", "motor"):
            errors = [first_reach(name, law, elastic, k) for law in ("pd", "osc") for k in range(3)]
            cells.append("{:.2f}, {:.2f}".format(*np.max(errors, axis=0) * 1e3))
        yield [name, *cells]


def main() -> None:
    """Print both tables."""
    columns = ["Press: peak, last", "Wipe: error of force, of path", "Reflex: peak, touched for"]
    print_table("On a hard table", ["Arm", "Drives", *columns], _touching())
    columns = ["Stiff", "Elastic, encoder on the link", "Elastic, encoder on the motor"]
    title = "The worst of six first reaches, mm: by the encoders, and truly"
    print_table(title, ["Arm", *columns], _reaching())
