"""Scripts in other processes than their arm."""

import signal
import sys
import time

import numpy as np
import pytest
from job_support import nodes
from support import ROOT

from arm_control import Arm, MotionError, Target
from arm_control.view import has_page

pytest.importorskip("rclpy")
from std_msgs.msg import String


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
        texts = ["[", '{"version": 2}', call, call.replace("_where", "move")]
        rig.until(
            lambda: (
                [junk.publish(String(data=text)) for text in texts]
                and "version is 2" in rig.controller.output()
            )
        )
        other.wait(0.05)
        one._moved = False  # It would wait its minute for a stop.
        rig.controller.send_signal(signal.SIGKILL)
        began = time.monotonic()
        with pytest.raises(MotionError, match="connection is lost") as caught:
            other.wait(100)
        assert caught.value.state == "disconnected" and time.monotonic() - began < 30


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
