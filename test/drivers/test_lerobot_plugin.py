"""A LeRobot robot that has no bus of servos, as a plugin may bring."""

import sys

import numpy as np
import pytest

from arm_control import Arm, ArmControlError

pytest.importorskip("lerobot", reason="needs the lerobot extra")

PLUGIN = '''
from dataclasses import dataclass
from pathlib import Path
from lerobot.robots import Robot, RobotConfig

@RobotConfig.register_subclass("toy")
@dataclass
class ToyConfig(RobotConfig):
    port: str

class Toy(Robot):
    """It keeps its last action in the file that is its port, and goes limp when disconnected."""

    config_class, name = ToyConfig, "toy"
    observation_features = action_features = {"elbow.pos": float, "shoulder.pos": float}
    is_connected = is_calibrated = True

    def __init__(self, config):
        super().__init__(config)
        self.file, self.at = Path(config.port), {"elbow.pos": 60.0, "shoulder.pos": 20.0}

    def connect(self, calibrate=True):
        assert not calibrate  # It would prompt.

    def get_observation(self):
        return self.at

    def send_action(self, action):
        self.at = action
        self.file.write_text(f"{action['shoulder.pos']} {action['elbow.pos']}")

    def disconnect(self):
        self.file.write_text("limp")

    calibrate = configure = None
'''


def test_it_needs_its_units_is_matched_by_name_and_is_not_left_limp(tmp_path, monkeypatch):
    (tmp_path / "lerobot_robot_toy.py").write_text(PLUGIN)
    (info := tmp_path / "lerobot_robot_toy-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lerobot_robot_toy\nVersion: 1.0\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "arm_control.drivers.vendors._lerobot_types", raising=False)
    address = f"lerobot:toy:{tmp_path}/action,calibration_dir={tmp_path}"
    with pytest.raises(ArmControlError, match="add ,units=degrees"):
        Arm.open(address, "two_link")
    with Arm.open(f"{address},units=degrees", "two_link") as arm:
        assert arm.q == pytest.approx(np.radians([20, 60]))
        arm.move_to(target := [0.3, 0, 0.2])
    q = np.radians(np.loadtxt(tmp_path / "action"))
    assert arm.robot.tip_pose(q)[:3, 3] == pytest.approx(target, abs=2e-3)
