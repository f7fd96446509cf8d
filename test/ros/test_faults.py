"""A test for each row of the table in docs/safety.md."""

import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import WrenchStamped
from numpy.testing import assert_allclose
from rclpy.time import Time
from ros_support import Arm, point, seconds
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger
from support import ROOT
from support import arm as model

from benchmarks.arms import source
from benchmarks.rig import node_command
from benchmarks.soak import flood

both_modes = pytest.mark.parametrize("lockstep", [True, False])


def fastest_since(arm, index):
    return max(np.abs(state.velocity).max() for state in list(arm.states)[index:])


@both_modes
def test_either_node_can_be_killed_and_restarted(rig, lockstep):
    arm = rig.arm(model("two_link"), lockstep=lockstep)
    arm.reach([0.4, 0, 0.1])
    arm.wait(0.5)
    held, index = arm.tip, len(arm.states)
    arm.controller.kill()
    rig.until(lambda: "stale" in rig.report("simulator").get("fault", ""))
    arm.wait(1)
    arm.controller = rig.start("controller", lockstep=lockstep)
    rig.until(lambda: rig.report("simulator")["state"] == "running")
    arm.wait(0.3)
    assert np.linalg.norm(arm.tip - held) < 1e-3 and fastest_since(arm, index) < 0.05
    assert arm.reach([0.2, 0, -0.3]) < 3

    arm.simulator.kill()
    rig.until(lambda: arm.report["state"] == "stopped")
    index = len(arm.states)
    rig.start("simulator", lockstep=lockstep)
    rig.until(lambda: arm.report["state"] == "holding")
    arm.catch_up()
    arm.wait(0.5)
    assert_allclose(arm.q, arm.robot.home, atol=1e-6)
    assert fastest_since(arm, index) < 0.05
    assert arm.reach([0.4, 0, 0.1]) < 3


def test_a_new_simulator_takes_up_the_time_of_a_controller_that_outlived_the_last(rig):
    arm, safe = Arm(rig, model("two_link")), JointState()
    safe.header.frame_id, safe.header.stamp.sec = "safe", 1000
    rig.start("simulator")
    arm.send_until("joint_commands", safe, lambda: arm.states and arm.now > 1)
    assert 1000 < arm.now < 1001


@both_modes
def test_a_controller_that_hangs_in_mid_reach_leaves_a_braked_arm(rig, lockstep):
    arm = rig.arm(model("two_link"), lockstep=lockstep, max_speed=0.2)
    arm.send_until("target_point", point(0.3, 0, -0.3), lambda: arm.tip[2] < 0.2)
    arm.controller.send_signal(signal.SIGSTOP)
    rig.until(lambda: not any(arm.states[-1].velocity))
    held = arm.tip
    arm.wait(0.5)
    assert np.array_equal(arm.tip, held) and held[2] > 0.1
    arm.controller.send_signal(signal.SIGCONT)
    arm.reach([0.3, 0, 0.1])


def test_a_simulator_that_is_held_up_itself_does_not_blame_the_controller(rig):
    arm = rig.arm(model("two_link"), lockstep=False, command_timeout=1, state_timeout=60)
    rig.until(lambda: rig.report("simulator").get("state") == "running")
    for node in (arm.controller, arm.simulator):
        node.send_signal(signal.SIGSTOP)
    overdue = time.monotonic() + 1.1
    rig.until(lambda: time.monotonic() > overdue)
    arm.simulator.send_signal(signal.SIGCONT)
    arm.catch_up()
    arm.controller.send_signal(signal.SIGCONT)
    assert arm.reach([0.4, 0, 0]) < 3 and "stale" not in arm.simulator.output()


def test_the_simulator_holds_waits_and_steps_once_for_each_answer(rig):
    arm = Arm(rig, model("two_link"))
    simulator = rig.start("simulator", command_timeout=60)
    rig.until(lambda: len(arm.states) > 10)
    assert len({seconds(state) for state in arm.states}) == 1  # It repeats an unanswered state.
    first = arm.states[-1]

    def answer(names, efforts):
        return JointState(header=first.header, name=names, effort=efforts)

    for bad, cause in (
        (answer(["elbow"], [0.0]), "no effort for"),
        (answer(first.name, [np.nan, 0.0]), "finite"),
    ):
        arm.send_until("joint_commands", bad, lambda cause=cause: cause in simulator.output())
    assert arm.now == seconds(first)
    for _ in range(5):
        arm.send("joint_commands", answer(["elbow", "shoulder"], [1.0, 1e3]))
    count = len(arm.states)
    rig.until(lambda: len(arm.states) > count + 10)
    assert arm.now == pytest.approx(seconds(first) + 0.002) and list(arm.states[-1].effort) == [
        45,
        1,
    ]


class Driver(Arm):
    """Plays the robot by hand, a state at a time."""

    def __init__(self, rig, **settings):
        super().__init__(rig, model("two_link"))
        self.commands = rig.listen(JointState, "joint_commands")
        self.controller = rig.start("controller", **settings)

    def ask(self, t, q, condition=None):
        state = JointState(name=["elbow", "shoulder"], position=q[::-1], velocity=[0.0, 0.0])
        state.header.stamp = Time(seconds=t).to_msg()
        self.commands.clear()

        def answered():
            return self.commands and self.commands[-1].header == state.header

        self.send_until("joint_states", state, condition or answered)
        return list(self.commands[-1].effort)


def test_a_repeated_state_gets_the_same_answer_and_a_late_one_none(rig):
    driver = Driver(rig, target=[0.3, 0, 0.26], reference="attractor", state_timeout=60)
    driver.ask(5.0, [0.0, 1.57])
    second = driver.ask(5.002, [0.0, 1.57])
    assert [driver.ask(5.002, [0.0, 1.57]) for _ in range(3)] == [second] * 3
    late = JointState(name=["elbow", "shoulder"], position=[0.0, 0.0])
    late.header.stamp.sec = 5
    driver.send("joint_states", late)
    third = driver.ask(5.004, [0.0, 1.57])
    assert {seconds(command) for command in driver.commands} == {5.004}
    assert third != second and np.allclose(third, second, atol=0.2)


@pytest.mark.parametrize("fault", ["stale", "not finite"])
def test_bad_states_stop_the_task_until_good_ones_return(rig, fault):
    driver, q = Driver(rig, target=[0.4, 0, 0], state_timeout=1), [0.2, 1.0]
    assert not np.allclose(driver.ask(1.0, q), driver.robot.gravity(q))

    def stopped():
        return (
            fault in driver.report.get("fault", "")
            and driver.commands[-1].header.frame_id == "safe"
        )

    if fault == "stale":
        rig.until(stopped)
    else:
        driver.ask(1.002, [np.nan, 1.0], lambda: driver.commands and stopped())
    assert_allclose(driver.commands[-1].effort, driver.robot.gravity(q))
    assert_allclose(driver.ask(2.0, [0.5, 0.5]), driver.robot.gravity([0.5, 0.5]))
    assert driver.controller.output().count("the task is stopped") == 1


@pytest.mark.parametrize(("safe_command", "share"), [("gravity", 1), ("zero", 0)])
def test_the_safe_command_is_the_last_one_sent(rig, safe_command, share):
    bare = rig.listen(Float64MultiArray, "effort_controller/commands")
    driver = Driver(rig, target=[0.4, 0, 0], state_timeout=60, safe_command=safe_command)
    q = [0.2, 1.0]
    driver.ask(1.0, q, lambda: bare and driver.commands)
    driver.controller.send_signal(signal.SIGINT)
    rig.until(lambda: np.allclose(bare[-1].data, share * driver.robot.gravity(q)))
    assert driver.controller.wait(10) == 0


@pytest.mark.parametrize("quirks", [(), ("split", "zero_stamps"), ("no_velocity",)], ids=str)
def test_an_independent_plant_with_the_quirks_of_real_drivers(rig, quirks):
    pytest.importorskip("pinocchio")
    arm = Arm(rig, model("three_link"))
    hardware = f"params_file:={ROOT / 'config/controller.yaml'}"
    entry = (sys.executable, "-m", "arm_control.ros.entry", "arm_controller")
    controller = rig.run(*entry, hardware, "rate:=250", "kp:=100", "state_timeout:=2")
    rig.run(
        sys.executable, Path(__file__).with_name("bare_plant.py"), source("three_link")[0], *quirks
    )
    arm.ready().send_until(
        "target_point", point(0.5, 0, 0), lambda: arm.report["state"] == "reached"
    )

    def miss():
        latest = {n: p for s in arm.states for n, p in zip(s.name, s.position, strict=True)}
        tip = arm.robot.tip_pose([latest[name] for name in arm.robot.joint_names])[:3, 3]
        return np.linalg.norm(tip - [0.5, 0, 0])

    arm.catch_up()
    assert miss() < 2e-3
    rig.until(lambda: miss() < 1e-3)
    estimated = "no_velocity" in quirks
    assert (
        (arm.report["velocities"] == "estimated")
        == estimated
        == ("estimating" in controller.output())
    )


def test_no_turn_of_a_loop_does_slow_work(rig):
    """On a slow machine it would outlast the other node's watchdog, and the task would be lost."""
    arm, spy = Arm(rig, model("two_link")), (sys.executable, Path(__file__).with_name("spy.py"))
    settings = {"plant": "realistic", "adapt": True, "floor": -1, "state_timeout": 60}
    arm.simulator, arm.controller = (
        rig.run(*spy, *node_command(node, **settings)[3:]) for node in ("simulator", "controller")
    )
    arm.ready().reach([0.4, 0, 0])
    for force, done in (
        (np.nan, lambda: "refused" in arm.simulator.output()),
        (-30.0, lambda: arm.tip[2] < -0.002),
    ):
        push = WrenchStamped()
        push.wrench.force.z = force
        arm.send_until("external_wrench", push, done)
    arm.send_until(
        "target_point", point(np.nan, 0, 0), lambda: "refused" in arm.controller.output()
    )
    assert rig.call(Trigger, "arm_simulator/reset").success
    assert rig.call(Trigger, "arm_controller/stop").success
    arm.controller.send_signal(signal.SIGINT)
    rig.until(lambda: "braking" in arm.simulator.output())
    arm.wait(0.1)
    assert "in the loop" not in arm.simulator.output() + arm.controller.output()


def test_a_flood_of_targets_neither_stops_the_loop_nor_grows_memory(rig):
    arm = rig.arm(model("two_link"))
    timer = flood(rig)
    arm.wait(1)
    before = arm.controller.megabytes()
    arm.wait(4)
    rig.node.destroy_timer(timer)
    assert arm.controller.megabytes() - before < 2 and before < 400
    assert 20 * arm.controller.output().count("refused") < int(arm.report["refused_messages"])
    assert arm.reach([0.4, 0, 0]) < 3
