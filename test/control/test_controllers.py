"""What holds for every controller, and what is particular to PD, LQR and iLQR."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, solve_discrete_are
from scipy.signal import cont2discrete
from support import arm, errors, point_near_home, random_state, scaled

from arm_control import (
    ArmControlError,
    ArmControlWarning,
    Controller,
    Target,
    make_controller,
    simulate,
)
from arm_control.settings.vocabulary import CONTROLLERS
from arm_control.sim.plant import Plant
from benchmarks.arms import ARMS, BUILT_IN

pytestmark = pytest.mark.sweep

each_controller = pytest.mark.parametrize("name", CONTROLLERS)


@each_controller
@pytest.mark.parametrize("robot", ARMS)
def test_reaches(name, robot):
    robot = arm(robot)
    run = simulate(robot, name, target := point_near_home(robot, 0.5), 2.0)
    assert errors(run, target)[500] < 2e-3 and errors(run, target)[-1] < 1e-4
    assert run.status.state == "reached" and (np.abs(run.u) <= robot.effort_limit).all()


@each_controller
@pytest.mark.parametrize("factor", [0.01, 100])
def test_the_same_motion_at_any_mass(tmp_path, name, factor):
    runs = [
        simulate(r, name, [0.1, 0, -0.4], 1.2)
        for r in (arm("two_link"), scaled(tmp_path, "two_link", factor))
    ]
    assert_allclose(runs[0].tip, runs[1].tip, atol=1e-5)


@each_controller
def test_holds_still_without_a_target_and_takes_some_joints_by_name(name):
    robot, q0 = arm("three_link"), [0.5, -0.4, 0.3]
    assert np.abs(simulate(robot, name, None, 0.5, q0).q - q0).max() < 1e-9
    run = simulate(robot, name, Target(joints={"wrist": -1, "shoulder": 0}), 2, q0)
    assert_allclose(run.q[-1], [0, -0.4, -1], atol=1e-4)


@each_controller
def test_the_same_target_again_does_not_restart_the_movement(name):
    robot = arm("two_link")
    once = simulate(robot, name, [0.2, 0, -0.3], 1)
    assert np.array_equal(simulate(robot, name, lambda t: Target([0.2, 0, -0.3]), 1).u, once.u)


@each_controller
@pytest.mark.parametrize("robot", ["rpp", "iiwa"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_every_command_is_finite_and_within_limits(name, robot):
    robot, rng = arm(robot), np.random.default_rng(0)
    controller = make_controller(name, robot)
    for i in range(150):
        size = 10.0 ** rng.choice([0, 0, 1, 3, 9, 100, 300], 2)
        if i % 5 == 0:
            controller.set_target(rng.normal(size=3) * 10.0 ** rng.integers(-3, 8))
        u = controller.step(i * 0.002, *(size[:, None] * rng.normal(size=(2, robot.n))))
        assert (np.abs(u) <= robot.effort_limit).all()
        assert controller.status.state in ("moving", "unreachable")


def test_under_saturation_gravity_support_comes_first():
    class Greedy(Controller):
        def effort(self, t, q, dq, setpoint):
            return self.dynamics.gravity + np.array([9000.0, 3000.0])

    robot = arm("two_link")
    extra = Greedy(robot, 0.002).step(0, robot.home, [0, 0]) - (
        gravity := robot.gravity(robot.home)
    )
    assert_allclose(extra, (45 - gravity[0]) * np.array([1, 1 / 3]))


@pytest.mark.parametrize("robot", ["three_link", "panda"])
def test_the_safety_stage_keeps_a_reckless_law_within_position_and_speed_limits(robot):
    class Reckless(Controller):
        def effort(self, t, q, dq, setpoint):
            return self.dynamics.bias + self.dynamics.M @ (30.0 - dq)

    robot = arm(robot)
    run = simulate(robot, Reckless(robot, 0.002), None, 3)
    assert (run.q <= robot.upper).all() and (np.abs(run.dq) <= robot.speed_limit).all()
    assert robot.upper[0] - run.q[-1, 0] < 1e-3


def test_a_law_that_gives_nan_is_replaced_by_braking():
    class Broken(Controller):
        def effort(self, t, q, dq, setpoint):
            return q * np.nan

    robot = arm("two_link")
    run = simulate(robot, Broken(robot, 0.002), None, 0.5)
    assert np.abs(run.q - robot.home).max() < 1e-9 and "non-finite" in run.status.message
    stalled = simulate(robot, Broken(robot, 0.002), [0.4, 0, 0], 1).status
    assert stalled.state == "stalled" and stalled.message.startswith("the control law gave")


@pytest.mark.parametrize("name", ["last", "state", "goal", "reference", "output", "estimator"])
def test_a_law_is_told_which_names_are_taken(name):
    class Remembering(Controller):
        def effort(self, t, q, dq, setpoint):
            setattr(self, name, q)
            return self.dynamics.gravity

    robot = arm("two_link")
    with pytest.raises(ArmControlError, match=f"uses the name '{name}'"):
        simulate(robot, Remembering(robot, 0.002), None, 0.1)


@pytest.mark.parametrize("name", ["pd", "osc", "lqr"])
def test_the_tip_speed_limit(name):
    robot = arm("three_link")
    run = simulate(robot, make_controller(name, robot, max_speed=0.2), [0.5, 0, -0.2], 1)
    assert np.linalg.norm(np.diff(run.tip, axis=0), axis=1).max() / 0.002 == pytest.approx(
        0.2, rel=0.05
    )


@pytest.mark.parametrize("name", ["pd", "osc"])
def test_integral_action_carries_a_payload_without_winding_up(name):
    robot, target = arm("three_link"), [0.5, 0, -0.3]
    plain, learning = (
        simulate(robot, make_controller(name, robot, integral_gain=gain), target, 3, payload=0.3)
        for gain in (0, 10)
    )
    assert errors(plain, target)[-1] > 5e-3 and errors(learning, target)[-1] < 1e-4

    controller = make_controller(name, robot, integral_gain=10, max_speed=0.2)
    controller.set_target(target)
    for i in range(3000):  # Held fast for six seconds.
        controller.step(i * 0.002, robot.home, np.zeros(3))
    plant = Plant(robot, 0.002)
    for i in range(3000, 5000):
        plant.step(controller.step(i * 0.002, plant.q, plant.dq))
    assert controller.status.state == "reached"


@pytest.mark.parametrize("name", ["two_link", "rpp", "panda"])
@pytest.mark.parametrize("controller", ["pd", "osc"])
def test_a_low_effort_rate_limit_slows_the_arm_and_does_not_unsettle_it(name, controller):
    robot = arm(name)
    with pytest.warns(ArmControlWarning, match="too high for effort_rate_limit"):
        slow = make_controller(controller, robot, effort_rate_limit=robot.effort_limit)
    far = np.clip(robot.home - 1, robot.lower + 0.05, robot.upper)
    run = simulate(robot, slow, robot.tip_pose(far)[:3, 3], duration=8)
    assert run.status.state == "reached"
    assert (np.abs(np.diff(run.u, axis=0)) <= robot.effort_limit * slow.dt + 1e-9).all()


@pytest.mark.filterwarnings("ignore:the gains are too high")
def test_the_effort_rate_limit_smooths_a_switch_of_controller_and_target():
    robot, plant, efforts = arm("two_link"), Plant(arm("two_link"), 0.002), []
    controller = make_controller("pd", robot, effort_rate_limit=500)
    for i in range(1500):
        if i in (10, 60):
            controller.set_target([0.4, 0, 0.2 - i / 200])
        if i == 100:
            (new := make_controller("osc", robot, effort_rate_limit=500)).take_over(controller)
            controller = new
        efforts.append(controller.step(i * 0.002, plant.q, plant.dq))
        plant.step(efforts[-1])
    assert np.abs(np.diff(efforts, axis=0)).max() == pytest.approx(1.0)
    assert controller.status.state == "reached"


def test_bad_targets_and_options_change_nothing():
    robot = arm("three_link")
    controller = make_controller("osc", robot)
    controller.set_target([0.4, 0, 0])
    for bad, cause in [
        (lambda: Target([np.nan, 0, 0]), "finite"),
        (lambda: Target([1, 0, 0], [0, 0, 0, 0]), "all zeros"),
        (lambda: Target([1, 0, 0], joints=[0, 0, 0]), "either"),
        (lambda: Target(joints=[0, 0]), r"shape \(3,\)"),
        (lambda: Target(joints={"knee": 0}), "unknown joint 'knee'"),
        (lambda: Target(joints=[0, 0, 3]), "limits of joint 'wrist'"),
        (lambda: make_controller("pid", robot), "pd, osc, lqr, ilqr"),
        (lambda: make_controller("no_such:Thing", robot), "cannot load"),
        (lambda: make_controller("law.py:Thing", robot), "leave .py out"),
        (lambda: make_controller("os:getcwd", robot), "must subclass"),
        (lambda: make_controller("pd", robot, kp=-1), "kp must be"),
        (lambda: make_controller("pd", robot, reach_time=1), "unknown pd option"),
        (lambda: make_controller("pd", robot, dt=0), "dt must be"),
    ]:
        with pytest.raises(ArmControlError, match=cause):
            controller.set_target(bad())
    assert errors(simulate(robot, controller), [0.4, 0, 0])[-1] < 1e-4


@each_controller
def test_a_slow_rate_lowers_the_gains_and_still_reaches(name):
    robot = arm("two_link")
    with pytest.warns(ArmControlWarning, match="too high for 25 Hz"):
        controller = make_controller(name, robot, dt=0.04)
    assert errors(simulate(robot, controller, [0.4, 0, 0], 4), [0.4, 0, 0])[-1] < 1e-3


@pytest.mark.parametrize("coriolis", [False, True])
def test_the_pd_law(coriolis):
    robot = arm("three_link")
    q, dq, step = random_state(robot)
    controller = make_controller("pd", robot, kp=50, kv=9, coriolis=coriolis)
    controller.set_target(Target(joints=q + 0.02 * step))
    expected = robot.mass_matrix(q) @ (50 * 0.02 * step - 9 * dq) + robot.gravity(q)
    assert_allclose(controller.step(0, q, dq), expected + coriolis * robot.coriolis(q, dq))


@pytest.mark.parametrize("linearisation", ["analytic", "finite_difference"])
def test_the_lqr_gain_matches_scipy(linearisation):
    robot = arm("three_link")
    controller = make_controller("lqr", robot, linearisation=linearisation)
    q, dq, _ = random_state(robot)
    for i in range(200):
        controller.step(i * 0.002, q, dq)
    x, u, M = np.r_[q, dq], robot.inverse_dynamics(q, dq, 0 * q), robot.mass_matrix(q)

    def flow(x):
        return np.r_[x[3:], robot.forward_dynamics(x[:3], x[3:], u)]

    A = np.array([(flow(x + h) - flow(x - h)) / 2e-6 for h in 1e-6 * np.eye(6)]).T
    B = np.vstack([0 * M, R := np.linalg.inv(M)])
    A, B = cont2discrete((A, B, np.eye(6), 0 * B), 0.002)[:2]
    P = solve_discrete_are(A, B, block_diag(400**2 * M, 800 * M), R)
    assert_allclose(controller.K, -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), atol=1e-5)


@pytest.mark.parametrize("robot", BUILT_IN)
@pytest.mark.parametrize(
    "trouble",
    [{"mass_scale": 1.2}, {"push": lambda t: [15, 5, -20, 0, 0, 0] if 0.4 < t < 0.5 else None}],
)
def test_ilqr_arrives_on_time_when_pushed_or_heavier(robot, trouble):
    robot = arm(robot)
    run = simulate(robot, "ilqr", target := point_near_home(robot, 0.5), 2, **trouble)
    assert errors(run, target)[500:].max() < 5e-3 and errors(run, target)[-1] < 1e-4


@pytest.mark.parametrize("reach_time", [0.5, 2, 10])
def test_ilqr_arrives_at_rest_at_the_set_time(reach_time):
    robot, target = arm("three_link"), [0.5, 0, -0.3]
    run = simulate(robot, make_controller("ilqr", robot, reach_time=reach_time), target, reach_time)
    assert errors(run, target)[-1] < 2e-3 < errors(run, target)[int(0.85 * len(run.t))]
    assert np.abs(run.dq[-1]).max() < 0.2


def test_ilqr_says_when_time_is_too_short_and_arrives_later():
    robot = arm("two_link")
    controller = make_controller("ilqr", robot, reach_time=0.1)
    assert "not met" in simulate(robot, controller, [-0.1, 0, -0.4], 0.15).status.message
    assert simulate(robot, controller, duration=3).status.state == "reached"


def test_each_ilqr_weight_changes_the_motion():
    robot = arm("two_link")
    names = ("effort", "velocity", "position", "final_position", "final_velocity")
    paths = [
        simulate(robot, make_controller("ilqr", robot, **options), [0.2, 0, -0.3], 1).tip
        for options in ({}, *({f"{name}_weight": 1.0} for name in names))
    ]
    assert all(np.abs(path - paths[0]).max() > 1e-5 for path in paths[1:])
