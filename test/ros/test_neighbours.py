"""Real drives, stops, and other programs' topics and clocks, over ROS."""

import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.duration import Duration
from rclpy.time import Time
from ros_support import Arm
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import Trigger
from support import ROOT, point_near_home, text_of
from support import arm as model
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from arm_control import load_robot
from arm_control.ros.discovery import confines, exposure
from arm_control.ros.launch_plan import launch_plan
from arm_control.ros.messages.plain import LATCHED
from benchmarks.arms import source

ARM_CONTROL = (sys.executable, "-m", "arm_control")


def test_a_realistic_arm_stalls_until_it_adapts(rig):
    arm = rig.arm(model("ur5"), source("ur5")[0], plant="realistic", payload=3)
    client = rig.run(*ARM_CONTROL, "target", *point_near_home(arm.robot))
    rig.until(lambda: client.poll() is not None)
    assert client.poll() == 1 and "adapt:=true" in client.output()
    assert arm.set(adapt=True).successful
    for turn, controller in zip((-0.2, 0.3, -0.1, 0.2), ("osc", "pd", "lqr", "ilqr"), strict=True):
        assert arm.set(controller=controller).successful
        assert arm.reach(point_near_home(arm.robot, turn), within=5e-4) < 6
    assert float(arm.report["payload_kg"]) == pytest.approx(3, abs=0.5)
    assert float(arm.report["coulomb_friction"].split()[0]) == pytest.approx(4.5, rel=0.3)


def test_drives_that_add_gravity_get_none_in_the_safe_command(rig):
    commands = rig.listen(JointState, "joint_commands", keep=1)
    arm = rig.arm(model("three_link"), drives_add_gravity=True)
    assert arm.reach([0.4, 0, 0]) < 3 and not arm.set(drives_add_gravity=False).successful
    arm.simulator.send_signal(signal.SIGTERM)
    rig.until(lambda: commands[-1].header.frame_id == "safe")
    assert not any(commands[-1].effort)


@pytest.mark.parametrize("ending", ["done", "declined", "ctrl-c"])
def test_a_live_calibration(rig, tmp_path, ending):
    arm, out = rig.arm(model("three_link"), plant="realistic", rate=250), tmp_path / "arm.yaml"
    (tmp_path / "answer").write_text("no\n" if ending == "declined" else "y\n")
    with (tmp_path / "answer").open() as answer:
        client = rig.run(
            *ARM_CONTROL, "calibrate", "--live", "duration:=10", "--out", out, stdin=answer
        )
    if ending == "ctrl-c":
        rig.until(lambda: np.abs(arm.states[-1].velocity).max() > 0.3)
        client.send_signal(signal.SIGINT)
    rig.until(lambda: client.poll() is not None)
    assert client.poll() == {"done": 0, "declined": 2, "ctrl-c": 130}[ending], client.output()
    assert "Move the arm?" in client.output() and out.exists() == (ending == "done")
    rig.until(lambda: (arm.report["state"], arm.report["adapting"]) == ("holding", "False"))
    if ending == "done":
        friction = load_robot("three_link", calibration=out).bodies["friction"][:3]
        assert friction == pytest.approx(0.03 * arm.robot.strength, rel=0.2)


@pytest.mark.parametrize("way", ["service", "command", "empty trajectory"])
def test_a_stop_holds_and_ends_the_tour(rig, way):
    arm = rig.arm(model("two_link"), demo=True, max_speed=0.1)
    rig.until(lambda: np.abs(arm.states[-1].velocity).max() > 0.1)
    rig.until(lambda: arm.report["state"] == "moving")  # The last may be from before the tour.
    if way == "service":
        assert rig.call(Trigger, "arm_controller/stop").success
    elif way == "command":
        client = rig.run(*ARM_CONTROL, "stop")
        rig.until(lambda: client.poll() == 0)
    else:
        arm.send_until(
            "joint_trajectory", JointTrajectory(), lambda: arm.report["state"] == "holding"
        )
    rig.until(lambda: arm.report["state"] == "holding")
    arm.catch_up()
    held = arm.tip
    arm.wait(1.5)
    assert np.linalg.norm(arm.tip - held) < 0.002 and arm.report["state"] == "holding"
    assert arm.reach(held + np.array([0.02, 0, 0])) < 3


def test_the_same_trajectory_again_and_joints_that_mimic(rig):
    path = ROOT / "test/robots/palletiser.urdf"
    arm = rig.arm(load_robot(path), path, initial_positions=[0, 0.2, 0.2])
    message = JointTrajectory(joint_names=["shoulder_level", "shoulder"])
    for t, q in ((0.5, 0.6), (1, 0.2)):
        at = Duration(seconds=t).to_msg()
        message.points.append(JointTrajectoryPoint(positions=[-q, q], time_from_start=at))
    for _ in range(2):
        arm.send_until("joint_trajectory", message, lambda: arm.q[1] > 0.3)
        positions = dict(zip(arm.states[-1].name, arm.states[-1].position, strict=True))
        assert positions["shoulder_level"] == -positions["shoulder"]
        arm.wait(2.5)
        assert arm.q[1] == pytest.approx(0.2, abs=1e-3)


def test_a_simulator_with_its_own_names_and_clock(rig):
    arm, efforts = Arm(rig, model("two_link")), rig.listen(Float64MultiArray, "/sim/torques")
    names = {"joint_states_topic": "/sim/states", "command_topic": "/sim/torques"}
    rig.start("controller", lockstep=False, use_sim_time=True, state_timeout=0.05, **names)
    clock = Clock(clock=Time(seconds=5).to_msg())
    reports = rig.listen(DiagnosticArray, "/diagnostics", keep=1)  # Their stamps show its time.
    arm.send_until("clock", clock, lambda: reports and reports[-1].header.stamp == clock.clock)
    state = JointState(name=["shoulder", "elbow"], position=[0.2, 1.0], velocity=[0.0, 0.0])
    state.header.stamp = clock.clock
    arm.send_until("sim/states", state, lambda: efforts and arm.report.get("state") == "holding")
    assert np.allclose(efforts[-1].data, arm.robot.gravity([0.2, 1.0]))
    count = len(efforts)
    rig.until(lambda: len(efforts) > count + 30)  # The pause outlasts state_timeout many times.
    assert not arm.report["fault"]
    arm.send_until(
        "clock", Clock(clock=Time(seconds=6).to_msg()), lambda: "stale" in arm.report["fault"]
    )


def test_states_can_go_stale_by_a_clock_that_starts_after_them(rig):
    arm = Arm(rig, model("two_link"))
    rig.start("controller", lockstep=False, use_sim_time=True, state_timeout=1000)
    rig.listen(JointState, "joint_commands", keep=1)  # With no driver, it would only wait.
    state = JointState(name=["shoulder", "elbow"], position=[0.2, 1.0], velocity=[0.0, 0.0])
    state.header.stamp.sec = 1
    arm.send_until("joint_states", state, lambda: arm.report.get("state") == "holding")
    reports = rig.listen(DiagnosticArray, "/diagnostics", keep=1)
    for seconds in (1, 2, 1003):
        clock = Clock(clock=Time(seconds=seconds).to_msg())
        arm.send_until(
            "clock", clock, lambda now=clock.clock: reports and reports[-1].header.stamp == now
        )
    rig.until(lambda: "stale" in arm.report["fault"])


@pytest.mark.parametrize(
    ("environment", "cure"),
    [
        ({"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}, ""),
        (
            {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"},
            "export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST",
        ),
        ({}, "export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST"),
        ({"ROS_DISTRO": "humble", "ROS_LOCALHOST_ONLY": "0"}, "export ROS_LOCALHOST_ONLY=1"),
        (
            {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": "a"},
            "unset ROS_STATIC_PEERS",
        ),
    ],
)
def test_exposure_is_warned_of_with_its_cure(monkeypatch, environment, cure):
    monkeypatch.setattr("os.environ", environment)
    assert exposure().rpartition(": ")[2] == cure


@pytest.mark.parametrize(
    ("more", "rmw", "cure"),
    [
        ({}, "rmw_zenoh_cpp", "Zenoh router"),
        ({}, "rmw_cyclonedds_cpp", "bind rmw_cyclonedds_cpp to loopback"),
        ({"FASTDDS_DEFAULT_PROFILES_FILE": "mine.xml"}, "rmw_fastrtps_cpp", "loopback.xml"),
        ({"ROS_LOCALHOST_ONLY": "1", "ROS_STATIC_PEERS": "a"}, "rmw_fastrtps_cpp", "unset"),
    ],
)
def test_localhost_is_no_promise_where_loopback_cannot_be_bound(monkeypatch, more, rmw, cure):
    monkeypatch.setattr("os.environ", {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", **more})
    assert not confines(rmw) and cure in exposure(rmw)


def test_rviz_is_fixed_to_the_root_link_of_a_running_robot(rig, tmp_path, monkeypatch):
    (program := tmp_path / "lib/rviz2/rviz2").parent.mkdir(parents=True)
    program.write_text('#!/bin/sh\necho "$@"')  # It only shows its arguments.
    program.chmod(0o755)
    rig.environment["AMENT_PREFIX_PATH"] = (
        f"{tmp_path}:{rig.environment.get('AMENT_PREFIX_PATH', '')}"
    )
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    monkeypatch.setenv("DISPLAY", ":0")
    from_file = launch_plan({"robot": ROOT / "test/robots/palletiser.urdf", "rviz": True}, False)[
        0
    ][-1]
    assert from_file.arguments[-2:] == ["-f", "foot"]
    rviz = launch_plan({"rviz": True}, simulated=False)[0][-1]
    urdf = String(data=text_of("two_link").replace("base_link", "plinth"))
    rig.node.create_publisher(String, "robot_description", LATCHED).publish(urdf)
    process = rig.run(
        sys.executable, "-m", "arm_control.ros.entry", rviz.executable, *rviz.arguments
    )
    assert process.wait(60) == 0 and process.output().startswith("-f plinth -d ")
    view = yaml.safe_load(Path(process.output().split()[3]).read_text())["Visualization Manager"]
    assert view["Views"]["Current"]["Distance"] == pytest.approx(3.3 * 0.58, rel=0.01)
