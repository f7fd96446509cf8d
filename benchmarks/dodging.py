"""The barrier alone dodges balls that cross the tip's place, on MuJoCo and judged by Coal."""

from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from arm_control import Scene, Sphere, Target, make_controller
from benchmarks.arms import arm, source
from benchmarks.judge import Judge
from benchmarks.servo_plant import EFFORT, INDUSTRIAL, MIT, VELOCITY, ServoArm
from benchmarks.tables import print_table

RADIUS, PERIOD, NOISE, JITTER = 0.06, 0.04, 0.002, 0.01
"""The ball's radius, and the camera's period, noise and greatest lateness, in m and s."""
RANGE = 1.5
"""A ball is first seen this far from the tip, in m, or two seconds away if that is nearer."""
SPEEDS = (0.3, 1.0, 2.0, 3.0, 4.0, 6.0)
WAYS = ((0, 1, 0), (0, -1, 0), (0.5, 0.7, -0.5))
"""The balls' directions for an arm that faces along x: from either side, and from above."""
DRIVES = {each.interface: each for each in (EFFORT, INDUSTRIAL, VELOCITY, MIT)}
ROWS = (
    *((name, "osc", "effort") for name in ("franka", "ur5", "iiwa", "xarm7", "kinova")),
    *(("ur5", law, "effort") for law in ("pd", "lqr", "ilqr", "impedance")),
    *(("ur5", "osc", interface) for interface in ("position", "velocity", "mit")),
)


@cache
def judge_of(name: str) -> Judge:
    """Coal, on an arm's own meshes."""
    return Judge(arm(name), source(name)[0])


def true_gap(name: str, q: Any, centre: Any) -> float:
    """The distance from the arm's meshes to a ball, which is at most zero if they touch."""
    return judge_of(name).gap_to_ball(q, centre, RADIUS)


def dodge(name: str, law: str, interface: str, speed: float, way: Any, seed: int = 0) -> Any:
    """Hold the tip's pose on geared drives, while a camera follows a ball through its place."""
    plant = ServoArm(name, DRIVES[interface], seed)
    options = {"adapt": True} if interface == "effort" else {"command_interface": interface}
    controller = make_controller(law, plant.robot, 1 / plant.servos.rate, **options)
    place, rng = plant.tip, np.random.default_rng(seed)
    facing = np.pi / 2 * round(np.arctan2(place[1], place[0]) / (np.pi / 2))
    velocity = speed * Rotation.from_euler("z", facing).apply(way) / np.linalg.norm(way)
    arrival = min(RANGE / speed, 2.0)
    scene = Scene([Sphere(RADIUS, place - arrival * velocity, name="ball")])
    controller.set_scene(scene)
    controller.set_target(Target(plant.pose))
    plant.run(controller, 0.5)
    frames, said = iter(np.arange(0, 100, PERIOD)), set()
    frame = SimpleNamespace(taken=next(frames), late=0.0)

    def camera(t: float) -> None:
        if t >= frame.taken + frame.late:
            seen = place + (frame.taken - arrival) * velocity + rng.normal(0, NOISE, 3)
            controller.set_scene(scene.moved("ball", seen))
            frame.taken, frame.late = next(frames), rng.uniform(0, JITTER)
            said.add(controller.status.message)

    run = plant.run(controller, arrival + 0.5 / speed + 1.5, camera)
    times = controller.dt * np.arange(1, len(run.q) + 1) - arrival
    stride = max(round(0.005 / speed / controller.dt), 1)
    near = np.flatnonzero(np.abs(times) * speed < 0.6)[::stride]
    gap = min(true_gap(name, run.q[k], place + times[k] * velocity) for k in near)
    aside = np.linalg.norm(run.tip - place, axis=1)
    return SimpleNamespace(**vars(run), gap=gap, aside=aside.max(), back=aside[-1], said=said)


def row(name: str, law: str, interface: str) -> list[str]:
    """The slowest ball's figures, and the speed up to which every ball is dodged."""
    slow = [dodge(name, law, interface, SPEEDS[0], way) for way in WAYS]
    gap = min(each.gap for each in slow)
    fastest = SPEEDS[0] if gap > 0 else 0.0
    for speed in SPEEDS[1:] if fastest else ():
        if any(dodge(name, law, interface, speed, way).gap <= 0 for way in WAYS):
            break
        fastest = speed
    aside, back = (max(getattr(each, key) for each in slow) for key in ("aside", "back"))
    shown = (f"{gap * 1e3:.0f} mm", f"{aside * 1e3:.0f} mm", f"{back * 1e3:.1f} mm")
    return [name, law, interface, *shown, f"{fastest:g} m/s"]


def main() -> None:
    """Print the table."""
    header = ["Arm", "Law", "Drives", "Least gap", "Tip moves", "Ends within", "Fastest ball"]
    print_table("Dodging a ball that is seen at 25 Hz", header, (row(*each) for each in ROWS))
