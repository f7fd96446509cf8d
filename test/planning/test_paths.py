"""plan_path, with Coal on the true meshes as the judge."""

import itertools
import warnings

import numpy as np
import pytest
from support import arm, blocked_way, judge_of

from arm_control import Box, Cylinder, Scene, Sphere, Target, load_robot, make_controller, plan_path
from arm_control.control.records import Cause, Condition
from arm_control.geometry.solids.convex import hull, primitive
from arm_control.geometry.solids.hulls import hull_around, scattered
from arm_control.geometry.spheres.fitting import spheres_of
from arm_control.maths.transforms import to_quaternion
from arm_control.planning.paths.edges import first_blocked, new_collision_checker
from benchmarks.arms import EXAMPLES


@pytest.mark.parametrize("name", ["franka", "ur5", "xarm7"])
def test_a_path_goes_round_and_is_timed_within_the_limits(name):
    robot, (start, goal, scene) = arm(name), blocked_way(name)
    judge = judge_of(name).among(scene)
    assert judge.touches_on(np.array([start, goal]))
    for seed in range(3):
        path = plan_path(robot, start, Target(joints=goal), scene=scene, seed=seed)
        assert path.found and np.allclose(path.q[[0, -1]], [start, goal])
        assert not judge.touches_on(path.q)
    assert np.array_equal(path.q, plan_path(robot, start, Target(joints=goal), scene, 2).q)
    assert (np.abs(path.trajectory.points[1]) <= robot.speed_limit).all()


def test_a_path_to_a_point_ends_on_it():
    robot, (start, goal, scene) = arm("franka"), blocked_way("franka")
    point = robot.tip_pose(goal)[:3, 3]
    path = plan_path(robot, start, point, scene=scene)
    assert robot.tip_pose(path.q[-1])[:3, 3] == pytest.approx(point, abs=1e-3)
    assert not judge_of("franka").among(scene).touches_on(path.q)


def test_a_thin_plate_is_not_jumped():
    robot = arm("two_link")
    plate = Scene([Box([2, 2, 1e-4], [1.1, 0, robot.survey.base[2]]), Sphere(0.1, [-0.2, 0, 0])])
    path = plan_path(robot, [-1, 0], Target(joints=[1, 0]), plate, timeout=0.3)
    assert not path.found and "0.3 s" in path.message and path.trajectory is None


def test_a_goal_in_collision_names_what_touches():
    robot, (start, goal, _) = arm("franka"), blocked_way("franka")
    scene = Scene([Sphere(0.1, robot.tip_pose(goal)[:3, 3], name="melon")])
    path = plan_path(robot, start, Target(joints=goal), scene)
    assert not path.found and "'melon'" in path.message and "'panda_" in path.message


def clutter(robot, rng, count):
    """Small things of each shape, where the tip can get to."""
    size, kinds = robot.survey.size, []
    far = robot.survey.tips[np.hypot(*robot.survey.tips.T[:2]) > 0.45 * size]
    for place in rng.choice(far, count):
        a, b, c = size * rng.uniform(0.001, 0.15, 3)
        turn = rng.normal(size=4)
        kinds.append(
            [Box([a, b, c], place, turn), Cylinder(a / 2, b, place, turn), Sphere(a / 2, place)]
        )
    return Scene([each[k % 3] for k, each in enumerate(kinds)])


@pytest.mark.parametrize("name", ["franka", "ur5", "so101", "rpp"])
def test_a_proof_agrees_with_the_distances_all_along_a_line(name):
    robot, rng, verdicts = arm(name), np.random.default_rng(1), []
    world = robot.shapes.world(clutter(robot, rng, 14))
    proof = new_collision_checker(world, world.margins)
    for start in rng.uniform(robot.survey.low, robot.survey.high, (250, robot.n)):
        end = start + robot.survey.units * rng.uniform(-0.3, 0.3, robot.n)
        if (world.distances(start) > world.margins).all():
            least = min(
                (world.distances(q) / world.margins).min() for q in np.linspace(start, end, 60)
            )
            verdicts.append(first_blocked(proof, np.array([start, end])) < 0)
            assert least > 0.999 if verdicts[-1] else least < 1.6
    assert 5 < sum(verdicts) < len(verdicts) - 2


@pytest.mark.parametrize("name", ["iiwa", "z1"])
def test_paths_through_clutter_touch_nothing(name):
    robot, rng = arm(name), np.random.default_rng(2)
    judge = judge_of(name).among(scene := clutter(robot, rng, 25))
    free = [q for q in robot.survey.q if robot.clearance(q, scene).distance > 0.002][:7]
    paths = [plan_path(robot, a, Target(joints=b), scene) for a, b in itertools.pairwise(free)]
    assert sum(len(path.q) > 2 for path in paths) >= 2
    assert all(path.found and not judge.touches_on(path.q) for path in paths)


@pytest.mark.parametrize("shape", ["box", "cylinder", "capsule", "hull"])
def test_spheres_hold_all_of_a_surface_and_their_insides_are_inside(shape):
    rng = np.random.default_rng(3)
    corners, triangles = hull_around(rng.normal(size=(40, 3)) * [0.1, 0.03, 0.02])
    piece = hull("", 0, np.eye(4), corners, triangles)
    piece = piece if shape == "hull" else primitive("", 0, np.eye(4), shape, [0.04, 0.1, 0.3])
    spheres, rays = spheres_of(piece, 0.005), rng.normal(size=(2000, 3))
    rays /= np.linalg.norm(rays, axis=1)[:, None]
    round_ = rays[:, :2] / np.linalg.norm(rays[:, :2], axis=1)[:, None]
    heights = np.clip(0.4 * rays[:, 2], -0.15, 0.15)
    surface = {
        "box": lambda: rays / np.abs(rays).max(axis=1)[:, None] * piece.half,
        "cylinder": lambda: np.column_stack([0.04 * round_, heights]),
        "capsule": lambda: np.outer(heights, [0, 0, 1]) + 0.04 * rays,
        "hull": lambda: scattered(piece.corners[triangles], 2000, rng),
    }[shape]()
    apart = np.linalg.norm(surface[:, None] - spheres[:, :3], axis=2)
    assert ((apart - spheres[:, 3]).min(axis=1) < 1e-9).all()
    assert shape == "capsule" or (apart - spheres[:, 4]).min() > -1e-9
    assert (spheres[:, 3] - spheres[:, 4]).max() < 0.15 * piece.half.max()


def test_a_goal_in_the_hollow_of_a_hull_is_accepted_if_the_mesh_is_free():
    robot, judge, rng = arm("ur5"), judge_of("ur5"), np.random.default_rng(4)
    goal, found = np.array(robot.home), {}
    piece = max(
        (p for p in robot.shapes.pieces if p.name == "upper_arm_link"), key=lambda p: p.half[2]
    )
    pose = (
        robot.link_pose(goal, piece.name)
        @ np.linalg.inv(robot.mounts[piece.name].offset)
        @ piece.pose
    )
    for point in scattered(piece.corners[piece.triangles], 60, rng):
        place = pose[:3, :3] @ point + pose[:3, 3]
        beside = (Sphere(5e-4, place + 0.002 * way) for way in [*np.eye(3), *-np.eye(3)])
        outermost = any(robot.shapes.world([bead]).clearance(goal).distance > 0 for bead in beside)
        scene = Scene([Sphere(5e-4, place, name="bead")])
        if outermost and ((true := judge.among(scene).distance(goal)) > 0.003 or true <= 0):
            found[true > 0] = scene
    assert robot.shapes.world(found[True]).clearance(goal).distance < 0
    assert robot.clearance(goal, found[True]).distance > 0.002
    start = goal + 0.5 * np.eye(6)[0]
    start = start if robot.clearance(start, found[True]).distance > 0.01 else 2 * goal - start
    for a, b in (start, goal), (goal, start):
        path = plan_path(robot, a, Target(joints=b), found[True])
        assert path.found and not judge.among(found[True]).touches_on(path.q), path.message
    assert "'bead'" in plan_path(robot, start, Target(joints=goal), found[False]).message
    buried = Scene([Sphere(5e-4, robot.link_pose(goal, "upper_arm_link")[:3, 3], name="bead")])
    assert "'bead'" in plan_path(robot, start, Target(joints=goal), buried).message
    assert robot.clearance(goal, buried).distance < 0


def test_links_that_are_always_in_touch_are_left_out_and_others_are_named_with_the_cure():
    arm("ur5")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        robot = load_robot(EXAMPLES / "baxter_description/urdf/baxter.urdf", "left_gripper")
    neutral = np.array([0, -0.55, 0, 0.75, 0, 1.26, 0])
    for q in neutral + np.random.default_rng(5).uniform(-0.3, 0.3, (300, 7)):
        assert plan_path(robot, neutral, Target(joints=q)).found
    folded = next(q for q in robot.survey.q if robot.clearance(q).distance < -0.02)
    a, b = robot.clearance(folded).between
    assert f'link1="{a}" link2="{b}"' in plan_path(robot, neutral, Target(joints=folded)).message


def test_an_arm_that_stays_blocked_does_not_begin_routes_for_ever():
    robot, (start, goal, scene) = arm("franka"), blocked_way("franka")
    (controller := make_controller("pd", robot)).set_scene(scene)
    controller.set_target(Target(joints=goal))
    blocked, reference, motions = Condition(blocked_by=Cause.OBSTACLE), controller.reference, []
    for t in np.arange(0, 0.2, 0.002):
        reference.update(t, 0.002, start, 0 * start, blocked)
        motions.append(reference.motion)
    assert len(set(motions)) <= 5 and not motions[-1].planning


@pytest.mark.parametrize("name", ["franka", "ur5"])
def test_a_hand_gets_into_a_deep_narrow_box_with_its_whole_margin(name):
    robot, (start, goal, _) = arm(name), blocked_way(name)
    pose, walls = robot.tip_pose(goal), []
    for axis, sign in itertools.product(range(2), (-1, 1)):
        for half in np.arange(0.03, 0.3, 0.005):  # Each wall is as near as leaves 25 mm.
            size, place = np.array([0.3, 0.3, 0.2]), pose @ [*(sign * half * np.eye(3)[axis]), 1]
            size[axis] = 0.01
            wall = Box(size, place[:3], to_quaternion(pose[:3, :3]))
            world = robot.shapes.world([wall])
            if world.distances(goal)[world.own :].min() > 0.025:
                walls.append(wall)
                break
    judge = judge_of(name).among(scene := Scene(walls))
    assert judge.touches_on(np.array([start, goal]))
    path = plan_path(robot, start, Target(joints=goal), scene)
    assert path.found and "keeping only" not in path.message and not judge.touches_on(path.q)


def test_wires_that_samples_miss_are_gone_round():
    robot, rng = arm("franka"), np.random.default_rng(6)
    wires = [Cylinder(1e-4, 0.3, place, rng.normal(size=4)) for place in robot.survey.tips[-40:]]
    world = robot.shapes.world(scene := Scene(wires), 1e-3)
    free = [q for q in robot.survey.q[:100] if world.clearance(q).distance > 0.01][:4]
    lines = []
    for a, b in itertools.pairwise(free):
        path = plan_path(robot, a, Target(joints=b), scene, collision_margin=1e-3)
        assert path.found
        lines += itertools.pairwise(path.q)
    assert len(lines) > 2 * len(free)
    assert all(world.clearance(q).distance > 0 for line in lines for q in np.linspace(*line, 200))
