"""Drives that are slowed, soft, heavily geared or too weak. Each is judged by the plant."""

import numpy as np
import pytest
from hard_support import DOWN, aim, bench
from support import arm

from arm_control import Arm, Box, MotionError, Target, make_controller, plan_line, simulate
from benchmarks.drives import target_at
from benchmarks.hard_plant import GEARED, STARTS, Gearing
from benchmarks.mujoco_plant import Drives, MujocoArm
from benchmarks.servo_plant import INDUSTRIAL, MIT, ServoArm
from benchmarks.servos import limit_shares

pytestmark = pytest.mark.filterwarnings("ignore::arm_control.ArmControlWarning")
each_arm = pytest.mark.parametrize("name", ["ur10", "xarm7"])
DT = 0.004


def on_capped_drives(name, interface, target, cap, alike=True):
    """Run a task on drives that lag by 30 ms and cap their speed. Return what they did."""
    robot, q, sent, said = arm(name), [np.array(STARTS[name], float)], [], set()
    controller = make_controller("pd", robot, DT, command_interface=interface)
    task, speed = controller.set_target(target), 0 * q[0]
    while not task.outcome and len(q) < 30 / DT:
        sent.append(command := controller.step(len(q) * DT, q[-1]))
        lagged = speed + DT / 0.03 * (command - speed)
        speed = (command - q[-1]) / 0.03 if interface == "position" else lagged
        speed = speed / max(np.abs(speed).max() / cap, 1) if alike else speed.clip(-cap, cap)
        q.append(q[-1] + DT * speed)
        len(q) % 50 or said.add(controller.status.message)
    assert task.outcome == "reached", task.reason
    assert limit_shares(controller, sent, robot).max() <= 1
    return np.array(q), " ".join(said)


@each_arm
@pytest.mark.parametrize(
    ("interface", "share", "alike", "most"),
    [
        ("position", 0.5, True, 0.004),
        ("position", 0.2, True, 0.004),
        ("position", 0.6, False, 0.02),
        ("velocity", 0.6, True, 0.02),
    ],
)
def test_a_line_slows_with_drives_that_cap_their_speed(name, interface, share, alike, most):
    robot, start = arm(name), np.array(STARTS[name], float)
    pose = robot.tip_pose(start)
    line = plan_line(robot, start, aim(pose, [0, 0.35, 0])).trajectory
    q, said = on_capped_drives(name, interface, line, share * np.abs(line.points[1]).max(), alike)
    off = np.array([robot.tip_pose(row)[:3, 3] - pose[:3, 3] for row in q[::5]])[:, [0, 2]]
    assert np.linalg.norm(off, axis=1).max() < most and "the drives go no faster" in said


@each_arm
def test_a_joint_move_arrives_on_slowed_drives_and_is_not_slowed_on_others(name):
    target = Target(joints=np.add(STARTS[name], 0.8))
    assert "no faster" in on_capped_drives(name, "position", target, 0.4)[1]
    assert "no faster" not in on_capped_drives(name, "position", target, 9)[1]


@each_arm
@pytest.mark.parametrize(("height", "depth"), [(0.01, 0.03), (0.2, 0.015)])
def test_a_spring_on_servos_meets_a_table_gently(name, height, depth):
    arm(name)
    plant = ServoArm(name, INDUSTRIAL.but(rate=250), tool=0.01)
    controller = make_controller(
        "impedance", plant.robot, DT, command_interface="position", max_force=50
    )
    plant.run(controller, 0.2)
    plant.set_stiffness(1e5)
    plant.place_table(height)
    controller.set_target(aim(plant.pose, (height + depth) * DOWN))
    force = plant.run(controller, 4).force
    assert force.max() < 150 and 10 < force[-1] < 60


@pytest.mark.parametrize("name", ["ur5", "iiwa"])
def test_soft_drives_lift_off_after_a_press(name):
    robot = arm(name)
    settings = {"command_interface": "mit", "wrench_topic": "wrist", "rate": 250}
    with Arm.simulated(robot, initial_positions=STARTS[name], **settings) as soft:
        below = Box([0.1, 0.1, 0.02], soft.pose[:3, 3] + 0.2 * DOWN)
        gap = robot.clearance(soft.q, [below]).distance
        while gap > 0.01:  # The nearest pair may be of the arm's own links.
            below = Box([0.1, 0.1, 0.02], below.pose[:3, 3] - 0.005 * DOWN, name="plate")
            gap = robot.clearance(soft.q, [below]).distance
        soft.add(below)
        soft.press([0, 0, -20, 0, 0, 0], seconds=0.5)
        pressed = soft.pose[2, 3]
        soft.move_by([0, 0, 0.05])
        assert soft.pose[2, 3] - pressed > 0.04


@pytest.mark.parametrize(("name", "seconds"), [("franka", 8), ("z1", 6)])
def test_soft_drives_under_a_heavy_load_do_not_hunt(name, seconds):
    robot = arm(name)
    plant = ServoArm(name, MIT.but(rate=100, gearing=Gearing(0.001, 0.002), frequency=15))
    plant._kv *= 0.3
    plant.carry(1.5)
    controller = make_controller("osc", robot, 0.01, command_interface="mit")
    controller.set_target(target := target_at(robot.tip_pose(plant.q + 0.3)))
    tips = plant.run(controller, seconds).tip[-50:]
    assert np.linalg.norm(tips - target.position, axis=1).max() < 5e-4


@pytest.mark.parametrize("name", ["franka", "ur3"])
def test_integral_action_does_not_fling_a_light_link_on_a_heavy_rotor(name):
    robot, start = arm(name), np.array(STARTS[name])
    drives = Drives(start, np.linspace(1.2, 0.8, robot.n), np.linspace(6, 2, robot.n), 0.0)
    plant, controller = MujocoArm(name, robot.joint_names, drives), make_controller("ilqr", robot)
    goal = start + np.random.default_rng(4).uniform(-0.5, 0.5, robot.n)
    controller.set_target(Target(joints=goal))
    run = plant.run(controller, 6)
    beyond = np.maximum(run.q - np.maximum(start, goal), np.minimum(start, goal) - run.q)
    assert beyond.max() < 0.1 and np.abs(run.dq[-500:]).max() < 0.02


@pytest.mark.parametrize(("name", "law", "speed"), [("xarm7", "osc", 0.18), ("ur3", "pd", 0.15)])
def test_a_tip_that_slides_fast_presses_no_harder_for_adapting(name, law, speed):
    def wiping(adapt):
        plant, controller, pose = bench(name, law, GEARED, calibrated=True, adapt=adapt)
        plant.place_table(0.0)

        def stream(t):
            side = speed / 2 * np.sin(2 * (t // 0.02 * 0.02))
            controller.set_target(aim(pose, [0, side, -0.003]))

        return plant.run(controller, 6, stream).force[1000:].mean()

    assert wiping(True) < 1.2 * wiping(False)


@pytest.mark.parametrize("name", ["three_link", "ur3"])
def test_an_arm_that_is_too_weak_names_the_joint_and_is_stalled_only_at_rest(name):
    robot = arm(name)
    stretched, shoulder = np.zeros(robot.n), np.abs(robot.gravity(np.zeros(robot.n))).argmax()
    bodies = robot.bodies.copy()
    bodies["effort"][shoulder] = 0.8 * abs(robot.gravity(stretched)[shoulder])
    robot = robot.with_bodies(bodies)
    q, dq = stretched + np.eye(robot.n)[shoulder] * -1.3, np.zeros(robot.n)
    controller, states = make_controller("pd", robot, avoid_collisions=False), []
    controller.set_target(Target(joints=stretched))
    for k in range(2500):
        dq = dq + 0.002 * robot.forward_dynamics(q, dq, controller.step(k * 0.002, q, dq))
        q = q + 0.002 * dq
        k % 10 or states.append((controller.status.state, np.abs(dq).max()))
    assert all(speed < 0.1 for state, speed in states if state == "stalled")
    assert max(speed for _, speed in states[100:]) > 0.1 or states[-1][0] == "stalled"
    assert f"{robot.joint_names[shoulder]!r} is too weak" in controller.status.message
    assert controller.status.outcome == "failed"


@pytest.mark.parametrize(("name", "law"), [("three_link", "osc"), ("rpp", "pd")])
def test_a_missed_orientation_is_never_reached_and_its_error_is_true(name, law):
    robot = arm(name)
    tilted = aim(robot.tip_pose(robot.home + 0.1), turn=[0.5, 0, 0])
    run = simulate(robot, law, tilted, 3)
    assert run.tip[-1] == pytest.approx(tilted.position, abs=1e-3)
    assert run.status.state == "unreachable" and "28.6°" in run.status.message
    assert run.status.angle_error == pytest.approx(0.5, abs=0.01)
    with Arm.simulated(robot) as scripted, pytest.raises(MotionError, match=r"28\.6°"):
        scripted.move_linear(tilted)


def test_a_line_that_five_joints_must_turn_on_is_refused_as_a_pose_and_run_as_a_shift():
    with Arm.simulated(arm("so101"), command_interface="position", rate=50) as small:
        before = small.pose
        with pytest.raises(MotionError, match="can only get within"):
            small.move_linear(aim(before, [-0.03, 0.08, 0]))
        small.move_by([-0.03, 0.08, 0])
        assert small.pose[:3, 3] - before[:3, 3] == pytest.approx([-0.03, 0.08, 0], abs=1e-3)
