"""The launch plan, ``arm_control reach`` and ``target``, and ``ros2 launch`` where there is one."""

import importlib.util
import os
import re
import shutil
import signal
import subprocess
import sys

import psutil
import pytest
import yaml
from support import ROOT
from watchdog import alive

from arm_control import ArmControlError
from arm_control.ros.launch_plan import ends_run, launch_plan

ARM_CONTROL = (sys.executable, "-m", "arm_control")
LAUNCH = ("ros2", "launch", ROOT / "launch/reach.launch.py")
needs_launch = pytest.mark.skipif(
    not (shutil.which("ros2") and importlib.util.find_spec("launch_ros")),
    reason="needs launch_ros and the ros2 command, which pip does not have",
)
both_ways = pytest.mark.parametrize(
    "start",
    [(*ARM_CONTROL, "reach"), pytest.param(LAUNCH, marks=needs_launch)],
    ids=["pip", "ros2"],
)


@pytest.fixture
def desktop(tmp_path, monkeypatch):
    """An install prefix in which the launch plan finds RViz and robot_state_publisher."""
    for name in ("rviz2", "robot_state_publisher"):
        (tmp_path / "lib" / name).mkdir(parents=True)
        (tmp_path / "lib" / name / name).touch(0o755)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)


def test_the_full_lineup(desktop):
    nodes, notices = launch_plan({"robot": "rpp", "rate": "250", "namespace": "left"})
    *ours, publisher, rviz = nodes
    assert [node.executable for node in ours] == [
        "arm_simulator",
        "arm_controller",
        "arm_visualizer",
    ]
    assert all(node.parameters == {"robot": "rpp", "rate": 250.0} for node in ours)
    assert {node.namespace for node in nodes} == {"left"} and not notices
    assert 'name="turret"' in publisher.parameters["robot_description"]
    assert ("/clock", "clock") in publisher.remappings and rviz.parameters["use_sim_time"]
    shown = yaml.safe_load((ROOT / "config/reach.rviz").read_text())["Visualization Manager"]
    for item in [*shown["Displays"], shown["Tools"][1]]:
        topic = item.get("Topic", item.get("Description Topic"))["Value"]
        assert (topic, topic[1:]) in rviz.remappings


def test_rviz_is_skipped_with_a_notice(desktop, monkeypatch):
    monkeypatch.delenv("DISPLAY")
    assert launch_plan({})[1] == ["RViz is skipped: there is no display."]
    monkeypatch.delenv("AMENT_PREFIX_PATH")
    assert len(launch_plan({})[0]) == 3 and "not found" in launch_plan({})[1][0]
    assert launch_plan({"rviz": False})[1] == []


def test_the_lineup_for_a_real_robot_does_not_move_it():
    (controller, visualizer), _ = launch_plan({}, simulated=False)
    assert (controller.executable, visualizer.executable) == ("arm_controller", "arm_visualizer")
    assert controller.parameters["demo"] is False and controller.parameters["lockstep"] is False
    with pytest.raises(ArmControlError, match=r"controller\.launch\.py"):
        launch_plan({"robot": "robot_description"})


@both_ways
@pytest.mark.parametrize("ending", ["ctrl-c", "sigterm"])
def test_the_demo_runs_takes_targets_and_ends_cleanly(rig, start, ending):
    launcher = rig.run(*start, "rviz:=false", "rate:=500")
    rig.until(lambda: launcher.output().count("reached [") >= 2)
    target, code, words = (
        (("-0.3", 0, "-1e-1"), 0, "reached")
        if ending == "ctrl-c"
        else ((2, 0, 0), 1, "out of reach")
    )
    client = rig.run(*ARM_CONTROL, "target", *target)
    assert client.wait(60) == code and words in client.output()

    family = [psutil.Process(launcher.pid), *psutil.Process(launcher.pid).children(recursive=True)]
    if ending == "ctrl-c":
        os.killpg(launcher.pid, signal.SIGINT)
    else:
        launcher.send_signal(signal.SIGTERM)
    launcher.wait(10)
    rig.until(lambda: not any(alive(process) for process in family), 10)
    assert len(family) >= 4 and "died" not in launcher.output()


def test_two_signals_at_once_end_a_node_cleanly(rig):
    simulator = rig.start("simulator")
    rig.until(lambda: rig.report("simulator"))
    simulator.send_signal(signal.SIGSTOP)
    rig.until(lambda: psutil.Process(simulator.pid).status() == psutil.STATUS_STOPPED)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGCONT):
        simulator.send_signal(number)
    assert simulator.wait(10) == 0 and "Traceback" not in simulator.output()


@both_ways
def test_duration_ends_the_run(rig, start):
    launcher = rig.run(*start, "rviz:=false", "duration:=1", "target:=[0.4,0,0]")
    assert launcher.wait(60) == 0 and "reached [0.400, 0.000, 0.000]" in launcher.output()


@pytest.mark.parametrize("setting", ["robot:=four_link", "rat:=1", "initial_positions:=[1]"])
def test_reach_refuses_bad_input_in_one_line(rig, setting):
    launcher = rig.run(*ARM_CONTROL, "reach", "rviz:=false", setting)
    assert launcher.wait(60) == 2 and len(launcher.output().splitlines()) == 1


def test_target_says_when_no_arm_is_running(rig):
    client = rig.run(*ARM_CONTROL, "target", 0, 0, 0, "--timeout", 1)
    assert client.wait(30) == 1 and "no arm_controller" in client.output()


def test_a_node_that_is_stuck_inside_dds_ends_and_takes_the_run_with_it(rig):
    stuck = """
import ctypes
from arm_control.ros.transport.deadline import deadline
mutex = ctypes.create_string_buffer(64)
with deadline(1):
    [ctypes.PyDLL(None).pthread_mutex_lock(mutex) for _ in range(2)]
"""
    assert ends_run("arm_controller", rig.run(sys.executable, "-c", stuck).wait(60))


def test_in_a_terminal_the_address_and_a_hint_that_works_stay_below_the_output(rig):
    pytest.importorskip("viser")
    in_terminal = "import pty, sys; pty.spawn(sys.argv[1:])"
    launcher = rig.run(
        sys.executable, "-c", in_terminal, *ARM_CONTROL, "reach", "rviz:=false", "duration:=1e3",
        env={"ARM_CONTROL_COMMAND": "scripts/run"}, stdin=subprocess.PIPE,
    )  # fmt: skip
    below = r"reached \[.*\n+See the arm at http.*\n+.* scripts/run target X Y Z"
    rig.until(lambda: len(re.findall(below, launcher.output())) >= 2)
    os.write(launcher.stdin.fileno(), b"\x03")
    launcher.wait(20)
