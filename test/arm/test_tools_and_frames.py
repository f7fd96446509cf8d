"""Jobs with tools and work frames, judged by the plant."""

import runpy
import time

import numpy as np
import pytest
from job_support import START, MujocoDriver, down, nodes
from support import ROOT, Oracle, arm, text_of

from arm_control import Arm, ArmControlError, Box, Cylinder, MotionError, Target, Tool, load_tool
from arm_control.cli.logs import open_log
from arm_control.maths.transforms import from_rotation_vector, from_rpy, transform
from arm_control.settings.vocabulary import Settings

FILE = ROOT / "test/released/tool_1.yaml"
PROBE = Tool([0.03, 0, 0.15], None, [Cylinder(0.01, 0.15, [0.03, 0, 0.075])], 1.0)
TRAY = transform(from_rpy([0.2, -0.2, 0.5]), [0.5, 0, 0.05])


def panda(**settings):
    return Arm.simulated("panda", **{"initial_positions": START, "rate": 250, **settings})


@pytest.mark.parametrize(
    "settings",
    [
        {"controller": "osc"},
        {"controller": "impedance", "drives_add_gravity": True},
        {"controller": "pd", "adapt": True, "plant": "realistic"},
        {"command_interface": "position"},
    ],
    ids=lambda settings: str(next(iter(settings.values()))),
)
def test_a_tool_comes_and_goes_in_a_job_and_the_arm_stays_still(settings):
    with panda(**settings) as found:
        plant = found._backend.plant
        bare = found.robot
        for tool, height in ((PROBE, 0.1), (None, 0.2)):
            found.move_by([0, 0, 0.02])
            found.wait(0.3)
            before = bare.tip_pose(plant.q)
            found.set_tool(tool)
            for _ in range(10):
                found.wait(0.03)
                assert bare.tip_pose(plant.q)[:3, 3] == pytest.approx(before[:3, 3], abs=1e-3)
            assert found.tool is tool
            assert plant.robot.bodies["mass"].sum() - bare.bodies["mass"].sum() == pytest.approx(
                1.0 if tool else 0.0
            )
            found.move_to(down(0.5, 0.05, height))
            assert plant.tip() == pytest.approx((0.5, 0.05, height), abs=1.5e-3)


def test_a_refused_tool_changes_nothing_and_another_ends_the_move():
    with panda() as found:
        top = found.pose[2, 3] - 0.1
        found.add(Box([0.4, 0.4, 0.02], [0.5, 0, top - 0.01], name="table"))
        move = found.move_by([0, 0.05, 0], wait=False)
        with pytest.raises(ArmControlError, match=r"collision, .* mm deep in 'table'"):
            found.set_tool(PROBE)
        with pytest.raises(ArmControlError, match="give a Tool"):
            found.set_tool("cup.yaml")
        move.wait()
        assert found.tool is None
        found.move_by([0, 0, 0.1])
        move = found.move_by([0, 0, 0.1], wait=False)
        found.set_tool(PROBE)
        with pytest.raises(MotionError, match="the tool was changed"):
            move.wait()
        found.set(controller="pd")
        with pytest.raises(MotionError, match=r"'tool'.*'table'"):
            found.move_to(down(0.5, 0.05, top - 0.01))


def test_the_wrist_sensor_stays_where_it_is_and_reports_at_the_tools_tip():
    with panda(command_interface="position", wrench_topic="wrist") as found:
        found.wait(0.5)
        found.rotate_by([0.4, 0, 0])
        found.set_tool(PROBE)
        found.wait(0.2)
        assert np.abs(found.wrench).max() < 0.5
        found._backend.plant.wrench = push = np.array([4.0, 5.0, 0, 0, 0, 0])
        found.wait(0.1)
        assert found.wrench[:3] == pytest.approx(push[:3], abs=0.5)
        assert found.wrench[3:] == pytest.approx(push[3:], abs=0.1)  # At the sensor it is 0.9 N·m.


def test_moves_and_turns_in_every_kind_of_frame():
    with panda(tool=load_tool(FILE)) as found:
        plant = found._backend.plant
        found.move_to(Target([0.05, 0, 0.1], [1, 0, 0, 0], frame=TRAY))
        pose = TRAY @ transform(np.diag([1, -1, -1]), [0.05, 0, 0.1])
        for frame in (TRAY, "root", "tip", "panda_link1"):
            named = {"root": found.robot.root, "tip": found.robot.tip}
            name = named.get(frame, frame) if isinstance(frame, str) else ""
            R = (found.robot.link_pose(plant.q, name) if name else TRAY)[:3, :3]
            found.rotate_by([0.1, 0, 0.1], frame)
            found.move_by([0.02, 0, 0], frame if name != "panda_link1" else transform(R))
            turn = from_rotation_vector(R @ [0.1, 0, 0.1])
            R = turn @ R if name == found.robot.tip else R
            pose = transform(turn @ pose[:3, :3], pose[:3, 3] + R @ [0.02, 0, 0])
            assert plant.robot.tip_pose(plant.q) == pytest.approx(pose, abs=4e-3)
        found.move_linear([found.pose, Target([0, 0, -0.05], frame="tip")])
        assert plant.tip() == pytest.approx((pose @ [0, 0, -0.05, 1])[:3], abs=3e-3)
        q = plant.q
        for call in (found.move_by, found.rotate_by):
            with pytest.raises(ArmControlError, match="unknown frame 'tray'"):
                call([0, 0, 0.1], "tray")
        assert plant.q is q


def test_a_turn_goes_the_long_way_and_is_refused_by_an_arm_that_lacks_it():
    with panda(initial_positions=[*START[:6], -1.8]) as found:
        found.rotate_by([0, 0, 3.5], "tip", speed=0.5)
        assert found.q[6] > 0.5
    with Arm.simulated("three_link", rate=250) as found:
        with pytest.raises(MotionError, match="cannot turn"):
            found.rotate_by([0.3, 0, 0])
        before = found.pose
        found.rotate_by([0, 0.2, 0])
        turned = transform(from_rpy([0, 0.2, 0]) @ before[:3, :3], before[:3, 3])
        assert found.pose == pytest.approx(turned, abs=5e-3)


def test_on_mujoco_the_tool_does_not_sag_and_its_tip_arrives():
    """Without integral action, a mass that the model lacks would make the move stall short."""
    weight = Tool([0, 0, 0.15], mass=2.0, centre=[0, 0, 0])
    driver = MujocoDriver("effort")
    settings = {"controller": "pd", "integral_gain": 0, "adapt": False, "state_timeout": 20}
    with Arm.driving(driver.plant.calibrated(), driver, driver.servos.rate, **settings) as found:
        found.wait(0.2)
        found.set_tool(weight)
        driver.plant.carry(2.0)
        found.move_to(down(0.5, 0.1, 0.1))
        assert driver.plant.tip == pytest.approx([0.5, 0.1, 0.25], abs=2e-3)


def test_the_example_lifts_its_part_by_the_plants_own_account():
    robot = arm("ur10")
    example = runpy.run_path(str(ROOT / "examples/suction_tray.py"))
    plant, tray = example["arm"]._backend.plant, example["tray"]
    cup = Oracle(robot, text_of("ur10")).pose(plant.q, "tool0") @ [0, 0, 0.15, 1]
    assert np.linalg.norm(cup - tray @ [0.15, 0.15, 0.13, 1]) < 1e-3
    (part,) = plant.cell.poses(plant.q).values()
    assert np.linalg.norm(part[:, 3] - tray @ [0.15, 0.15, 0.115, 1]) < 1e-3


class Perfect:
    """Position drives that are wherever they were last sent."""

    q = np.array(START)

    def read(self):
        time.sleep(0.004)
        return time.monotonic(), self.q, None, None

    def write(self, command):
        self.q = command


def test_a_tool_crosses_to_a_loop_in_another_process():
    robot = arm("panda_gripping")
    settings = {"command_interface": "position", "state_timeout": 20, "tool": FILE}
    with Arm.driving(robot, Perfect, 250, process=True, **settings) as found:
        assert found.tool == load_tool(FILE)
        found.set_tool(PROBE)
        found.move_by([0, 0, -0.03], "tip")
        wanted = robot.tip_pose(START) @ PROBE.pose @ transform(translation=[0, 0, -0.03])
        assert found.tool == PROBE and found.pose == pytest.approx(wanted, abs=2e-3)


def test_a_recording_has_each_tool_and_its_replay_draws_it(tmp_path):
    pytest.importorskip("mcap")
    pytest.importorskip("viser")
    from arm_control.view.page import Page
    from arm_control.view.replay import Player

    with panda(record=tmp_path / "run") as found:
        found.wait(0.2)
        found.set_tool(PROBE)
        found.wait(0.2)
        pose = found.pose
    recording = open_log(str(tmp_path / "run"), Settings(), {})
    t, q = recording.log.t, recording.log.q
    assert recording.robot_at(t[0]).tip == recording.robot.tip
    assert recording.robot_at(t[-1]).tip_pose(q[-1]) == pytest.approx(pose, abs=1e-4)
    page = Page(recording.robot, None)
    try:
        player = Player(recording, page)
        page.server.change(player.advance, player.length - 0.05)
        (drawn,) = page.stage._carried.values()
        assert drawn.position == pytest.approx((pose @ [0, 0, -0.075, 1])[:3], abs=1e-3)
        page.server.change(player.advance, 0.1)
        assert not page.stage._carried
    finally:
        page.server.stop()


def test_over_ros_every_node_follows_the_tool():
    with nodes() as rig, Arm.connect(timeout=60) as found:
        from geometry_msgs.msg import PoseStamped
        from visualization_msgs.msg import MarkerArray

        rig.start("visualizer", 280, robot="panda")
        poses, markers = rig.listen(PoseStamped, "current_pose"), rig.listen(MarkerArray, "markers")
        with pytest.raises(ArmControlError, match="unknown frame 'tray'"):
            found.move_to(Target([0, 0, 0], frame="tray"))
        found.set_tool(PROBE)
        found.move_to(down(0.5, 0.05, 0.1))

        def carried():
            return [m.pose.position.z for m in markers[-1].markers if m.ns == "carried"]

        rig.until(lambda: poses and abs(poses[-1].pose.position.z - 0.1) < 2e-3)
        rig.until(lambda: markers and carried() == pytest.approx([0.175], abs=2e-3))
        rig.controller.kill()
        rig.controller = rig.start("controller", 280, robot="panda", reference="smooth", rate=250)
        with Arm.connect(timeout=60) as again:
            assert again.tool == PROBE
            assert again.pose[:3, 3] == pytest.approx([0.5, 0.05, 0.1], abs=5e-3)
