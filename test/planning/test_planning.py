import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are
from scipy.optimize import lsq_linear
from support import Oracle, arm, point_near_home, text_of

from arm_control import ArmControlError, Target, plan_ilqr, plan_reach
from arm_control.maths.transforms import to_quaternion
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.ilqr.regulator import Regulator
from benchmarks.arms import ARMS

FAR = [-0.1, 0, -0.4]


def distances(robot, plan, point):
    return np.array([np.linalg.norm(robot.tip_pose(q)[:3, 3] - point) for q in plan.q])


@pytest.mark.parametrize("name", ARMS)
def test_inverse_kinematics_finds_random_poses_within_the_limits(name):
    robot = arm(name)
    for q in np.random.default_rng(5).uniform(robot.survey.low, robot.survey.high, (15, robot.n)):
        pose = robot.tip_pose(q)
        found = IKSolver(
            robot, Target(pose[:3, 3], to_quaternion(pose[:3, :3])), robot.home
        ).finish()
        assert_allclose(robot.tip_pose(found.q), pose, atol=2e-4)
        assert (robot.lower <= found.q).all() and (found.q <= robot.upper).all()


@pytest.mark.parametrize("name", ["three_link", "panda"])  # Each new size would compile a solver.
def test_replayed_in_pinocchio_a_plan_has_its_states_and_cost(name):
    robot = arm(name)
    oracle, target = Oracle(robot, text_of(name)), point_near_home(robot)
    plan = plan_reach(robot, robot.home, target, position_weight=3.0, limits=False)
    q, dq, cost = robot.home, np.zeros(robot.n), 0.0

    def miss():
        return np.sum((oracle.pose(q, robot.tip)[:3, 3] - target) ** 2)

    for u in plan.u:
        cost += 0.01 * (1e-3 * u @ u + 0.1 * dq @ dq + 3.0 * miss())
        dq = dq + 0.01 * oracle.forward_dynamics(q, dq, u)
        q = q + 0.01 * dq
    assert plan.converged and plan.reached
    assert_allclose(plan.q[-1], q, atol=1e-8)
    assert plan.cost == pytest.approx(cost + 1e4 * miss() + 1e2 * dq @ dq, rel=1e-6)


def test_less_time_takes_more_effort_and_too_little_is_said():
    robot = arm("two_link")
    slow, fast, rushed = (plan_reach(robot, robot.home, FAR, steps) for steps in (100, 50, 10))
    for plan in (slow, fast):
        assert plan.reached and distances(robot, plan, FAR)[-1] < 1e-3
        assert distances(robot, plan, FAR)[int(0.9 * len(plan.u))] > 5e-3
    assert (fast.u**2).sum() > (slow.u**2).sum()
    assert not rushed.reached and "the target is not met" in rushed.message
    assert (np.abs(rushed.u) <= robot.effort_limit).all() and np.abs(rushed.u[:, 0]).max() == 45


def test_a_running_cost_brings_the_tip_near_sooner():
    robot = arm("two_link")
    plain, eager = (plan_reach(robot, robot.home, FAR, position_weight=w) for w in (0, 100))
    assert distances(robot, eager, FAR)[50] < 0.2 * distances(robot, plain, FAR)[50]


@pytest.mark.parametrize(
    ("q0", "target"),
    [([0, 0], [0.3, 0, 0]), ([np.pi / 2, 0], [0, 0, 0.3]), ([0, np.pi], [0.3, 0, 0])],
)
def test_a_start_from_an_exact_singularity(q0, target):
    assert plan_reach(arm("two_link"), q0, target).error < 1e-3


@pytest.mark.parametrize("name", ["three_link", "rpp", "panda", "iiwa"])
def test_position_limits_hold_and_an_unreachable_target_is_said(name):
    robot = arm(name)
    for target in ([0.02, 0, 0.05], [-3, 0, -1]):
        plan = plan_reach(robot, robot.home, target, 150)
        assert (robot.lower <= plan.q).all() and (plan.q <= robot.upper).all()
    assert not plan.reached and "m away" in plan.message


@pytest.mark.parametrize("name", ["three_link", "iiwa"])
def test_pose_and_joint_targets(name):
    robot = arm(name)
    goal = robot.home + 0.3
    pose = robot.tip_pose(goal)
    plan = plan_reach(robot, robot.home, Target(pose[:3, 3], to_quaternion(pose[:3, :3])))
    assert_allclose(robot.tip_pose(plan.q[-1]), pose, atol=2e-3)
    assert_allclose(plan_reach(robot, robot.home, Target(joints=goal)).q[-1], goal, atol=2e-3)


def test_a_warm_start_saves_iterations():
    robot = arm("three_link")
    cold = plan_reach(robot, robot.home, FAR)
    warm = plan_reach(robot, robot.home + 0.01, FAR, warm_start=cold)
    assert warm.reached and warm.iterations <= cold.iterations / 2


@pytest.mark.parametrize(
    "options", [{"dt": 5.0}, {"dt": 1e200}, {"effort_weight": 1e308}, {"dq0": [1e9, 0]}]
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_diverging_solve_is_never_nan(options):
    plan = plan_reach(arm("two_link"), [0.3, 1], FAR, **options)
    assert all(np.isfinite(part).all() for part in (plan.u, plan.q, plan.dq, plan.K))
    assert not np.isnan(plan.cost) and plan.reached == ("not met" not in plan.message)


@pytest.mark.parametrize(
    "options", [{"steps": 0}, {"steps": 100_001}, {"steps": 2.5}, {"dt": 0}, {"effort_weight": -1}]
)
def test_bad_problems_are_refused(options):
    with pytest.raises(ArmControlError, match=next(iter(options))):
        plan_reach(arm("two_link"), [0, 1], FAR, **options)


def linear_problem(steps, **bounds):
    rng = np.random.default_rng(3)
    A, B, x0 = 0.6 * rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), np.array([3.0, -2.0, 1.0])
    P = solve_discrete_are(A, B, np.eye(3), np.eye(2))
    plan = plan_ilqr(
        lambda x, u: A @ x + B @ u, lambda x, u: x @ x + u @ u, lambda x: x @ P @ x,
        x0, np.zeros((steps, 2)), **bounds,
    )  # fmt: skip
    return A, B, P, x0, plan


def test_a_linear_problem_gives_the_riccati_solution():
    A, B, P, x0, plan = linear_problem(10)
    K = -np.linalg.solve(np.eye(2) + B.T @ P @ B, B.T @ P @ A)
    assert plan.converged and plan.cost == pytest.approx(x0 @ P @ x0, rel=1e-8)
    assert_allclose(plan.K[0], K, atol=1e-5)
    assert_allclose(Regulator(3, 2).gain(A, B, np.eye(3), np.eye(2)), K, atol=1e-8)


def test_bounded_controls_match_bounded_least_squares():
    A, B, P, x0, plan = linear_problem(1, lower=[-0.1, -9], upper=[0.1, 9])
    root = np.linalg.cholesky(P).T
    best = lsq_linear(
        np.vstack([root @ B, np.eye(2)]),
        np.r_[-root @ A @ x0, 0, 0],
        ([-0.1, -9], [0.1, 9]),
        "bvls",
    )
    assert best.active_mask.any()
    assert_allclose(plan.u[0], best.x, atol=1e-6)


@pytest.mark.parametrize("name", ["two_link", "rpp"])
def test_finite_differences_agree_with_the_analytical_solver(name):
    robot = arm(name)
    target, n, dt = point_near_home(robot), robot.n, 0.02

    def step(x, u):
        dq = x[n:] + dt * robot.forward_dynamics(x[:n], x[n:], u)
        return np.r_[x[:n] + dt * dq, dq]

    general = plan_ilqr(
        step,
        lambda x, u: dt * (1e-3 * u @ u + 0.1 * x[n:] @ x[n:]),
        lambda x: 1e4 * np.sum((robot.tip_pose(x[:n])[:3, 3] - target) ** 2) + 1e2 * x[n:] @ x[n:],
        np.r_[robot.home, np.zeros(n)],
        np.tile(robot.gravity(robot.home), (30, 1)),
    )
    plan = plan_reach(robot, robot.home, target, 30, dt, limits=False)
    assert general.cost == pytest.approx(plan.cost, rel=1e-3)
    assert_allclose(general.x[:, :n], plan.q, atol=3e-3)
    assert_allclose(general.K[5], plan.K[5], atol=0.02 * np.abs(plan.K[5]).max())


def test_the_general_form_survives_a_step_that_breaks():
    def step(x, u):
        return x + u if abs(u[0]) < 0.05 else x * np.nan

    plan = plan_ilqr(step, lambda x, u: 0.0, lambda x: (x[0] - 1) ** 2, [0], np.zeros((3, 1)))
    assert not plan.converged and "last good plan" in plan.message
    assert np.isfinite(plan.x).all() and plan.cost < 1


@pytest.mark.parametrize("steps", [1, 3, 38])
@pytest.mark.parametrize("name", ["two_link", "iiwa"])
def test_the_kernel_made_for_an_arm_plans_as_the_general_one_does(name, steps, monkeypatch):
    robot = arm(name)
    tailored = plan_reach(robot, robot.home, point_near_home(robot), steps, 0.02)
    monkeypatch.setattr("arm_control.planning.ilqr.reach.MOST_TAILORED", 0)
    general = plan_reach(robot, robot.home, point_near_home(robot), steps, 0.02)
    assert (general.iterations, general.message) == (tailored.iterations, tailored.message)
    assert_allclose(general.q, tailored.q, atol=1e-7)
    assert general.error == pytest.approx(distances(robot, general, point_near_home(robot))[-1])
