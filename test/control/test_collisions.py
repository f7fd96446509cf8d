"""Controllers keep out of the arm itself and of the scene. Coal, on the meshes, is the judge."""

import numpy as np
import pytest
from support import ROOT, arm, blocked_way, judge_of

pytest.importorskip("mujoco")

from arm_control import (
    ArmControlError,
    ArmControlWarning,
    Controller,
    Scene,
    Sphere,
    Target,
    Trajectory,
    load_robot,
    make_controller,
    simulate,
)
from benchmarks.mujoco_plant import GEARED, MujocoArm

pytestmark = pytest.mark.sweep


class Headlong(Controller):
    """Knows nothing of its setpoint, and so of no route."""

    def effort(self, t, q, dq, setpoint):
        return self.dynamics.bias + self.dynamics.M @ (20 * (np.eye(len(q))[0] - dq))


def touches(name, scene, q):
    return any(map(judge_of(name).among(scene).collides, q[::4]))


@pytest.mark.parametrize("kind", ["pd", "osc", "lqr", "ilqr", "mpc", "impedance"])
@pytest.mark.parametrize("by", ["joints", "point"])
def test_a_blocked_way_is_gone_round(kind, by):
    robot, (start, goal, scene) = arm("franka"), blocked_way("franka")
    target = Target(joints=goal) if by == "joints" else robot.tip_pose(goal)[:3, 3]
    run = simulate(robot, kind, target, 7, start, scene=scene)
    assert run.status.state == "reached" and not touches("franka", scene, run.q)
    assert not run.contact_force.any()


def test_without_avoidance_the_plant_is_stopped_by_the_obstacle():
    robot, (start, goal, scene) = arm("franka"), blocked_way("franka")
    run = simulate(
        robot, "pd", Target(joints=goal), 1.5, start, scene=scene, avoid_collisions=False
    )
    assert np.linalg.norm(run.contact_force, axis=1).max() > 20


@pytest.mark.parametrize("name", ["franka", "ur5"])
def test_an_arm_with_real_drives_goes_round_in_mujoco(name):
    robot, (start, goal, scene) = arm(name), blocked_way(name)
    controller = make_controller("osc", robot, adapt=True)
    controller.set_scene(scene)
    controller.set_target(Target(joints=goal))
    run = MujocoArm(name, robot.joint_names, GEARED[name].but(start=start)).run(controller, 8)
    assert run.status.state == "reached" and not touches(name, scene, run.q)


@pytest.mark.parametrize("task", ["own law", "trajectory", "stream"])
def test_the_barrier_guards_what_cannot_be_routed(task):
    robot, (start, goal, scene) = arm("ur5"), blocked_way("ur5")
    controller, target = {
        "own law": (Headlong(robot, 0.002), None),
        "trajectory": ("pd", Trajectory([1.5], [goal])),
        "stream": ("pd", lambda t: Target(joints=start + (goal - start) * t / 2)),
    }[task]
    run = simulate(robot, controller, target, 2, start, scene=scene)
    assert not touches("ur5", scene, run.q) and run.q[-1, 0] > start[0] + 0.3


def test_an_obstacle_that_appears_is_avoided():
    robot, (start, goal, scene) = arm("franka"), blocked_way("franka")
    controller = make_controller("osc", robot, max_angular_speed=1)

    def target(t):
        if t == 0.2:
            controller.set_scene(scene)
        return Target(joints=goal)

    run = simulate(robot, controller, target, 9, start)
    assert run.status.state == "reached" and not touches("franka", scene, run.q)
    with pytest.raises(ArmControlError):
        controller.set_scene("shelf")
    assert controller.scene is scene


@pytest.mark.parametrize("kind", ["pd", "osc"])
def test_a_goal_inside_a_thing_is_unreachable_and_names_it(kind):
    robot, (start, goal, _) = arm("franka"), blocked_way("franka")
    point = robot.tip_pose(goal)[:3, 3]
    scene = Scene([Sphere(0.12, point, name="melon")])
    for target in (point, Target(joints=goal)):
        run = simulate(robot, kind, target, 4, start, scene=scene)
        assert run.status.state == "unreachable" and "melon" in run.status.message
        assert not touches("franka", scene, run.q)


def test_an_arm_in_a_collision_moves_out_but_never_further_in():
    robot, (start, goal, scene) = arm("franka"), blocked_way("franka")
    inside = next(q for q in np.linspace(start, goal, 99) if robot.clearance(q, scene)[0] < -0.01)
    for end in (goal, start):
        controller = make_controller("pd", robot)
        controller.set_scene(scene)
        controller.set_target(Trajectory([1.0], [end]))
        drives = GEARED["franka"].ideal().but(start=inside)
        run = MujocoArm("franka", robot.joint_names, drives).run(controller, 1.5)
        depths = [robot.clearance(q, scene).distance for q in run.q[::10]]
        assert min(depths) > depths[0] - 1e-3
    assert run.q[-1] == pytest.approx(start, abs=0.01)


def test_random_reaches_do_not_touch_the_arm_itself():
    pytest.importorskip("coal")
    from benchmarks.collisions import reaches

    assert reaches("franka", 5) == (5, 0)


def test_a_free_reach_is_as_it_is_without_avoidance():
    robot = arm("franka")
    target = robot.tip_pose(robot.home + 0.3)[:3, 3]
    on, off = (simulate(robot, "osc", target, 1, avoid_collisions=flag) for flag in (True, False))
    assert np.array_equal(on.u, off.u)


def test_a_urdf_with_shapes_and_no_inertials_works():
    with pytest.warns(ArmControlWarning, match="estimated"):
        robot = load_robot(ROOT / "test/robots/shapes_only.urdf")
    assert np.linalg.norm(simulate(robot, "osc", [0.4, 0, 0.3]).tip[-1] - [0.4, 0, 0.3]) < 1e-3
