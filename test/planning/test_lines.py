"""Lines, blends and arcs, judged by the tip's own positions; and `solve_ik`."""

import numpy as np
import pytest
from line_support import begun, driven, off_lines, shifted
from support import arm, blocked_way, random_state

from arm_control import ArmControlError, Scene, Sphere, Target, plan_arc, plan_line, solve_ik
from arm_control.maths.transforms import to_rotation_vector
from benchmarks import ik
from benchmarks.drives import target_at
from benchmarks.smooth import DT

pytestmark = pytest.mark.filterwarnings("ignore::arm_control.ArmControlWarning")
ARMS = ("franka", "iiwa", "xarm7", "ur10", "ur3", "z1")


@pytest.mark.parametrize("name", ARMS)
@pytest.mark.parametrize("turn", [0, 0.3])
def test_a_line_keeps_to_its_line_its_speed_and_its_turn(name, turn):
    robot, q, pose = begun(name)
    target = shifted(pose, [-0.03, 0.15, 0.05], [0, 0, turn])
    poses, speeds = driven(way := plan_line(robot, q, target, speed=0.15))
    assert "slowed" not in way.message
    assert off_lines(poses[:, :3, 3], np.array([pose[:3, 3], target.position])).max() < 1e-4
    assert speeds.max() < 0.153 and speeds[len(speeds) // 3 : -len(speeds) // 3].min() > 0.147
    turns = np.array([to_rotation_vector(p[:3, :3] @ pose[:3, :3].T) for p in poses[::20]])
    done = (poses[::20, 1, 3] - pose[1, 3]) / 0.15
    assert turns == pytest.approx(np.outer(done, [0, 0, turn]), abs=1e-3)


@pytest.mark.parametrize("name", ARMS)
@pytest.mark.parametrize("blend", [0, 0.03, 5])
def test_corners_are_stopped_at_or_rounded_within_the_blend(name, blend):
    robot, q, pose = begun(name)
    shifts = np.array([[0, 0, 0], [0, 0.1, 0], [0, 0.1, 0.1], [0, 0, 0.1]])
    targets, corners = [shifted(pose, shift) for shift in shifts[1:]], pose[:3, 3] + shifts
    poses, speeds = driven(plan_line(robot, q, targets, 0.08, blend))
    tips, middle = poses[:, :3, 3], speeds[len(speeds) // 5 : -len(speeds) // 5]
    outside = np.linalg.norm(tips[:, None] - corners[1:-1], axis=2).min(axis=1) > min(blend, 0.05)
    assert off_lines(tips[outside], corners).max() < 1e-4
    assert tips[-1] == pytest.approx(corners[-1], abs=1e-6)
    assert middle == pytest.approx(0.08, rel=0.02) if blend else middle.min() < 1e-3


def test_many_points_on_a_gentle_curve_are_passed_without_a_stop():
    robot, q, pose = begun("ur10")
    angles = np.linspace(0, 2, 60)[1:]
    shifts = 0.1 * np.array([np.cos(angles) - 1, np.sin(angles), 0 * angles]).T
    speeds = driven(plan_line(robot, q, pose[:3, 3] + shifts, 0.05))[1]
    assert speeds[300:-300].min() > 0.045


@pytest.mark.parametrize("name", ARMS)
def test_an_arc_keeps_to_its_circle(name):
    robot, q, pose = begun(name)
    centre = pose[:3, 3] + [0, 0.05, 0]
    target = shifted(pose, [0, 0.05, -0.05])  # three quarters of the way round
    poses, speeds = driven(plan_arc(robot, q, centre + np.array([0, 0, 0.05]), target, 0.1))
    assert np.linalg.norm(poses[:, :3, 3] - centre, axis=1) == pytest.approx(0.05, abs=1e-4)
    assert speeds.sum() * DT == pytest.approx(0.075 * np.pi, rel=1e-3)
    assert speeds[len(speeds) // 2] == pytest.approx(0.1, rel=0.02)


def test_a_line_past_a_singularity_is_slowed_there_and_says_so():
    robot = arm("ur10")
    start, end = (np.array([0.1 * side, -1.2, 1.4, 1.0, 0.3 * side, 0]) for side in (1, -1))
    start[3] += 0.2
    way = plan_line(robot, start, target_at(robot.tip_pose(end)), 0.25)
    poses = driven(way)[0]
    assert "slowed" in way.message and "wrist" in way.message
    assert off_lines(poses[:, :3, 3], poses[[0, -1], :3, 3]).max() < 1e-4
    assert np.sign(way.q[-1, 4]) == 1  # It is on the branch that it began on.


@pytest.mark.parametrize("name", ["two_link", "three_link", "rpp", "so101"])
def test_an_arm_of_few_joints_keeps_to_the_line_and_turns_as_it_can(name):
    robot = arm(name)
    pose, end = robot.tip_pose(robot.home), robot.tip_pose(robot.home + 0.15)[:3, 3]
    poses = driven(plan_line(robot, robot.home, shifted(pose, end - pose[:3, 3], [0.3, 0.1, 0])))[0]
    assert off_lines(poses[:, :3, 3], np.array([pose[:3, 3], end])).max() < 1e-4
    assert poses[-1, :3, 3] == pytest.approx(end, abs=1e-4)


def test_a_line_that_cannot_be_kept_to_says_where_and_why():
    robot, q, pose = begun("ur10")
    ball = Scene([Sphere(0.02, pose[:3, 3] + [0, 0.2, 0.03], name="ball")])
    planar = arm("three_link")
    for way, words in [
        (
            plan_line(robot, q, shifted(pose, [3, 0, 0])),
            r"at 0\.\d+ m of 3\.000 m it leaves the wo",
        ),
        (plan_line(robot, q, shifted(pose, [0, 0.3, 0]), scene=ball), r"at 0\.1\d+ m .*'ball'"),
        (plan_line(planar, [0.6, -1.2, -0.9], [0, 0, 0]), "meets its limit"),
    ]:
        assert not way.found and way.trajectory is None and not len(way.q)
        with pytest.raises(AssertionError, match=words):
            driven(way)


def test_a_line_that_needs_the_other_branch_is_not_begun():
    robot = arm("two_link")
    way = plan_line(robot, [0.5, 1.0], [Target([0.58, 0, 0]), Target([0.7, 0, 0])])
    assert not way.found and "leaves the workspace" in way.message
    robot, q = arm("ur5"), np.array([0, -1.2, 1.4, -0.2, 0.0, 0])  # Its wrist is singular.
    way = plan_line(robot, q, shifted(robot.tip_pose(q), [0, 0, 0], [0.5, 0, 0]))
    assert not way.found and "change of branch" in way.message


def test_bad_lines_are_refused():
    robot, q, pose = begun("iiwa")
    point = pose[:3, 3] + 0.01
    for call, words in [
        (lambda: plan_line(robot, q, Target(joints=q)), "points or poses"),
        (lambda: plan_line(robot, q, []), "points or poses"),
        (lambda: plan_line(robot, q, point, speed=0), "speed"),
        (lambda: plan_line(robot, q, point, blend=-1), "blend"),
        (lambda: plan_line(robot, q, point, max_jerk=[1, 2]), "max_jerk"),
        (lambda: plan_arc(robot, q, point, point + 0.01), "not in line"),
    ]:
        with pytest.raises(ArmControlError, match=words):
            call()
    assert plan_line(robot, q, target_at(pose)).trajectory.sample(1.0)[0] == pytest.approx(q)


@pytest.mark.parametrize("name", ARMS)
def test_solve_ik_finds_the_solution_that_is_near(name):
    robot, q, pose = begun(name)
    answer = solve_ik(robot, target_at(pose), near=q + 0.05)
    assert answer.found and not answer.message and np.abs(answer.q - q).max() < 0.15
    assert robot.tip_pose(answer.q) == pytest.approx(pose, abs=1e-5)


def test_solve_ik_says_why_not():
    robot, (_, _, scene) = arm("ur5"), blocked_way("ur5")
    far, inside = (
        solve_ik(robot, [5, 0, 0]),
        solve_ik(robot, next(iter(scene)).pose[:3, 3], None, scene),
    )
    assert not far.found and "out of reach" in far.message
    assert not inside.found and "'post'" in inside.message
    with pytest.raises(ArmControlError, match="point or a pose"):
        solve_ik(robot, Target(joints=random_state(robot)[0]))


@pytest.mark.parametrize("name", ik.ARMS)
def test_solve_ik_meets_any_pose_that_is_within_reach(name):
    robot = arm(name)
    for pose in map(robot.tip_pose, ik.positions(robot, 300)):
        answer = solve_ik(robot, target_at(pose))
        assert answer.found and ik.meets(robot, answer.q, pose)
