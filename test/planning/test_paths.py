"""plan_path, with Coal on the true meshes as the judge."""

import numpy as np
import pytest
from support import arm, blocked_way, judge_of

from arm_control import Box, Scene, Sphere, Target, plan_path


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
