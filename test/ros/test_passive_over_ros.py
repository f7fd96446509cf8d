"""An arm with a passive shoulder swings up and balances, between real nodes."""

import numpy as np
import pytest

pytest.importorskip("rclpy")

from sensor_msgs.msg import JointState
from support import arm as model

TOP = [0, 0, 0.58]


def test_an_acrobot_swings_up_and_balances(rig):
    arm = rig.arm(model("two_link"), passive="shoulder")
    commands = rig.listen(JointState, "joint_commands")
    assert arm.report["controller"] == "lqr"
    assert "needs a drive on every joint" in arm.set(controller="osc").reason
    upright = JointState(name=["shoulder", "elbow"], position=[np.pi / 2, 0.0])
    arm.send_until("target_joint", upright, lambda: arm.report["state"] == "reached")
    arm.wait(1.0)
    assert arm.settled(TOP)
    assert commands and not any(message.effort[0] for message in (*commands, *arm.states))
