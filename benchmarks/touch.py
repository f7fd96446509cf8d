"""Impedance, pressing and the reflex, on MuJoCo. The tests call these trials too."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import mujoco
import numpy as np

from arm_control import Robot, Target, make_controller, simulate
from arm_control.maths.transforms import to_quaternion
from benchmarks.arms import arm
from benchmarks.mujoco_plant import GEARED, MujocoArm
from benchmarks.tables import print_table

ARMS = ("franka", "ur5", "iiwa")
STIFFNESS, PUSH = np.array([200, 500, 1000, 30, 30, 30.0]), np.array([5, 5, -10.0])
DOWN, FRICTION = [0, 0, -10, 0, 0, 0], 0.2


class Bench:
    """An arm above a table: a spring that only pushes, with friction, ``gap`` below the tip."""

    def __init__(
        self, name: str, kind: str = "impedance", wall: float = 0.0, real: bool = False,
        gap: float = 0.03, **options: Any,
    ) -> None:  # fmt: skip
        self.robot = calibrated(name) if real and not options.get("adapt") else arm(name)
        drives = GEARED[name] if real else GEARED[name].ideal()
        self.plant = MujocoArm(name, list(self.robot.joint_names), drives)
        self.controller = make_controller(kind, self.robot, **options)
        self.pose = self.robot.tip_pose(drives.start)
        self.start, self.wall, self.push = self.pose[:3, 3], wall, np.zeros(3)
        self._top, self._anchor = self.start[2] - gap, self.start[:2].copy()
        self._step, self.plant.step = self.plant.step, self._step_in_contact
        self.force, self._turn = np.zeros(3), to_quaternion(self.pose[:3, :3])

    @property
    def tip(self) -> Any:
        """Where MuJoCo has it."""
        return self.plant.data.xpos[self.plant.tip].copy()

    def aim(self, offset: Any = (0, 0, 0), **more: Any) -> None:
        """Set a pose target, relative to the start."""
        self.controller.set_target(Target(self.start + offset, self._turn, **more))

    def run(self, duration: float, each: Any = None) -> Any:
        """Close the loop, and add the tip and the true force on it to the result."""

        def note(t: float) -> Any:
            each and each(t)
            return self.tip, self.force

        run = self.plant.run(self.controller, duration, note)
        run.tip, run.force = np.array(run.notes).transpose(1, 0, 2)
        return run

    def _step_in_contact(self, u: Any, dt: float) -> None:
        """In steps of 0.25 ms, which the stiffest table needs."""
        model, data = self.plant.model, self.plant.data
        model.opt.timestep, J = 0.00025, np.zeros((3, model.nv))
        for _ in range(round(dt / model.opt.timestep)):
            mujoco.mj_step1(model, data)
            mujoco.mj_jacBody(model, data, J, None, self.plant.tip)
            self.force = self.push + self._table(self.tip, J @ data.qvel)
            data.qfrc_applied[:] = u + self.force @ J
            mujoco.mj_step2(model, data)
        self.plant.t += dt

    def _table(self, tip: Any, velocity: Any) -> Any:
        depth = self._top - tip[2]
        normal = max(self.wall * (depth - 0.001 * velocity[2]), 0.0) if depth > 0 else 0.0
        drag = 2e4 * (self._anchor - tip[:2])
        drag *= min(1.0, FRICTION * normal / (np.linalg.norm(drag) + 1e-12))
        self._anchor = tip[:2] + drag / 2e4
        return np.array([*drag, normal])


@cache
def calibrated(name: str) -> Robot:
    """The arm as it is known after adapting through a few reaches."""
    robot, drives = arm(name), GEARED[name]
    controller = make_controller("osc", robot, adapt=True)
    plant = MujocoArm(name, list(robot.joint_names), drives)
    for turn in np.random.default_rng(0).uniform(-0.5, 0.5, (6, robot.n)):
        controller.set_target(Target(joints=drives.start + turn))
        plant.run(controller, 1.5)
    return controller.calibration().applied_to(robot)


def pushed(name: str, real: bool = False) -> tuple[float, float]:
    """Under a steady push, the relative errors of the displacement and of the estimated force."""
    bench = Bench(name, real=real, stiffness=STIFFNESS)
    bench.aim()
    bench.run(0.5)
    bench.push = PUSH
    moved, wanted = bench.run(4.0).tip[-1] - bench.start, PUSH / STIFFNESS[:3]
    felt = bench.controller.external_wrench[:3]
    return tuple(np.abs(x / y - 1).max() for x, y in ((moved, wanted), (felt, PUSH)))


def pressed(name: str, wall: float, real: bool = False) -> tuple[float, float, float]:
    """Pressing 10 N: the peak force, and its mean and its range from 3.5 to 4 s."""
    bench = Bench(name, wall=wall, real=real)
    bench.aim(wrench=DOWN)
    force = bench.run(4.0).force[:, 2]
    return force.max(), force[-250:].mean(), np.ptp(force[-250:])


def wiped(name: str, real: bool = False) -> tuple[float, float]:
    """Round a 10 cm circle in 6 s at 10 N: the largest errors of the force and of the path."""
    bench, rate = Bench(name, wall=2e4, real=real), 2 * np.pi / 6
    bench.aim(wrench=DOWN)
    bench.run(4.0)

    def circle(t: float) -> None:
        angle = rate * (t - 4)
        bench.aim(0.05 * np.array([np.cos(angle) - 1, np.sin(angle), 0]), wrench=DOWN)

    run = bench.run(6.0, circle)
    radius = np.linalg.norm(run.tip[:, :2] - bench.start[:2] + [0.05, 0], axis=1)
    return np.abs(run.force[:, 2] - 10).max(), np.abs(radius - 0.05).max()


def bumped(name: str, kind: str = "osc", real: bool = False) -> tuple[str, float]:
    """Sent through a table with a contact limit of 20 N: the state, and the force that is left."""
    bench = Bench(name, kind, wall=2e4, real=real, gap=0.06, contact_limit=20)
    bench.aim([0, 0, -0.2])
    run = bench.run(3.0)
    return run.status.state, np.linalg.norm(run.force[-200:], axis=1).max()


def false_alarms(name: str, count: int = 100) -> int:
    """Free reaches on our realistic plant, calibrated, that end in "collided"."""
    robot, rng = arm(name), np.random.default_rng(0)
    goals = np.clip(
        robot.home + rng.uniform(-0.7, 0.7, (count + 8, robot.n)), *robot.limits_from(robot.home)
    )
    learner = make_controller("osc", robot, adapt=True)
    simulate(robot, learner, lambda t: Target(joints=goals[int(t / 1.5)]), 12, plant="realistic")
    known, q, alarms = learner.calibration().applied_to(robot), robot.home, 0
    for goal in goals[8:]:
        controller = make_controller("osc", known, contact_limit=20)
        run = simulate(robot, controller, robot.tip_pose(goal)[:3, 3], 1.5, q, plant="realistic")
        alarms = alarms + (run.status.state == "collided")
        q = run.q[-1].clip(robot.lower, robot.upper)
    return alarms


def lifted(name: str) -> tuple[float, float]:
    """After 10 s of pressing with adapt: the speed of lifting off, and the next error."""
    bench = Bench(name, "osc", wall=2e4, real=True, adapt=True)
    bench.aim([0.05, 0.05, 0.1])
    bench.run(2.0)
    bench.aim()
    bench.run(2.0)
    bench.aim(wrench=DOWN)
    bench.run(12.0)
    bench.aim([0, 0, -0.02])
    speed = np.linalg.norm(np.diff(bench.run(1.0).tip, axis=0), axis=1).max() / bench.controller.dt
    bench.aim(offset := [-0.08, 0.1, 0.08])
    return speed, np.linalg.norm(bench.run(4.0).tip[-1] - bench.start - offset)


def streamed(name: str) -> tuple[float, float]:
    """Poses at 10 Hz: the largest change of effort in a step, as a share of its limit; the lag."""
    bench = Bench(name)

    def offset(t: float) -> Any:
        return 0.08 * np.array([np.cos(t) - 1, np.sin(t), 0.5 * np.sin(2 * t)])

    run = bench.run(5.0, lambda t: bench.aim(offset(np.floor(10 * t) / 10)))
    lag = np.linalg.norm(run.tip[-1] - bench.start - offset(5.0))
    return (np.abs(np.diff(run.u, axis=0)) / bench.robot.effort_limit).max(), lag


def _rows() -> Iterator[list[str]]:
    trials = {
        "Push: error of displacement, and of force": (pushed, "{:.1%}, {:.1%}"),
        "The same, realistic drives": (lambda n: pushed(n, True), "{:.0%}, {:.0%}"),
        "Press on 5 kN/m: peak, mean, range": (
            lambda n: pressed(n, 5e3),
            "{:.1f}, {:.2f}, {:.1f} N",
        ),
        "Press on 100 kN/m": (lambda n: pressed(n, 1e5), "{:.1f}, {:.2f}, {:.1f} N"),
        "The last, realistic drives": (lambda n: pressed(n, 1e5, True), "{:.1f}, {:.2f}, {:.1f} N"),
        "Wipe: error of force, and of path": (wiped, "{:.1f} N, {:.4f} m"),
        "Reflex: state, force left": (bumped, "{}, {:.1f} N"),
        "False alarms in 100 reaches": (lambda n: [false_alarms(n)], "{}"),
        "Lift-off after adapting; next error": (lifted, "{:.2f} m/s, {:.5f} m"),
        "10 Hz stream: largest step of effort; lag": (streamed, "{:.1%}, {:.3f} m"),
    }
    for title, (trial, form) in trials.items():
        yield [title, *(form.format(*trial(name)) for name in ARMS)]


def main() -> None:
    """Print the table."""
    print_table("Touch, on MuJoCo", ["Trial", *ARMS], _rows())
