"""Drives that close their own loop, on MuJoCo's."""

import re

import numpy as np
import pytest
from support import ROOT, arm, from_text, point_near_home, text_of

pytest.importorskip("mujoco")
from arm_control import ArmControlError, Box, Scene, Target, Trajectory, make_controller, simulate
from benchmarks.drives import pose_near, target_at
from benchmarks.servo_plant import HOBBY, INDUSTRIAL, MIT, VELOCITY
from benchmarks.servos import LATE, LAWS, bench, limit_shares, reach

FAST = INDUSTRIAL.but(rate=250)
each_kind = pytest.mark.parametrize("servos", [FAST, VELOCITY, MIT], ids=lambda s: s.interface)


@pytest.fixture(autouse=True)
def arms():
    arm("ur5")


@pytest.mark.parametrize(
    ("name", "servos", "laws", "most"),
    [
        ("ur10", LATE, ("pd", "ilqr"), 1e-4),
        ("kinova", INDUSTRIAL.but(rate=1000, delay=0.004), ("osc",), 1e-4),
        ("xarm7", VELOCITY, ("lqr", "impedance"), 2e-4),
        ("z1", MIT, ("osc", "ilqr"), 5e-4),
        ("so101", HOBBY, LAWS[:3], 1.5e-3),
        ("so101", HOBBY.but(rate=30, delay=0.06), LAWS[3:], 1.5e-3),
    ],
)
def test_each_law_ends_at_rest_on_its_target_within_every_limit(name, servos, laws, most):
    for law in laws:
        error, speed, share, state = reach(name, servos, law, seed=7)
        assert (error < most, speed < 1e-3, share <= 1, state) == (True, True, True, "reached"), law


def test_a_users_own_law_drives_servos_and_their_lag_is_found(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    plant, controller = bench("ur3", LATE, "sliding_mode:SlidingMode")
    controller.set_target(target_at(pose_near(plant.robot, plant.q, 0)))
    assert plant.run(controller, 3).status.state == "reached"
    assert controller.estimator.delay == pytest.approx(0.07, abs=0.01)


@each_kind
def test_commands_keep_to_the_limits_through_stops_lost_states_and_switches(servos):
    plant, controller = bench("franka", servos, "osc")
    rng, sent, times, first = np.random.default_rng(0), [], [], plant.measure()[0]
    for k in range(round(4 / controller.dt)):
        if k % 150 == 0:
            controller.set_target(target_at(pose_near(plant.robot, plant.q, k)))
        elif k % 400 == 190:
            controller.stop()
        elif k % 250 == 100:
            new = make_controller(
                rng.choice(LAWS[:4]), plant.robot, controller.dt, command_interface=servos.interface
            )
            new.take_over(controller)
            controller = new
        blind = k and k % 50 > 45
        times.append(plant.t)
        sent.append(
            controller.coast(until=plant.t) if blind else controller.step(plant.t, *plant.measure())
        )
        plant.step(sent[-1], controller.dt * (3 if k % 97 == 96 else 1))
    controller.stop()
    while not controller.output.resting:
        sent.append(controller.coast(controller.dt))
    sent += [controller.holding_command(plant.q)] * 3
    times += [plant.t + k * controller.dt for k in range(len(sent) - len(times))]
    # A velocity acts for as long as it is in force. Positions must not jump, however late they are.
    shares = limit_shares(controller, sent, plant.robot, times if servos is VELOCITY else None)
    assert 0.5 < shares.max() <= 1
    standing = np.atleast_2d(sent[0])[0]
    assert np.array_equal(standing, 0 * first if servos is VELOCITY else first)


@each_kind
def test_an_arm_whose_drives_are_off_stops_says_so_and_does_not_leap(servos):
    plant, controller = bench("ur5", servos, "pd")
    plant.run(controller, 0.3)
    plant.powered, start = False, plant.q
    task = controller.set_target(Target(joints=start + 1))
    off = plant.run(controller, 3)
    assert task.outcome == "failed" and "drive is off" in task.reason
    assert (off.status.state, off.status.message) == ("stalled", task.reason)
    assert limit_shares(controller, off.u, plant.robot).max() <= 1
    plant.powered = True
    assert np.abs(plant.run(controller, 1).q - start).max() < 0.02
    controller.set_target(Target(joints=start + 0.2))
    assert plant.run(controller, 3).status.state == "reached"


@each_kind
def test_an_arm_that_a_table_holds_back_is_not_left_behind(servos):
    plant, controller = bench("ur5", servos, "osc", max_speed=0.2)
    plant.place_table(0.03)
    pose = plant.robot.tip_pose(plant.q)
    pose[2, 3] -= 0.3
    task = controller.set_target(target_at(pose))
    held = plant.run(controller, 3)
    assert task.outcome == "failed" and "held back" in held.status.message
    plant.place_table(None)
    assert np.linalg.norm(plant.run(controller, 1).tip - held.tip[-1], axis=1).max() < 0.02


@pytest.mark.filterwarnings("ignore:.*no inertia given")
@pytest.mark.parametrize("interface", ["position", "velocity", "mit"])
def test_our_simulator_has_such_drives_and_a_urdf_of_bare_joints_will_do(interface, tmp_path):
    bare = re.sub(r"(?s)<(inertial|collision|visual)>.*?</\1>", "", text_of("three_link"))
    for robot, plant in (arm("three_link"), "realistic"), (from_text(tmp_path, bare), "ideal"):
        target = point_near_home(robot)
        run = simulate(robot, "osc", target, 4, plant=plant, command_interface=interface)
        assert np.linalg.norm(run.tip[-1] - target) < 5e-4 and run.status.state == "reached"
        assert len(run.commands) == len(run.u) and (np.abs(run.u) <= robot.effort_limit).all()


def test_the_realistic_servo_sags_and_the_ideal_one_only_lags():
    robot = arm("three_link")
    target = point_near_home(robot)
    ideal, real = (
        simulate(robot, "pd", target, 3, plant=plant, command_interface="position")
        for plant in ("ideal", "realistic")
    )
    assert np.abs(ideal.commands - ideal.q).max() > 0.01
    assert (
        np.abs(ideal.commands - ideal.q)[-1].max()
        < 1e-4
        < np.abs(real.commands - real.q)[-1].max() / 10
    )


@pytest.mark.parametrize(("name", "law"), [("xarm7", "lqr"), ("iiwa", "impedance"), ("z1", "pd")])
def test_the_commands_keep_to_max_speed_through_quick_changes_of_target(name, law):
    plant, controller = bench(name, FAST, law, 0.01, max_speed=0.15)
    robot, start, rng, speeds = plant.robot, plant.q, np.random.default_rng(0), []
    plant.run(controller, 0.2)
    for _ in range(12):
        goal = np.clip(start + rng.uniform(-0.4, 0.4, robot.n), robot.lower, robot.upper)
        controller.set_target(target_at(robot.tip_pose(goal)))
        tips = [robot.tip_pose(q)[:3, 3] for q in plant.run(controller, 0.3).u]
        speeds.append(np.linalg.norm(np.diff(tips, axis=0), axis=1).max() / controller.dt)
    assert 0.13 < max(speeds) < 0.15 * 1.03


def test_torque_drives_need_no_velocities():
    plant, controller = bench(
        "ur5", INDUSTRIAL.but(interface="effort", velocities=False), "osc", adapt=True
    )
    controller.set_target(target_at(pose_near(plant.robot, plant.q, 0)))
    assert plant.run(controller, 4).status.state == "reached"


def test_a_repeated_or_bad_state_moves_nothing():
    robot = arm("three_link")
    controller = make_controller("pd", robot, command_interface="position")
    controller.set_target(Target(joints=robot.home + 0.3))
    sent = [controller.step(k * 0.002, robot.home) for k in range(20)]
    with pytest.raises(ArmControlError, match="finite"):
        controller.step(0.04, np.full(3, np.nan))
    with pytest.raises(ArmControlError, match="six numbers"):
        controller.step(0.04, robot.home, wrench=[1, 2])
    assert np.array_equal(controller.step(19 * 0.002, robot.home), sent[-1])
    with pytest.raises(ArmControlError, match="command_interface"):
        make_controller("pd", robot).take_over(controller)


@pytest.mark.parametrize("rate", [30, 50])
@pytest.mark.parametrize("way", [0.1, 0.4])
@pytest.mark.parametrize("turns_back", [False, True])
def test_short_moves_at_a_low_rate_neither_overshoot_nor_seem_held(rate, way, turns_back):
    """The servo is a lag of 170 ms, with 12 bits."""
    robot, count = arm("three_link"), 2 * np.pi / 4096
    controller = make_controller("pd", robot, 1 / rate, command_interface="position")
    q, gone = robot.home, []
    task = controller.set_target(Target(joints=q - [way, 0, 0]))
    for k in range(3 * rate):
        command = controller.step(k / rate, np.rint(q / count) * count, None)
        q = q + (command - q) * -np.expm1(-1 / (rate * 0.17))
        gone.append(robot.home[0] - command[0])
        if turns_back and gone[-1] > 0.7 * way:
            task, turns_back = controller.set_target(Target(joints=robot.home)), False
    assert task.outcome == "reached" and min(gone) > -0.02 and max(gone) < way + 0.02


@pytest.mark.parametrize("way", ["trajectory", "stream", "route"])
def test_the_commands_keep_out_of_a_wall_though_they_brake_within_limits(way):
    robot, wall = arm("panda_gripping"), Scene([Box([0.5, 0.04, 0.5], [0.55, 0, 0.25])])
    q = start = np.array([-1, 0.1, 0, -2.3, 0, 2.4, 0.785])
    goal = start * [-1, 1, 1, 1, 1, 1, 1]
    controller = make_controller("osc", robot, 0.008, command_interface="position")
    controller.set_scene(wall)
    task = controller.set_target(
        Target(joints=goal) if way == "route" else Trajectory([1.3], [goal])
    )
    for k in range(600 if way == "route" else 200):
        if way == "stream":
            controller.set_target(robot.tip_pose(start + (goal - start) * k / 200)[:3, 3])
        q = controller.step(k * 0.008, q, None)
        assert robot.clearance(q, wall).distance > 0.002
    assert way != "route" or task.outcome == "reached"
