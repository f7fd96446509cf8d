"""Chunks and jogs, on MuJoCo's servos and on an arm that is exactly where it is sent."""

import pickle

import numpy as np
import pytest
from support import arm

from arm_control import ArmControlError, Box, Scene, Target, make_controller
from arm_control.control.reference.chunks import Chunk
from arm_control.control.reference.jogging import Jog, JogJoints

pytest.importorskip("mujoco")

from benchmarks import chunks
from benchmarks.drives import target_at
from benchmarks.hard_plant import STARTS
from benchmarks.limit_shares import limit_shares

DT = 0.01


class Exact:
    """Position drives with no lag."""

    def __init__(self, name="ur5", start=None):
        self.robot, self.q = arm(name), np.array(start or STARTS[name], float)
        self.controller = make_controller("pd", self.robot, DT, command_interface="position")
        self.t, self.rows = 100.0, []
        self.run(0.02)

    @property
    def pose(self):
        return self.robot.tip_pose(self.q)

    def run(self, seconds, task=None):
        for k in range(round(seconds / DT)):
            if task and k % 5 == 0:
                self.controller.set_target(task)
            self.t += DT
            self.q = self.controller.step(self.t, self.q)
            self.rows.append(self.q)
        assert len(self.rows) < 4 or limit_shares(self.controller, self.rows, self.robot).max() <= 1


def test_late_and_noisy_chunks_are_followed_on_time_and_within_their_range():
    rms, beyond, last, _ = chunks.follow("so101", chunks.SAGGING, "ours", seconds=4)
    assert rms < 0.015 and beyond < 0.01 and last < 0.005


def test_a_jog_of_a_late_arm_that_sags_goes_as_far_as_asked():
    along, aside, _ = chunks.jog("so101", chunks.SAGGING, [1, 0, 0])
    assert 0.054 < along < 0.07 and aside < 0.002


@pytest.mark.parametrize("poses", [False, True])
def test_a_chunk_that_ends_at_speed_is_not_passed(poses):
    rig = Exact()
    rows = rig.q + np.outer(np.arange(32) * 0.02, [1, 0.3, -0.5, 0, 0, 1])
    targets = [target_at(rig.robot.tip_pose(row)) for row in rows]
    task = rig.controller.set_target(Chunk(targets if poses else rows, 0.02))
    rig.run(2)
    assert np.max(rig.rows, axis=0)[0] < rows[-1, 0] + 0.005
    assert rig.q == pytest.approx(rows[-1], abs=1e-3) and task.outcome == "reached"


def test_a_leap_is_refused_a_stale_chunk_is_counted_and_the_chunk_before_carries_on():
    rig = Exact()
    controller, rows = rig.controller, rig.q + np.linspace(0, 0.1, 20)[:, None]
    task = controller.set_target(Chunk(rows, 0.02))
    rig.run(0.1)
    for bad, words in [
        (Chunk(rows + 1, 0.02), "leap away"),
        (Chunk([Target(rig.pose[:3, 3] + 0.5)], 0.02), "leap away"),
        (Chunk(rows[:, 1:], 0.02), "all 6 joints"),
        (Chunk(rows, 0.02, 1.8e9), "arm.time"),
    ]:
        with pytest.raises(ArmControlError, match=words):
            controller.set_target(bad)
    assert controller.set_target(Chunk(rows - 0.1, 0.02, rig.t - 1)) is task
    rig.controller = pickle.loads(pickle.dumps(controller))
    rig.run(1.5)
    assert rig.controller.status.late_chunks == 1 and rig.q == pytest.approx(rows[-1], abs=1e-3)


def test_chunks_that_are_sent_ahead_wait_for_their_time_with_their_joints_in_any_order():
    rig = Exact()
    start, names = rig.q, rig.robot.joint_names
    rig.controller.set_target(Chunk([start + 0.1], 0.02))
    named = Target(joints=dict(zip(names[::-1], (start + 0.2)[::-1], strict=True)))
    rig.controller.set_target(Chunk([named], 0.02, rig.t + 1.2))
    for offset in (0.1, 0.2):
        rig.run(0.95)
        assert rig.q == pytest.approx(start + offset, abs=2e-3)


def test_a_jog_in_the_tips_axes_stops_by_itself_and_is_not_replayed():
    rig = Exact()
    before = rig.pose
    rig.run(0.45, Jog([0, 0, 0.1], "tip"))
    rig.run(1)
    assert rig.controller.status.state == "reached"
    rig.controller.restart()
    rig.run(0.5)
    moved = np.linalg.inv(before) @ rig.pose
    assert moved[:3, 3] == pytest.approx([0, 0, 0.06], abs=2e-3)
    assert moved[:3, :3] == pytest.approx(np.eye(3), abs=1e-3)


def test_a_jog_slides_along_a_table():
    rig = Exact()
    before = rig.pose
    scene = Scene([Box([0.4, 1, 0.02], before[:3, 3] - [0, 0, 0.06])])
    rig.controller.set_scene(scene)
    rig.run(0.3, Jog([0, 0.1, -0.2]))
    _, along, down = (rig.pose - before)[:3, 3]
    assert along == pytest.approx(-down / 2, abs=5e-4)  # It is only slowed so far.
    rig.run(1.2, Jog([0, 0.1, -0.2]))
    met = rig.pose
    rig.run(0.5, Jog([0, 0.1, -0.2]))
    assert (rig.pose - met)[:3, 3] == pytest.approx([0, 0.05, 0], abs=0.003)
    assert "held back" in rig.controller.status.message
    rig.run(1)
    assert 0 < min(rig.robot.clearance(q, scene).distance for q in rig.rows[::5]) < 0.03
    assert rig.pose[0, 3] == pytest.approx(before[0, 3], abs=0.002)
    assert rig.pose[:3, :3] == pytest.approx(before[:3, :3], abs=0.01)


def over_a_table(name, bent):
    """Return a rig whose arm, bent from its start, is 2 cm above a table, and the scene."""
    rig = Exact(name, list(np.add(STARTS[name], bent)))
    for depth in np.arange(0.05, 0.3, 0.005):
        scene = Scene([Box([0.4, 0.5, 0.04], rig.pose[:3, 3] - [0, 0, depth])])
        if rig.robot.clearance(rig.q, scene).distance > 0.02:
            break
    rig.controller.set_scene(scene)
    return rig, scene


@pytest.mark.parametrize("chunked", [False, True])
def test_a_tilted_tool_that_is_sent_into_a_table_stops_there_and_says_so(chunked):
    rig, scene = over_a_table("iiwa", [0, 0, 0.1, 0, 0.3, -0.7, 0])
    before, q = rig.pose, rig.q
    poses = np.tile(before, (100, 1, 1))
    poses[:, 2, 3] -= 0.003 * np.arange(100)
    task = Chunk([target_at(pose) for pose in poses], 0.02, rig.t + 0.3)
    if chunked:
        rig.controller.set_target(task)
    rig.run(1.8, None if chunked else Jog([0, 0, -0.15]))
    assert "held back by a limit or an obstacle" in rig.controller.status.message
    silent = rig.q
    rig.run(1)
    assert rig.controller.status.state == ("unreachable" if chunked else "reached")
    assert np.abs(np.array(rig.rows[-100:]) - silent).max() < 0.005
    assert np.abs(np.array(rig.rows) - q).max() < 0.15
    assert 0 < rig.robot.clearance(rig.q, scene).distance < 0.015
    assert rig.pose[:2] == pytest.approx(before[:2], abs=0.004)

    met = rig.pose
    rig.run(0.45, Jog([0.05, 0, -0.15]))
    rig.run(0.6)
    assert (rig.pose - met)[:3, 3] == pytest.approx([0.03, 0, 0], abs=0.004)


def test_a_jog_of_one_joint_into_a_table_moves_no_other():
    rig, scene = over_a_table("iiwa", 0.0)
    q = rig.q
    rig.run(1, JogJoints([0, 0.5, 0, 0, 0, 0, 0]))
    assert 0 < rig.robot.clearance(rig.q, scene).distance < 0.015
    assert np.delete(np.array(rig.rows) - q, 1, axis=1) == pytest.approx(0, abs=1e-3)


def test_a_joint_stops_at_its_limit_while_the_others_go_on():
    upper = arm("iiwa").upper
    rig = Exact("iiwa", [upper[0] - 0.1, *STARTS["iiwa"][1:]])
    jog = JogJoints([0.5, 0, 0, 0, 0, 0, 0.5])
    rig.run(1.2, jog)
    met = rig.q
    rig.run(0.4, jog)
    assert rig.q - met == pytest.approx([0, 0, 0, 0, 0, 0, 0.2], abs=0.005)
    assert rig.q[0] == pytest.approx(upper[0], abs=0.02)


@pytest.mark.parametrize("speed", [0.2, 1e6])
def test_a_jog_stops_calmly_at_full_stretch_and_can_come_back(speed):
    rig = Exact(start=[0, -0.7, 0.9, -1.77, -1.571, 0])
    before = rig.pose
    rig.run(2.5, Jog([speed, 0, 0]))
    assert "singularity" in rig.controller.status.message
    elbow, far = np.array(rig.rows)[:, 2], rig.pose
    assert elbow.min() > 0 and np.diff(elbow).max() < 1e-4 and np.ptp(elbow[-10:]) < 1e-3
    assert far[0, 3] > before[0, 3] + 0.04 and far[1:3] == pytest.approx(before[1:3], abs=0.02)
    rig.run(0.8, Jog([-0.1, 0, 0]))
    assert rig.pose[0, 3] < far[0, 3] - 0.02
