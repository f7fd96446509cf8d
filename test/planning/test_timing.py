"""Limits of acceleration and jerk: where they come from, and what keeps to them."""

import json
from itertools import pairwise

import numpy as np
import pytest
from support import arm, blocked_way, command, judge_of

from arm_control import ArmControlError, Target, Trajectory, load_robot, plan_path
from arm_control.planning.timing.limits import Limits, limits_of
from arm_control.planning.timing.tracking import track
from arm_control.settings.vocabulary import ControlOptions

pytest.importorskip("mujoco")
from benchmarks.smooth import DT, least_time, shares

FILE = """\
default_velocity_scaling_factor: 0.1
joint_limits:
  shoulder:
    has_velocity_limits: true
    max_velocity: !degrees 90
    has_acceleration_limits: true
    max_acceleration: 3.75
    has_jerk_limits: true
    max_jerk: 7500
  elbow:
    has_velocity_limits: true
    max_velocity: 99
    has_acceleration_limits: false
    max_acceleration: 0
    has_position_limits: true
    min_position: -1
    max_position: 0.5
"""
NESTED = "/**:\n ros__parameters:\n  robot_description_planning:\n" + "".join(
    f"   {line}\n" for line in FILE.splitlines()
)


@pytest.mark.parametrize("text", [FILE, NESTED])
def test_limits_come_from_the_options_then_the_file_then_the_arm(tmp_path, text):
    (tmp_path / "a.yaml").write_text(text, encoding="utf-8-sig", newline="\r\n")
    robot, plain = load_robot(joint_limits=tmp_path / "a.yaml"), arm("two_link")
    limits, worked_out = (limits_of(each, ControlOptions()) for each in (robot, plain))
    assert robot.speed_limit == pytest.approx([np.pi / 2, plain.speed_limit[1]])
    assert (robot.lower[1], robot.upper[1], limits.jerk[0]) == (-1, 0.5, 7500)
    assert limits.acceleration == pytest.approx([3.75, worked_out.acceleration[1]])
    assert limits_of(robot, ControlOptions(max_jerk=[5, 6])).jerk.tolist() == [5, 6]
    shown = command("inspect", f"joint_limits:={tmp_path / 'a.yaml'}", "--json").stdout
    assert json.loads(shown)["joints"][0]["acceleration"] == 3.75


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("elbow", "knee", "unknown joint 'knee'"),
        ("3.75", "-2", "'shoulder': max_acceleration must be a positive"),
        ("7500", ".nan", "'shoulder': max_jerk"),
        ("    max_jerk: 7500\n", "", "max_jerk is missing"),
        ("max_jerk", "max_jerks", "unknown key"),
        ("0.5", "-3", "'elbow'.*no room"),
        ("joint_limits", "limits", "no joint_limits"),
    ],
)
def test_a_bad_limits_file_is_refused(tmp_path, old, new, words):
    (tmp_path / "a.yaml").write_text(FILE.replace(old, new))
    with pytest.raises(ArmControlError, match=rf"a\.yaml.*{words}"):
        load_robot(joint_limits=tmp_path / "a.yaml")


@pytest.mark.parametrize("name", ["franka", "ur5", "xarm7", "iiwa", "z1", "rpp"])
def test_the_efforts_can_follow_limits_that_are_worked_out(name):
    robot, rng = arm(name), np.random.default_rng(0)
    most = limits_of(robot, ControlOptions()).acceleration
    efforts = [
        robot.inverse_dynamics(q, 0 * q, most * rng.choice([-1, 1], robot.n))
        for q in robot.survey.q[64:]
    ]
    assert np.mean((np.abs(efforts) <= robot.effort_limit).all(axis=1)) > 0.95


@pytest.mark.parametrize("dt", [0.001, 0.004, 0.04])
def test_whatever_is_wanted_no_limit_is_passed_and_a_goal_is_met(dt):
    rng, n = np.random.default_rng(0), 30
    limits = Limits(-np.ones(n), np.ones(n), *(rng.uniform(1, top, n) for top in (4, 30, 2000)))
    state, rows = np.zeros((3, n)), []
    for _ in range(40):
        wanted = rng.normal(size=(3, n)) * [[2], [3], [30]]
        for _ in range(rng.integers(1, 0.5 / dt)):
            track(tuple(limits), wanted, dt, 0.0, state)
            rows.append(state[0].copy())
    assert shares(np.array(rows), limits, dt).max() <= 1 and np.abs(rows).max() <= 1 + 1e-12
    wanted = np.outer([1, 0, 0], rng.uniform(-1, 1, n))
    assert min(track(tuple(limits), wanted, dt, 0.0, state) for _ in range(int(9 / dt))) < 1e-7


@pytest.mark.parametrize("name", ["franka", "ur5", "xarm7"])
def test_a_route_flows_round_its_corners_and_is_free(name):
    robot, (start, goal, scene) = arm(name), blocked_way(name)
    way = plan_path(robot, start, Target(joints=goal), scene, max_acceleration=10, max_jerk=500)
    limits, duration = limits_of(robot, way.options), way.trajectory.times[-1]
    q, dq, _ = way.trajectory.sample(np.arange(-DT, duration + 2 * DT, DT))
    assert len(way.q) > 2 and q[[0, -1]] == pytest.approx(np.array([start, goal]))
    assert shares(q, limits).max() <= 1 and np.abs(dq[50:-50]).max(axis=1).min() > 0.3
    assert duration < 0.9 * sum(least_time(a, b, limits) for a, b in pairwise(way.q))
    assert not any(map(judge_of(name).among(scene).collides, q[::4]))


def test_a_trajectory_is_sampled_at_one_time_or_many():
    trajectory = Trajectory([1, 3], [[0, 0], [2, 4]], np.zeros((2, 2)))
    assert np.array(trajectory.sample(2)) == pytest.approx(np.array([[1, 2], [1.5, 3], [0, 0]]))
    q, dq, ddq = trajectory.sample([0, 2, 9])
    assert q[:, 1] == pytest.approx([0, 2, 4]) and not dq[[0, 2]].any() and not ddq[[0, 2]].any()
    assert Trajectory([1], [[5]]).sample(3)[0] == [5]
