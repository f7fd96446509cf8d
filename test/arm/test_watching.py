"""The settings ``record``, ``view`` and ``target`` on an arm that a script runs with no ROS."""

import json
import re
from functools import partial

import numpy as np
import pytest
from servo_support import PATIENT, Servos, driving
from support import arm as model
from support import point_near_home

from arm_control import Arm, ArmControlError, Box, MotionError, Target
from arm_control.report.logs.recording import read_recording
from arm_control.report.tasks import episodes
from arm_control.settings.vocabulary import Settings

WAYS = {
    "simulated": lambda name, **settings: Arm.simulated(model(name), rate=250, **settings),
    "mit": lambda name, **more: Arm.simulated(model(name), command_interface="mit", **more),
    "a clock that is no ROS clock": partial(driving, t=-50.0),
    "a process": partial(driving, t=1.7e9, process=True),
}


@pytest.mark.parametrize(("way", "name"), [*zip(WAYS, ["three_link", "rpp"] * 2, strict=True)])
def test_a_recording_has_each_move_from_the_target_on(tmp_path, way, name):
    pytest.importorskip("mcap")
    robot, bag = model(name), tmp_path / "bag"
    points = [point_near_home(robot, turn) for turn in (0.1, 0.05)]
    with WAYS[way](name, record=bag, target=points[0]) as arm:
        assert arm.pose[:3, 3] == pytest.approx(points[0], abs=2e-3)
        arm.add(Box([0.1] * 3, [3, 0, 0], name="far"))
        arm.move_to(points[1])
        end = arm.q
    recording = read_recording(bag, Settings(), False)
    t, q, effort, _ = recording.log
    assert q[[0, -1]] == pytest.approx(np.array([robot.home, end]), abs=5e-3)
    assert np.diff(t).max() < 0.0041 and (effort is not None) == (way in ("simulated", "mit"))
    assert "far" in recording.scenes.at(t[-1]) and "far" not in recording.scenes.at(t[0])
    assert recording.settings["hardware"] == (effort is None)
    tasks = episodes(recording.statuses, t, recording.asked)
    assert [task.outcome for task in tasks] == ["reached"] * 2
    assert np.array([task.target for task in tasks]) == pytest.approx(np.array(points), abs=1e-3)
    with pytest.raises(ArmControlError, match="never overwritten"):
        WAYS[way](name, record=bag)


def test_a_recording_has_the_gripper_and_what_it_carries_and_changes_nothing(tmp_path):
    pytest.importorskip("mcap")

    def job(**settings):
        start = [0, 0.1, 0, -2.3, 0, 2.4, 0.785]
        with Arm.simulated(initial_positions=start, rate=250, **settings) as arm:
            x, y, z = arm.pose[:3, 3]
            arm.add(Box([0.2, 0.2, 0.02], [x, y, z - 0.04], name="table"))
            arm.add(Box([0.04, 0.04, 0.06], [x, y, z], name="cube", mass=0.1))
            arm.grasp()
            arm.move_by([0, 0, 0.03])
            return [arm.time, *arm.q, arm.scene["cube"].position[2]]

    assert (seen := job(record=tmp_path / "bag")) == job()
    recording = read_recording(tmp_path / "bag", Settings(), False)
    assert recording.scenes.values[-1].held.position[2] == pytest.approx(seen[-1], abs=1e-3)
    assert recording.widths.at(seen[0]) == pytest.approx(0.04, abs=2e-3)


def test_an_arm_that_never_starts_leaves_no_recording_in_the_way(tmp_path):
    pytest.importorskip("mcap")
    (driver := Servos(None, 0)).read = lambda: 1 / 0
    with pytest.raises(MotionError, match="ZeroDivisionError"):
        Arm.driving("rpp", driver, command_interface="position", record=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("way", ["simulated", "a process"])
def test_the_page_shows_a_scripts_arm_and_stops_it_and_runs_no_script(way, capsys):
    pytest.importorskip("viser")
    from websockets.sync.client import connect

    def until(condition):
        while not condition():
            news = json.loads(panel.recv(PATIENT))
            state.update(news["state"])
            replies.extend(news["replies"])

    def order(name, **values):
        replies.clear()
        panel.send(json.dumps({"id": 1, "do": name, "values": values}))
        until(lambda: replies)
        return replies[0]["error"]

    state, replies = {}, []
    with WAYS[way]("three_link", view=True) as arm:
        address = re.search(r"http(://\S+)", capsys.readouterr().out)[1]
        with connect(f"ws{address}panel", proxy=None) as panel:
            until(lambda: state.get("controller") == "osc")
            assert state["lockable"] == (way != "simulated") and not order("allow", value="true")
            assert "unknown controller" in order("controller", value="pick:Pick")
            assert not order("controller", value="pd")
            until(lambda: state["controller"] == "pd")
            move = arm.move_by([-0.05, 0, 0], speed=1e-4, wait=False)
            until(lambda: state["status"]["headline"] == "moving")
            assert not order("stop")
            with pytest.raises(MotionError, match="stop"):
                move.wait()
            arm.move_to(Target(joints=arm.q))
