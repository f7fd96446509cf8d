"""Attractors, moving targets, trajectories and actuator lag."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BPoly
from support import arm, errors

from arm_control import ArmControlError, Target, Trajectory, make_controller, simulate
from arm_control.control.reference.attractor import Attractor
from arm_control.control.reference.motions.playback import Playback
from arm_control.maths.transforms import to_quaternion
from arm_control.settings.vocabulary import CONTROLLERS
from arm_control.sim.plant import Plant
from benchmarks.tracking import circle, circle_error

pytestmark = pytest.mark.sweep


@pytest.mark.parametrize(("alpha", "dt"), [(20, 0.002), (1e5, 0.002), (1000, 0.5)])
def test_the_attractor_is_exact_at_any_rate_and_gain(alpha, dt):
    attractor = Attractor(alpha, dt)
    attractor.start(np.array([[1.0], [0.0]]), np.ones(1))
    for wt in alpha / 2 * dt * np.arange(1, 50):
        attractor.advance()
        assert attractor.offset[0, 0] == pytest.approx((1 + wt) * np.exp(-wt), abs=1e-12)


@pytest.mark.parametrize("name", ["pd", "osc", "lqr"])
@pytest.mark.parametrize(
    ("reference", "final", "apart"), [("attractor", 1e-4, 0.01), ("neural", 0.01, 0.1)]
)
def test_the_arm_follows_the_attractor(name, reference, final, apart):
    if reference == "neural":
        pytest.importorskip("nengo")
    robot, target = arm("two_link"), [0.45, 0, -0.1]
    run = simulate(
        robot, make_controller(name, robot, reference=reference, attractor_gain=10), target, 3
    )
    assert errors(run, target)[-250:].max() < final
    path = run.tip if name == "osc" else run.q
    left = np.linalg.norm(path - path[-1], axis=1)
    assert np.abs(left / left[0] - (1 + 5 * run.t) * np.exp(-5 * run.t)).max() < apart


def test_the_attractor_carries_on_smoothly_between_kinds_of_target():
    robot = arm("ur5")
    pose = robot.tip_pose(robot.home + 0.3)
    targets = [
        Target(pose[:3, 3] - 0.1),
        Target(pose[:3, 3], to_quaternion(pose[:3, :3])),
        Target(joints=robot.home),
        Target(pose[:3, 3]),
    ]
    runs = [
        simulate(
            robot,
            make_controller("osc", robot, reference=r, attractor_gain=8),
            lambda t: targets[min(int(t / 0.4), 3)],
            5,
        )
        for r in ("attractor", "step")
    ]
    smooth, abrupt = (np.abs(np.diff(run.tip, 2, axis=0)).max() for run in runs)
    assert smooth < abrupt / 4 and runs[0].status.state == "reached"


def test_without_nengo_the_install_command_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "nengo", None)
    with pytest.raises(ArmControlError, match=r'pip install "\.\[neural\]"'):
        make_controller("pd", arm("two_link"), reference="neural")


@pytest.mark.parametrize("name", CONTROLLERS)
@pytest.mark.parametrize("robot", ["two_link", "iiwa"])
def test_a_circle_is_followed_given_its_velocity_and_acceleration(name, robot):
    assert circle_error(arm(robot), name) < 1e-3


@pytest.mark.parametrize("name", ["osc", "pd"])
def test_compensation_cuts_the_error_that_lag_adds(name):
    ideal, lagging, mended = (
        circle_error(arm("three_link"), name, lag, lag_compensation=compensation)
        for lag, compensation in ((0, 0), (0.02, 0), (0.02, 0.02))
    )
    assert lagging > 2 * ideal and mended - ideal < (lagging - ideal) / 5


def test_lag_compensation_keeps_to_the_effort_limits():
    robot = arm("two_link")
    run = simulate(
        robot, make_controller("osc", robot, lag_compensation=0.05), [0, 0, -0.5], actuator_lag=0.05
    )
    assert (np.abs(run.u) / robot.effort_limit).max() == 1 and run.status.state == "reached"


@pytest.mark.parametrize("name", ["osc", "pd"])
@pytest.mark.parametrize(("hertz", "within"), [(500, 0.008), (50, 0.008), (10, 0.03)])
def test_a_stream_of_bare_points_is_followed_smoothly_and_ends_at_rest(name, hertz, within):
    robot = arm("two_link")
    path = circle(robot)
    run = simulate(
        robot, name, lambda t: Target(path(int(min(t, 3) * hertz + 1e-9) / hertz).position), 4
    )
    steady = slice(500, 1500)
    assert errors(run, [path(t).position for t in run.t])[steady].max() < within
    speed = np.linalg.norm(np.diff(run.tip[steady], axis=0), axis=1) / 0.002
    assert np.ptp(speed) < 0.3 * speed.mean()
    assert errors(run, path(3).position)[-1] < 1e-4


def test_a_stream_of_poses_is_followed():
    robot = arm("ur5")

    def pose(t):
        return robot.tip_pose(robot.home + 0.3 * np.sin(2 * t))

    def target(t):
        sampled = pose(t // 0.02 * 0.02)
        return Target(sampled[:3, 3], to_quaternion(sampled[:3, :3]))

    run = simulate(robot, "osc", target, 2)
    assert (
        max(np.abs(robot.tip_pose(run.q[i]) - pose(run.t[i])).max() for i in range(400, 1000, 9))
        < 0.03
    )


def wave(robot, t):
    """A joint path from rest at home, with its derivatives."""
    t, size = np.asarray(t)[:, None], np.linspace(0.1, 0.2, robot.n)
    return (
        robot.home + size * (1 - np.cos(np.pi * t)),
        size * np.pi * np.sin(np.pi * t),
        size * np.pi**2 * np.cos(np.pi * t),
    )


@pytest.mark.parametrize("name", CONTROLLERS)
@pytest.mark.parametrize("derivatives", [1, 2, 3])
def test_trajectories_are_followed_with_joints_matched_by_name(name, derivatives):
    robot, times = arm("iiwa"), np.linspace(0.1, 2, 20)
    columns = [part[:, ::-1] for part in wave(robot, times)[:derivatives]]
    run = simulate(robot, name, Trajectory(times, *columns, names=robot.joint_names[::-1]), 2.5)
    assert np.abs(run.q - wave(robot, np.minimum(run.t, 2))[0]).max() < 5e-3
    assert run.status.state == "reached"


def test_the_quintic_matches_scipy():
    robot, times = arm("two_link"), [0, 0.7, 2]
    points = np.random.default_rng(0).normal(size=(3, 3, 2))
    playback = Playback(Trajectory(times, *points), robot, 0.0, robot.home, np.zeros(2))
    expected = BPoly.from_derivatives(times, points.transpose(1, 0, 2))
    for t in (0.2, 1.5):
        assert_allclose(playback.at(t).motion, [expected(t, order) for order in range(3)])


def test_a_trajectory_goes_on_through_a_switch_and_through_refusals():
    robot, times = arm("three_link"), np.linspace(0, 2, 21)
    controller, plant = make_controller("pd", robot), Plant(robot, 0.002)
    controller.set_target(Trajectory(times, *wave(robot, times)))
    bad = [
        (([1], [[0]], None, None, ["knee"]), "unknown joint 'knee'"),
        (([1], [[0, 0]], None, None, ["wrist", "wrist"]), "named twice"),
        (([1, 1], np.zeros((2, 3))), "increase"),
        (([1], [[0, np.nan, 0]]), "finite"),
        (
            ([1, 2], [[0, 0, 0], [0, 3, 0]]),
            "point 1 is outside the position limits of joint 'elbow'",
        ),
        (([1], [[0, 0, 0]], [[99, 0, 0]]), "speed limits of joint 'shoulder'"),
        (([1], [[0, 0]]), "has 2 joints"),
    ]
    for i in range(900):
        if i == 300:
            (new := make_controller("osc", robot, reference="attractor")).take_over(controller)
            controller = new
        for arguments, cause in bad if i == 400 else ():
            with pytest.raises(ArmControlError, match=cause):
                controller.set_target(Trajectory(*arguments))
        assert np.abs(plant.q - wave(robot, [i * 0.002])[0]).max() < 5e-3
        plant.step(controller.step(i * 0.002, plant.q, plant.dq))
