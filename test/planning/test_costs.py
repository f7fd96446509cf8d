"""Plans with costs, judged by replaying their controls in Pinocchio."""

import copy
import functools
import pickle
import re
import types
import warnings

import numpy as np
import pytest
from numba.core import event
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation
from support import ROOT, Oracle, arm, from_text, point_near_home, text_of

from arm_control import (
    ArmControlError,
    ArmControlWarning,
    Box,
    Sphere,
    Target,
    costs,
    load_robot,
    plan_reach,
)
from arm_control.planning.ilqr.horizon import Horizon

FAR = [0.2, 0, -0.4]
STEPS, DT = 8, 0.05
SETTINGS = types.ModuleType("settings")


def replay(oracle, q, controls):
    """The positions and velocities at each knot."""
    states = [(q, 0 * q)]
    for u in controls:
        q, dq = states[-1]
        dq = dq + DT * oracle.forward_dynamics(q, dq, u)
        states.append((q + DT * dq, dq))
    return np.array(states).transpose(1, 0, 2)


def assert_optimal(residuals, controls, cost):
    """The cost is the sum of those squares, and SciPy cannot lower it."""
    assert cost == pytest.approx(np.sum(residuals(controls) ** 2), rel=1e-6)
    best = least_squares(
        lambda u: residuals(u.reshape(controls.shape)), controls.ravel(), x_scale="jac", max_nfev=6
    )
    assert cost <= 2 * best.cost * 1.002


def mixed(t, q, dq, u, tip):
    return tip[2, 3] - 0.4 * t, tip[0, 0] * dq[1], 0.01 * u[0] * q[1], 0


@pytest.mark.parametrize("name", ["rpp", "iiwa"])
def test_a_plan_with_every_smooth_cost_is_the_optimum_in_pinocchio(name, tmp_path):
    # Over such long steps, the solver would take damping implicitly, and the replay would not.
    text = re.sub(r"(?s)<dynamics[^>]*/>|<(visual|collision)>.*?</\1>", "", text_of(name))
    robot = from_text(tmp_path, text)
    oracle, q0, goal = Oracle(robot, text), robot.home, point_near_home(robot, 0.15)
    pose, twist = robot.tip_pose(q0 + 0.1), np.array([0.3, -0.2, 0.4, 0.5, 0.8, -0.6])
    turn, arrival = Rotation.from_matrix(pose[:3, :3]), np.array([0.4, 0.3, -0.5])
    wishes = [
        costs.Via(Target(pose, velocity=twist), time=4.4 * DT, weight=4),
        costs.Via(Target(joints={robot.joint_names[1]: q0[1]}, velocity=[0.2]), 1.6 * DT, 9),
        costs.Upright(weight=16),
        costs.Residual(mixed, weight=25),
    ]
    target = Target(goal, velocity=arrival)
    plan = plan_reach(robot, q0, target, STEPS, DT, limits=False, costs=wishes)

    def residuals(u):
        q, dq = replay(oracle, q0, u)
        tips = np.array([oracle.pose(each, robot.tip) for each in q])
        own = [mixed(k * DT, q[k], dq[k], u[k], tips[k]) for k in range(STEPS)]
        tilts = tips[:-1, :3, :3] @ tips[0, 2, :3] - [0, 0, 1]
        running = 1e-3**0.5 * u, 0.1**0.5 * dq[:-1], 4 * tilts, 5 * np.array(own)
        smoothing = 0.15**2 * 0.1
        parts = [
            (DT * smoothing) ** 0.5 * np.diff(dq, axis=0).ravel() / DT,
            *(DT**0.5 * part.ravel() for part in running),
            2 * (tips[4, :3, 3] - pose[:3, 3]),
            2 * (Rotation.from_matrix(tips[4, :3, :3]) * turn.inv()).as_rotvec(),
            2 * (oracle.jacobian(q[4], robot.tip) @ dq[4] - twist),
            3 * np.array([q[2, 1] - q0[1], dq[2, 1] - 0.2]),
            100 * (tips[-1, :3, 3] - goal),
            10 * (oracle.jacobian(q[-1], robot.tip)[:3] @ dq[-1] - arrival),
        ]
        return np.concatenate(parts)

    assert plan.converged
    assert_optimal(residuals, plan.u, plan.cost)


def test_a_targets_velocity_is_met_or_the_limit_in_its_way_is_named():
    robot, point = arm("two_link"), [0.4, 0, 0.3]
    for velocity, limits in (([-1.5, 0, 2], True), ([1, 0, 1], True), ([2, 0, 2], False)):
        plan = plan_reach(robot, robot.home, Target(point, velocity=velocity), limits=limits)
        assert plan.reached
        assert_allclose(robot.jacobian(plan.q[-1])[:3] @ plan.dq[-1], velocity, atol=0.02)
    plan = plan_reach(robot, robot.home, Target(point, velocity=[2, 0, 2]))  # It needs 19 rad/s.
    assert not plan.reached and "'elbow' at its speed limit" in plan.message
    assert (np.abs(plan.dq) <= robot.speed_limit).all()
    plan = plan_reach(robot, robot.home, Target(joints={"elbow": 1.0}, velocity=[2.0]))
    assert plan.reached
    assert_allclose(plan.dq[-1], [0, 2], atol=0.02)
    assert not plan_reach(robot, robot.home, Target(point, velocity=[0, 1, 0])).reached


def test_a_throw_must_leave_room_to_stop():
    robot = arm("iiwa")
    for room in (0.05, 0.5):
        target = Target(joints={robot.joint_names[5]: robot.upper[5] - room}, velocity=[1.0])
        plan = plan_reach(robot, robot.home, target, max_iterations=60)
        assert plan.reached if room > 0.1 else "no room to stop" in plan.message


def test_limits_hold_against_a_cost_that_pulls_past_them():
    robot = arm("three_link")
    wishes = [costs.Via([-0.1, 0, 0.05], time=0.15, weight=1e4)]
    free, plan = (
        plan_reach(robot, robot.home, FAR, limits=on, costs=wishes) for on in (False, True)
    )
    assert (np.abs(free.dq) > robot.speed_limit).any() and plan.reached
    assert (np.abs(plan.dq) <= robot.speed_limit).all()
    assert (np.abs(plan.u) <= robot.effort_limit).all()
    assert (robot.lower <= plan.q).all() and (plan.q <= robot.upper).all()


@pytest.mark.parametrize("velocity", [(0, 0, 0), (0.3, 0.2, -0.6)])
@pytest.mark.parametrize("link", ["lbr_iiwa_link_5", "lbr_iiwa_link_7"])
def test_the_whole_arm_avoids_a_ball_where_it_will_then_be(link, velocity):
    robot, q0 = arm("iiwa"), np.array([-1.0, 0.7, 0, -1.2, 0, 0.8, 0])
    goal = robot.tip_pose(q0 * [-1, 1, 1, 1, 1, 1, 1])[:3, 3]
    blind = plan_reach(robot, q0, goal)
    start = robot.link_pose(blind.q[50], link)[:3, 3] - 0.5 * np.array(velocity)

    def clearance(plan):
        centres = start + np.outer(plan.dt * np.arange(len(plan.q)), velocity)
        pairs = zip(plan.q, centres, strict=True)
        return min(robot.clearance(q, [Sphere(0.05, centre)]).distance for q, centre in pairs)

    plan = plan_reach(
        robot, q0, goal, costs=[costs.Avoid([Sphere(0.05, start, velocity=velocity)])]
    )
    assert clearance(blind) < 0 and plan.reached and clearance(plan) > 0.005


def test_a_plan_that_cannot_keep_clear_says_what_it_touches():
    robot = arm("two_link")
    crate = Box([2, 2, 2], [0, 0, 0.5], name="crate")
    plan = plan_reach(robot, robot.home, FAR, costs=[costs.Avoid([crate])], max_iterations=50)
    assert not plan.reached and "touches 'crate' at 0 s" in plan.message


class Height(costs.Cost):
    def __init__(self, height):
        super().__init__(weight=10)
        self.height = height

    def residual(self, robot):
        height = self.height
        return lambda t, q, dq, u, tip: tip[2, 3] - height


def plan_with(function, **options):
    robot = arm("two_link")
    return plan_reach(
        robot, robot.home, FAR, 20, DT, costs=[costs.Residual(function, 10)], **options
    )


def spoils_its_arguments(t, q, dq, u, tip):
    q[0] = dq[0] = u[0] = 9.0
    tip[2, 3] -= 0.1
    return [tip[2, 3]]


@pytest.mark.filterwarnings("error")
def test_a_residual_gives_one_plan_in_every_form_and_the_solver_is_not_compiled_again():
    robot = arm("two_link")
    plan = plan_reach(robot, robot.home, FAR, 20, DT, costs=Height(0.1))
    assert plan.cost > 1.5 * plan_reach(robot, robot.home, FAR, 20, DT).cost
    with event.install_recorder("numba:compile") as compiles:
        for form in (lambda t, q, dq, u, tip: tip[2:3, 3:] - 0.1, spoils_its_arguments):
            assert_allclose(plan_with(form).q, plan.q, atol=1e-6)
    modules = {each.data["dispatcher"].py_func.__module__ for _, each in compiles.buffer}
    assert __name__ in modules and not any(name.startswith("arm_control") for name in modules)


def test_a_residual_sees_the_present_values_of_what_it_reads_from_outside():
    heights, SETTINGS.offset = np.array([0.1]), 0.0

    def residual(t, q, dq, u, tip):
        return tip[2, 3] - heights[0] - SETTINGS.offset

    first = plan_with(residual)
    heights[0] = 0.3
    assert plan_with(residual).cost > 1.1 * first.cost
    SETTINGS.offset = -0.2
    assert plan_with(residual).cost == pytest.approx(first.cost)
    with event.install_recorder("numba:compile") as compiles:
        plan_with(residual)
    assert not compiles.buffer


def test_a_residual_that_numba_refuses_runs_as_python_and_says_so_once():
    robot = arm("two_link")
    earlier = plan_reach(robot, robot.home, FAR, 2, DT)

    def function(t, q, dq, u, tip):
        return robot.tip_pose(q)[2, 3] - 2 * earlier.dt

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plans = plan_with(function), plan_with(function)
    (warning,) = caught
    assert warning.category is ArmControlWarning
    assert "test_costs.py" in str(warning.message) and "runs as Python" in str(warning.message)
    compiled = plan_reach(robot, robot.home, FAR, 20, DT, costs=[Height(0.1)])
    assert_allclose(plans[1].q, compiled.q, atol=1e-5)


def raises(t, q, dq, u, tip):
    return q[5 if t > 0.3 else 0]


def grows(t, q, dq, u, tip):
    return q[: 2 if t > 0.3 else 1]


def overflows(t, q, dq, u, tip):
    return np.inf if t > 0.3 else 0.0


@pytest.mark.filterwarnings("ignore:.*runs as Python")
@pytest.mark.parametrize("as_python", [False, True])
@pytest.mark.parametrize(
    ("function", "fault"),
    [(raises, "raised IndexError"), (grows, "length from 1 to 2"), (overflows, "not finite")],
)
def test_a_faulty_residual_is_refused_by_name(function, fault, as_python):
    given = functools.wraps(function)(functools.partial(function)) if as_python else function
    with pytest.raises(ArmControlError, match=rf"{function.__name__}.*{fault}.*t = 0\.3"):
        plan_with(given)
    assert plan_reach(arm("two_link"), [0, 1], FAR, 20, DT).reached


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [costs.Via(FAR, time=1.5)], "after the plan's end at 1 s"),
        (lambda: [costs.Via(FAR, time=-1)], "time must be"),
        (lambda: [costs.Via(Target(joints=[1, 2, 3]), 0.5)], "Via: joints"),
        (lambda: [costs.Upright(weight=np.nan)], "weight must be"),
        (lambda: [costs.Avoid("cell.yaml")], "scene must be"),
        (lambda: [costs.Residual(3)], "takes a function"),
        (lambda: [costs.Residual(lambda q: q)], "raised TypeError"),
        (lambda: [costs.Residual(lambda t, q, dq, u, tip: None)], "must return a number"),
        (lambda: [costs.Cost()], "must define residual"),
        (lambda: [mixed], "wrap a function in costs.Residual"),
    ],
)
def test_bad_costs_are_refused(make, message):
    with pytest.raises(ArmControlError, match=message):
        plan_reach(arm("two_link"), [0, 1], FAR, costs=make())


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_costs_plans_and_horizons_can_be_copied(clone):
    robot = arm("two_link")
    wishes = [
        costs.Via([0.5, 0, 0], 0.3),
        costs.Upright(1),
        costs.Avoid([Sphere(0.05, [0.45, 0, -0.15])]),
        costs.Residual(lambda t, q, dq, u, tip: dq[0], 0.1),
    ]
    plan = plan_reach(robot, robot.home, FAR, costs=wishes)
    assert_array_equal(clone(plan).K, plan.K)
    assert_array_equal(plan_reach(robot, robot.home, FAR, costs=clone(wishes)).u, plan.u)
    horizon = tracking(robot, wishes)
    horizon.set_world(robot.shapes.world([Sphere(0.05, [0.3, 0.1, 0.3], velocity=[0, -1, 0])]), 0)
    horizon.solve(0, robot.home, np.zeros(2))
    twins = horizon, clone(horizon)
    assert all(each.solve(0.02, robot.home, np.ones(2)) for each in twins)
    assert_array_equal(twins[0].u, twins[1].u)


@pytest.mark.parametrize("limits", [True, False])
@pytest.mark.parametrize("start", [([-np.pi / 2, 0], [0, 0]), ([-1, 0.5], [2, -1])])
def test_an_acrobot_swings_up_with_no_effort_in_its_shoulder(start, limits):
    robot, up = load_robot("two_link", passive=["shoulder"]), [np.pi / 2, 0]
    plan = plan_reach(robot, start[0], Target(joints=up), 300, limits=limits, dq0=start[1])
    assert plan.reached and not plan.u[:, 0].any() and not plan.K[:, 0].any()
    oracle, ddq = Oracle(robot, text_of("two_link")), np.diff(plan.dq, axis=0) / plan.dt
    assert_allclose(list(map(oracle.inverse_dynamics, plan.q, plan.dq, ddq)), plan.u, atol=1e-6)
    assert_allclose(plan.q[-1], up, atol=0.02)


@pytest.mark.parametrize("most", [1, 40, 700, 100_000])
def test_the_iteration_limit_is_blamed_only_when_it_is_reached(most):
    robot = arm("two_link")
    bodies = robot.bodies.copy()
    bodies["effort"][:2] = 3, 1.5
    up = Target(joints=[np.pi / 2, 0])
    plan = plan_reach(robot.with_bodies(bodies), [-np.pi / 2, 0], up, 60, DT, max_iterations=most)
    assert plan.iterations <= most
    assert plan.converged or ("iteration limit" in plan.message) == (plan.iterations == most)


def tracking(robot, wishes=()):
    horizon, rng = Horizon(robot, STEPS, DT, wishes), np.random.default_rng(0)
    reference = horizon.reference
    reference.state[:] = np.r_[robot.home, 0 * robot.home] + rng.normal(0, 0.2, horizon.x.shape)
    reference.state_weights[:] = rng.uniform(1, 9, horizon.x.shape)
    reference.acceleration[:] = rng.normal(0, 2, horizon.u.shape)
    reference.acceleration_weights[:] = rng.uniform(0.01, 0.1, robot.n)
    return horizon


def test_a_horizon_finds_the_optimum_in_pinocchio_on_its_own_clock():
    robot = arm("three_link")
    oracle, q0 = Oracle(robot, text_of("three_link")), robot.home
    past, due, later = (costs.Via(FAR, time, weight=4) for time in (6.9, 7 + 3 * DT, 7.5))
    horizon = tracking(robot, [past, due, later])
    wanted = horizon.reference
    assert horizon.solve(7, q0, 0 * q0, 20) and horizon.settled

    def residuals(u):
        q, dq = replay(oracle, q0, u)
        states = wanted.state_weights**0.5 * (np.hstack([q, dq]) - wanted.state)
        rates = wanted.acceleration_weights**0.5 * (np.diff(dq, axis=0) / DT - wanted.acceleration)
        via = 2 * (oracle.pose(q[3], robot.tip)[:3, 3] - FAR)
        return np.concatenate([states.ravel(), rates.ravel(), via])

    assert_optimal(residuals, horizon.u, horizon.cost)


def test_one_iteration_solves_a_horizon_whose_cost_is_nearly_quadratic():
    """In accelerations the problem is linear, so a wrong Hessian would show."""
    robot, still = arm("three_link"), np.zeros(3)
    horizon = tracking(robot)
    horizon.solve(0, robot.home, still, 20)
    first, gain = horizon.u[0].copy(), horizon.K[0].copy()
    change = 1e-2 * np.array([1, -1, 1, 2, 1, -2])
    horizon.solve(0, robot.home + change[:3], change[3:], 20)
    assert_allclose(horizon.u[0] - first, gain @ change, atol=0.03 * np.abs(gain @ change).max())
    best = horizon.cost
    horizon.begin(0, robot.home + change[:3], change[3:])
    horizon.solve(0, robot.home + change[:3], change[3:], 1)
    assert horizon.cost == pytest.approx(best, rel=2e-3)


def test_a_horizon_shifts_its_plan_and_keeps_it_when_a_solve_fails():
    robot = arm("three_link")
    horizon = tracking(robot, [costs.Residual(overflows)])
    horizon.solve(-1, robot.home, np.zeros(3), 20)
    before = horizon.x.copy()
    assert not horizon.solve(-0.9, robot.home * np.nan, np.zeros(3))
    with pytest.raises(ArmControlError, match="overflows"):
        horizon.solve(0.2, robot.home, np.zeros(3))
    assert horizon.t == -1
    assert_array_equal(horizon.x, before)
    assert horizon.solve(-1 + 2 * DT, *np.split(before[2], 2), 0)
    assert_allclose(horizon.x[:-2], before[2:], atol=1e-9)


def test_the_page_on_costs_runs():
    page = (ROOT / "docs/optimal.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", page)[:3]), names)
    assert names["plan"].reached and names["high"].reached and names["throw"].reached
