import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from support import arm, errors, scaled

from arm_control import Target, make_controller, simulate
from arm_control.maths.transforms import to_quaternion
from benchmarks.arms import ARMS
from benchmarks.reaches import failure, random_targets

pytestmark = pytest.mark.sweep


def pose_at(robot, q):
    pose = robot.tip_pose(q)
    return Target(pose[:3, 3], to_quaternion(pose[:3, :3]))


def first_effort(robot, target, q, dq, **options):
    controller = make_controller("osc", robot, **options)
    controller.set_target(target)
    return controller.step(0.0, q, dq)


@pytest.mark.parametrize("rows", [3, 6])
def test_the_law_is_the_textbook_one_away_from_singularities(rows):
    robot = arm("panda")
    q, dq, goal = robot.home + 0.1, np.full(7, 0.05), pose_at(robot, robot.home + 0.103)
    J, M, pose = robot.jacobian(q)[:rows], robot.mass_matrix(q), robot.tip_pose(q)
    turn = (
        Rotation.from_quat(goal.orientation.copy()) * Rotation.from_matrix(pose[:3, :3]).inv()
    ).as_rotvec()
    dJ = (robot.jacobian(q + 1e-6 * dq) - robot.jacobian(q - 1e-6 * dq))[:rows] / 2e-6
    a = 400 * np.r_[goal.position - pose[:3, 3], turn][:rows] - 40 * J @ dq - dJ @ dq
    secondary = (np.eye(7) - np.linalg.pinv(J) @ J) @ (50 * (robot.home - q) - 20 * dq)
    Mx = np.linalg.inv(J @ np.linalg.inv(M) @ J.T)
    null = (np.eye(7) - J.T @ Mx @ J @ np.linalg.inv(M)) @ M @ secondary
    u = first_effort(robot, goal if rows == 6 else goal.position, q, dq)
    assert_allclose(u, J.T @ Mx @ a + null + robot.inverse_dynamics(q, dq, 0 * q), atol=1e-6)


@pytest.mark.parametrize("name", ["three_link", "panda", "iiwa"])
@pytest.mark.parametrize(
    "option", [{"null_damping": 5}, {"posture_gain": 3}, {"limit_avoidance": 0}, {"posture": 0.3}]
)
def test_null_space_effort_changes_the_output_and_gives_the_tip_no_acceleration(name, option):
    robot = arm(name)
    q, dq = robot.home + 0.1, np.full(robot.n, 0.05)
    q[0] = robot.upper[0] - 0.35
    option = {"posture": robot.home + 0.3} if "posture" in option else option
    target = robot.tip_pose(q)[:3, 3] + 0.002
    usual, other = (
        first_effort(robot, target, q, dq, **{"posture_gain": 5, **o}) for o in ({}, option)
    )
    change = robot.forward_dynamics(q, dq, other) - robot.forward_dynamics(q, dq, usual)
    assert np.abs(change).max() > 1e-3
    assert np.abs(robot.jacobian(q)[:3] @ change).max() < 1e-9


@pytest.mark.parametrize(
    "option",
    [
        {"kp": 100},
        {"kv": 10},
        {"max_speed": 0.01},
        {"max_angular_speed": 0.01},
        {"coriolis": False},
        {"damping_compensation": 0},
        {"axes": ["x", "rz"]},
        {"task_directions": [1, 1, 0]},
        {"singularity": "threshold"},
        {"singularity_margin": 0.9},
        {"lag_compensation": 0.01},
        {"effort_rate_limit": 1},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:the gains are too high")
def test_each_option_changes_the_output(option):
    robot = arm("iiwa")
    state = pose_at(robot, robot.home + 0.02), robot.home, np.full(7, 0.1)
    assert np.abs(first_effort(robot, *state, **option) - first_effort(robot, *state)).max() > 1e-3


def test_the_wrench_is_fed_forward():
    robot, wrench = arm("iiwa"), [5, -20, 30, 1, 0, 2]
    state = pose_at(robot, robot.home), robot.home, np.zeros(7)
    extra = first_effort(robot, *state, wrench=wrench) - first_effort(robot, *state)
    assert_allclose(extra, robot.jacobian(robot.home).T @ wrench, atol=1e-9)


@pytest.mark.parametrize("axis", [*np.eye(3)[:2], np.array([0.6, 0, 0.8])], ids=str)
def test_half_a_turn_converges_and_the_quaternions_sign_does_not_matter(axis):
    robot = arm("iiwa")
    pose = robot.tip_pose(robot.home)
    turned = (Rotation.from_rotvec(np.pi * axis) * Rotation.from_matrix(pose[:3, :3])).as_quat()
    efforts = [
        first_effort(robot, Target(pose[:3, 3], s * turned), robot.home, np.zeros(7))
        for s in (1, -1)
    ]
    assert np.array_equal(*efforts)
    assert failure(robot, Target(pose[:3, 3], turned)) == ""


@pytest.mark.parametrize("name", ["two_link", "three_link", "rpp"])
def test_with_too_few_joints_position_comes_first(name):
    robot = arm(name)
    point = robot.tip_pose(robot.home + 0.2)[:3, 3]
    run = simulate(robot, "osc", Target(point, [0.3, 0.5, 0.1, 0.8]))
    assert errors(run, point)[-1] < 1e-4 and "orientation" in run.status.message


def test_a_subset_of_axes():
    robot = arm("ur5")
    start, goal = robot.tip_pose(robot.home), pose_at(robot, robot.home + 0.3)
    run = simulate(robot, make_controller("osc", robot, axes=["z", "rx", "ry", "rz"]), goal)
    assert_allclose(
        robot.tip_pose(run.q[-1])[:3, :3], robot.tip_pose(robot.home + 0.3)[:3, :3], atol=1e-4
    )
    assert abs(run.tip[-1, 2] - goal.position[2]) < 1e-4 < abs(start[2, 3] - goal.position[2])
    assert errors(run, goal.position)[-1] > 0.02


@pytest.mark.parametrize("directions", [[[1, 0, 1]], [[1, 0, 1], [1, 1, 1], [2, 1, 2]]])
def test_task_directions_are_controlled_and_the_rest_is_free(directions):
    robot, free = arm("iiwa"), np.array([1, 0, -1]) / np.sqrt(2)
    target = robot.tip_pose(robot.home)[:3, 3] - [0.05, 0.04, 0.05]
    controller = make_controller("osc", robot, task_directions=directions)
    run = simulate(
        robot, controller, target, push=lambda t: [*-10 * free, 0, 0, 0] if 1 < t < 1.3 else None
    )
    assert np.abs(directions @ (run.tip[-1] - target)).max() < 1e-4
    assert (run.tip[-1] - run.tip[500]) @ -free > 0.01


@pytest.fixture(params=[1, 100, 0.01])
def two_link(request, tmp_path):
    return scaled(tmp_path, "two_link", request.param)


@pytest.mark.parametrize(
    ("q0", "target"),
    [
        ([0, 0], [0.3, 0, 0]),
        ([np.pi / 2, 0], [0, 0, 0.2]),
        ([0, np.pi], [0.4, 0, 0]),
        ([-1, 2.2], [-0.3, 0, 0]),
    ],
    ids=["stretched", "upright", "folded", "past the shoulder"],
)
def test_singularities_are_left_and_passed(two_link, q0, target):
    run = simulate(two_link, "osc", target, 3, q0)
    assert errors(run, target)[-1] < 1e-4
    assert np.abs(run.dq[-250:]).max() < 5e-3


@pytest.mark.parametrize(
    ("target", "nearest", "why"),
    [
        ([0.8, 0, 0.6], [0.464, 0, 0.348], "out of reach"),
        ([-1e6, 0, 0], [-0.58, 0, 0], "out of reach"),
        ([0.01, 0, 0], [0.04, 0, 0], "out of reach"),
        ([0.3, 0.2, 0.1], [0.3, 0, 0.1], "off the plane"),
    ],
)
def test_an_unreachable_target_ends_at_rest_at_the_nearest_point(two_link, target, nearest, why):
    run = simulate(two_link, "osc", target, 5)
    assert errors(run, nearest)[-1] < 2e-4
    assert run.status.state == "unreachable" and why in run.status.message
    assert np.abs(run.dq[-250:]).max() < 1e-3
    assert (np.abs(np.diff(run.u[1250:], axis=0)).sum(axis=0) < 1e-3 * two_link.effort_limit).all()


def test_a_limit_is_named_and_a_plane_is_no_singularity():
    assert "'plunge' at its limit" in simulate(arm("rpp"), "osc", [0.5, 0, 0.1], 1).status.message
    status = simulate(arm("three_link"), "osc", [0.4, 0, 0.1], 1).status
    assert status.mobility > 0.1 and not status.message


def test_the_classic_modes_show_their_weaknesses():
    robot = arm("two_link")

    def run(mode, target, q0=None):
        return simulate(robot, make_controller("osc", robot, singularity=mode), target, 2, q0)

    assert errors(run("threshold", [0.3, 0, 0], [0, 0]), [0.3, 0, 0])[-1] > 0.27
    for mode in ("threshold", "plain"):
        assert errors(run(mode, [0.4, 0, 0]), [0.4, 0, 0])[-1] < 1e-4
        assert np.abs(np.diff(run(mode, [0.8, 0, 0]).u[500:], axis=0)).sum() > 100


def test_a_line_blocked_by_a_limit_is_gone_round():
    robot = arm("three_link")
    target = robot.tip_pose([-1.6, -0.3, -0.2])[:3, 3]
    run = simulate(robot, "osc", target, 5, [2.7, 0.9, 0.5])
    assert run.q[-1, 0] < 0
    assert errors(run, target)[-1] < 1e-3
    assert (robot.lower <= run.q).all() and (run.q <= robot.upper).all()


@pytest.mark.parametrize("name", ARMS)
def test_a_sample_of_the_reach_benchmark(name):
    robot = arm(name)
    for near in (True, False):
        for pose in (True, False):
            assert [failure(robot, t) for t in random_targets(robot, 2, near, pose)] == [""] * 2


def test_a_light_wrist_is_not_driven_into_its_limit():
    run = simulate(arm("three_link"), "osc", [0.4, 0, 0])
    assert np.abs(run.q[:, 2]).max() < 1.5 and errors(run, [0.4, 0, 0])[350:].max() < 1e-3
