"""The joints behind a trajectory controller never jump, however late the loop is."""

import math
from functools import partial

import numpy as np
import pytest

pytest.importorskip("rclpy")
from support import arm

from arm_control import Target, Trajectory, make_controller
from arm_control.ros.transport.trajectories import StateClock, trajectory_message

CYCLE, PERIOD, LAG = 0.001, 0.01, 30
"""The drives' cycle and the loop's period in s, and the joints' lag in cycles."""
DATE = 1.8e9
QUINTIC = np.array(
    [[math.perm(p, d) * s ** max(p - d, 0) for p in range(6)] for s in (0, 1) for d in range(3)]
)
"""The position, velocity and acceleration at both ends of a unit quintic, by its coefficients."""


class Drives:
    """Plays the newest message as ros2_control does: by its stamp, with quintics between points."""

    def __init__(self, robot, acceleration=4.0):
        self.robot, self.q, self.spline = robot, [robot.home] * LAG, None
        limits = {"max_acceleration": acceleration, "max_jerk": 60.0, "max_angular_speed": 1.5}
        self.controller = make_controller(
            "pd", robot, PERIOD, command_interface="position", **limits
        )

    @property
    def now(self):
        return DATE + len(self.q) * CYCLE

    def take(self, message):
        begins = message.header.stamp.sec - DATE + 1e-9 * message.header.stamp.nanosec
        times = [each.time_from_start for each in message.points]
        times = [begins + each.sec + 1e-9 * each.nanosec for each in times]
        assert begins <= self.now - DATE and (np.diff(times) > 0).all()
        rows = np.array([[p.positions, p.velocities, p.accelerations] for p in message.points])
        self.spline = partial(self.sample, np.array(times), rows)

    @staticmethod
    def sample(times, rows, t):
        t = t.clip(None, times[-1])
        k = np.searchsorted(times, t).clip(1, len(times) - 1)
        span = times[k] - times[k - 1]
        scales = span[:, None, None] ** np.arange(3)[:, None]
        ends = np.concatenate([scales * rows[k - 1], scales * rows[k]], axis=1)
        powers = ((t - times[k - 1]) / span)[:, None] ** np.arange(6)
        return np.einsum("tp,tpn->tn", powers, np.linalg.solve(QUINTIC, ends))

    def wait(self, seconds):
        t = CYCLE * (len(self.q) + np.arange(round(seconds / CYCLE)))
        self.q.extend(self.spline(t) if len(t) else [])

    def turn(self, held_up=0.0, coasts=0.0):
        """Answer a state, or coast. The loop is held up between reading and sending."""
        if coasts:
            self.controller.coast(coasts)
        else:
            self.controller.step(self.now, self.q[-LAG])
        self.wait(held_up)

        def prepare(playback):
            message = trajectory_message(self.robot.joint_names, playback, self.now, self.now)
            return partial(self.take, message)

        self.controller.pipeline.send_trajectory(prepare, lambda: self.now)
        self.wait(PERIOD)

    def run(self, seconds):
        for _ in range(round(seconds / PERIOD)):
            self.turn()

    def check(self, at_least=1.0):
        speeds = np.diff(self.q, axis=0) / CYCLE
        assert at_least < np.abs(speeds).max() <= 1.5
        assert np.abs(np.diff(speeds, axis=0)).max() < 0.11


@pytest.mark.parametrize("where", ["before a state", "in a step", "before coasting"])
@pytest.mark.parametrize("pause", [0.06, 0.2, 1.5])
def test_a_pause_is_no_jump_and_the_move_goes_on(pause, where):
    robot = arm("three_link")
    drives, goal = Drives(robot), robot.home - [1.3, 0.4, 0.2]
    drives.controller.set_target(Target(joints=goal))
    drives.run(0.5)
    if where == "in a step":
        drives.turn(held_up=pause)
    else:
        drives.wait(pause)
        drives.turn(coasts=(pause + PERIOD) * (where == "before coasting"))
    drives.run(1.8)
    drives.check()
    assert drives.q[-1] == pytest.approx(goal, abs=2e-3)


@pytest.mark.parametrize("worst", [0.03, 0.15])
def test_a_starved_loop_makes_its_way_with_no_jump(worst):
    robot = arm("three_link")
    drives, goal = Drives(robot), robot.home - [1.3, 0.4, 0.2]
    drives.controller.set_target(Target(joints=goal))
    drives.turn()
    for held_up, pause in np.random.default_rng(0).uniform(0, worst, (80, 2)):
        drives.turn(held_up)
        drives.wait(pause)
    drives.check(at_least=0.3)
    assert drives.q[-1] == pytest.approx(goal, abs=0.05)


def test_braking_that_outlasts_a_long_pause_is_finished():
    robot = arm("three_link")
    drives = Drives(robot, acceleration=0.8)
    drives.controller.set_target(Target(joints=robot.home - [2.4, 0, 0]))
    drives.run(1.7)
    drives.wait(1.1)
    assert abs(drives.q[-1][0] - drives.q[-2][0]) > 0.1 * CYCLE
    drives.run(1.0)
    drives.check()


def test_a_timed_motion_that_the_drives_have_braked_fails_and_says_why():
    robot = arm("three_link")
    drives = Drives(robot)
    way = Trajectory([0, 1.6], [robot.home, robot.home - [1.2, 0, 0]], np.zeros((2, 3)))
    task = drives.controller.set_target(way)
    drives.run(0.7)
    drives.wait(0.3)
    drives.run(0.7)
    drives.check()
    assert "the loop was late" in task.reason
    assert drives.q[-1] == pytest.approx(drives.q[-100], abs=1e-4)


def test_joints_that_do_not_follow_the_trajectories_are_noticed():
    robot = arm("three_link")
    drives = Drives(robot)
    drives.take = lambda message: None
    drives.spline = lambda t: [robot.home] * len(t)
    task = drives.controller.set_target(Target(joints=robot.home - [1.3, 0, 0]))
    drives.run(0.6)
    assert "does not follow its commands" in task.reason


def test_a_stale_state_does_not_set_the_clock_back_but_a_new_clock_does():
    clock = StateClock()
    clock.note(100.0, read_at=7.0)
    clock.note(100.01, read_at=7.5)
    assert clock.at(7.5) == pytest.approx(100.5)
    clock.note(1.0, read_at=8.0)
    assert clock.at(8.0) == pytest.approx(1.0)
