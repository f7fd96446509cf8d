"""First reaches on arms with gearboxes, friction and a payload, in MuJoCo."""

import math
from typing import Any, NamedTuple

import numpy as np

from arm_control import Robot, Target, Trajectory, identify, make_controller
from arm_control.maths.transforms import to_quaternion, to_rotation_vector
from arm_control.planning.excitation import exciting_motion
from arm_control.settings.vocabulary import CONTROLLERS
from benchmarks.arms import arm
from benchmarks.mujoco_plant import GEARED, Drives, MujocoArm
from benchmarks.tables import print_table

DURATION, TARGETS = 6.0, 3


class Outcome(NamedTuple):
    """How a reach ended. The speed and the chatter are those of its last second."""

    millimetres: float
    degrees: float
    speed: float
    chatter: float
    """The mean change of effort in a step, as a share of the drive's strength."""
    fastest: float
    state: str
    message: str

    @property
    def truthful(self) -> bool:
        """Whether the state is the right one, give or take the encoders' step."""
        miss = max(self.millimetres, self.degrees / 0.5)
        return (self.state == "reached" and miss < 1.05) or (self.state == "stalled" and miss > 0.4)


def pose_near(robot: Robot, start: Any, seed: int) -> Any:
    """A seeded pose within 0.5 rad of some joint positions."""
    q = start + np.random.default_rng(seed).uniform(-0.5, 0.5, robot.n)
    return robot.tip_pose(np.clip(q, robot.lower + 0.1, robot.upper - 0.1))


def target_at(pose: Any) -> Target:
    """A pose as a target."""
    return Target(pose[:3, 3], to_quaternion(pose[:3, :3]))


def judge(robot: Robot, run: Any, pose: Any) -> Outcome:
    """Compare the end of a 500 Hz run with a pose."""
    end = robot.tip_pose(run.q[-1])
    return Outcome(
        1e3 * math.dist(end[:3, 3], pose[:3, 3]),
        math.degrees(np.linalg.norm(to_rotation_vector(end[:3, :3] @ pose[:3, :3].T))),
        np.abs(run.dq[-500:]).max(),
        (np.abs(np.diff(run.u[-500:], axis=0)).mean(axis=0) / robot.strength).max(),
        np.abs(run.dq).max(),
        run.status.state,
        run.status.message,
    )


def reach(
    name: str, controller: Any, drives: Drives | None = None, seed: int = 0, **options: Any
) -> Outcome:
    """One reach of a controller, or of a new one of that name."""
    robot, drives = arm(name), drives or GEARED[name]
    if isinstance(controller, str):
        controller = make_controller(controller, robot, **options)
    controller.set_target(target_at(pose := pose_near(robot, drives.start, seed)))
    run = MujocoArm(name, robot.joint_names, drives, seed).run(controller, DURATION)
    return judge(robot, run, pose)


def calibrated_as(robot: Robot, drives: Drives) -> Robot:
    """The robot with a calibration that has its drives and payload exactly."""
    bodies = robot.loaded(drives.payload).bodies.copy()
    bodies["armature"][:-1], bodies["friction"][:-1] = drives.rotor, drives.coulomb
    if drives.viscous is not None:
        bodies["damping"][:-1] = drives.viscous
    return robot.calibrated(bodies)


def calibrate(name: str, duration: float = 30.0) -> Robot:
    """The robot, calibrated as ``arm_control calibrate`` would, on MuJoCo's measurements."""
    robot, drives = arm(name), GEARED[name]
    plant = MujocoArm(name, robot.joint_names, drives)
    controller = make_controller("pd", robot, adapt=True)
    controller.set_target(Trajectory(*exciting_motion(robot, np.array(drives.start), duration)))
    run = plant.run(controller, duration)
    fit = identify(robot, np.arange(len(run.u)) * controller.dt, run.seen_q, run.u, run.seen_dq)
    return fit.applied_to(robot)


def worst(outcomes: list[Outcome]) -> str:
    """The largest errors and speed of several reaches."""
    return "{:.2f} mm, {:.2f}°, {:.3f} rad/s".format(*np.max([o[:3] for o in outcomes], axis=0))


def row(name: str) -> list[str]:
    """Every controller on every target: without and with adapt, and on what it learned."""
    plain, adapting, calibrated, fitted, robot = [], [], [], [], calibrate(name)
    for kind in CONTROLLERS:
        for seed in range(TARGETS):
            plain.append(reach(name, kind, seed=seed))
            learner = make_controller(kind, arm(name), adapt=True)
            adapting.append(reach(name, learner, seed=seed))
            informed = make_controller(kind, learner.calibration().applied_to(arm(name)))
            calibrated.append(reach(name, informed, seed=seed + TARGETS))
            fitted.append(reach(name, make_controller(kind, robot), seed=seed + TARGETS))
    truthful = np.mean([outcome.truthful for outcome in plain + adapting + calibrated + fitted])
    return [
        name,
        worst(plain),
        worst(adapting),
        worst(calibrated),
        worst(fitted),
        f"{truthful:.0%}",
    ]


def main() -> None:
    """Print the table."""
    header = [
        "Arm",
        "As it is",
        "With adapt",
        "Calibrated by one reach",
        "By calibrate",
        "Status true",
    ]
    print_table("Reaches with real drives", header, map(row, GEARED))
