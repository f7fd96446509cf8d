"""A way that leads out runs: from a singularity, from past a limit, and from inside a thing."""

import numpy as np
import pytest
from line_support import begun, driven, off_lines, shifted
from support import arm, from_text

from arm_control import Arm, Scene, Sphere, Target, plan_line, plan_path
from benchmarks.drives import target_at

pytestmark = pytest.mark.filterwarnings("ignore::arm_control.ArmControlWarning")


@pytest.mark.parametrize(
    ("name", "stretched", "inwards"),
    [
        ("ur10", [0.4, -np.pi / 2, 0, -np.pi / 2, 0, 0], [0, 0, -0.1]),
        ("iiwa", [0] * 7, [0, 0, -0.1]),
        ("iiwa", [0] * 7, [0.05, 0, -0.1]),
        ("two_link", [0, 0], [-0.1, 0, 0]),
    ],
)
def test_a_line_leads_in_from_a_stretched_arm(name, stretched, inwards):
    robot = arm(name)
    pose = robot.tip_pose(stretched)
    target = shifted(pose, inwards) if robot.n > 2 else Target(pose[:3, 3] + inwards)
    poses = driven(plan_line(robot, stretched, target))[0]
    assert off_lines(poses[:, :3, 3], np.array([pose[:3, 3], target.position])).max() < 1e-4
    assert poses[-1, :3, 3] == pytest.approx(target.position, abs=1e-4)
    assert robot.n == 2 or np.abs(poses[:, :3, :3] - pose[:3, :3]).max() < 1e-3


@pytest.mark.parametrize(("name", "joint"), [("iiwa", 3), ("z1", 4)])
def test_a_line_may_lead_back_from_past_a_limit_but_no_further_out(name, joint):
    robot, q, _ = begun(name)
    q[joint], step = robot.lower[joint] - 0.06, 0.15 * np.eye(robot.n)[joint]
    way = plan_line(robot, q, target_at(end := robot.tip_pose(q + step)))
    assert driven(way)[0][-1] == pytest.approx(end, abs=1e-4)
    assert way.q[0] == pytest.approx(q) and way.q[-1, joint] > robot.lower[joint]
    assert "limit" in plan_line(robot, q, target_at(robot.tip_pose(q - step))).message


def inside_a_ball(name):
    """The last link is about a centimetre into a ball that lies beyond it."""
    robot, q, pose = begun(name)
    ahead = pose[:3, 2]
    gap = robot.clearance(q, Scene([Sphere(0.08, pose[:3, 3] + 0.085 * ahead)])).distance
    ball = Sphere(0.08, pose[:3, 3] + (0.075 - gap) * ahead, name="ball")
    assert robot.clearance(q, Scene([ball])).distance <= 0
    return robot, q, pose, Scene([ball])


@pytest.mark.parametrize("name", ["iiwa", "ur10"])
def test_a_line_may_lead_out_of_a_thing_but_not_through_it(name):
    robot, q, pose, scene = inside_a_ball(name)
    out = plan_line(robot, q, shifted(pose, -0.05 * pose[:3, 2]), scene=scene)
    assert out.found and robot.clearance(out.q[-1], scene).distance > 0.01
    through = plan_line(robot, q, shifted(pose, 0.05 * pose[:3, 2]), scene=scene)
    assert not through.found and "'ball'" in through.message


@pytest.mark.parametrize("name", ["iiwa", "ur10"])
def test_a_path_leaves_a_thing_and_does_not_come_back_into_it(name):
    robot, q, pose, scene = inside_a_ball(name)
    way = plan_path(robot, q, shifted(pose, 0.1 * pose[:3, 2] + [0, 0.25, 0]), scene)
    assert way.found, way.message
    rows = way.trajectory.sample(np.linspace(0, way.trajectory.times[-1], 200))[0]
    gaps = np.array([robot.clearance(row, scene).distance for row in rows])
    assert gaps.min() > gaps[0] - 1e-3 and (gaps[np.argmax(gaps > 0) :] > 0).all()


def four_joints(folder, joints):
    mass = '<mass value="0.3"/><inertia ixx="1e-3" iyy="1e-3" izz="1e-3" ixy="0" ixz="0" iyz="0"/>'
    text = '<link name="l0"/><link name="tool0"/>'
    for k, (kind, place, axis) in enumerate(joints, 1):
        text += f"""<link name="l{k}"><inertial>{mass}</inertial></link>
            <joint name="j{k}" type="{kind}"><parent link="l{k - 1}"/><child link="l{k}"/>
            <origin xyz="{place}"/><axis xyz="{axis}"/>
            <limit lower="-2.6" upper="2.6" effort="30" velocity="2"/></joint>"""
    text += """<joint name="tool" type="fixed"><parent link="l4"/><child link="tool0"/>
        <origin xyz="0.08 0 0"/></joint>"""
    return from_text(folder, f'<robot name="four">{text}</robot>')


YAW, PITCH = ("revolute", "0.2 0 0", "0 0 1"), ("revolute", "0.2 0 0", "0 1 0")


@pytest.mark.parametrize(
    ("joints", "offset"),
    [
        ([YAW, PITCH, PITCH, PITCH], [-0.04, 0, 0.05]),
        ([YAW, YAW, ("prismatic", "0 0 0", "0 0 1"), YAW], [-0.04, 0.03, 0.05]),
    ],
    ids=["pitches", "scara"],
)
def test_move_by_does_not_turn_the_tool_of_four_joints(tmp_path, joints, offset):
    robot, start = four_joints(tmp_path, joints), [0, -1.0, 1.2, 0.9]
    with Arm.simulated(robot, command_interface="position", initial_positions=start) as job:
        job.move_by(offset)
        before, after = robot.tip_pose(start), job.pose
    assert after[:3, 3] == pytest.approx(before[:3, 3] + offset, abs=1e-3)
    assert after[:3, :3] == pytest.approx(before[:3, :3], abs=5e-3)
