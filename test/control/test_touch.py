"""Impedance, pressing and the reflex, on MuJoCo and on our own plant."""

import numpy as np
import pytest
from support import arm

pytest.importorskip("mujoco")

from arm_control import ArmControlError, ArmControlWarning, Scene, Target, make_controller, simulate
from benchmarks import touch

pytestmark = [pytest.mark.sweep, pytest.mark.filterwarnings("ignore:the stiffness is too high")]


@pytest.mark.parametrize("name", touch.ARMS)
def test_a_push_moves_the_tip_by_hookes_law_and_is_felt(name):
    assert max(touch.pushed(name)) < 0.05


@pytest.mark.parametrize("wall", [5e3, 1e5])
@pytest.mark.parametrize("name", touch.ARMS)
def test_a_press_settles_at_its_force(name, wall):
    peak, mean, spread = touch.pressed(name, wall)
    assert peak < 30 and abs(mean - 10) < 0.3 and spread < 4


def test_wiping_keeps_the_force_and_the_path():
    force, path = touch.wiped("ur5")
    assert force < 2 and path < 0.005


@pytest.mark.parametrize("kind", ["pd", "osc", "ilqr", "impedance"])
@pytest.mark.parametrize("real", [False, True])
def test_a_wall_in_the_way_trips_the_reflex(kind, real):
    state, left = touch.bumped("franka", kind, real)
    assert state == "collided" and left < 10


def test_a_collided_arm_takes_no_target_until_it_recovers():
    bench = touch.Bench("franka", "osc", wall=2e4, contact_limit=20)
    bench.aim([0, 0, -0.2])
    bench.run(1)
    bench.aim([0, 0, 0.1])
    assert bench.run(1).status.state == "collided" and bench.tip[2] < bench.start[2] + 0.02
    bench.controller.recover()
    bench.aim([0, 0, 0.1])
    assert bench.run(1.5).status.state == "reached"


def test_free_reaches_with_real_drives_raise_no_alarm():
    assert touch.false_alarms("ur5", 10) == 0


def test_a_press_is_not_learned_as_a_load():
    speed, error = touch.lifted("franka")
    assert speed < 0.15 and error < 5e-4


def test_a_slow_stream_makes_no_jump_in_effort():
    jump, lag = touch.streamed("franka")
    assert jump < 0.02 and lag < 0.02


def test_with_no_stiffness_the_arm_stays_where_it_is_led():
    bench = touch.Bench("franka", stiffness=0)
    bench.push = np.array([0, 5.0, 0])
    bench.run(1)
    bench.push = np.zeros(3)
    tip = bench.run(3).tip
    assert tip[-1, 1] > bench.start[1] + 0.03 and np.ptp(tip[-500:], axis=0).max() < 1e-3


def test_stiffness_changes_without_a_jump_and_a_bad_one_is_refused():
    bench = touch.Bench("franka", stiffness=200)
    bench.aim()
    bench.push = np.array([0, 8.0, 0])
    before = bench.run(2)
    bench.controller.stiffness = 800
    for bad in (-1, np.nan, [1, 2, 3]):
        with pytest.raises(ArmControlError, match="stiffness"):
            bench.controller.stiffness = bad
    after = bench.run(2)
    assert np.abs(after.u[0] - before.u[-1]).max() < 0.6  # Unsmoothed, it would be 12 N·m.
    assert after.tip[-1, 1] - bench.start[1] == pytest.approx(0.01, rel=0.05)
    with pytest.warns(ArmControlWarning, match=r"too high.*using \["):
        bench.controller.stiffness = 1e8


def test_a_far_target_pulls_with_at_most_max_force():
    bench = touch.Bench("franka", wall=2e4, gap=0.0, max_force=15)
    bench.aim([0, 0, -0.3])
    assert bench.run(2).force[-1, 2] == pytest.approx(15, rel=0.1)


def test_a_press_on_nothing_stops_and_says_so():
    bench = touch.Bench("franka")
    bench.aim(wrench=touch.DOWN)
    run = bench.run(8)
    assert "nothing was met" in run.status.message
    assert bench.start[2] - bench.tip[2] < 0.2 and np.abs(run.dq[-1]).max() < 0.01


@pytest.mark.parametrize("kind", ["osc", "pd", "impedance"])
def test_the_barrier_lets_a_press_reach_our_plants_table(kind):
    robot, q = arm("three_link"), np.array([0.6, -1.2, -0.9])
    tip = robot.tip_pose(q)[:3, 3]
    controller = make_controller(kind, robot)
    target = Target(tip, wrench=[0, 0, -5, 0, 0, 0])
    run = simulate(robot, controller, target, 6, q, scene=Scene(floor=tip[2] - 0.05))
    assert run.contact_force[-1, 2] == pytest.approx(5, rel=0.05)
    assert controller.external_wrench[2] == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize("name", ["three_link", "franka"])
def test_spare_joints_do_not_drag_a_soft_tip_off_its_target(name):
    robot = arm(name)
    for q in [q for q in robot.survey.q[:6] if robot.clearance(q).distance > 0.01]:
        tip = robot.tip_pose(q)[:3, 3]
        assert np.abs(simulate(robot, "impedance", tip, 2, q).tip - tip).max() < 1e-3


def test_a_posture_is_given_up_before_a_limit_bends_a_soft_tip():
    robot, q = arm("three_link"), [0.6, -1.2, -0.9]  # Home has the elbow the other way.
    tip = robot.tip_pose(q)[:3, 3]
    run = simulate(robot, make_controller("impedance", robot, posture=robot.home), tip, 4, q)
    assert np.abs(run.q[-1] - q).max() > 0.3 and np.abs(run.tip - tip).max() < 2e-3
