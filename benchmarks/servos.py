"""Reaches and presses on drives that close their own loop. The tests call these trials too."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from arm_control import Target, make_controller
from arm_control.maths.transforms import to_quaternion
from benchmarks.drives import pose_near, target_at
from benchmarks.limit_shares import limit_shares
from benchmarks.servo_plant import EFFORT, HOBBY, INDUSTRIAL, MIT, VELOCITY, ServoArm, Servos
from benchmarks.tables import print_table

LAWS = ("pd", "osc", "lqr", "ilqr", "impedance")
SO101 = (0, -0.3, 0.4, 0.5, 0)
LATE = INDUSTRIAL.but(rate=125, delay=0.052)
_AS_ON_HARDWARE = {"adapt": True, "reference": "smooth"}
CASES = {
    "Position, 125 Hz, 70 ms late": (LATE, ("ur10", "ur5", "iiwa")),
    "Position, 1 kHz, 20 ms late": (INDUSTRIAL.but(rate=1000, delay=0.004), ("franka", "kinova")),
    "Velocity": (VELOCITY, ("xarm7", "ur3", "franka")),
    "MIT, with a payload": (MIT, ("z1", "xarm7")),
    "SO-101, 50 Hz": (HOBBY, ("so101",)),
    "SO-101, 30 Hz": (HOBBY.but(rate=30, delay=0.06), ("so101",)),
}


def bench(
    name: str, servos: Servos, law: str, tool: Any = None, seed: int = 0, **options: Any
) -> Any:
    """Return a plant and its controller. Impedance needs a sensor, and gets one."""
    tool = 0.1 if tool is None and law == "impedance" else tool
    plant = ServoArm(name, servos, seed, SO101 if name == "so101" else None, tool)
    options["command_interface"] = servos.interface
    return plant, make_controller(law, plant.robot, 1 / servos.rate, **options)


def reach(name: str, servos: Servos, law: str, seed: int = 0) -> tuple[float, float, float, str]:
    """Return the true error after 6 s, the last speed, the share of the limits, and the state."""
    plant, controller = bench(name, servos, law, seed=seed)
    if servos.interface == "mit" and plant.tool is None:
        plant.carry(0.1 * plant.robot.bodies["mass"].sum())
    goal = pose_near(plant.robot, plant.q, seed)
    controller.set_target(target_at(goal))
    run = plant.run(controller, 6)
    speed = np.ptp(run.tip[-round(servos.rate / 2) :], axis=0).max() * 2
    error, share = (
        np.linalg.norm(plant.tip - goal[:3, 3]),
        limit_shares(controller, run.u, plant.robot).max(),
    )
    return error, speed, share, run.status.state


def press(name: str, servos: Servos, stiffness: float, law: str = "osc") -> tuple[float, Any, str]:
    """Press 10 N from 1 cm away, with a 1 kg tool. Return the peak, the last second, the state."""
    plant, controller = bench(name, servos, law, 1.0, **_AS_ON_HARDWARE)
    plant.set_stiffness(stiffness)
    plant.run(controller, 1)
    plant.place_table(0.01)
    pose = plant.robot.tip_pose(plant.q)
    controller.set_target(Target(pose[:3, 3], to_quaternion(pose[:3, :3]), wrench=[0, 0, -10]))
    run = plant.run(controller, 7)
    return run.force.max(), run.force[-round(servos.rate) :], run.status.state


def turn(name: str, servos: Servos) -> float:
    """Return the most force that is felt as the wrist turns a 1 kg tool by 90° in free space."""
    plant, controller = bench(name, servos, "osc", 1.0, **_AS_ON_HARDWARE)
    plant.run(controller, 0.5)
    q = plant.q
    q[-2] -= np.pi / 2 * np.sign(q[-2] - (plant.robot.survey.low + plant.robot.survey.high)[-2] / 2)
    controller.set_target(Target(joints=q))
    return np.linalg.norm(plant.run(controller, 2.5).felt[:, :3], axis=1).max()


def _reaching() -> Iterator[list[str]]:
    for label, (servos, names) in CASES.items():
        runs = [reach(name, servos, law, k) for name in names for k, law in enumerate(LAWS)]
        errors, speeds, shares = np.array([run[:3] for run in runs]).max(axis=0)
        reached = f"{sum(run[3] == 'reached' for run in runs)} of {len(runs)}"
        figures = f"{errors * 1e3:.3f} mm", f"{speeds * 1e3:.2f} mm/s", f"{shares:.4f}"
        yield [label, ", ".join(names), reached, *figures]


def _touching() -> Iterator[list[str]]:
    drives = {
        "Position, 35 ms late": INDUSTRIAL,
        "Position, 70 ms late": LATE,
        "Velocity": VELOCITY,
    }
    for label, servos in (drives | {"Geared torque": EFFORT}).items():
        cells, names = [], ("ur10", "ur5", "franka", "xarm7")
        for stiffness in (5e3, 5e4):
            peaks, lasts, _ = zip(*(press(name, servos, stiffness) for name in names), strict=True)
            cells.append(f"{max(peaks):.1f}; {np.min(lasts):.2f} to {np.max(lasts):.2f}")
        yield [label, *cells, f"{max(turn(name, servos) for name in names):.2f}"]


def main() -> None:
    """Print both tables."""
    header = ["Drives", "Arms", "Reached", "Error", "Last speed", "Share of a limit"]
    print_table("The worst of each law's 6 s reach", header, _reaching())
    header = ["Drives", "5 kN/m: peak; last second", "50 kN/m", "A quarter turn in free space"]
    print_table("A 10 N press with a wrist sensor, the worst of four arms, N", header, _touching())
