"""A `Plan` is a target: it is tracked within the limits, and the status tells what came of it."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import arm, point_near_home

from arm_control import (
    Arm,
    ArmControlError,
    MotionError,
    Scene,
    Sphere,
    Target,
    make_controller,
    plan_reach,
    simulate,
)
from arm_control.planning.refining import state_at
from arm_control.runtime.calls.wire import Reader, encode

pytestmark = pytest.mark.filterwarnings("ignore:the gains are too high")
ROBOT = arm("two_link")
POINT = point_near_home(ROBOT, 0.7)
THROWN = np.array([0.7, 0, 0.7])


@pytest.fixture(scope="module")
def plan():
    return plan_reach(ROBOT, ROBOT.home, POINT)


@pytest.fixture(scope="module")
def throw():
    return plan_reach(ROBOT, ROBOT.home, Target(POINT, velocity=THROWN))


def tracking_error(run, plan):
    """The largest distance from the plan, whose positions are passed half a step late."""
    times = plan.dt * (np.arange(len(plan.q)) + 1 / 2)
    return max(np.abs(np.interp(times, run.t, run.q[:, i]) - plan.q[:, i]).max() for i in (0, 1))


@pytest.mark.parametrize(
    ("law", "dt"),
    [
        *((law, 0.002) for law in ("ilqr", "pd", "osc", "mpc")),
        *(("lqr", dt) for dt in (0.001, 0.003, 0.02)),
    ],
)
def test_a_plan_is_tracked_and_its_end_held(plan, law, dt):
    run = simulate(ROBOT, make_controller(law, ROBOT, dt), plan, 1.8)
    assert tracking_error(run, plan) < 0.005 and run.status.outcome == "reached"
    assert_allclose(run.tip[-1], POINT, atol=1e-3)


def test_lqr_applies_the_plans_efforts_and_its_gains(plan):
    controller = make_controller("lqr", ROBOT, plan.dt)
    controller.set_target(plan)
    offset = np.array([0.01, -0.02])
    u = controller.step(0.0, plan.q[0] + offset, [0, 0])
    assert_allclose(u, plan.u[0] + plan.K[0, :, :2] @ offset, atol=1e-9)


def test_gains_for_short_steps_are_stable_at_a_long_period():
    stiff = plan_reach(
        ROBOT, ROBOT.home, Target(joints=ROBOT.home), 500, 0.002, position_weight=1e6
    )
    run = simulate(ROBOT, make_controller("lqr", ROBOT, 0.02), stiff, 0.6, ROBOT.home + 0.01)
    assert np.abs(run.q[10:] - ROBOT.home).max() < 0.002 and not run.status.message


@pytest.mark.parametrize(
    "options", [{"reference": "smooth"}, {"command_interface": "position"}, {"max_speed": 0.2}]
)
def test_a_plan_is_slowed_to_limits_that_it_knew_nothing_of(plan, options):
    under_way = simulate(ROBOT, "lqr", plan, 0.1, **options).status
    run = simulate(ROBOT, "lqr", plan, 3.5, **options)
    assert "of its speed" in under_way.message and run.status.outcome == "reached"
    speeds = np.linalg.norm(np.diff(run.tip, axis=0), axis=1) / 0.002
    assert speeds.max() < 1.02 * options.get("max_speed", 1.0)


def test_the_limits_hold_on_a_plan_that_ignores_them():
    wild = plan_reach(ROBOT, ROBOT.home, POINT, 6, limits=False)
    assert (np.abs(wild.u) > ROBOT.effort_limit).any()
    run = simulate(ROBOT, "lqr", wild, 1.5)
    assert (np.abs(run.u) <= ROBOT.effort_limit).all() and (np.abs(run.dq) < 12).all()
    assert_allclose(run.q[-1], wild.q[-1], atol=1e-3)


def test_the_barrier_holds_on_a_plan_through_an_obstacle(plan):
    ball = Sphere(0.05, ROBOT.tip_pose(plan.q[-1])[:3, 3], name="ball")
    run = simulate(ROBOT, "lqr", plan, 2.5, scene=Scene([ball]))
    assert not run.contact_force.any() and run.status.outcome == "failed"
    assert "'ball'" in run.status.reason


@pytest.mark.parametrize("options", [{}, {"reference": "smooth"}])
def test_a_plan_that_begins_elsewhere_fails_and_moves_nothing(plan, options):
    run = simulate(ROBOT, "lqr", plan, 0.5, ROBOT.home + 0.3, **options)
    assert run.status.outcome == "failed" and "does not begin at the arm" in run.status.reason
    assert np.abs(run.q - run.q[0]).max() < 1e-6


def test_a_plan_may_begin_a_turn_away_or_in_motion(plan):
    run = simulate(ROBOT, "lqr", plan, 1.5, np.add(ROBOT.home, [2 * np.pi, 0]))
    assert_allclose(run.q[-1], plan.q[-1] + [2 * np.pi, 0], atol=1e-3)
    moving = plan_reach(ROBOT, ROBOT.home, POINT, dq0=[-2, 1])
    assert tracking_error(simulate(ROBOT, "lqr", moving, 1.1), moving) < 0.015


def test_a_plan_for_another_robot_or_a_broken_one_is_refused(plan):
    for robot, given, message in [
        (arm("three_link"), plan, "of 2 joints; the robot has 3"),
        (ROBOT.loaded(1.0), plan, "for another robot"),
        (ROBOT.with_passive(["shoulder"]), plan, "drives joint 'shoulder', which is passive"),
        (ROBOT, replace(plan, K=plan.K * np.nan), "K must be finite"),
        (ROBOT, replace(plan, q=plan.q[1:]), "q must have shape"),
    ]:
        controller = make_controller("lqr", robot)
        with pytest.raises(ArmControlError, match=message):
            controller.set_target(given)
        assert controller.task is None


def test_a_throw_has_its_velocity_at_its_point_and_then_brakes(throw):
    run = simulate(ROBOT, "lqr", throw, 1.6)
    k = round(1.004 / 0.002)
    assert_allclose(run.tip[k], POINT, atol=0.003)
    assert_allclose(ROBOT.jacobian(run.q[k])[:3] @ run.dq[k], THROWN, atol=0.05)
    assert run.status.outcome == "reached" and np.abs(run.dq[-1]).max() < 0.01


@pytest.mark.parametrize("velocity_weight", [0.1, 0.0])
def test_a_light_wrist_is_not_flicked_so_a_throw_can_be_played(velocity_weight):
    robot, q0 = arm("iiwa"), np.array([-0.5, 0.4, 0, -1.4, 0, 0.8, 0])
    velocity = np.array([0.2, 0.2, 0.3])
    target = Target(robot.tip_pose(q0 + 0.2)[:3, 3], velocity=velocity)
    plan = plan_reach(robot, q0, target, 60, velocity_weight=velocity_weight)
    assert plan.reached and np.abs(np.diff(plan.dq, axis=0)).max() < 0.3
    assert np.abs(plan.dq[-1]).max() < 1.5
    assert np.abs(plan.dq[:, -1]).max() < 0.05  # The last joint does not move the tip.
    run = simulate(robot, "lqr", plan, 0.62)
    assert_allclose(robot.jacobian(run.q[302])[:3] @ run.dq[302], velocity, atol=0.01)
    assert run.status.outcome != "failed"


@pytest.mark.parametrize("options", [{}, {"max_speed": 5.0}])
def test_a_throw_fails_if_the_tips_velocity_is_a_tenth_off(options):
    throw = plan_reach(ROBOT, ROBOT.home, Target(POINT, velocity=THROWN / 3), 50)
    for share, fails in ((1.0, False), (0.9, True)):
        controller = make_controller("lqr", ROBOT, throw.dt, **options)
        task = controller.set_target(throw)
        for t in throw.dt * np.arange(90):
            q, dq = state_at(throw, t)
            controller.step(t, q, dq * (share if t > 0.3 else 1))
        assert ("missed the end" in task.reason) == fails


@pytest.mark.parametrize("options", [{}, {"max_speed": 5.0}])
def test_an_arm_that_is_pushed_far_off_a_plan_does_not_call_it_reached(plan, options):
    def push(t):
        return [-60, 0, -60, 0, 0, 0] if 0.3 < t < 0.45 else None

    run = simulate(ROBOT, "lqr", plan, 1.6, push=push, **options)
    assert tracking_error(run, plan) > 0.3 and np.abs(run.q[-1] - plan.q[-1]).max() < 0.01
    assert run.status.outcome == "failed" and "by another way" in run.status.reason


def test_a_throw_that_is_missed_or_would_be_slowed_fails(throw):
    missed = simulate(ROBOT, "lqr", throw, 1.2, payload=3.0).status
    assert missed.outcome == "failed" and "missed the end" in missed.reason
    slowed = simulate(ROBOT, "lqr", throw, 0.2, reference="smooth")
    assert "ends in motion" in slowed.status.reason and np.abs(slowed.dq).max() < 1e-6


def test_an_arm_executes_a_plan_once_and_only_if_it_is_clear(plan):
    with Arm.simulated(ROBOT, controller="lqr") as robot:
        robot.add(Sphere(0.02, ROBOT.tip_pose(plan.q[70])[:3, 3], name="ball"))
        with pytest.raises(MotionError, match=r"at 0\.\d+ s of the plan, .* would touch 'ball'"):
            robot.execute(plan)
        assert_allclose(robot.q, ROBOT.home, atol=1e-6)
        robot.remove("ball")
        robot.execute(Reader()(encode(plan=plan))["plan"])
        assert_allclose(robot.pose[:3, 3], POINT, atol=1e-3)
        with pytest.raises(MotionError, match="does not begin at the arm"):
            robot.execute(plan)
        with pytest.raises(ArmControlError, match="give a Plan"):
            robot.execute(POINT)
