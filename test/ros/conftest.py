from contextlib import closing

import pytest


@pytest.fixture
def rig():
    pytest.importorskip("rclpy")
    from ros_support import ArmRig

    from arm_control.ros.transport.joining import join

    with closing(ArmRig(join)) as rig:
        yield rig
    for output in rig.outputs:
        assert "Traceback" not in output
