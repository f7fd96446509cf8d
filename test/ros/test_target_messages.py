"""What a path or a trajectory on a topic makes the simulated arm do."""

import time

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from support import STANCES, arm
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from arm_control import make_controller, simulate
from arm_control.ros.messages.plain import stamp
from arm_control.ros.messages.targets import TOPICS


@pytest.mark.parametrize("name", ["ur5", "xarm7"])
def test_a_path_of_positions_alone_keeps_the_orientation_and_says_so(name):
    robot, q, pose = arm(name), np.array(STANCES[name], float), PoseStamped()
    start, place = robot.tip_pose(q), pose.pose.position
    place.x, place.y, place.z = goal = (start[:3, 3] + [0, 0.05, 0]).tolist()
    controller, said = make_controller("pd", robot), set()
    task = TOPICS["target_path"][1](Path(poses=[pose]), robot, q)
    run = simulate(
        robot, controller, task, 1, q, push=lambda _: said.add(controller.status.message)
    )
    assert run.tip[-1] == pytest.approx(goal, abs=1e-3)
    assert robot.tip_pose(run.q[-1])[:3, :3] == pytest.approx(start[:3, :3], abs=2e-3)
    assert any("keeps its orientation" in message for message in said)


@pytest.mark.parametrize(("name", "interface"), [("three_link", "effort"), ("rpp", "position")])
@pytest.mark.parametrize(
    ("clock", "ahead"), [("states", 0.8), ("states", 0), ("host", 60), ("host", -5)]
)
def test_a_trajectory_waits_for_its_stamp(name, interface, clock, ahead):
    robot = arm(name)
    point = JointTrajectoryPoint(positions=(robot.home + 0.1).tolist())
    point.time_from_start.nanosec = 500_000_000
    message = JointTrajectory(joint_names=robot.joint_names, points=[point])
    message.header.stamp = stamp(round(1e9 * (ahead + time.time() * (clock == "host"))))
    task = TOPICS["joint_trajectory"][1](message, robot, robot.home)
    run = simulate(robot, "pd", task, 2, command_interface=interface)
    moved = np.abs(run.q - robot.home).max(axis=1)
    assert moved[run.t <= max(ahead, 0)].max() < 1e-4
    if ahead > run.t[-1]:
        assert run.status.state == "moving" and "stamp" in run.status.message
    else:
        assert moved[run.t > max(ahead, 0) + 0.35].min() > 0.04 and run.status.state == "reached"
