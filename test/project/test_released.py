"""Files from earlier releases keep opening. test/released/ holds one of each version.

Calibrations, tools, run CSVs and older recordings are opened by the tests of their readers.
"""

import pytest
from support import ROOT

from arm_control import load_tool
from arm_control.geometry.attachments import carried_shapes
from arm_control.report.logs.recording import read_recording
from arm_control.settings.sources import resolve

RELEASED = ROOT / "test/released"


def test_parameter_files_of_version_1():
    assert resolve({"params_file": RELEASED / "reach.yaml"}).demo
    hardware = resolve({"params_file": RELEASED / "controller.yaml"})
    assert (hardware.state_timeout, hardware.coriolis, hardware.demo) == (0.1, False, False)
    hardware = resolve({"params_file": RELEASED / "second/controller.yaml"})
    assert hardware.adapt and hardware.hardware and not hardware.demo


def test_a_recording_of_version_3_has_its_tool_and_its_attached_object():
    pytest.importorskip("mcap")
    recording = read_recording(RELEASED / "recording_3", resolve({}), robot_given=False)
    t, q = recording.log.t[-1], recording.log.q[-1]
    robot = recording.robot_at(t)
    assert robot.tool == load_tool(RELEASED / "tool_1.yaml")
    assert recording.robot_at(0.0) is recording.robot
    cup, plate, lamp = carried_shapes(robot, recording.scenes.at(t), q)
    assert (cup.shape, plate.shape, lamp.shape) == ("cylinder", "box", "sphere")
    assert cup.position == pytest.approx((robot.tip_pose(q) @ [0, 0, -0.075, 1])[:3])
    assert lamp.position == pytest.approx((robot.link_pose(q, "forearm") @ [0, 0.1, 0, 1])[:3])
