"""Seeded pick-and-place tasks through `Arm`, with Coal on the meshes as judge.

``jobs=FIRST:COUNT`` chooses the seeds.
"""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import coal
import numpy as np
from scipy.spatial.transform import Rotation

from arm_control import Arm, Box, Cylinder, MotionError, Scene, Target
from benchmarks.arms import arm, source
from benchmarks.judge import Judge
from benchmarks.tables import print_table

TO_THE_PADS = {"panda_gripping": 0.0, "xarm6_gripping": 0.16}
"""From each arm's tip, m."""

PLANTS = {"ideal": {}, "realistic, with adapt": {"plant": "realistic", "adapt": True}}


class Witness:
    """Has Coal look at a simulated arm, and at its one loose box, every 20 ms."""

    def __init__(self, name: str, simulated: Arm) -> None:
        self._backend, self.touched = simulated._backend, set[str]()
        self._judge, self._scene = Judge(arm(name), source(name)[0]), list[Any]()
        step, self._steps = self._backend.step, 0

        def watched() -> None:
            step()
            self._steps += 1
            self._steps % 10 or self._look()

        self._backend.step = watched

    def _look(self) -> None:
        plant, judge = self._backend.plant, self._judge
        scene = plant.cell.scene.with_poses(plant.cell.poses(plant.q))
        if (fixed := [each for each in scene if not each.mass]) != self._scene:
            judge.among(fixed)
            self._scene = fixed
        judge.hold(plant.robot.shapes.gripper.positions(plant.cell.width))
        if judge.collides(plant.q):
            self.touched.add("the arm")
        for box in (each for each in scene if each.mass):
            for other in fixed:
                depth = -coal.distance(
                    *_solid(box), *_solid(other), coal.DistanceRequest(), coal.DistanceResult()
                )
                if depth > (0.002 if other.name == "table" else 0.0):
                    self.touched.add(f"{box.name} on {other.name}")


def _solid(obstacle: Any) -> tuple[Any, Any]:
    kind = {"box": coal.Box, "cylinder": coal.Cylinder}[obstacle.shape]
    return kind(*obstacle.size), coal.Transform3s(obstacle.pose[:3, :3].copy(), obstacle.position)


def task(name: str, seed: int, **settings: Any) -> tuple[str, float, float]:
    """Carry a box past a wall and a post. Return what went wrong, the error, and the time."""
    rng, size = np.random.default_rng(seed), arm(name).survey.size
    edge, mass, side = rng.uniform(0.03, 0.05), rng.uniform(0.05, 0.5), rng.choice([-1, 1])
    bearings, radii = side * rng.uniform(0.55, 1.1, 2) * [1, -1], rng.uniform(0.38, 0.55, 2)
    places = np.column_stack([radii * np.cos(bearings), radii * np.sin(bearings), [edge / 2] * 2])
    yaws, height = bearings + rng.uniform(-0.7, 0.7, 2), rng.uniform(0.1, 0.35) * size
    scene = Scene([
        Box([1.4, 1.6, 0.04], [0.3, 0, -0.02], name="table"),
        Box([0.3, 0.03, height], [0.5, rng.uniform(-0.03, 0.03), height / 2], name="wall"),
        Cylinder(0.03, 0.5, [rng.uniform(0.68, 0.75), rng.uniform(-0.3, 0.3), 0.25], name="post"),
        Box([edge] * 3, places[0], Rotation.from_euler("z", yaws[0]).as_quat(), "box", mass),
    ])  # fmt: skip
    with Arm.simulated(arm(name), scene=scene, seed=seed, **settings) as robot:
        witness = Witness(name, robot)
        try:
            for place, yaw, act in zip(places, yaws, (robot.grasp, robot.release), strict=True):
                down = Rotation.from_euler("xz", [np.pi, yaw]).as_quat()
                robot.move_to(Target(place + np.array([0, 0, TO_THE_PADS[name] + 0.08]), down))
                robot.move_by([0, 0, -0.08])
                act()
                robot.move_by([0, 0, 0.08])
        except MotionError as error:
            return f"raised {error.state}: {error}", np.nan, np.nan
        error = np.linalg.norm(robot.scene["box"].position - places[1])
        wrong = ", ".join(witness.touched) or "misplaced" * int(error > 0.005)
        return wrong and f"unreported: {wrong}", error, robot.time


def _one(case: tuple[str, str, int]) -> tuple[str, float, float]:
    return task(case[0], case[2], **PLANTS[case[1]])


def _rows(seeds: range) -> Iterator[list[str]]:
    for name in TO_THE_PADS:
        for plant in PLANTS:
            with ProcessPoolExecutor(2) as pool:
                results = list(pool.map(_one, [(name, plant, seed) for seed in seeds]))
            faults, errors, times = zip(*results, strict=True)
            for seed, fault in zip(seeds, faults, strict=True):
                fault and print(seed, fault)
            counts = (sum(f.startswith(word) for f in faults) for word in ("raised", "unreported"))
            cycle = f"{np.nanmedian(times):.1f} s, {np.nanmax(times):.1f} s"
            done = f"{faults.count('')} of {len(seeds)}"
            yield [name, plant, done, *counts, f"{1e3 * np.nanmax(errors):.1f} mm", cycle]


def main(seeds: str = "0:100") -> None:
    """Print the table."""
    first, count = map(int, seeds.split(":"))
    header = [
        "Arm",
        "Plant",
        "Done",
        "Raised",
        "Failed unreported",
        "Worst error",
        "Cycle: median, longest",
    ]
    print_table("Pick and place", header, _rows(range(first, first + count)))
