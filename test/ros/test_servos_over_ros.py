"""Drives that close their own loop, and a wrist sensor, between real processes."""

import json
import signal

import numpy as np
import pytest

pytest.importorskip("rclpy")
from geometry_msgs.msg import WrenchStamped
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from support import arm as model
from support import command
from trajectory_msgs.msg import JointTrajectory

from arm_control import make_controller
from benchmarks.limit_shares import limit_shares


def test_positions_reach_press_and_are_recorded(rig, tmp_path):
    settings = {"command_interface": "position", "wrench_topic": "wrist", "rate": 250}
    settings |= {"initial_positions": [0.6, -1.2, -0.9], "floor": -0.1}
    rig.start("recorder", robot="three_link", record=tmp_path / "bag", **settings)
    sent, arm = rig.listen(JointState, "joint_commands"), rig.arm(model("three_link"), **settings)
    felt = rig.listen(WrenchStamped, "estimated_wrench")
    arm.reach([0.55, 0, -0.07])
    assert len(sent[-1].position) == 3 and not len(sent[-1].effort)
    assert 20 < float(arm.report["delay_ms"]) < 45 and arm.report["command_interface"] == "position"
    assert "bias" in rig.call(Trigger, "arm_controller/tare").message
    assert not arm.set(command_interface="velocity").successful
    press = WrenchStamped()
    press.wrench.force.z = -15.0
    arm.send_until("target_wrench", press, lambda: felt and abs(felt[-1].wrench.force.z - 15) < 0.3)
    stray = WrenchStamped()
    stray.header.frame_id = "elsewhere"
    arm.send_until("wrist", stray, lambda: "'elsewhere'" in arm.controller.output())
    rig.processes[0].send_signal(signal.SIGINT)
    rig.processes[0].wait(20)
    report = json.loads(command("report", tmp_path / "bag", "--json").stdout)
    assert report["command_interface"] == "position" and report["effort"] > 1


@pytest.mark.parametrize(("interface", "fault"), [("velocity", signal.SIGSTOP), ("mit", None)])
def test_commands_come_to_rest_within_the_limits_when_states_end_or_at_exit(rig, interface, fault):
    robot = model("three_link")
    settings = {"rate": 50, "max_acceleration": 2.0, "max_jerk": 20.0, "state_timeout": 2}
    settings |= {"command_interface": interface, "lockstep": not fault, "command_timeout": 5}
    arm, sent = rig.arm(robot, **settings), rig.listen(JointState, "joint_commands")
    assert "wrench_topic" in arm.set(controller="impedance").reason
    far = JointState(name=robot.joint_names[:1], position=[robot.home[0] - 1.5])
    arm.send_until("target_joint", far, lambda: sent and abs(sent[-1].velocity[0]) > 0.3)
    sent.clear()
    if fault:
        assert arm.set(state_timeout=0.1).successful
        arm.simulator.send_signal(fault)
    else:
        arm.controller.send_signal(signal.SIGINT)
    rig.until(lambda: sent and sent[-1].header.frame_id == "safe")
    arm.simulator.send_signal(signal.SIGCONT)
    speeds = np.array([each.velocity for each in sent])
    speeds = speeds[np.r_[True, np.diff(speeds, axis=0).any(axis=1)]]  # without repeats
    own = make_controller("pd", robot, 0.02, command_interface="velocity", max_acceleration=2)
    assert not speeds[-1].any() and limit_shares(own, speeds, robot)[1] <= 1


def test_a_trajectory_controller_is_sent_a_way_that_begins_now_and_ends_at_rest(rig):
    topic, robot = "arm/joint_trajectory", model("three_link")
    sent = rig.listen(JointTrajectory, topic)
    arm = rig.arm(robot, command_interface="position", command_topic=topic, rate=100)
    rig.until(lambda: sent)
    far = JointState(position=robot.home - 0.5)
    arm.send_until("target_joint", far, lambda: np.abs(sent[-1].points[0].velocities).sum() > 0.5)
    first, *_, last = sent[-1].points
    assert sent[-1].joint_names == robot.joint_names and first.time_from_start.nanosec == 0
    assert not any(last.velocities) and last.positions[0] < first.positions[0]
    arm.controller.send_signal(signal.SIGINT)
    rig.until(lambda: arm.controller.poll() is not None)
    # The safe command is no trajectory: a lone point would be jumped to.
    assert all(len(each.points) > 1 for each in sent) and not any(sent[-1].points[-1].velocities)
