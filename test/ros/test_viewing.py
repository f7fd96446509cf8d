"""The page beside a running arm, in real Chromium."""

import os
import pty
import re
import select
import subprocess
import sys

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("viser")
pytest.importorskip("playwright")

from page_user import drag, field, on_screen, press, says, unpainted_tab, wait_for_handle
from support import arm as model
from support import text_of

from arm_control import ArmControlError
from arm_control.ros.launch_plan import launch_plan, orphan_guard
from benchmarks.browsers import panel_command

HTML = "<img src=x onerror=document.title=1>{1+1}"
tab = pytest.fixture(scope="module")(unpainted_tab)


def opened(rig, tab, **settings):
    # This has asyncio raise, every time, if another thread touches the page's event loop.
    viewer = rig.start("viewer", env={"PYTHONASYNCIODEBUG": "1"}, **settings)
    rig.until(lambda: "http://" in viewer.output())
    tab.goto(re.search(r"http://\S+", viewer.output())[0])
    says(tab, "holding")
    return viewer


def test_dragging_the_target_switching_controller_and_stopping(rig, tab):
    arm = rig.arm(model("two_link"), rate=200)
    viewer, start = opened(rig, tab), arm.tip
    wait_for_handle(tab, "target")
    view = tab.locator("#root").bounding_box()
    for point in arm.robot.survey.tips[:20]:
        x, y = on_screen(tab, point)
        assert 0 < x - view["x"] < view["width"] and 0 < y - view["y"] < view["height"]
    grip = start + np.array([0, 0, 0.2 * arm.robot.survey.size])  # on the arrow that points up
    drag(tab, grip, grip - [0, 0, 0.15])
    rig.until(lambda: arm.report["state"] == "reached" and arm.settled(start - [0, 0, 0.15], 0.01))
    says(tab, "reached")

    assert tab.title() == "arm_control" and not tab.get_by_text("Recover").is_visible()
    press(tab, "Home")
    rig.until(lambda: np.abs(arm.q - arm.robot.home).max() < 0.01)
    tab.get_by_label("Controller").select_option("pd")
    rig.until(lambda: arm.report["controller"] == "pd")
    press(tab, "Stop")
    rig.until(lambda: arm.report["state"] == "holding")
    viewer.kill()
    assert arm.reach(start) < 3


def test_beside_hardware_it_is_read_only_and_a_name_stays_text(rig, tab, tmp_path):
    text = text_of("two_link").replace('"tool0"', f'"{HTML.replace("<", "&lt;")}"')
    (tmp_path / "arm.urdf").write_text(text)
    arm = rig.arm(model("two_link"), tmp_path / "arm.urdf", rate=200)
    opened(rig, tab, robot=tmp_path / "arm.urdf", hardware=True)
    assert tab.get_by_text(HTML).is_visible() and not tab.locator("img[src=x]").count()
    assert tab.get_by_role("button", name="Add a box").is_disabled()
    assert field(tab, "Target", "x, m").is_disabled()
    assert "locked" in panel_command(tab.url, "move", x=0.3, y=0, z=0)
    press(tab, "Stop")
    says(tab, "stopped")
    assert arm.report["task"] == "0"
    tab.get_by_label("Allow control").check()
    press(tab, "Home")
    rig.until(lambda: arm.report["task"] == "1")
    arm.controller.kill()
    says(tab, "no controller")


def test_a_job_has_the_terminal_to_itself_and_runs_again_from_the_page(rig, tab, tmp_path):
    (tmp_path / "job.py").write_text("print('hello', input('name? '), end='')")
    words = ["job", tmp_path / "job.py", "robot:=two_link", "rate:=100"]
    ours, theirs = pty.openpty()
    screen = bytearray()

    def shown(text):
        while select.select([ours], [], [], 0)[0]:
            screen.extend(os.read(ours, 4096))
        return screen.count(text)

    command = [*orphan_guard(), sys.executable, "-m", "arm_control", *words]
    terminal = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen(command, env=rig.environment, start_new_session=True, **terminal) as job:
        try:
            rig.until(lambda: shown(b"name? "), 170)
            tab.goto(re.search(r"http://\S+", screen.decode())[0])
            tab.get_by_text("Job: running").wait_for()
            assert tab.get_by_role("button", name="Run the job again").is_disabled()
            os.write(ours, b"arm\n")
            press(tab, "Run the job again")
            rig.until(lambda: shown(b"name? ") == 2, 120)
        finally:
            job.terminate()
    assert b"hello arm\r\nSee the arm at" in screen and b"\x1b" not in screen
    for end in (ours, theirs):
        os.close(end)


def test_when_the_page_starts(monkeypatch):
    def starts(terminal, **given):
        nodes, _ = launch_plan({"rviz": False, **given}, terminal=terminal)
        return "arm_viewer" in [node.executable for node in nodes]

    assert starts(True) and starts(False, view=True)
    assert not starts(False) and not starts(True, view=False)
    monkeypatch.setattr("arm_control.view.find_spec", lambda _: None)
    assert not starts(True)
    with pytest.raises(ArmControlError, match=r"pip install.*\[view\]"):
        starts(True, view=True)
    monkeypatch.setattr("arm_control.view.find_spec", lambda _: True)
    monkeypatch.setattr("arm_control.view.version", lambda _: "0.2.23")
    assert not starts(True)
    with pytest.raises(ArmControlError, match=r"viser 1\.1, and this is 0\.2\.23"):
        starts(True, view=True)
