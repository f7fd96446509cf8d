"""A Panda's page in Chromium, typed into key by key and judged by the topics.

The tests share one arm and one browser, and each may come first.
"""

import json
import re
import signal
import sys
from contextlib import closing

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("viser")
pytest.importorskip("playwright")
pytest.importorskip("mcap")

from geometry_msgs.msg import PointStamped, PoseStamped, Vector3
from page_user import drawn, field, obstacle_colours, press, says, type_into, unpainted_tab
from playwright.sync_api import expect
from ros_support import ArmRig
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from visualization_msgs.msg import Marker, MarkerArray

from arm_control import Arm, Box, Target, load_robot
from arm_control.report.logs.recording import read_recording
from arm_control.ros.messages import jobs
from arm_control.ros.messages.plain import LATCHED, xyz
from arm_control.ros.transport.joining import join
from arm_control.settings.vocabulary import Settings

expect.set_options(timeout=60_000)
tab = pytest.fixture(scope="module")(unpainted_tab)
SETTINGS = {"robot": "panda", "rate": 200, "reference": "smooth", "limit": 900}


class Session:
    """The arm, its page, and every target that has been published."""

    def __init__(self, rig, tab):
        self.rig, self.tab, self.sent, self.scenes = rig, tab, [], []
        kinds = {"point": PointStamped, "pose": PoseStamped, "joint": JointState}
        for name, kind in kinds.items():
            rig.node.create_subscription(kind, f"target_{name}", lambda m: self.sent.append(m), 50)
        rig.node.create_subscription(String, jobs.SCENE, lambda m: self.scenes.append(m), LATCHED)
        self.start_viewer()
        settings = {k: v for k, v in SETTINGS.items() if k != "robot"}
        self.arm = rig.arm(load_robot("panda"), "panda", **settings)
        self.open()

    def start_viewer(self):
        # asyncio then raises if another thread touches its loop, and numba names what it loads.
        debug = {"PYTHONASYNCIODEBUG": "1", "NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}
        self.viewer = self.rig.start("viewer", env=debug, **SETTINGS)

    def address(self):
        self.rig.until(lambda: "http://" in self.viewer.output())
        return re.search(r"http://\S+", self.viewer.output())[0]

    def open(self):
        self.tab.goto(self.address())
        self.tab.get_by_text(re.compile(r"Gripper: \d+ mm")).wait_for()
        expect(self.tab.locator("#headline")).not_to_have_text("no controller")
        self.tab.get_by_text("Joints", exact=True).click()

    def only_target(self, arrived):
        """Wait until the arm has reached a target, and return the one message that sent it."""
        self.rig.until(lambda: self.sent and self.arm.report["state"] == "reached" and arrived())
        (message,), self.sent = self.sent, []
        return message

    def added(self):
        """Return the position and the size of each obstacle that the controller has been given."""
        added = json.loads(self.scenes[-1].data)["edits"]["added"] if self.scenes else []
        return {each["name"]: [*each["position"], *each["size"]] for each in added}

    def remove(self, name):
        self.tab.get_by_label("Chosen obstacle").select_option(name)
        press(self.tab, "Remove")
        self.rig.until(lambda: name not in self.added())


@pytest.fixture(scope="module")
def session(tab):
    with closing(ArmRig(join)) as rig:
        yield Session(rig, tab)
    assert not any("Traceback" in output for output in rig.outputs)


def test_a_typed_point_is_one_move_to_that_point(session, tab):
    arm, point = session.arm, [0.45, -0.2, 0.6]
    type_into(tab, "Target", {"x, m": "0.45", "y, m": "0.1", "z, m": "0.6"})
    assert xyz(session.only_target(lambda: arm.settled([0.45, 0.1, 0.6])).point) == [0.45, 0.1, 0.6]
    type_into(tab, "Target", {"y, m": "-0.2"})
    assert xyz(session.only_target(lambda: arm.settled(point)).point) == point
    says(tab, "reached")

    type_into(tab, "Target", {"z, m": "0.6.1"})
    tab.get_by_text("z must be a number").wait_for()
    tab.keyboard.press("Escape")
    expect(field(tab, "Target", "z, m")).to_have_value("0.6")
    assert not session.sent


def test_the_demo_rewrites_nothing_that_is_being_typed(session, tab):
    arm, rig = session.arm, session.rig
    assert arm.set(demo=True).successful
    says(tab, "demo")
    type_into(tab, "Target", {"x, m": "0.4", "roll, °": "18", "y, m": "0.2"}, enter=False)
    joint = field(tab, "Joints", "panda_joint4, rad")
    task = arm.report["task"]
    rig.until(lambda: arm.report["task"] != task)
    expect(joint).not_to_have_value(joint.input_value())  # The page has followed the demo.
    tab.keyboard.type("5")
    field(tab, "Target", "roll, °").press("End")
    tab.keyboard.type("0")
    type_into(tab, "Target", {"z, m": "0.5", "pitch, °": "0", "yaw, °": "0"})
    pose = session.only_target(lambda: arm.settled([0.4, 0.25, 0.5])).pose
    assert xyz(pose.position) == [0.4, 0.25, 0.5] and abs(pose.orientation.x) == pytest.approx(1)
    expect(tab.locator("#headline")).to_have_text("reached")
    tab.get_by_label("Orientation").uncheck()


def test_a_second_joint_keeps_the_first_and_a_limit_is_named(session, tab):
    arm, rig = session.arm, session.rig
    type_into(tab, "Joints", {"panda_joint1, rad": "3.5"})
    tab.get_by_text("panda_joint1 must be -2.967 to 2.967 rad, got 3.5").wait_for()
    start = arm.q[0]
    type_into(tab, "Joints", {"panda_joint1, rad": "2.8"})
    rig.until(lambda: arm.q[0] > start + 0.1)
    field(tab, "Joints", "panda_joint1, rad").blur()
    type_into(tab, "Joints", {"panda_joint7, rad": "-0.2"})
    rig.until(lambda: len(session.sent) > 1)
    assert session.sent.pop(0).position[0] == 2.8
    goal = session.only_target(lambda: np.allclose(arm.q[[0, 6]], [2.8, -0.2], atol=0.01))
    assert (goal.position[0], goal.position[6]) == (2.8, -0.2)
    press(tab, "Home")
    session.only_target(lambda: np.allclose(arm.q, arm.robot.home, atol=0.01))


def test_obstacles_need_no_kernel_and_are_typed_and_removed_in_any_order(session, tab):
    """A kernel that is loaded here would be compiled, with an empty cache, ahead of Stop."""
    loaded = session.viewer.output().count("data loaded")
    for name in ("Add a box", "Add a sphere", "Stop"):
        press(tab, name)
    session.rig.until(lambda: session.arm.report["stop_requested"] == "True")
    says(tab, "stopped")
    assert 0 < loaded == session.viewer.output().count("data loaded")

    type_into(tab, "Obstacle", {"x, m": "-0.6", "y, m": "-0.5", "z, m": "1", "radius, m": "0.03"})
    session.rig.until(lambda: session.added().get("sphere_1") == [-0.6, -0.5, 1, 0.03])
    session.remove("box_1")
    assert "sphere_1" in session.added()
    session.remove("sphere_1")


def test_an_empty_grasp_says_so_and_shows_the_width(session, tab):
    press(tab, "Grasp")
    says(tab, "nothing was grasped")
    tab.get_by_text("Gripper: 0 mm wide").wait_for()
    press(tab, "Release")
    tab.get_by_text("Gripper: 80 mm wide").wait_for()
    assert "grasped" not in tab.get_by_role("status").inner_text()


def test_an_ended_page_says_what_to_do_and_the_next_has_the_scene(session, tab):
    ball = Marker(ns="camera", type=Marker.SPHERE, scale=Vector3(x=0.1, y=0.1, z=0.1))
    ball.pose.position.x = -1.5
    session.arm.send_until("obstacles", MarkerArray(markers=[ball]), lambda: obstacle_colours(tab))
    press(tab, "Add a cylinder")
    session.rig.until(lambda: "cylinder_1" in session.added())
    port = re.search(r":(\d+)/", session.address())[1]
    session.viewer.send_signal(signal.SIGINT)
    says(tab, "open the new address")
    assert tab.get_by_role("button", name="Move", exact=True).is_disabled()
    assert session.viewer.wait(60) == 0
    session.start_viewer()
    # Another test may have taken the old port, so the old token is tried on the new one.
    tab.goto(tab.url.replace(port, re.search(r":(\d+)/", session.address())[1], 1))
    assert "Each start has a new address" in tab.content()
    session.open()
    session.rig.until(lambda: len(obstacle_colours(tab)) == 2)
    session.remove("camera/0")
    session.remove("cylinder_1")
    session.rig.until(lambda: not obstacle_colours(tab))


def test_a_replay_shows_what_was_seen_live(session, tab, tmp_path, monkeypatch):
    rig, bag = session.rig, tmp_path / "bag"
    recorder = rig.start("recorder", record=bag, **SETTINGS)
    rig.until((bag / "metadata.yaml").exists)
    monkeypatch.setenv("ROS_DOMAIN_ID", str(rig.domain))
    with Arm.connect(timeout=60) as arm:
        arm.release()
        arm.move_to(Target([0.5, 0, 0.5], [1, 0, 0, 0]))
        arm.add(Box([0.2, 0.2, 0.02], [0.5, 0, 0.39], name="table"))
        arm.add(Box([0.04] * 3, [0.5, 0, 0.42], name="cube", mass=0.1))
        rig.until(lambda: len(obstacle_colours(tab)) == 2)
        live = obstacle_colours(tab)
        tab.goto("about:blank")  # The arm then has the processors to itself.
        arm.move_by([0, 0, -0.08])
        arm.grasp()
        arm.move_by([0, 0, 0.1], speed=0.1)
        arm.remove("cube")
        arm.remove("table")
    recorder.send_signal(signal.SIGINT)
    assert recorder.wait(60) == 0
    replay = rig.run(sys.executable, "-m", "arm_control", "replay", bag)

    recording = read_recording(bag, Settings(), False)
    plans = zip(recording.plans.times, recording.plans.values, strict=True)
    lifting = [t for t, plan in plans if len(plan) > 1 and recording.scenes.at(t).held]
    rig.until(lambda: "http://" in replay.output())
    tab.goto(re.search(r"http://\S+", replay.output())[0])
    tab.get_by_label("Play").uncheck()
    slider = tab.get_by_role("slider")
    slider.fill(f"{round(lifting[len(lifting) // 2] - recording.log.t[0], 2):g}")
    tab.get_by_text("Gripper: 40 mm wide, holding cube").wait_for()
    rig.until(lambda: obstacle_colours(tab) == live and len(set(live)) == 2)
    rig.until(lambda: drawn(tab, "/plan", "node.visibility") == [True])
    before = tab.locator("#time").inner_text()
    slider.press("ArrowLeft")
    expect(tab.locator("#time")).not_to_have_text(before)
    assert len(tab.locator("polyline").first.get_attribute("points").split()) > 25
    replay.kill()
    session.open()
