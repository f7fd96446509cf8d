"""Recording a run over ROS, and studying it afterwards."""

import json
import resource
import signal
import sys

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("rosbags")
pytest.importorskip("mcap")

from ros_support import seconds
from rosbags.highlevel import AnyReader
from support import arm as model
from support import command

from arm_control import ArmControlWarning
from arm_control.report.logs.recording import read_recording
from arm_control.settings.vocabulary import Settings


def test_a_bag_has_the_run_and_agrees_with_its_csv(rig, tmp_path):
    words = ["robot:=three_link", "target:=[0.4,0,0.2]", "duration:=3", "floor:=-1"]
    bag, csv = tmp_path / "bag", tmp_path / "run.csv"
    reach = [sys.executable, "-m", "arm_control", "reach", *words, f"record:={bag}"]
    for code in (0, 2):
        launch = rig.run(*reach)
        rig.until(lambda launch=launch: launch.poll() is not None, 120)
        assert launch.poll() == code, launch.output()
    assert "never overwritten" in launch.output()
    with AnyReader([bag]) as reader:
        names = [(c.topic, reader.deserialize(data, c.msgtype)) for c, _, data in reader.messages()]
    for wanted in ("/joint_states", "/joint_commands"):
        stamps = {seconds(message) for topic, message in names if topic == wanted}
        assert len(stamps) >= 0.995 * 1500
    assert len(read_recording(bag, Settings(), False).scenes.at(99)) == 1

    simulated = json.loads(command("simulate", *words, "--csv", csv, "--json").stdout)
    of_bag = json.loads(command("report", bag, "--json").stdout)
    of_csv = json.loads(command("report", csv, *words, "--json").stdout)
    assert (of_bag["state"], of_bag["target"]) == ("reached", [0.4, 0, 0.2])
    for key in ("settling_time", "straightness", "effort", "peak_torque", "final_error"):
        assert of_csv[key] == pytest.approx(simulated[key])
        assert of_bag[key] == pytest.approx(of_csv[key], rel=0.01, abs=1e-5)


def test_a_recording_of_many_moves_has_a_row_for_each(rig, tmp_path):
    recorder = rig.start("recorder", record=tmp_path / "bag")
    arm = rig.arm(model("two_link"), record=tmp_path / "bag")
    points = [[0.3, 0, -0.2], [0.4, 0, 0.2], [0.1, 0, 0.5]]
    for point in points:
        arm.reach(point)
        arm.wait(0.5)
    recorder.send_signal(signal.SIGINT)
    rig.until(lambda: recorder.poll() is not None)
    tasks = json.loads(command("report", tmp_path / "bag", "--json").stdout)["tasks"]
    assert [task["target"] for task in tasks] == points
    for task in tasks:
        assert task["outcome"] == "reached" and task["final_error"] < 1e-3
        assert task["straightness"] > 0.95 and 0.2 < task["settling_time"] < 2
    assert command("report", tmp_path / "bag").stdout.count("reached") == 3


def test_a_killed_recording_lacks_less_than_a_second(rig, tmp_path):
    recorder = rig.start("recorder", record=tmp_path / "bag")
    arm = rig.arm(model("two_link"), record=tmp_path / "bag")
    arm.wait(2)
    for process in (recorder, arm.simulator, arm.controller):
        process.kill()
    with pytest.warns(ArmControlWarning, match="cut off"):
        log = read_recording(tmp_path / "bag", Settings(), False).log
    assert log.t[-1] > arm.now - 1 and log.t[0] < 0.1


def test_a_disk_that_fills_ends_the_recording_alone(rig, tmp_path):
    arm = rig.arm(model("two_link"))
    recorder = rig.start("recorder", record=tmp_path / "bag")
    rig.until((tmp_path / "bag/metadata.yaml").exists)
    resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, (200_000, 200_000))
    rig.until(lambda: recorder.poll() is not None)
    assert recorder.poll() == 1 and "the recording has ended" in recorder.output()
    assert "Traceback" not in recorder.output() and arm.reach([0.3, 0, -0.2]) < 3
