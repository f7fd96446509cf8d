"""Obstacles, pressing and the reflex, between real processes."""

import fcntl
import re
import shutil
import signal
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseStamped, WrenchStamped
from nav_msgs.msg import Path as PathMessage
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from ros_support import Arm, point
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from support import arm as model
from support import blocked_way, judge_of
from visualization_msgs.msg import Marker, MarkerArray

from arm_control import ArmControlError, Scene
from arm_control.maths.jit import CACHE_FOLDER
from arm_control.ros.messages.obstacles import Obstacles
from benchmarks.arms import source

STANCE = [0.6, -1.2, -0.9]


def cube(position, size):
    marker = Marker(ns="things", id=1, type=Marker.CUBE)
    place, scale = marker.pose.position, marker.scale
    place.x, place.y, place.z = map(float, position)
    scale.x, scale.y, scale.z = map(float, size)
    return MarkerArray(markers=[marker])


def test_an_obstacle_published_across_the_way_is_avoided(rig):
    start, goal, (post, _) = blocked_way("ur5")
    arm = rig.arm(
        model("ur5"), source("ur5")[0], initial_positions=start.tolist(), max_angular_speed=0.4
    )
    refused, label = cube([0, 0, 0], [1, 1, 1]), Marker(ns="label", type=Marker.TEXT_VIEW_FACING)
    refused.markers[0].header.frame_id = "odom"
    arm.send_until("obstacles", refused, lambda: "rests until marker" in arm.report["message"])
    target = JointState(name=arm.robot.joint_names, position=goal.tolist())
    later = arm.now + 1
    arm.send_until("target_joint", target, lambda: arm.now > later)
    assert np.abs(arm.q - start).max() < 0.01
    mended = MarkerArray(markers=[*cube([3, 0, 0], [0.1] * 3).markers, label])
    arm.send_until("obstacles", mended, lambda: arm.q[0] > start[0] + 0.02)
    arm.send("obstacles", cube(post.pose[:3, 3], post.size))
    rig.until(lambda: np.abs(arm.q - goal).max() < 1e-3)
    judge = judge_of("ur5").among([post])
    assert not any(judge.collides(arm.positions(state)) for state in list(arm.states)[::5])


def test_a_refused_message_counts_until_each_of_its_obstacles_is_mended_or_deleted():
    obstacles, (good,) = Obstacles(model("ur3"), Scene()), cube([0.5, 0.1, 0], [0.1] * 3).markers
    good.header.frame_id, bad = "base", Marker(ns="cloud", type=Marker.POINTS)
    with pytest.raises(ArmControlError, match="cloud/0"):
        obstacles.apply(MarkerArray(markers=[good, bad]))
    restarted = Obstacles(model("ur3"), Scene())
    restarted.adopt(obstacles.shared(), merging=True)
    assert restarted.refusal == obstacles.refusal
    obstacles.apply(MarkerArray(markers=[Marker(ns="cloud", action=Marker.DELETE)]))
    assert "things/1" in obstacles.refusal and not obstacles.scene
    obstacles.apply(MarkerArray(markers=[good]))
    assert not obstacles.refusal
    assert obstacles.scene["things/1"].position == pytest.approx([-0.5, -0.1, 0])


@pytest.mark.parametrize("frame", ["world", "map"])
def test_an_obstacle_in_the_world_lasts_for_its_lifetime(rig, frame):
    arm, target = rig.arm(model("two_link")), [0.3, 0, -0.3]
    message = cube(target, [0.1] * 3)
    message.markers[0].header.frame_id, message.markers[0].lifetime.sec = frame, 1
    renewal = rig.node.create_timer(0.1, lambda: arm.send("obstacles", message))
    arm.send("obstacles", message)
    arm.send_until("target_point", point(*target), lambda: "things/1" in arm.report["message"])
    rig.node.destroy_timer(renewal)
    assert arm.reach(target) < 10 and arm.report["refused_messages"] == "0"


def test_a_path_is_followed_in_straight_lines_or_not_begun(rig):
    robot = model("three_link")
    arm = rig.arm(robot, initial_positions=STANCE, reference="smooth", adapt=True)
    start = arm.tip

    def path(*shifts):
        poses = [PoseStamped() for _ in shifts]
        for pose, shift in zip(poses, shifts, strict=True):
            pose.pose.position, pose.pose.orientation.w = point(*(start + shift)).point, 0.0
        return PathMessage(poses=poses)

    arm.send_until("target_path", path([1, 0, 0]), lambda: "workspace" in arm.report["reason"])
    assert arm.settled(start)
    corner = path([-0.1, 0, 0], [-0.1, 0, 0.1])
    arm.send_until("target_path", corner, lambda: arm.report["outcome"] == "reached")
    arm.catch_up()
    tips = np.array([robot.tip_pose(arm.positions(state))[:3, 3] for state in arm.states]) - start
    assert np.minimum(abs(tips[:, 2]), abs(tips[:, 0] + 0.1)).max() < 1e-3
    assert tips[-1] == pytest.approx([-0.1, 0, 0.1], abs=1e-3)


def test_pressing_the_reflex_and_recovering(rig):
    robot = model("three_link")
    tip = robot.tip_pose(STANCE)[:3, 3]
    felt = rig.listen(WrenchStamped, "estimated_wrench", keep=1)
    arm = rig.arm(
        robot, controller="impedance", initial_positions=STANCE, floor=float(tip[2] - 0.05)
    )
    press = WrenchStamped()
    press.wrench.force.z = -5.0
    arm.send_until("target_wrench", press, lambda: felt and abs(felt[-1].wrench.force.z - 5) < 0.1)
    arm.send("target_wrench", WrenchStamped())
    assert arm.reach(tip) < 5

    assert arm.set(controller="osc", avoid_collisions=False, contact_limit=15).successful
    assert not arm.set(contact_limit=-1).successful
    below = point(*(tip - [0, 0, 0.15]))
    arm.send_until("target_point", below, lambda: arm.report["state"] == "collided")
    arm.wait(0.5)
    assert arm.report["state"] == "collided" and abs(felt[-1].wrench.force.z) < 5
    assert rig.call(Trigger, "arm_controller/recover").success
    assert arm.reach(tip) < 3


@pytest.fixture
def slow_cache(tmp_path):
    """Settings for a node whose cache lacks some parts, and is locked as while another compiles."""
    cache = tmp_path / "arm_control" / CACHE_FOLDER.name
    lacking = shutil.ignore_patterns("barrier.done", "ilqr.done", "*.tmp*")
    shutil.copytree(CACHE_FOLDER, cache, ignore=lacking)
    with ExitStack() as stack:
        names = "lock", "ilqr.lock.idle", "barrier.lock.idle"
        locks = [stack.enter_context((cache / name).open("w")) for name in names]
        for lock in locks:
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield {"NUMBA_CACHE_DIR": tmp_path}, locks[0]


def test_ctrl_c_does_not_wait_for_the_kernels_of_a_first_obstacle(rig, slow_cache):
    node = rig.start("simulator", env=slow_cache[0])

    def blocked():
        return re.search(rf"-> FLOCK +\w+ +WRITE {node.pid} ", Path("/proc/locks").read_text())

    Arm(rig, model("two_link")).send_until("obstacles", cube([1, 0, 0], [0.1] * 3), blocked)
    node.send_signal(signal.SIGINT)
    rig.until(lambda: node.poll() is not None)
    assert node.poll() == 0, node.output()


def test_a_stop_does_not_wait_for_the_compiler_nor_is_undone_by_what_did(rig, slow_cache):
    arm = Arm(rig, model("two_link"))
    rig.start("simulator")
    controller = rig.start("controller", env=slow_cache[0], demo=True, max_speed=0.1)
    assert arm.ready().set(kp=300).successful
    client = rig.node.create_client(SetParameters, "arm_controller/set_parameters")
    rig.until(client.service_is_ready)
    values = [Parameter("controller", value="ilqr"), Parameter("target", value=[0.2, 0.0, -0.3])]
    change = client.call_async(
        SetParameters.Request(parameters=[v.to_parameter_msg() for v in values])
    )
    arm.send_until(
        "obstacles", cube([1, 0, 0], [0.1] * 3), lambda: "avoidance" in arm.report["message"]
    )
    rig.until(lambda: "ilqr" in arm.report["message"] and arm.report["state"] == "moving")
    assert arm.report["compiling"] == "True" and "compiling" in controller.output()
    assert rig.call(Trigger, "arm_controller/stop").success
    rig.until(lambda: arm.report["state"] == "holding")
    arm.catch_up()
    held = arm.tip
    assert not change.done()
    fcntl.flock(slow_cache[1], fcntl.LOCK_UN)
    rig.until(lambda: change.done() and arm.report["compiling"] == "False", 150)
    assert [result.successful for result in change.result().results] == [True, False]
    arm.wait(1)
    assert arm.report["controller"] == "ilqr" and np.linalg.norm(arm.tip - held) < 0.002
