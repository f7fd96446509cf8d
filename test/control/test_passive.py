"""An arm with passive joints gives them no effort, balances, and swings up."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import Oracle, arm, text_of

from arm_control import (
    Arm,
    ArmControlError,
    Controller,
    MotionError,
    Scene,
    Target,
    Tool,
    Trajectory,
    load_robot,
    make_controller,
    plan_reach,
    simulate,
)
from arm_control.planning.balance import balancer_at
from arm_control.settings.sources import resolve
from arm_control.sim.plant import Plant

ACROBOT = arm("two_link").with_passive(["shoulder"])
UP = np.array([np.pi / 2, 0])
DOWN = -UP
TOP = [0, 0, 0.58]


def from_upright(q):
    return np.abs((q - UP + np.pi) % (2 * np.pi) - np.pi).max()


class Pushing(Controller):
    """A user's law that asks every joint for effort, and raises after ``lasts`` seconds."""

    lasts = np.inf

    def effort(self, t, q, dq, setpoint):
        if t > self.lasts:
            raise RuntimeError("broken")
        return np.array([30.0, 1.0])


@pytest.mark.parametrize("given", ["shoulder", ["shoulder"], "[shoulder]", ("shoulder",) * 2])
def test_a_passive_joint_has_no_effort_and_hangs_at_home(given):
    robot = load_robot("two_link", passive=given)
    assert robot.passive.tolist() == [True, False] and robot.effort_limit.tolist() == [0, 20]
    oracle = Oracle(robot, text_of("two_link"))
    loads = [
        oracle.inverse_dynamics(np.add(robot.home, [x, 0]), *np.zeros((2, 2)))[0] for x in (0, 0.1)
    ]
    assert abs(loads[0]) < 1e-9 and loads[1] > 0


def test_it_stays_passive_under_a_tool_a_load_and_a_calibration():
    calibration = make_controller("pd", arm("two_link")).calibration()
    tooled = Tool(tip=[0.05, 0, 0.05], mass=0.5).mounted_on(ACROBOT)
    for robot in (tooled, ACROBOT.loaded(1.0), calibration.applied_to(ACROBOT)):
        assert robot.passive_names == robot.uncalibrated().passive_names == ["shoulder"]
        assert abs(robot.gravity(robot.home)[0]) < 1e-9


@pytest.mark.parametrize(
    ("names", "message"),
    [(["sholder"], "did you mean 'shoulder'"), (["shoulder", "elbow"], "every joint"), (3, "name")],
)
def test_bad_names_are_refused(names, message):
    with pytest.raises(ArmControlError, match=message):
        load_robot("two_link", passive=names)


@pytest.mark.parametrize(
    ("law", "options"),
    [
        *((law, {}) for law in ("pd", "osc", "mpc", "impedance")),
        ("lqr", {"command_interface": "position"}),
        ("lqr", {"reference": "smooth"}),
        ("lqr", {"adapt": True}),
        ("lqr", {"integral_gain": 5}),
    ],
)
def test_a_law_or_a_drive_that_needs_every_joint_is_refused(law, options):
    with pytest.raises(ArmControlError, match="needs a drive on every joint, and 'shoulder' is"):
        make_controller(law, ACROBOT, **options)


def test_the_setting_brings_defaults_that_work_on_any_arm():
    for real in (False, True):
        settings = resolve({"passive": "shoulder"}, real)
        assert settings.controller == "lqr" and not (settings.demo or settings.adapt)
    assert resolve({"passive": "shoulder", "controller": "ilqr"}).controller == "ilqr"
    assert resolve({"passive": "[]"}).controller == "osc"


def test_a_target_at_which_it_would_fall_is_refused():
    controller = make_controller("lqr", ACROBOT)
    for target, message in [
        (Target(joints=[1.2, 0]), r"nearest that balances is \[1.571, 0\]"),
        (Trajectory([1], [UP]), "cannot follow a path"),
        (Target(TOP, velocity=[1, 0, 0]), "cannot follow a path"),
        (Target(TOP, wrench=[0, 0, 1]), "or press"),
    ]:
        with pytest.raises(ArmControlError, match=message):
            controller.set_target(target)
    run = simulate(ACROBOT, controller, [0.4, 0, 0], 0.3)
    assert run.status.state == "unreachable" and "nearest point" in run.status.message
    assert np.abs(run.dq).max() < 1e-6


def test_a_joint_that_gravity_does_not_turn_cannot_be_taken_anywhere():
    robot = arm("rpp").with_passive(["turret"])
    run = simulate(robot, "lqr", Target(joints=np.add(robot.home, [0.5, 0, 0])), 0.2)
    assert run.status.state == "unreachable" and "no hold" in run.status.message


@pytest.mark.parametrize("options", [{}, {"drives_add_gravity": True, "effort_rate_limit": 1e4}])
def test_no_command_gives_it_effort(options):
    controller = make_controller(f"{__name__}:Pushing", ACROBOT, **options)
    q, dq = np.array([0.3, 0.2]), np.array([2.0, 1.0])
    commands = [controller.step(0.002 * k, q, dq) for k in range(5)]
    assert options or commands[0][1] == 1.0
    commands += [controller.coast(0.002) for _ in range(100)]
    commands += [controller.holding_command(q), controller.safe_command(q)]
    assert not np.array(commands)[:, 0].any() and np.isfinite(commands).all()


def test_the_driven_joint_keeps_to_its_speed_limit_whatever_the_passive_one_does():
    class Spinning(Controller):
        def effort(self, t, q, dq, setpoint):
            return np.array([0.0, 100.0])

    run = simulate(ACROBOT, Spinning(ACROBOT, 0.002), None, 1.0)
    assert 11 < run.dq[:, 1].max() < 12 and not run.u[:, 0].any()


def test_the_simulators_drives_and_brakes_leave_it_swinging():
    plant = Plant(ACROBOT, 0.002)
    try:
        plant.reset(np.add(DOWN, [0.05, 0]))
        plant.step([45.0, 0.0])
        assert plant.effort[0] == 0 and plant.dq[0] < 0
        inertia, stiffness = ACROBOT.mass_matrix(DOWN)[0, 0], ACROBOT.gravity([0, 0])[0]
        for _ in range(round(np.pi * np.sqrt(inertia / stiffness) / 0.002)):  # half a period
            plant.brake()
        assert_allclose(plant.q, DOWN - [0.05, 0], atol=2e-3)
        assert plant.effort[0] == 0
    finally:
        plant.close()


def test_a_stop_brakes_the_drives_and_says_that_the_arm_swings_on():
    controller = make_controller("lqr", ACROBOT, contact_limit=5.0)
    run = simulate(ACROBOT, controller, None, 1.0, [0, 0.5])
    assert np.abs(run.q[:, 1] - 0.5).max() < 0.005 and np.ptp(run.q[:, 0]) > 3
    assert run.status.state == "moving" and "passive" in run.status.message
    assert np.abs(controller.external_wrench).max() < 0.5 and not controller.collided


def test_the_drives_are_held_after_a_users_law_raises():
    controller, plant, errors = Pushing(ACROBOT, 0.002), Plant(ACROBOT, 0.002), []
    controller.lasts, controller.on_error = 0.1, errors.append
    plant.reset([0, 0])
    for k in range(300):
        plant.step(controller.step(0.002 * k, plant.q, plant.dq))
    plant.close()
    assert len(errors) == 1 and abs(plant.dq[1]) < 0.05 < abs(plant.dq[0])


def test_the_balancing_gain_solves_the_riccati_equation():
    linalg, signal = (pytest.importorskip(f"scipy.{name}") for name in ("linalg", "signal"))
    oracle, zeros = Oracle(ACROBOT, text_of("two_link")), np.zeros(2)
    M = oracle.mass_matrix(UP)
    A = np.vstack([np.eye(2, 4, 2), -np.linalg.solve(M, oracle.derivatives(UP, zeros, zeros))])
    B = np.vstack([[[0], [0]], np.linalg.inv(M)[:, 1:]])
    A, B, *_ = signal.cont2discrete((A, B, np.eye(4), np.zeros((4, 1))), 0.002)
    R = np.linalg.inv(M)[1:, 1:]
    P = linalg.solve_discrete_are(A, B, linalg.block_diag(5**4 * M, 2 * 5**2 * M), R)
    expected = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    assert_allclose(balancer_at(ACROBOT, UP, 0.002, 5.0).gain, [[0] * 4, expected[0]], rtol=1e-5)


def test_with_no_task_an_upright_arm_is_kept_upright():
    run = simulate(ACROBOT, "lqr", None, 3.0, np.add(UP, [0.01, 0]))
    assert run.status.state == "holding" and from_upright(run.q[-1]) < 1e-3


@pytest.fixture(scope="module")
def swing():
    return plan_reach(ACROBOT, DOWN, Target(joints=UP), steps=300)


def test_a_planned_swing_runs_and_then_balances(swing):
    run = simulate(ACROBOT, "lqr", swing)
    assert run.status.outcome == "reached" and from_upright(run.q[-1]) < 1e-3
    assert not run.u[:, 0].any() and np.abs(run.u).max() <= 20


def test_a_swing_that_is_knocked_off_its_plan_fails_and_is_let_go(swing):
    run = simulate(ACROBOT, "lqr", swing, 4.0, push=lambda t: [30 * (1.5 < t < 2), 0, 0, 0, 0, 0])
    assert run.status.outcome == "failed" and abs(run.dq[-1, 1]) < 0.1


def test_it_swings_up_on_mujoco(swing):
    pytest.importorskip("mujoco")
    from benchmarks.mujoco_plant import Drives, MujocoArm

    for target in (swing, TOP):
        controller = make_controller("lqr", ACROBOT)
        controller.set_target(target)
        plant = MujocoArm("two_link", ACROBOT.joint_names, Drives(DOWN, mass_error=0.01))
        run = plant.run(controller, 6.0)
        assert run.status.outcome == "reached" and from_upright(run.q[-1]) < 0.01
        assert not run.u[:, 0].any()


def test_it_swings_up_again_after_it_is_knocked_over():
    knock = [10, 0, 0, 0, 0, 0]
    controller = make_controller("ilqr", ACROBOT, 0.004)
    run = simulate(
        ACROBOT, controller, TOP, 9.0, UP, push=lambda t: knock if 0.5 < t < 0.7 else None
    )
    assert run.tip[:, 2].min() < 0 and from_upright(run.q[-1]) < 0.005
    assert run.status.state == "reached"


def test_no_swing_is_made_through_an_obstacle():
    run = simulate(ACROBOT, "lqr", TOP, 0.4, scene=Scene(floor=-0.5))
    assert "would collide" in run.status.message and np.abs(run.dq).max() < 1e-6


def test_a_copy_in_mid_swing_goes_on_exactly():
    controller = make_controller("lqr", ACROBOT)
    controller.set_target(TOP)
    q, dq, twins = ACROBOT.home, np.zeros(2), []
    for k in range(400):
        if k in (1, 30, 200):
            twins += [copy.deepcopy(controller), pickle.loads(pickle.dumps(controller))]
        u = controller.step(0.002 * k, q, dq)
        assert all(np.array_equal(twin.step(0.002 * k, q, dq), u) for twin in twins)
        dq = dq + 0.002 * ACROBOT.forward_dynamics(q, dq, u)
        q = q + 0.002 * dq
    assert np.abs(q - ACROBOT.home).max() > 0.1


def test_a_job_swings_it_up_and_cannot_take_it_along_a_line():
    with Arm.simulated(ACROBOT) as acrobot:
        acrobot.move_to(TOP)
        with pytest.raises((ArmControlError, MotionError), match="passive"):
            acrobot.move_by([0.05, 0, -0.1])
        acrobot.stop()
        acrobot.wait(1.0)
        assert from_upright(acrobot.q) < 0.01
