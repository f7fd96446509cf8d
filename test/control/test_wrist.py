"""A biased, noisy wrist sensor behind a 1 kg tool, on MuJoCo."""

import numpy as np
import pytest
from hard_support import aim
from support import arm

from arm_control import ArmControlError, Scene, Target, make_controller, simulate
from benchmarks.servo_plant import EFFORT, INDUSTRIAL, VELOCITY
from benchmarks.servos import LATE, bench, press, turn

pytestmark = pytest.mark.sweep

FAST = INDUSTRIAL.but(rate=250)


@pytest.fixture(autouse=True)
def arms():
    arm("ur5")


@pytest.mark.parametrize("stiffness", [5e3, 5e4])
@pytest.mark.parametrize(
    ("name", "servos"), [("ur5", LATE), ("franka", VELOCITY), ("xarm7", EFFORT)]
)
def test_a_press_peaks_under_30_and_settles_at_10_newtons(name, servos, stiffness):
    peak, last, _ = press(name, servos, stiffness)
    assert peak < 30 and np.abs(last - 10).max() < 0.5


@pytest.mark.parametrize(
    ("name", "servos"), [("ur5", VELOCITY), ("franka", LATE), ("xarm7", EFFORT)]
)
def test_a_quarter_turn_in_free_space_shows_under_a_newton(name, servos):
    assert turn(name, servos) < 1


def test_impedance_gives_as_its_stiffness_says_and_comes_back():
    plant, controller = bench("ur5", FAST, "impedance", 1.0, stiffness=[500, 50])
    start = plant.run(controller, 0.5).tip[-1]
    plant.push = np.array([0, 15.0, 0])
    assert plant.run(controller, 2).tip[-1] - start == pytest.approx([0, 0.03, 0], abs=0.003)
    plant.push = np.zeros(3)
    assert np.linalg.norm(plant.run(controller, 2).tip[-1] - start) < 1e-3


@pytest.mark.parametrize("name", ["ur5", "ur10", "xarm7"])
def test_a_soft_arm_that_is_sent_into_a_table_does_not_skid_along_it(name):
    plant, controller = bench(name, FAST, "impedance", 0.01)
    plant.run(controller, 0.5)
    plant.place_table(0.02)
    controller.set_target(aim(pose := plant.robot.tip_pose(plant.q), [0, 0, -0.04]))
    run = plant.run(controller, 5)
    assert run.force[-250:].min() > 10 and np.abs(run.tip - pose[:3, 3])[:, :2].max() < 0.005


def test_a_hand_leads_the_arm_and_it_stays_where_it_is_left():
    plant, controller = bench("franka", LATE, "impedance", 1.0, stiffness=0)
    start, way = plant.run(controller, 0.5).tip[-1], np.array([0, 0.1, 0.05])
    led = plant.run(controller, 3, lambda t: plant.hand(start + way * min(t / 2, 1), 800))
    assert np.linalg.norm(led.tip[-1] - start - way) < 0.005 and np.abs(led.felt[:, :3]).max() < 20
    plant.push = np.zeros(3)
    assert np.linalg.norm(plant.run(controller, 1.5).tip - led.tip[-1], axis=1).max() < 0.005


def test_the_reflex_backs_off_on_position_drives():
    plant, controller = bench("ur5", FAST, "osc", 1.0, contact_limit=15, max_speed=0.05)
    plant.set_stiffness(5e3)
    plant.run(controller, 0.3)
    plant.place_table(0.02)
    controller.set_target(aim(plant.robot.tip_pose(plant.q), [0, 0, -0.1]))
    run = plant.run(controller, 2)
    assert run.status.state == "collided" and 15 < run.force.max() < 50 and run.force[-1] == 0


def test_tare_takes_a_new_load_for_bias():
    plant, controller = bench("ur5", FAST, "pd", 1.0)
    plant.run(controller, 0.3)
    plant.push = np.array([0, 0, -6.0])
    assert plant.run(controller, 0.5).felt[-20:, 2].mean() == pytest.approx(-6, abs=0.3)
    controller.tare()
    assert np.abs(plant.run(controller, 0.5).felt[-20:, 2].mean()) < 0.2


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda reading, first: None, "silent"),
        (lambda reading, first: reading * np.nan, "not finite"),
        (lambda reading, first: reading.clip(first - 4, first + 4), "saturated"),
    ],
)
def test_a_sensor_that_fails_ends_the_press_and_the_arm_holds(spoil, said):
    plant, controller = bench("ur5", FAST, "osc", 1.0)
    plant.set_stiffness(5e3)
    plant.run(controller, 0.3)
    plant.place_table(0.002)
    task = controller.set_target(aim(plant.robot.tip_pose(plant.q), wrench=[0, 0, -10]))
    measure, first = plant.measure, plant.measure()[2]

    def spoilt():
        q, dq, reading = measure()
        return q, dq, spoil(reading, first) if plant.t > 1.2 or said == "saturated" else reading

    plant.measure = spoilt
    run = plant.run(controller, 2.5)
    assert task.outcome == "failed" and said in task.reason and run.status.state == "holding"
    assert run.force.max() < 10 and np.ptp(run.tip[-100:], axis=0).max() < 2e-4


def test_touch_with_no_sensor_is_refused_saying_what_it_needs():
    robot, pressing = arm("three_link"), Target([0.5, 0, 0], wrench=[0, 0, -5])
    for law, options in ("impedance", {}), ("pd", {"contact_limit": 20}):
        with pytest.raises(ArmControlError, match="needs a wrist sensor"):
            make_controller(law, robot, command_interface="position", **options).step(0, robot.home)
    with pytest.raises(ArmControlError, match="wrench_topic"):
        simulate(robot, "osc", pressing, command_interface="velocity")
    controller = make_controller("osc", robot, command_interface="position")
    early = controller.set_target(pressing)
    controller.step(0.0, robot.home)
    assert early.outcome == "failed" and "needs a wrist sensor" in early.reason
    with pytest.raises(ArmControlError, match="needs a wrist sensor"):
        controller.set_target(pressing)


def test_our_simulator_has_a_sensor_too():
    robot, q = arm("three_link"), [0.6, -1.2, -0.9]
    tip = robot.tip_pose(q)[:3, 3]
    low = robot.shapes.world(Scene(floor=-1))
    floor = Scene(floor=-1 + low.distances(np.array(q), 9)[low.own :].min() - 0.005)
    run = simulate(
        robot, "osc", Target(tip, wrench=[0, 0, -8]), 4, q, scene=floor, payload=0.3,
        command_interface="position", wrench_topic="wrist",
    )  # fmt: skip
    assert run.contact_force[-200:, 2] == pytest.approx(8, abs=0.5)
    assert run.external_wrench[-200:, 2].mean() == pytest.approx(8, abs=0.2)
