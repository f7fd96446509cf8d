"""The topic ``target_twist`` on a running arm, which a script records."""

import numpy as np
import pytest
from support import arm as model

from arm_control import Arm, Target, load_recording

pytest.importorskip("rclpy")
pytest.importorskip("mcap")
from geometry_msgs.msg import TwistStamped
from std_srvs.srv import Trigger

START = [0.6, -1.2, -0.9]


def twist(x=0.0, z=0.0, frame=""):
    message = TwistStamped()
    message.header.frame_id = frame
    message.twist.linear.x, message.twist.linear.z = x, z
    return message


def jog_by_topic(rig, arm, script):
    start = arm.tip
    arm.send_until("target_twist", twist(z=0.05), lambda: arm.tip[2] > start[2] + 0.01)
    rig.until(lambda: arm.report["state"] == "reached")  # The sender has fallen silent.
    assert arm.tip[0] == pytest.approx(start[0], abs=1e-3)

    arm.send("target_twist", twist(x=np.nan))
    arm.send("target_twist", twist(x=0.1, frame="nowhere"))
    rig.until(lambda: arm.report["refused_messages"] == "2")

    held = rig.node.create_timer(0.02, lambda: arm._publishers["target_twist"].publish(message))
    message = twist(z=-0.01)
    rig.until(lambda: arm.report["state"] == "moving")
    rig.call(Trigger, "/arm_controller/stop")
    rig.until(lambda: arm.report["state"] == "holding")
    arm.wait(0.3)
    assert script.status.state == "holding", "a stick that is held does not undo a stop"

    message = twist()
    script.stop()
    move = script.move_to(Target(joints=START), wait=False)
    rig.until(lambda: move.done)
    move.wait()  # The zeros of a stick at rest have not replaced the move.
    rig.node.destroy_timer(held)


def test_jogs_move_the_arm_only_while_they_come(rig, monkeypatch, tmp_path):
    arm = rig.arm(model("three_link"), initial_positions=START, rate=100, demo=False)
    monkeypatch.setenv("ROS_DOMAIN_ID", str(rig.domain))
    with Arm.connect(timeout=60) as script, script.record(tmp_path):
        jog_by_topic(rig, arm, script)
        lesson = script.teach()
        script.stop()
        script.execute(lesson.trajectory)
    recording = load_recording(tmp_path)
    jogs = {tuple(each.arguments["twist"][:3]) for each in recording.actions if each.call == "jog"}
    assert jogs == {(0, 0, 0.05), (0, 0, -0.01)}
    assert not recording.settings["hardware"] and np.diff(recording.log.t).max() < 0.011
    assert recording.commands.effort.shape[1] == 3
