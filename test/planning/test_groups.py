"""Inverse kinematics, collisions and paths for robots with several tips, judged by Coal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import from_text
from tree_support import random_tree, two_arms

from arm_control import ArmControlError, Box, Scene, Target, plan_path, simulate, solve_ik
from arm_control.planning.paths.edges import first_blocked, new_collision_checker

HANDS = {"left": "left_hand", "right": "right_hand"}
# The arms lean forwards, and each is turned a little towards the other.
APART = np.array([0, -0.1, 0.6, 0.9, 0, 0.5, 0, 0.1, 0.6, 0.9, 0, 0.5, 0.0])


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    pytest.importorskip("coal")
    from benchmarks.judge import Judge

    folder = tmp_path_factory.mktemp("two_arms")
    robot = from_text(folder, two_arms(), HANDS)
    return robot, Judge(robot, folder / "arm.urdf")


def free_positions(robot, count):
    return [q for q in robot.survey.q[: 4 * count] if robot.clearance(q).distance > 0.02][:count]


def test_clearance_between_the_arms_is_coals(pair):
    robot, judge = pair
    judge.among(())
    across = 0
    for q in APART + np.random.default_rng(0).normal(0, 0.5, (400, robot.n)):
        distance, between = robot.clearance(q)
        assert (distance < 0) == judge.collides(q)
        if distance > 0:
            assert judge.distance(q) - 1e-3 <= distance <= judge.distance(q) + 1e-6
        across += distance < 0 and {name[:-1] for name in between} == {"left", "right"}
    assert across > 5


@pytest.mark.parametrize("seed", range(6))
def test_a_line_is_proved_free_only_if_it_is(seed, tmp_path):
    text, tips = random_tree(seed, mimics=bool(seed % 2))
    robot = from_text(tmp_path, text, tips)
    world = robot.shapes.world(Scene([Box([0.1, 0.1, 0.1], [0.4, 0.3, 0.2])]))
    clearances = np.minimum(world.margins, 0.004)
    proof = new_collision_checker(world, clearances)
    rng = np.random.default_rng(seed)
    verdicts = set()
    for start in [q for q in robot.survey.q if world.clearance(q).distance > 0.01][:40]:
        end = start + rng.uniform(0.1, 0.6) * (robot.survey.q[rng.integers(256)] - start)
        free = first_blocked(proof, np.array([start, end])) < 0
        least = min((world.distances(q) - clearances).min() for q in np.linspace(start, end, 200))
        assert least >= 0 if free else least < 0.004
        verdicts.add(free)
    assert True in verdicts


def test_two_arms_that_swing_through_each_other_are_caught_whichever_moves(pair):
    robot, _ = pair
    world = robot.shapes.world()
    proof = new_collision_checker(world, np.full(len(world), 0.002))
    for moving, still, sign in ((1, 7, -1), (7, 1, 1)):
        line = np.zeros((2, robot.n))
        line[:, moving + 1] = 1.2
        line[:, moving] = sign * np.array([0.4, 2.8])
        line[:, [still + 1, still + 3]] = 0.05
        assert min(world.clearance(q).distance for q in line) > 0.02
        assert min(world.clearance(q).distance for q in np.linspace(*line, 99)) < 0
        assert first_blocked(proof, line) == 0


@pytest.mark.parametrize("waist", ["revolute", "fixed"])
def test_ik_meets_both_poses_together(waist, tmp_path):
    robot = from_text(tmp_path, two_arms(waist), HANDS)
    for q in free_positions(robot, 25):
        poses = {name: robot.tip_pose(q, name) for name in HANDS}
        answer = solve_ik(robot, {name: Target(pose) for name, pose in poses.items()})
        assert answer.found and not answer.message
        assert robot.clearance(answer.q).distance > 0
        assert (robot.lower <= answer.q).all() and (answer.q <= robot.upper).all()
        for name, pose in poses.items():
            assert_allclose(robot.tip_pose(answer.q, name), pose, atol=1e-4)


@pytest.mark.parametrize("seed", range(1, 7))
def test_ik_meets_points_on_random_trees(seed, tmp_path):
    text, tips = random_tree(seed)
    robot = from_text(tmp_path, text, tips)
    positions = free_positions(robot, 4)
    assert positions
    for q in positions:
        points = {name: robot.tip_pose(q, name)[:3, 3] for name in tips}
        answer = solve_ik(robot, points, near=np.zeros(robot.n))
        assert answer.found, answer.message
        for name, point in points.items():
            assert_allclose(robot.tip_pose(answer.q, name)[:3, 3], point, atol=1e-4)


def test_a_group_without_a_target_keeps_its_own_joints(pair):
    robot, _ = pair
    answer = solve_ik(robot, {"left": [-0.3, 0.5, 0.7]}, APART)
    assert answer.found
    assert_allclose(robot.tip_pose(answer.q, "left")[:3, 3], [-0.3, 0.5, 0.7], atol=1e-4)
    assert (answer.q[7:] == APART[7:]).all()


def test_a_groups_target_may_be_in_a_frame(pair):
    robot, _ = pair
    targets = {
        "left": Target([0, 0, -0.1], frame="tip"),
        "right": Target([0.4, -0.3, 0.6], frame="waist"),
    }
    q = solve_ik(robot, targets, start := APART + 0.3).q
    for name, frame in (("left", "left_hand"), ("right", "waist")):
        wanted = robot.link_pose(start, frame) @ np.r_[targets[name].position, 1]
        assert_allclose(robot.tip_pose(q, name)[:, 3], wanted, atol=1e-4)


def test_targets_that_cannot_be_met_say_why(pair):
    robot, _ = pair
    near = robot.tip_pose(APART, "left")
    far = solve_ik(robot, {"left": near[:3, 3], "right": [0, -3.0, 0.4]}, APART)
    assert not far.found and "'right' is out of reach" in far.message
    meeting = near.copy()
    meeting[1, 3] = 0.0
    same = solve_ik(robot, dict.fromkeys(HANDS, Target(meeting)), APART)
    assert not same.found and "in a collision" in same.message
    # Each of these needs the waist, and the two need it turned opposite ways.
    ahead = {"left": [0.98, 0.2, 0.4], "right": [0.98, -0.2, 0.4]}
    assert all(solve_ik(robot, {name: point}).found for name, point in ahead.items())
    both = plan_path(robot, APART, ahead)
    assert not both.found and "together with the others" in both.message


@pytest.mark.parametrize("far", [3.0, 1e9])
def test_a_target_out_of_reach_does_not_drag_an_arm_that_shares_no_joint(far, tmp_path):
    robot = from_text(tmp_path, two_arms("fixed"), HANDS)
    answer = solve_ik(robot, {"left": [0, far, 0.4], "right": [0.4, -0.3, 0.6]})
    assert not answer.found and "'left' is out of reach:" in answer.message
    assert "right" not in answer.message
    assert_allclose(robot.tip_pose(answer.q, "right")[:3, 3], [0.4, -0.3, 0.6], atol=1e-4)
    assert_allclose(robot.tip_pose(answer.q, "left")[:3, 3], [0, 1.1, 0.4], atol=0.01)


def test_arms_with_few_joints_meet_their_points(tmp_path):
    robot = from_text(tmp_path, two_arms("fixed", joints=3), HANDS)
    q = free_positions(robot, 1)[0]
    targets = {name: Target(robot.tip_pose(q, name)[:3, 3], [0, 0, 0, 1]) for name in HANDS}
    answer = solve_ik(robot, targets)
    assert answer.found and "of its orientation" in answer.message
    for name, target in targets.items():
        assert_allclose(robot.tip_pose(answer.q, name)[:3, 3], target.position, atol=1e-4)


def test_the_hands_change_sides_round_each_other_and_a_post(pair):
    robot, judge = pair
    scene = Scene([Box([0.06, 0.06, 0.9], [0.45, 0, 0.2], name="post")])
    points = {"left": [0.25, -0.2, 0.8], "right": [0.25, 0.2, 0.55]}
    path = plan_path(robot, APART, points, scene, max_speed=0.3)
    assert path.found and len(path.q) > 2
    assert not judge.among(scene).touches_on(path.q)
    t, q = path.trajectory.times, path.trajectory.points[0]
    for name, point in points.items():
        tip = np.array([robot.tip_pose(row, name)[:3, 3] for row in q])
        assert_allclose(tip[-1], point, atol=1e-4)
        assert (np.linalg.norm(np.diff(tip, axis=0), axis=1) / np.diff(t)).max() <= 0.3


def test_joint_targets_may_be_for_all_or_for_a_group_beside_a_point(pair):
    robot, judge = pair
    goal = APART + 0.2
    for target in (
        Target(joints=goal),
        {name: Target(joints=goal[group.indices]) for name, group in robot.groups.items()},
    ):
        assert_allclose(plan_path(robot, APART, target).q[-1], goal)
    mixed = plan_path(robot, APART, {"left": Target(joints=goal[:7]), "right": [0.4, -0.4, 0.6]})
    assert_allclose(mixed.q[-1, :7], goal[:7])
    assert_allclose(robot.tip_pose(mixed.q[-1], "right")[:3, 3], [0.4, -0.4, 0.6], atol=1e-4)
    assert not judge.among(()).touches_on(mixed.q)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ([0.3, 0, 0.5], "several tips; name them"),
        ({}, "name no group"),
        ({"lfet": [0.3, 0, 0.5]}, "did you mean 'left'"),
        ({"left": [0.3, 0]}, "group 'left': target position"),
        ({"left": Target(joints=[0.0] * 13)}, r"group 'left': joints.*\(7,\)"),
        ({"left": Target(joints={"right1": 0.2})}, "unknown joint of this group 'right1'"),
        ({"left": Target(joints={"left1": 9.0})}, "outside the limits"),
        (
            {"left": Target(joints={"waist": 0.1}), "right": Target(joints={"waist": 0.2})},
            "'waist' is given 0.2 here and 0.1 by another group",
        ),
    ],
)
def test_bad_targets_for_groups_are_refused(pair, target, message):
    with pytest.raises(ArmControlError, match=message):
        plan_path(pair[0], APART, target)


def test_a_driven_arm_is_kept_from_the_one_that_is_held(pair, tmp_path):
    _, judge = pair
    robot = from_text(tmp_path, two_arms(), "left_hand")
    start, goal = np.zeros((2, 7))
    start[1:3], goal[1:3] = (-0.4, 1.2), (-2.8, 1.2)

    def collides(rows):
        return any(judge.among(()).collides(np.r_[q, np.zeros(6)]) for q in rows)

    assert collides(np.linspace(start, goal, 30))
    run = simulate(robot, "pd", Target(joints=goal), 4.0, start, reference="smooth")
    assert not collides(run.q[::20])
    assert_allclose(run.q[-1], goal, atol=0.01)
