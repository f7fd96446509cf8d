"""A driver that is late, wrong or slow, and leaving one, between real processes."""

import signal
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("pinocchio")

from ros_support import Arm, point, seconds
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from support import ROOT
from support import arm as model

from benchmarks.arms import source


def beside_a_driver(rig, *quirks, **settings):
    arm = Arm(rig, model("three_link"))
    settings = {"rate": 250, "kp": 100, "state_timeout": 2, **settings}
    arm.controller = rig.start(
        "controller", params_file=ROOT / "config/controller.yaml", **settings
    )
    program = Path(__file__).with_name("bare_plant.py")
    arm.plant = rig.run(sys.executable, program, source("three_link")[0], *quirks)
    return arm


def test_a_driver_that_comes_late_finds_no_target_and_nothing_learned(rig):
    arm = beside_a_driver(rig, "late", target=[0.5, 0, 0])
    rig.until(lambda: "waiting for a driver" in arm.controller.output() and arm.report)
    arm.send_until("target_point", point(0.4, 0, 0), lambda: arm.report["refused_messages"] != "0")
    assert not arm.set(target=[0.4, 0.0, 0.0]).successful
    assert (arm.report["state"], arm.report["payload_kg"]) == ("waiting", "0.000")
    assert "nothing takes /effort_controller/commands" in arm.report["message"]
    start = arm.q
    arm.plant.send_signal(signal.SIGUSR1)
    rig.until(lambda: arm.report["state"] == "holding")
    arm.wait(1)
    assert np.abs(arm.q - start).max() < 1e-3 and arm.report["target"] == ""
    assert "nothing takes the arm over" in arm.controller.output()


def test_a_controller_that_takes_positions_is_sent_nothing(rig):
    rig.node.declare_parameters("", [("interface_name", "position"), ("joints", ["shoulder"])])
    sent, arm = rig.listen(Float64MultiArray, "effort_controller/commands"), Arm(rig, None)
    rig.start("controller", lockstep=False)
    state = JointState(name=["shoulder", "elbow"], position=[0.2, 1.0])
    arm.send_until("joint_states", state, lambda: "as a position" in arm.report.get("message", ""))
    count = len(arm.states)
    arm.send_until("joint_states", state, lambda: len(arm.states) > count + 10)
    assert arm.report["state"] == "waiting" and not sent


def test_ctrl_c_brakes_a_real_arm_before_it_leaves(rig):
    arm = beside_a_driver(rig, max_speed=0.3).ready()
    arm.send_until(
        "target_point", point(0.5, 0, -0.4), lambda: np.abs(arm.states[-1].velocity).max() > 0.4
    )
    commands = rig.listen(JointState, "joint_commands")
    arm.controller.send_signal(signal.SIGINT)
    rig.until(lambda: commands and commands[-1].header.frame_id == "safe")
    last = seconds(commands[-1])
    rig.until(lambda: arm.now > last)
    left = next(state for state in reversed(arm.states) if seconds(state) <= last)
    assert np.abs(left.velocity).max() < 0.05 and arm.controller.wait(20) == 0


def test_slow_states_are_warned_of(rig):
    arm = Arm(rig, model("two_link"))
    rig.listen(JointState, "joint_commands")
    controller = rig.start("controller", lockstep=False, state_timeout=60)
    state = JointState(name=["shoulder", "elbow"], position=[0.2, 1.0])
    arm.send_until("joint_states", state, lambda: "too slowly" in arm.report.get("message", ""))
    assert "too slowly for torque control" in controller.output()
