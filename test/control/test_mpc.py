"""What is particular to model-predictive control. It also takes the tests of every controller."""

import copy
import pickle

import numpy as np
import pytest
from support import arm, errors, point_near_home

from arm_control import (
    MPC,
    Arm,
    ArmControlError,
    ArmControlWarning,
    Box,
    Limit,
    Scene,
    Sphere,
    Target,
    Trajectory,
    costs,
    make_controller,
    simulate,
)
from arm_control.control.work import Worker
from arm_control.planning.costs import compiling
from arm_control.planning.ilqr.horizon import Horizon
from arm_control.sim.plant import Plant

PANDA_START = [0, -0.3, 0, -2.1, 0, 1.8, 0.8]


class Tray(MPC):
    costs = (costs.Upright(),)


def carrying(robot, start, **settings):
    return Arm.simulated(robot, controller=f"{__name__}:Tray", initial_positions=start, **settings)


def worst_tilt(scripted, handle, start):
    """The most that the hand of a planar arm turns from its start during a move, in rad."""
    worst = 0.0
    while not handle.done:
        scripted.wait(0.02)
        worst = max(worst, abs(scripted.q.sum() - sum(start)))
    handle.wait()
    return worst


def drive(controller, plant, steps):
    """Close the loop for a range of steps, and return the efforts."""
    efforts = []
    for i in steps:
        efforts.append(controller.step(i * 0.002, plant.q, plant.dq))
        plant.step(efforts[-1])
    return np.array(efforts)


def circle(robot):
    start = robot.tip_pose(robot.home)[:3, 3]
    return lambda t: start + 0.08 * np.array([np.cos(4 * t) - 1, 0, np.sin(4 * t)])


def test_bare_points_are_followed_without_lag_since_their_future_is_known():
    robot = arm("three_link")
    run = simulate(robot, "mpc", target := circle(robot), 1.4)
    wanted = [target(t) for t in run.t]
    assert np.linalg.norm(run.tip - wanted, axis=1)[run.t > 0.8].max() < 2e-4


def test_a_jump_that_is_foreseen_is_begun_early_and_not_overshot():
    before, after = Target(joints=[0, 1]), Target(joints=[0.4, 1])
    run = simulate(arm("two_link"), "mpc", lambda t: before if t < 0.6 else after, 1.6, [0, 1])
    assert abs(run.q[50, 0]) < 1e-6 and run.q[300, 0] == pytest.approx(0.2, abs=0.04)
    assert run.q[:, 0].max() < 0.401 and run.status.state == "reached"


def test_the_future_may_end_before_the_horizon_does():
    recorded = [Target(joints=[0.001 * i, 1]) for i in range(200)]
    run = simulate(arm("two_link"), "mpc", lambda t: recorded[round(t / 0.002)], 0.4, [0, 1])
    assert run.q[-1, 0] == pytest.approx(0.199, abs=0.02) and not run.status.message


@pytest.mark.parametrize("law", ["pd", "mpc"])
def test_a_function_is_asked_at_each_step_until_a_stop(law):
    robot = arm("two_link")
    controller, plant = make_controller(law, robot), Plant(robot, 0.002)
    plant.reset([0, 1])
    controller.set_target(lambda t: Target(joints=[0.5 * t, 1]))
    drive(controller, plant, range(250))
    assert plant.q[0] == pytest.approx(0.25, abs=0.02)
    controller.stop()
    drive(controller, plant, range(250, 500))
    assert plant.q[0] < 0.27 and controller.status.state == "holding"


def test_a_trajectory_that_will_pass_the_limits_is_begun_early():
    robot = arm("two_link")
    sudden = Trajectory([0.5, 0.62], [[0, 1], [0.5, 1]], np.zeros((2, 2)))
    early, late = (simulate(robot, law, sudden, 0.5, [0, 1]).q[:, 0] for law in ("mpc", "pd"))
    assert abs(late[-1]) < 1e-6 and early[-1] > 1e-3


def test_an_upright_hand_stays_so_and_still_meets_a_point_exactly():
    robot, goal = arm("panda"), [0.55, 0.25, 0.3]
    tilts = []
    for wishes in ([], [costs.Upright()]):
        run = simulate(robot, "mpc", goal, 2, PANDA_START, costs=wishes)
        tilts.append(np.arccos(min(-robot.tip_pose(q)[2, 2] for q in run.q[::10])))
    assert tilts[1] < 0.01 < 0.2 < tilts[0]
    assert errors(run, goal)[-1] < 3e-4 and run.status.state == "reached"


@pytest.mark.parametrize("factor", [0.2, 5.0])
def test_a_plan_survives_a_change_of_model_such_as_adaptation_makes(factor):
    robot, still = arm("three_link"), np.zeros(3)
    horizon = Horizon(robot, 16, 0.025, [costs.Upright(1e4)])
    horizon.reference.state[:, :3] = robot.home + np.array([0.3, -0.2, 0.1])
    horizon.reference.state_weights[:] = 0.025
    horizon.reference.acceleration_weights[:] = 1e-6
    horizon.solve(0.0, robot.home, still, 20)
    planned = horizon.x.copy()
    horizon.bodies = bodies = horizon.bodies.copy()
    bodies["mass"][2] *= factor
    bodies["inertia"][2] *= factor
    assert horizon.solve(0.0, robot.home, still, 1)
    assert np.abs(horizon.x - planned).max() < 1e-3  # The cost is one of motion alone.


def test_upright_keeps_its_start_through_targets_options_and_failed_solves():
    class Late(Worker):
        def attend(self, job, elapsed):
            if not 0.5 < controller.last.estimate.t < 0.7:
                job.advance()

    robot, start = arm("two_link"), [0.0, 1.0]
    controller = make_controller("mpc", robot, costs=[costs.Upright(1.0)])
    controller.reference.planning.worker = Late()
    plant = Plant(robot, 0.002)
    plant.reset(start)
    controller.set_target(Target(joints=[0.6, 1]))
    drive(controller, plant, range(340))
    assert "late" in controller.status.message and plant.q.sum() > 1.1
    drive(controller, plant, range(340, 400))
    controller.set(kp=500)
    controller.set_target(Target(joints=start))
    drive(controller, plant, range(400, 900))
    assert plant.q == pytest.approx(start, abs=1e-3)
    # Another run has a start of its own.
    assert simulate(robot, controller, Target(joints=[0.5, 1]), 0.2, [0.5, 1]).q[-1].sum() > 1.499


def test_a_scripted_arm_gives_the_posture_to_the_costs_and_a_stop_does_not_take_it_back():
    robot, start = arm("three_link"), [-0.6, 1.4, -0.8]
    place = robot.tip_pose(start)[:3, 3]
    with carrying(robot, start) as scripted:
        for move, shift in (scripted.move_to, [-0.1, 0, 0.1]), (scripted.move_linear, [-0.1, 0, 0]):
            assert worst_tilt(scripted, move(place + shift, wait=False), start) < 0.01
            assert np.linalg.norm(scripted.pose[:3, 3] - place - shift) < 2e-3
        scripted.move_to(place + np.array([-0.1, 0, 0.03]))  # Its reference ends only a little off.
        rested = scripted.q
        scripted.stop()
        scripted.wait(0.2)
        assert scripted.q == pytest.approx(rested, abs=5e-3)


def test_a_route_round_an_obstacle_keeps_to_the_costs():
    robot = arm("panda")
    start = [-0.7, 0.1, 0, -2.1, 0, 2.2, 0.8]
    goal = robot.tip_pose([0.7, *start[1:]])
    tilts = []
    with carrying(robot, start) as scripted:
        scripted.add(Box([0.2, 0.06, 0.3], [0.55, 0, 0.15]))
        handle = scripted.move_to(goal, wait=False)
        while not handle.done:
            scripted.wait(0.02)
            tilts.append(np.arccos(min(-scripted.pose[2, 2], 1)))
        handle.wait()
    assert max(tilts) < 0.02


def test_a_limit_that_overrules_the_costs_is_reported():
    class StiffWrist(Limit):
        size = 2

        def constrain(self, estimate, intent, own):
            own.rows[:, -1] = 1, -1
            own.most[:] = 0.0

    robot = arm("two_link")
    controller = make_controller("mpc", robot, costs=[costs.Upright()])
    controller.add_limit(StiffWrist())
    with pytest.warns(ArmControlWarning, match="overruled the costs: StiffWrist") as caught:
        run = simulate(robot, controller, Target(joints=[0.6, 0.4]), 0.4, [0, 1])
    assert len(caught) == 1 and "overruled the costs" in run.status.message


def test_a_new_target_reads_what_a_residual_reads_and_no_step_compiles():
    robot, most = arm("two_link"), 0.1
    low = costs.Residual(lambda t, q, dq, u, tip: max(q[0] - most, 0.0), weight=1e4)
    controller, plant = make_controller("mpc", robot, costs=[low]), Plant(robot, 0.002)
    plant.reset([0, 1])
    drive(controller, plant, range(10))
    most = 0.3
    controller.set_target(Target(joints=[0.7, 1]))
    compiled = compiling._compile.cache_info().misses
    drive(controller, plant, range(10, 300))
    assert plant.q[0] == pytest.approx(0.3, abs=0.01)
    assert compiling._compile.cache_info().misses == compiled
    most = 0.1
    assert simulate(robot, controller, None, 0.5, [0, 1]).q[-1, 0] == pytest.approx(0.1, abs=0.01)


def test_a_circle_is_followed_with_an_upright_hand():
    robot = arm("three_link")
    run = simulate(robot, "mpc", target := circle(robot), 2, costs=[costs.Upright()])
    wanted = [target(t) for t in run.t]
    assert np.linalg.norm(run.tip - wanted, axis=1)[run.t > 1].max() < 1.5e-3
    assert np.ptp(run.q.sum(axis=1)) < 0.01  # On a planar arm, that is the hand's angle.


def test_a_via_point_counts_its_time_from_the_target():
    robot = arm("three_link")
    via, goal = np.array([0.5, 0, 0.1]), [0.5, 0, -0.2]
    controller = make_controller("mpc", robot, costs=[costs.Via(via, time=0.5)])
    plant = Plant(robot, 0.002)
    drive(controller, plant, range(20))
    controller.set_target(goal)
    drive(controller, plant, range(20, 270))
    assert np.linalg.norm(plant.tip() - via) < 0.01
    drive(controller, plant, range(270, 900))
    assert controller.status.state == "reached"


def test_a_cost_that_forbids_the_target_is_named_as_the_cause():
    robot = arm("two_link")
    low = costs.Residual(lambda t, q, dq, u, tip: (max(q[0] - 0.2, 0.0),), weight=99.0)
    run = simulate(robot, "mpc", Target(joints=[0.7, 1]), 2.5, [0, 1], costs=[low])
    assert (
        0.2 < run.q[-1, 0] <= (0.7 + 99 * 0.2) / 100
    )  # There the cost and the whole pull balance.
    assert run.status.state == "stalled" and run.status.message.startswith("the costs keep")


def test_no_cost_moves_an_arm_that_has_been_stopped():
    robot = arm("two_link")
    pull = costs.Via(Target(joints=[0.5, 1]), time=0.5)
    controller, plant = make_controller("mpc", robot, costs=[pull]), Plant(robot, 0.002)
    plant.reset([0, 1])
    drive(controller, plant, range(10))
    controller.stop()
    drive(controller, plant, range(10, 260))
    assert abs(plant.q[0]) < 1e-6


def test_the_plan_follows_an_arm_that_is_held_back():
    robot = arm("two_link")
    controller = make_controller("mpc", robot, costs=[costs.Upright(0.0)])
    controller.set_target(Target(joints=[1.5, 1]))
    for i in range(300):
        controller.step(i * 0.002, [0, 1], [0, 0])
    assert 0.02 < controller.last.setpoint.position[0] < 0.25


def test_after_a_failed_solve_the_last_good_plan_runs_out_and_the_arm_holds():
    robot = arm("two_link")
    faulty = costs.Residual(lambda t, q, dq, u, tip: (np.nan if t > 0.6 else 0.0,))
    sweep = Trajectory([0, 3], [[0, 1], [1.5, 1]], [[0.5, 0], [0.5, 0]])
    controller = make_controller("mpc", robot, costs=[faulty])
    assert (
        "following the last good plan"
        in simulate(robot, controller, sweep, 0.4, [0, 1]).status.message
    )
    run = simulate(robot, controller, sweep, 1.5, [0, 1])
    assert np.abs(run.q[150:280, 0] - 0.5 * run.t[150:280]).max() < 2e-3
    assert run.q[-1, 0] < 0.4 and np.abs(run.dq[-100:]).max() < 1e-3
    assert "the solve failed" in run.status.message and "holding still" in run.status.message


def test_a_late_solve_holds_the_arm_until_solves_come_again():
    class Busy(Worker):
        def attend(self, job, elapsed):
            if not 0.1 < controller.last.estimate.t < 1.5:
                job.advance()

    robot = arm("two_link")
    controller, plant = make_controller("mpc", robot, max_speed=0.3), Plant(robot, 0.002)
    controller.reference.planning.worker = Busy()
    plant.reset([0, 1])
    controller.set_target(Target(joints=[0.6, 1]))
    drive(controller, plant, range(700))
    assert 0.2 < plant.q[0] < 0.5 and np.abs(plant.dq).max() < 1e-3
    assert controller.status.message == "the solver is late; holding still"
    drive(controller, plant, range(700, 1400))
    assert plant.q[0] == pytest.approx(0.6, abs=1e-3) and not controller.status.message


def test_copies_go_on_alike_and_reset_and_set_keep_the_costs():
    robot, goal = arm("three_link"), [0.5, 0, -0.2]
    controller = make_controller("mpc", robot, costs=[costs.Upright()])
    first = simulate(robot, controller, goal, 0.1)
    twins = controller, copy.deepcopy(controller), pickle.loads(pickle.dumps(controller))
    q, dq = first.q[-1], first.dq[-1]
    efforts = [[twin.step(i * 0.002, q, dq) for i in range(50, 90)] for twin in twins]
    assert np.array_equal(efforts[0], efforts[1]) and np.array_equal(efforts[0], efforts[2])
    controller.reset()
    assert np.array_equal(simulate(robot, controller, goal, 0.1).u, first.u)
    controller.set(horizon=0.2)
    assert len(controller.costs) == 1
    controller.set(costs=[])
    simulate(robot, controller, goal, 0.002)
    assert not controller.costs and controller.options.horizon == 0.2


def test_bad_costs_are_refused_at_once():
    robot = arm("two_link")
    for law, options, cause in (
        ("pd", {"costs": []}, "unknown pd option 'costs'"),
        ("mpc", {"costs": [print]}, "cost"),
        ("mpc", {"costs": [costs.Via(Target(joints={"knee": 0}), 0.1)]}, "knee"),
        ("mpc", {"costs": [costs.Residual(lambda t, q, dq, u, tip: (np.inf,))]}, "finite"),
        ("mpc", {"horizon": 0}, "horizon must be"),
    ):
        with pytest.raises(ArmControlError, match=cause):
            make_controller(law, robot, **options)


def test_a_cost_dodges_a_ball_with_no_help_from_the_barrier():
    robot = arm("panda")
    goal = robot.tip_pose(PANDA_START)[:3, 3]
    ball = Sphere(0.06, np.add(goal, [0, -0.8, 0]), name="ball", velocity=[0, 1, 0])
    wishes = [costs.Avoid([ball])]
    run = simulate(robot, "mpc", goal, 2.4, PANDA_START, costs=wishes, avoid_collisions=False)
    passing = (Scene([Sphere(0.06, np.add(goal, [0, t - 0.8, 0]))]) for t in run.t[250:550:5])
    assert min(map(lambda q, s: robot.clearance(q, s).distance, run.q[250:550:5], passing)) > 0.01
    assert errors(run, goal)[-1] < 1e-3


@pytest.mark.parametrize("interface", ["effort", "position"])
def test_a_scripted_arm_switches_to_it_and_moves(interface):
    robot = arm("three_link")
    with Arm.simulated(robot, command_interface=interface) as scripted:
        scripted.set(controller="mpc", horizon=0.3)
        scripted.move_to(goal := point_near_home(robot))
        scripted.move_by([-0.05, 0, 0])
        assert np.linalg.norm(scripted.pose[:3, 3] - goal + [0.05, 0, 0]) < 2e-3


def test_a_geared_arm_dodges_a_ball_that_a_camera_sees_and_comes_back():
    pytest.importorskip("mujoco")
    from benchmarks.mpc import dodge

    passed = dodge("three_link", 1.0, settling=2.5)
    assert passed.nearest > 0.01 and passed.error < 5e-4 and passed.state == "reached"
