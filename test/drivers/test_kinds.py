"""Kinds of arm that another package adds, and the errors before any arm is connected."""

import json
import sys
import time
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import pytest
import yaml

from arm_control import Arm, ArmControlError, MotionError, PackagedFile, load_robot
from arm_control.cli import probe
from arm_control.drivers import trial
from arm_control.ros.launch_plan import launch_plan
from arm_control.ros.nodes.arguments import split_arguments

MODULE = '''
import os, time
import numpy as np
from arm_control import ArmControlError, ArmKind

class Toy:
    """Position drives that fault while the file at their address exists."""

    def __init__(self, address):
        if address == "silent":
            time.sleep(600)
        if address == "crash":
            os._exit(7)
        if address == "refused":
            raise OSError("Toy says:\\n'no'")
        self.flag, self.q, self.faulted = address, np.array([0.3, 0.6]), False

    def read(self):
        time.sleep(0.01)
        self.faulted |= os.path.exists(self.flag)
        if self.faulted:
            raise ArmControlError("Toy error 12: 'the belt' has slipped")
        return time.monotonic(), self.q, None, None

    def write(self, command):
        self.q = command

    def recover(self):
        time.sleep(0.7)  # This is longer than state_timeout.
        self.faulted = False

    def close(self):
        time.sleep(0.7 * self.slow)
        open(self.flag + ".closed", "w").close()

    slow = False

    def prepare(self, robot, settings):
        self.slow = True

TOY = ArmKind(Toy, "FILE", "toy_arm", "toy-arm", None, "toy_tip", 100, settings={"max_jerk": 70})
'''


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """The module of a package that is installed with a kind."""
    (tmp_path / "toy_arm.py").write_text(MODULE)
    (info := tmp_path / "toy_arm-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: toy-arm\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[arm_control.drivers]\ntoy = toy_arm:TOY\nbroken = toy_arm:ABSENT\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    yield __import__("toy_arm")
    del sys.modules["toy_arm"]


def test_an_added_kind_tells_its_errors_recovers_slowly_and_closes_slowly(toy, tmp_path):
    with Arm.open("Toy: flag", load_robot("two_link")) as arm:
        assert (arm._backend.settings.rate, arm._backend.settings.max_jerk) == (100, (70,))
        (tmp_path / "flag").touch()
        with pytest.raises(MotionError, match=r"^Toy error 12: 'the belt' has slipped"):
            arm.wait(5)
        (tmp_path / "flag").unlink()
        (tmp_path / "flag.closed").unlink()  # The trial connection has left it.
        arm.recover()
        arm.move_by([0, 0, 0.01])
    assert (tmp_path / "flag.closed").exists()


@pytest.mark.parametrize(
    ("driver", "given", "words"),
    [
        ("so11:port", {}, r"did you mean 'so101'.*valid: .*toy"),
        ("/dev/ttyACM0", {}, "write KIND:ADDRESS"),
        ("toy", {}, "address is missing; write it as in toy:FILE"),
        ("broken:a", {}, "loading toy_arm:ABSENT raised AttributeError"),
        ("toy:a", {"robot": None}, "no description of its own; give one as robot"),
        ("toy:a", {"command_interface": "effort"}, "toy takes position commands"),
        ("toy:refused", {}, "^toy:refused: Toy says: 'no'$"),
        ("toy:crash", {}, "crashed, with the exit code 7"),
        ("toy:silent", {}, "no answer in"),
        ("toy:a", {"robot": "three_link"}, "has 2 joints, but three_link has 3"),
    ],
)
def test_bad_input_is_one_line(toy, monkeypatch, driver, given, words):
    if "silent" in driver:
        monkeypatch.setattr(trial, "_ANSWER_TIMEOUT", 0.2)
    with pytest.raises(ArmControlError, match=words):
        Arm.open(driver, **{"robot": "two_link", **given})


def test_a_description_may_be_a_path_and_a_probe_paces_a_read_that_does_not_wait(
    toy, monkeypatch, capsys
):
    Path("toy.urdf").write_text(load_robot("two_link").description.urdf)
    with pytest.raises(ArmControlError, match="must be a PackagedFile, a path or None"):
        replace(toy.TOY, description=7)
    toy.TOY = replace(toy.TOY, description=Path("toy.urdf"), tip="")
    toy.Toy.read = lambda self: (time.monotonic(), self.q, None, None)
    monkeypatch.setattr(probe, "_LISTENING", 0.2)
    probe.probe(["driver:=toy:a", "state_timeout:=60"], Namespace(json=True))
    report = json.loads(capsys.readouterr().out)
    assert len(report["joints"]) == 2 and report["rate"] < 200


def test_what_is_missing_comes_with_the_line_that_installs_it(toy):
    toy.TOY = replace(toy.TOY, description=PackagedFile("toy-meshes", "toy/arm.urdf"))
    with pytest.raises(ArmControlError, match=r"arm\.urdf is not installed: pip .* toy-meshes"):
        Arm.open("toy:a")
    toy.TOY = replace(toy.TOY, library="toy_sdk", install="toy-sdk")
    with pytest.raises(ArmControlError, match=r"toy needs its library .*: pip install toy-sdk$"):
        Arm.open("toy:a", "two_link")


@pytest.mark.parametrize("simulated", [True, False], ids=["reach", "controller"])
def test_a_launch_has_no_simulator_or_demo_and_hands_on_the_settings(toy, simulated):
    given = {"driver": "toy:a", "robot": "two_link"}
    for more, rate in ({}, 100), ({"rate": 500}, 500):
        nodes, _ = launch_plan(given | more, simulated)
        assert "arm_simulator" not in [node.executable for node in nodes]
        Path("a.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": nodes[0].parameters}}))
        words = ["--ros-args", "--params-file", "a.yaml"]
        settings, _ = split_arguments(nodes[0].executable, words)
        assert (settings.rate, settings.hardware, settings.demo) == (rate, True, False)
    with pytest.raises(ArmControlError, match=r"command_topic has no effect on .* with a driver"):
        launch_plan(given | {"command_topic": "other"}, simulated)
