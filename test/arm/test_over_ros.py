"""Scripts in other processes than their arm."""

import os
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from job_support import nodes
from support import ROOT

from arm_control import Arm, ArmControlError, MotionError, Sphere, Target
from arm_control.view import has_page

pytest.importorskip("rclpy")
from geometry_msgs.msg import Vector3
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker, MarkerArray


def test_each_result_is_its_own_until_the_connection_is_lost(tmp_path):
    settings = {"robot": "three_link", "initial_positions": [0.3, 0.6, 0.9], "floor": -0.9}
    with nodes(**settings) as rig, Arm.connect(timeout=60) as one, Arm.connect(timeout=3) as other:
        assert other.robot.n == 3 and "floor" in other.scene
        for k in range(20):
            goal = np.array([0.3, 0.6, 0.9]) + 0.02 * (k % 2 + 1)
            one.move_to(Target(joints=goal))
            assert np.abs(one.q - goal).max() < 0.009
        mine = one.move_by([-0.1, 0, 0], speed=0.001, wait=False)
        other.move_to(Target(joints=[0.3, 0.6, 0.9]))
        with pytest.raises(MotionError, match="another target"):
            mine.wait()
        junk = rig.node.create_publisher(String, "arm_controller/calls", 10)
        rig.until(junk.get_subscription_count)
        call = '{"version": 1, "client": "x", "number": 1, "call": "_where", "arguments": 3}'
        texts = ["[", '{"version": 99}', call, call.replace("_where", "move")]
        rig.until(
            lambda: (
                [junk.publish(String(data=text)) for text in texts]
                and "version is 99" in rig.controller.output()
            )
        )
        other.wait(0.05)
        one._moved = False  # It would wait its minute for a stop.
        rig.controller.send_signal(signal.SIGKILL)
        began = time.monotonic()
        with pytest.raises(MotionError, match="connection is lost") as caught:
            other.wait(100)
        assert caught.value.state == "disconnected" and time.monotonic() - began < 30


def test_stops_dead_scripts_a_law_that_raises_and_a_new_controller(tmp_path):
    start = [0.6, -1.2, -0.9]
    settings = {"robot": "three_link", "initial_positions": start, "floor": -0.1, "rate": 100}
    settings |= {"controller": "pd", "state_timeout": 60}
    with nodes(**settings) as rig, Arm.connect(timeout=60) as arm:
        states, robot = rig.listen(JointState, "joint_states", keep=1), arm.robot
        a_stop_overtakes_a_long_line_and_ends_its_job(rig, arm)
        a_killed_script_lets_up(rig, arm)
        arm.move_to(Target(joints=start))
        ball = arm.pose[:3, 3] + [0, 0, 0.2]
        arm.add(Sphere(0.03, ball, name="ball"))
        marker = Marker(ns="cell", type=Marker.CUBE, scale=Vector3(x=0.1, y=0.1, z=0.1))
        marker.pose.position.x = 2.0
        markers = rig.node.create_publisher(MarkerArray, "obstacles", 1)
        rig.until(lambda: markers.publish(MarkerArray(markers=[marker])) or "cell/0" in arm.scene)
        copies, latched = [], QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        rig.node.create_subscription(
            String, "arm_controller/scene_copies", lambda m: copies.append(m.data), latched
        )
        rig.until(lambda: copies and "ball" in copies[-1] and "cell/0" in copies[-1])
        arm.close()
        rig.controller.kill()

        (tmp_path / "pick.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
        folders = os.pathsep.join([*map(str, (Path(__file__).parent, tmp_path)), *sys.path])
        settings |= {"controller": "test_calls:Slipping", "reference": "smooth"}
        node = rig.start("controller", env={"PYTHONPATH": folders}, **settings)
        with Arm.connect(timeout=60) as arm:
            assert {each.name for each in arm.scene} == {"floor", "ball", "cell/0"}
            with pytest.raises(MotionError, match="'ball'"):
                arm.move_to(ball)
            with pytest.raises(MotionError, match="gravty"):
                arm.move_by([-0.1, 0, 0])
            with pytest.raises(ArmControlError, match="task_space"):
                arm.set(controller="test_calls:WrongSpace")
            for stranger in ("pick:Pick", "test_calls:JointPD"):
                with pytest.raises(ArmControlError, match=r"loads no code.*test_calls:Slipping"):
                    arm.set(controller=stranger)
            assert not (tmp_path / "ran").exists()
            rig.until(lambda: "gravty" in rig.report("controller").get("fault", ""))
            states.clear()
            rig.until(lambda: states and np.abs(states[-1].velocity).max() < 1e-3)
            assert np.abs(np.array(states[-1].position) - start).max() < 0.05
            arm.set(controller="pd")
            arm.move_to(robot.tip_pose(start)[:3, 3])
        assert node.poll() is None and "NameError" in node.output()


def a_stop_overtakes_a_long_line_and_ends_its_job(rig, arm):
    here, calls = arm.pose[:3, 3], rig.listen(String, "arm_controller/calls")

    def stop():
        rig.until(lambda: any(len(each.data) > 10_000 for each in calls))
        rig.call(Trigger, "arm_controller/stop")

    rig.until(lambda: arm.wait(0) or calls)
    (stopper := threading.Thread(target=stop)).start()
    with pytest.raises(MotionError) as caught:
        arm.move_linear([here + np.array([0, 0, k * 2e-4]) for k in range(1, 400)], speed=1e-4)
    stopper.join()
    arm.wait(0.5)
    assert caught.value.state == "stopped" and np.linalg.norm(arm.pose[:3, 3] - here) < 5e-3
    rig.call(Trigger, "arm_controller/stop")
    with pytest.raises(MotionError, match="told to stop"):
        arm.move_by([0, 0, 0.01])
    arm.move_by([0, 0, 0.001])


def a_killed_script_lets_up(rig, arm):
    code = "from arm_control import Arm; Arm.connect(timeout=60).press([0, 0, -10, 0, 0, 0], 3600)"
    script = rig.run(sys.executable, "-c", code)
    rig.until(lambda: arm.wrench[2] > 8)
    script.kill()
    rig.until(lambda: arm.status.state == "holding" and arm.wrench[2] < 5)


def test_a_script_writes_and_runs_nothing_that_a_node_chooses(tmp_path):
    from arm_control.ros.clients.remote import Remote

    remote, urdf = Remote.__new__(Remote), (ROOT / "urdf/rpp.urdf").read_text()
    elsewhere = {str(tmp_path / "a"): "text"}
    remote._learn({"settings": {"srdf": "a.xacro"}, "files": elsewhere, "urdf": urdf})
    assert remote.robot.name == "rpp" and not list(tmp_path.iterdir())
    files = {"srdf": '<robot><xacro:property name="a" value="${1}"/></robot>'}
    with pytest.raises(ArmControlError, match="srdf as xacro"):
        remote._learn({"settings": {}, "files": files, "urdf": urdf})


def test_with_no_controller_it_says_so(monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", "19")
    with pytest.raises(MotionError, match="no arm_controller in namespace /left"):
        Arm.connect("left", timeout=0.3)


def test_the_command_runs_the_example():
    from contextlib import closing

    from benchmarks.rig import Rig

    with closing(Rig()) as rig:
        words = "job", ROOT / "examples/pick_and_place.py", "rate:=200"
        job = rig.run(sys.executable, "-m", "arm_control", *words)
        assert job.wait(170) == 0, job.output()
        assert "the cube is at [0.5  0.25 0.02]" in job.output()
        assert ("http://" in job.output()) == has_page()
