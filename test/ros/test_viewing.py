"""The page beside a running arm, in real Chromium."""

import re

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("viser")
pytest.importorskip("playwright")

from support import arm as model
from support import text_of

from arm_control import ArmControlError
from arm_control.ros.launch_plan import launch_plan
from benchmarks.browsers import chromium

HTML = "<img src=x onerror=document.title=1>{1+1}"


@pytest.fixture
def tab():
    with chromium() as tab:
        if not tab:
            pytest.skip("needs Chromium")
        yield tab


def opened(rig, tab, **settings):
    # This has asyncio raise, every time, if another thread touches the page's event loop.
    viewer = rig.start("viewer", env={"PYTHONASYNCIODEBUG": "1"}, **settings)
    rig.until(lambda: "http://" in viewer.output())
    tab.goto(re.search(r"http://\S+", viewer.output())[0])
    tab.get_by_text("holding", exact=True).wait_for()
    return viewer


def on_screen(tab, point):
    """Where the page's camera has a point of the root link. Its own axes have y up."""
    x, y, z = point
    return tab.evaluate(
        """([x, y, z]) => {
            const {camera, canvas, nodeRefFromName} = window.__viserMutable;
            const p = nodeRefFromName[""].localToWorld(camera.position.clone().set(x, y, z));
            const box = canvas.getBoundingClientRect();
            p.project(camera);
            return [box.x + (1 + p.x) * box.width / 2, box.y + (1 - p.y) * box.height / 2];
        }""",
        [x, y, z],
    )


def test_dragging_the_target_switching_controller_and_stopping(rig, tab):
    arm = rig.arm(model("two_link"), rate=200)
    viewer, start = opened(rig, tab), arm.tip
    grip = start + np.array([0, 0, 0.2 * arm.robot.survey.size])  # on the arrow that points up
    tab.mouse.move(*on_screen(tab, grip), steps=2)
    tab.mouse.down()
    tab.mouse.move(*on_screen(tab, grip - [0, 0, 0.15]), steps=3)
    tab.mouse.up()
    rig.until(lambda: arm.report["state"] == "reached" and arm.settled(start - [0, 0, 0.15], 0.01))
    tab.get_by_text("reached", exact=True).wait_for()

    assert tab.title() == "arm_control" and not tab.get_by_text("Recover").is_visible()
    tab.get_by_role("button", name="Home").click()
    rig.until(lambda: np.abs(arm.q - arm.robot.home).max() < 0.01)
    tab.get_by_label("Controller").first.click()
    tab.get_by_role("option", name="pd", exact=True).click()
    rig.until(lambda: arm.report["controller"] == "pd")
    tab.get_by_role("button", name="Stop").click()
    rig.until(lambda: arm.report["state"] == "holding")
    viewer.kill()
    assert arm.reach(start) < 3


def test_beside_hardware_it_is_read_only_and_a_name_stays_text(rig, tab, tmp_path):
    text = text_of("two_link").replace('"tool0"', f'"{HTML.replace("<", "&lt;")}"')
    (tmp_path / "arm.urdf").write_text(text)
    rig.arm(model("two_link"), tmp_path / "arm.urdf", rate=200)
    opened(rig, tab, robot=tmp_path / "arm.urdf", hardware=True)
    assert tab.get_by_text(HTML).is_visible() and not tab.locator("img[src=x]").count()
    assert tab.get_by_role("button", name="Add an obstacle").is_disabled()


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
