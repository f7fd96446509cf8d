"""A node whose vendor's library hangs says so, and can still be stopped and ended."""

import os
import signal

import pytest

pytest.importorskip("rclpy")
from std_srvs.srv import Trigger

LIBRARY = """
import time
from pathlib import Path
from arm_control import ArmKind

class Stuck:
    def __init__(self, address):
        self.folder = Path(address)

    def call(self, name):
        while (self.folder / name).exists():
            time.sleep(0.01)

    def read(self):
        self.call("read")
        time.sleep(0.01)
        return time.monotonic(), [0.3, 0.5], [0.0, 0.0], None

    def write(self, command):
        self.call("write")

    def close(self):
        (self.folder / "closed").touch()

KIND = ArmKind(Stuck, "DIR", library="stuck", install="stuck", description=None, tip="", rate=50)
"""


def test_a_call_that_hangs_is_a_fault_and_holds_nothing_up(rig, tmp_path):
    (tmp_path / "stuck.py").write_text(LIBRARY)
    (package := tmp_path / "stuck-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: stuck\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[arm_control.drivers]\nstuck = stuck:KIND\n")
    path = {"PYTHONPATH": os.pathsep.join([str(tmp_path), os.getenv("PYTHONPATH", "")])}
    node = rig.start("controller", env=path, driver=f"stuck:{tmp_path}", robot="two_link")

    def holds():
        assert node.poll() is None, node.output()
        return rig.report("controller").get("state") == "holding"

    for call in ("read", "write"):
        rig.until(holds)
        (tmp_path / call).touch()
        rig.until(lambda call=call: f"stalled: {call}()" in rig.report("controller")["fault"])
        assert rig.report("controller")["state"] == "stopped"
        assert rig.call(Trigger, "arm_controller/stop").success
        if call == "read":
            reply = rig.call(Trigger, "arm_controller/recover")
            assert not reply.success and "stalled: read()" in reply.message
            (tmp_path / call).unlink()
            assert rig.call(Trigger, "arm_controller/recover").success
    node.send_signal(signal.SIGINT)
    assert node.wait(20) == 0 and (tmp_path / "closed").exists()
