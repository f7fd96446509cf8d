"""The probe reads an arm over ROS, and a preset finds the controller that takes its commands."""

import json
import sys

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import WrenchStamped
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from support import arm, text_of
from trajectory_msgs.msg import JointTrajectory

from arm_control.cli.probe_ros import _check_sensor
from arm_control.maths.transforms import from_rotation_vector, transform
from arm_control.ros.driver.lookout import DriverFinder
from arm_control.ros.driver.sensor_frames import SensorFrames
from arm_control.ros.messages.plain import LATCHED
from arm_control.ros.messages.targets import wrist_reading
from arm_control.ros.nodes.probe import Listener
from arm_control.settings.sources import resolve

TRAJECTORY = "/scaled_joint_trajectory_controller/joint_trajectory"
FORWARD = "/forward_position_controller/commands"


def test_a_probe_reports_what_a_driver_gives_and_has_no_way_to_command_it(rig):
    node, commands, offered = rig.node, [], set()
    node.create_publisher(String, "robot_description", LATCHED).publish(
        String(data=text_of("three_link"))
    )
    node.create_subscription(JointTrajectory, TRAJECTORY, lambda m: commands.append(m), 10)
    states = node.create_publisher(JointState, "joint_states", 10)
    wrenches = node.create_publisher(WrenchStamped, "force_torque_sensor_broadcaster/wrench", 10)
    state = JointState(name=["elbow", "shoulder", "wrist"], position=[57.0, 0.3, 0.0])
    reading = WrenchStamped()
    reading.header.frame_id, reading.wrench.force.z = "tool0_controller", 5.0
    stamps = iter(range(10**9, 10**15, 20_000_000))

    def step():
        state.header.stamp = Time(nanoseconds=next(stamps)).to_msg()
        states.publish(state)
        wrenches.publish(reading)
        if "arm_control_probe" in node.get_node_names():
            offered.add("seen")
            for topic, _ in node.get_topic_names_and_types():
                senders = node.get_publishers_info_by_topic(topic)
                offered.update(topic for each in senders if each.node_name == "arm_control_probe")

    node.create_timer(0.02, step)
    words = ["probe", "preset:=ur", "state_timeout:=60", "--json"]
    probe = rig.run(sys.executable, "-m", "arm_control", *words)
    rig.until(lambda: probe.poll() is not None, 170)
    assert offered == {"seen", "/rosout", "/parameter_events"} and not commands
    report = json.loads(probe.output().splitlines()[-1])
    assert probe.poll() == 1 and report["rate"] == pytest.approx(50, rel=0.3)
    joints = [(joint["name"], joint["position"]) for joint in report["joints"]]
    assert joints == [("shoulder", 0.3), ("elbow", 57), ("wrist", 0)]
    text = "\n".join("{level} {subject}: {text}".format(**each) for each in report["findings"])
    assert "elbow, shoulder" in text and "reads 5.0 N" in text and f"{TRAJECTORY} takes" in text
    assert text.count("problem") == 1 and "problem zero: elbow" in text and "radians" in text


def test_the_cure_for_a_silent_sensor_names_only_other_topics(rig):
    settings = resolve({"wrench_topic": "wrist"})
    for topic in ("wrist", "other"):
        rig.node.create_publisher(WrenchStamped, topic, 1)
    heard = Listener(rig.node, settings)
    rig.until(lambda: len(heard.topics("WrenchStamped")) == 2)
    finding = _check_sensor(heard, settings, arm("two_link"))
    assert finding.text.endswith("or set wrench_topic to /other")


def test_commands_stay_with_the_controller_that_first_took_them(rig):
    finder, settings = DriverFinder(rig.node), resolve({"preset": "ur"})

    def verdict():
        found = []
        rig.until(lambda: found.append(finder.look(settings, ["a"])) or found[-1])
        return found[-1]

    assert "nothing takes forward_position_controller/commands" in verdict().waiting
    rig.node.create_subscription(JointTrajectory, TRAJECTORY, lambda _: None, 1)
    rig.until(lambda: verdict().topic == TRAJECTORY)
    rig.node.create_subscription(Float64MultiArray, FORWARD, lambda _: None, 1)
    rig.until(lambda: rig.node.count_subscribers(FORWARD))
    assert verdict().topic == TRAJECTORY
    finder = DriverFinder(rig.node)
    assert verdict().topic == FORWARD


def test_a_wrench_at_a_pendants_tool_centre_point_is_moved_to_the_tip():
    robot, q = arm("two_link"), np.array([0.3, 0.8])
    tool = transform(from_rotation_vector(np.array([0, 0, np.pi / 2])), [0, 0, 0.2])
    published = robot.tip_pose(q) @ tool
    reading = WrenchStamped()
    reading.header.frame_id, reading.wrench.force.x = "tool0_controller", 10.0
    assert wrist_reading(reading, robot, SensorFrames(None)) == pytest.approx([10, 0, 0, 0, 0, 0])
    frames = SensorFrames(lambda robot, name: (robot.root, published))
    for now, posture in enumerate([q, q + 0.2, q + 0.4]):  # TF lags once the arm moves.
        frames.observe(posture, now)
        assert wrist_reading(reading, robot, frames) == pytest.approx([0, 10, 0, -2, 0, 0])
