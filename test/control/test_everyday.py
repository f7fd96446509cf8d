"""Commands as people and other programs really send them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import arm, errors, point_near_home

from arm_control import ArmControlError, Target, Trajectory, make_controller, plan_reach, simulate
from arm_control.maths.transforms import to_rotation_vector
from arm_control.settings.vocabulary import CONTROLLERS
from arm_control.sim.plant import Plant

pytestmark = pytest.mark.sweep

each_controller = pytest.mark.parametrize("kind", CONTROLLERS)


def shoulder(times, positions, **more):
    return Trajectory(times, np.array(positions)[:, None], names=["shoulder"], **more)


def sampled(period, make):
    """A target that is a function of the time of the last message."""
    return lambda t: make(int(t / period + 1e-9) * period)


@each_controller
def test_sparse_positions_do_not_swing_out(kind):
    run = simulate(arm("two_link"), kind, shoulder([0.4, 3], [0.5, 0.5]), 3.2, [0, 1])
    assert run.q[:, 0].min() > -1e-6 and run.q[:, 0].max() < 0.503 and run.q[250:, 0].min() > 0.497


@pytest.mark.parametrize("seed", range(4))
def test_uneven_points_are_joined_within_their_span(seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.choice([0.15, 0.3, 1.2], 6))
    points = np.cumsum(rng.uniform(-0.15, 0.15, 6))
    run = simulate(arm("two_link"), "pd", shoulder(times, points), times[-1], [0, 1])
    ends = np.r_[0, points][np.searchsorted(times, run.t)[:, None] + [0, 1]]
    assert (np.abs(run.q[:, :1] - ends).sum(axis=1) < np.ptp(ends, axis=1) + 0.006).all()


@each_controller
@pytest.mark.parametrize(("period", "ahead"), [(0.02, 0.02), (0.01, 0.05), (0.1, 0.1), (0.02, 0.4)])
def test_a_stream_of_short_trajectories_is_one_smooth_motion(kind, period, ahead):
    stream = sampled(period, lambda t: shoulder([ahead], [0.3 * (min(t, 2) + ahead)]))
    run = simulate(arm("two_link"), kind, stream, 3, [0, 1])
    assert np.abs(np.diff(run.u[:1000], axis=0)).max() < 0.2
    assert np.abs(run.q[:1000, 0] - 0.3 * run.t[:1000]).max() < 0.03 + 0.1 * ahead
    assert run.q[:, 0].max() < 0.3 * (2 + ahead) + 1e-3 and run.status.state == "reached"


@pytest.mark.parametrize("end", [-0.5, 0.6, 1.5])
def test_a_trajectory_that_replaces_another_carries_on_smoothly(end):
    first, second = shoulder([1], [1.0]), shoulder([2], [end])
    run = simulate(arm("two_link"), "pd", lambda t: first if t < 0.5 else second, 2.7, [0, 1])
    assert np.abs(np.diff(run.u[245:260], axis=0)).max() < 2.5
    assert run.q[:, 0].max() < max(end, 0.68) + 0.005 and run.q[-1, 0] == pytest.approx(
        end, abs=1e-3
    )


@pytest.mark.parametrize(
    ("sent_at", "stamps", "plays"),
    [((0, 3), "aa", 2), ((0, 1.2, 2.4, 3.6), "aaaa", 1), ((0, 1.2), "ab", 2)],
)
def test_a_copy_is_a_repeat_only_while_it_keeps_coming_with_one_stamp(sent_at, stamps, plays):
    robot = arm("two_link")
    controller, plant, up = make_controller("pd", robot), Plant(robot, 0.002), []
    plant.reset([0, 1])
    sendings = {round(t / 0.002): stamp for t, stamp in zip(sent_at, stamps, strict=True)}
    for i in range(2400):
        if i in sendings:
            controller.set_target(shoulder([0.5, 1], [0.4, 0], stamp=sendings[i]))
        plant.step(controller.step(i * 0.002, plant.q, plant.dq))
        up.append(plant.q[0] > 0.3)
    assert np.count_nonzero(np.diff(up)) == 2 * plays


@each_controller
@pytest.mark.parametrize(
    ("target", "end"),
    [
        (Target(joints=[-3.1, 1]), 2 * np.pi - 3.1),
        (Target(joints={"shoulder": 7.0}), 7.0),
        (shoulder([0.5, 1], [-3.1, -2.9]), 2 * np.pi - 2.9),
        (shoulder([0.1], [-3.1]), 2 * np.pi - 3.1),
    ],
    ids=["short way", "as written", "trajectory", "servo"],
)
def test_continuous_joints_turn_the_short_way(kind, target, end):
    run = simulate(arm("two_link"), kind, target, 2.5, [3.1, 1])
    assert run.q[-1, 0] == pytest.approx(end, abs=1e-3) and run.q[:, 0].min() > 3.09


def test_wrapped_angles_in_plans_streams_and_measured_states():
    robot = arm("two_link")
    assert plan_reach(robot, [3.1, 1], Target(joints=[-3.1, 1])).q[-1, 0] == pytest.approx(
        3.183, abs=0.01
    )
    controller, plant = make_controller("pd", robot, adapt=True), Plant(robot, 0.002)
    plant.reset([2.5, 1])
    for i in range(1500):
        controller.set_target(Target(joints=[np.angle(np.exp(1j * (2.5 + 0.006 * i))), 1]))
        plant.step(controller.step(i * 0.002, np.angle(np.exp(1j * plant.q)), plant.dq))
        assert i < 200 or abs(plant.dq[0] - 3) < 0.1


def test_values_a_hair_past_a_limit_and_joints_off_the_chain():
    robot = arm("panda")
    names, hair = ["panda_finger_joint1", "panda_joint4"], robot.upper[3] + 0.002
    for target in (
        Target(joints=dict(zip(names, [0.04, hair], strict=True))),
        Trajectory([2], [[0.04, hair]], names=names),
    ):
        run = simulate(robot, "pd", target, 3)
        assert run.status.state == "reached" and run.q[:, 3].max() <= robot.upper[3]
    assert robot.start(robot.upper + 0.002)[3] == robot.upper[3]
    for joints, cause in (
        ({"panda_joint1": 0, "knee": 0}, "unknown joint"),
        ({names[0]: 0}, "none of"),
    ):
        with pytest.raises(ArmControlError, match=cause):
            make_controller("pd", robot).set_target(Target(joints=joints))


@each_controller
@pytest.mark.parametrize("back", ["target", "trajectory"])
def test_an_arm_that_starts_past_a_limit_holds_and_may_move_back(kind, back):
    robot = arm("franka")
    q, dq, controller = np.array([0, 0, 0, 0, 0, 1.0, 0]), np.zeros(7), make_controller(kind, robot)
    inside = q - 0.5 * np.eye(7)[3]
    for i in range(1100):
        if i == 200:
            assert (
                abs(q[3]) < 1e-6 and "'panda_joint4' is past its limit" in controller.status.message
            )
            controller.set_target(
                Target(joints=inside) if back == "target" else Trajectory([0, 1], [q, inside])
            )
        dq = dq + 0.002 * robot.forward_dynamics(q, dq, controller.step(i * 0.002, q, dq))
        q = q + 0.002 * dq
    assert controller.status.state == "reached" and not controller.status.message


@each_controller
def test_an_orientation_out_of_reach_is_unreachable_with_its_true_angle(kind):
    robot = arm("ur5")
    run = simulate(robot, kind, Target([0.93, 0, 0.1], [1, 0, 0, 0]), 4)
    angle = np.linalg.norm(
        to_rotation_vector(robot.tip_pose(run.q[-1])[:3, :3] @ np.diag([1, -1, -1]))
    )
    assert run.status.state == "unreachable" and "orientation out of reach" in run.status.message
    assert run.status.angle_error == pytest.approx(angle, abs=1e-4) and angle > 0.1


@each_controller
def test_a_joint_that_is_too_weak_is_named(kind):
    robot = arm("bravo7")
    strain = np.array([np.abs(robot.gravity(q)) / robot.effort_limit for q in robot.survey.q])
    target = Target(joints=robot.survey.q[strain.max(axis=1).argmax()])
    run = simulate(robot, kind, target, 15, avoid_collisions=False)
    assert strain.max() > 1 and run.status.outcome == "failed"
    assert "is too weak" in run.status.message
    assert run.status.state == (
        "moving" if np.ptp(run.q[-250:], axis=0).max() > 5e-3 else "stalled"
    )


@each_controller
@pytest.mark.parametrize(("speed", "within"), [(0.2, 0.005), (1.5, 0.06)])
@pytest.mark.parametrize("how", ["stop", "empty trajectory"])
def test_a_stop_brakes_and_holds_until_a_new_target(kind, speed, within, how):
    robot, target = arm("two_link"), [0.3, 0, -0.3]
    controller, plant, tips = make_controller(kind, robot, max_speed=speed), Plant(robot, 0.002), []
    controller.set_target(target)
    for i in range(700):
        if i == 100:
            controller.stop() if how == "stop" else controller.set_target(Trajectory([], []))
        plant.step(controller.step(i * 0.002, plant.q, plant.dq))
        tips.append(plant.tip())
    assert np.linalg.norm(np.subtract(tips[100:], tips[100]), axis=1).max() < within
    assert np.ptp(tips[250:], axis=0).max() < 5e-4 and controller.status.state == "holding"
    assert errors(simulate(robot, controller, target, 6, plant.q), target)[-1] < 1e-3


@pytest.mark.parametrize("seed", range(9))
def test_any_sequence_of_commands_keeps_the_limits_and_ends_truthfully(seed):
    rng, robot = np.random.default_rng(seed), arm(["three_link", "panda", "rpp"][seed % 3])
    controller = make_controller("osc", robot)
    plant = Plant(robot, 0.002)
    point = point_near_home(robot)
    for i in range(5000):
        if i < 2000 and rng.random() < 0.01:
            goals, choice = robot.survey.q[rng.integers(256, size=3)], rng.integers(6)
            if choice == 0:
                controller.stop()
            elif choice == 1:
                (new := make_controller(rng.choice(CONTROLLERS), robot)).take_over(controller)
                controller = new
            else:
                times = np.cumsum(rng.choice([0.03, 0.3, 1.0], 3))
                kinds = (
                    rng.normal(size=3),
                    Target(joints=goals[0]),
                    Trajectory(times, goals),
                    Trajectory([0.02], goals[:1]),
                )
                controller.set_target(kinds[choice - 2])
        if i == 2000:
            controller.set_target(point := point + rng.normal(size=3) * 0.3 * (seed % 2))
        plant.step(u := controller.step(i * 0.002, plant.q, plant.dq))
        assert (np.abs(u) <= robot.effort_limit).all() and (
            np.abs(plant.dq) <= robot.speed_limit
        ).all()
        assert (plant.q >= robot.lower).all() and (plant.q <= robot.upper).all()
    status, miss = controller.status, np.linalg.norm(plant.tip() - point)
    assert_allclose(status.error, miss, atol=1e-4)
    assert status.state == "reached" if miss < 1e-3 else status.state != "moving" and status.message


@each_controller
def test_a_new_task_is_not_judged_by_the_rest_before_it(kind):
    robot = arm("two_link")
    controller, plant = make_controller(kind, robot), Plant(robot, 0.002)
    for i in range(2000):
        if i % 1000 == 0:
            task = controller.set_target([0.3, 0, 0.2 - i / 2500])
        plant.step(controller.step(i * 0.002, plant.q, plant.dq))
        assert controller.status.state in ("moving", "reached")
    assert task.outcome == "reached"
