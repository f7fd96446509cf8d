import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseStamped, WrenchStamped
from nav_msgs.msg import Path
from numpy.testing import assert_allclose
from rclpy.duration import Duration
from ros_support import point, seconds
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_srvs.srv import SetBool, Trigger
from support import arm as model
from support import point_near_home
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint
from visualization_msgs.msg import MarkerArray

from arm_control.ros.messages.plain import pose, xyz
from benchmarks.arms import source


@pytest.mark.parametrize(("name", "lockstep"), [("rpp", True), ("three_link", False)])
def test_every_controller_settles_and_can_be_switched_to(rig, name, lockstep):
    arm = rig.arm(model(name), lockstep=lockstep)
    laws = ("osc", "pd", "lqr", "ilqr", "mpc")
    for turn, controller in zip((0.4, -0.2, 0.3, -0.1, 0.2), laws, strict=True):
        assert arm.set(controller=controller).successful
        assert arm.reach(point_near_home(arm.robot, turn)) < 3
        assert arm.report["controller"] == controller


def test_the_stock_executor_is_a_working_fallback(rig):
    rig.environment["ARM_CONTROL_STOCK_EXECUTOR"] = "1"
    arm = rig.arm(model("two_link"), rate=200)
    assert arm.reach([0.4, 0, 0]) < 3 and "stock executor" in arm.controller.output()


def test_a_panda_takes_poses_and_joints_and_reports_its_fingers(rig):
    path, tip = source("panda")
    arm = rig.arm(model("panda"), path, tip=tip)
    poses = rig.listen(PoseStamped, "current_pose", keep=1)
    goal = arm.robot.tip_pose(arm.robot.home + 0.3)
    arm.send_until(
        "target_pose", PoseStamped(pose=pose(goal)), lambda: arm.report["state"] == "reached"
    )
    arm.wait(0.3)
    assert_allclose(arm.robot.tip_pose(arm.q), goal, atol=1e-3)
    assert_allclose(xyz(poses[0].pose.position), goal[:3, 3], atol=1e-3)
    assert poses[0].header.frame_id == "panda_link0"
    assert arm.states[-1].name[7:] == ["panda_finger_joint1", "panda_finger_joint2"]
    subset = JointState(name=["panda_joint7", "panda_joint1"], position=[1.0, -0.5])
    arm.send_until("target_joint", subset, lambda: np.allclose(arm.q[[6, 0]], [1, -0.5], atol=1e-3))


def test_bad_input_is_refused_and_the_arm_carries_on(rig):
    arm = rig.arm(model("three_link"), rate=500, target=[0.4, 0, 0], kp=300)
    rig.until(lambda: arm.settled([0.4, 0, 0]))
    backwards = [JointTrajectoryPoint(positions=[0.0]) for _ in range(2)]
    for topic, message, warning in [
        ("target_point", point(np.nan, 0, 0), "must be finite"),
        ("target_point", point(0.3, 0, 0, "map"), "unknown frame 'map'"),
        ("target_joint", JointState(name=["knee"], position=[0.0]), "unknown joint 'knee'"),
        ("target_joint", JointState(name=["wrist"], position=[9.0]), "outside the limits"),
        ("joint_trajectory", JointTrajectory(joint_names=["wrist"], points=backwards), "increase"),
    ]:
        arm.send_until(topic, message, lambda warning=warning: warning in arm.controller.output())
    for name, value in {"kp": -1.0, "controller": "pid", "posture": [0.0], "rate": 100}.items():
        result = arm.set(**{name: value})
        assert not result.successful and name in result.reason
    arm.wait(0.2)
    assert arm.settled([0.4, 0, 0]) and arm.report["controller"] == "osc"

    assert arm.set(kp=100, target=[1, 0, 0]).successful
    rig.until(lambda: arm.settled([0.78, 0, 0]) and arm.report["state"] == "unreachable")
    rig.until(lambda: arm.report["singular"] == "True")
    assert "out of reach" in arm.report["message"]


def test_a_target_in_a_moving_frame_is_taken_once(rig):
    arm = rig.arm(model("two_link"))
    goal = (arm.robot.tip_pose(arm.q) @ [-0.1, 0, 0.05, 1])[:3]
    for _ in range(3):
        arm.send_until("target_point", point(-0.1, 0, 0.05, "tool0"), lambda: arm.settled(goal))
        arm.wait(0.2)
    assert arm.settled(goal)


def test_a_trajectory_from_another_process_is_followed(rig):
    arm = rig.arm(model("three_link"))
    home, size = arm.q, np.array([0.3, -0.4, 0.5])
    message = JointTrajectory(joint_names=arm.robot.joint_names[::-1])
    for t in np.linspace(0.1, 2, 20):
        positions = (home + size * (1 - np.cos(np.pi * t)) / 2)[::-1].tolist()
        at = Duration(seconds=t).to_msg()
        message.points.append(JointTrajectoryPoint(positions=positions, time_from_start=at))
    arm.send_until("joint_trajectory", message, lambda: np.abs(arm.q - home).max() > 0.01)
    began = arm.now
    arm.wait(2.2)
    t = np.array([seconds(s) for s in arm.states])
    q = np.array([arm.positions(s) for s in arm.states])

    def worst(start):
        return np.abs(
            q - home - np.outer(1 - np.cos(np.pi * np.clip(t - start, 0, 2)), size) / 2
        ).max()

    assert min(map(worst, began - np.arange(0, 0.5, 0.001))) < 5e-3  # It starts on arrival.


def test_the_neural_reference(rig):
    pytest.importorskip("nengo")
    arm = rig.arm(model("two_link"))
    assert arm.set(reference="neural").successful
    assert arm.reach([0.45, 0, -0.1], within=0.01) < 3


def test_pause_reset_push_and_the_clock(rig):
    clock = rig.listen(Clock, "/clock")
    arm = rig.arm(model("two_link"), lockstep=False, max_speed=0.2)
    arm.send_until("target_point", point(0.3, 0, -0.1), lambda: arm.tip[2] < 0.2)
    assert rig.call(SetBool, "arm_simulator/pause", data=True).success
    rig.until(lambda: arm.states[-1].header.frame_id == "paused")
    frozen, count = arm.now, len(arm.states)
    rig.until(lambda: len(arm.states) > count + 40)  # Longer than any watchdog.
    assert arm.now == frozen
    rig.call(SetBool, "arm_simulator/pause", data=False)
    rig.until(lambda: arm.settled([0.3, 0, -0.1]))

    push = WrenchStamped()
    push.wrench.force.z = 10.0
    arm.send_until("external_wrench", push, lambda: arm.tip[2] > -0.09)
    rig.until(lambda: arm.settled([0.3, 0, -0.1]))

    assert rig.call(Trigger, "arm_simulator/reset").success
    rig.until(lambda: arm.tip[2] > 0.24)
    rig.until(lambda: arm.settled([0.3, 0, -0.1]))
    assert (np.diff([seconds(state) for state in arm.states]) >= 0).all()
    assert np.diff([tick.clock.sec + 1e-9 * tick.clock.nanosec for tick in clock]).min() > 0.0099


def test_two_arms_keep_their_own_time(rig):
    shared, clock = rig.listen(Clock, "/clock"), rig.listen(Clock, "/right/clock")
    left, right = (
        rig.arm(model(n), namespace=s, rate=250)
        for n, s in (("two_link", "left"), ("rpp", "right"))
    )
    rig.call(SetBool, "/left/arm_simulator/pause", data=True)
    rig.until(lambda: left.states[-1].header.frame_id == "paused")
    frozen = left.now
    assert right.reach([0.5, 0.5, 0.4]) < 3 and left.now == frozen
    rig.call(SetBool, "/left/arm_simulator/pause", data=False)
    assert left.reach([0.4, 0, 0]) < 3 and right.settled([0.5, 0.5, 0.4])
    assert clock and not shared


def test_what_rviz_is_sent(rig):
    arrays, paths = rig.listen(MarkerArray, "markers", keep=1), rig.listen(Path, "planned_path")
    rig.start("visualizer")
    arm = rig.arm(model("two_link"), controller="ilqr")

    def marker(name):
        return next((m for array in arrays for m in array.markers if m.ns == name), None)

    rig.until(lambda: marker("manipulability"))
    assert marker("manipulability").color.b > 0.9
    arm.reach([0.4, 0, 0])
    assert_allclose(
        xyz(next(p for p in paths if p.poses).poses[-1].pose.position), [0.4, 0, 0], atol=0.02
    )
    arm.send("target_point", point(0.9, 0, 0))
    rig.until(
        lambda: "out of reach" in marker("status").text and marker("manipulability").color.r > 0.9
    )
    assert xyz(marker("target").pose.position) == [0.9, 0, 0] and len(marker("trail").points) > 5
    assert marker("workspace").scale.x > 2 * 0.58
    assert {m.header.frame_id for m in arrays[0].markers} == {"base_link"}
