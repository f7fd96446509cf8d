"""Estimation, reference generation, protection and the output, each alone on made-up signals."""

from dataclasses import replace

import numpy as np
import pytest
from made_up import DT, GAINS, step_of
from numpy.testing import assert_allclose
from support import arm

from arm_control import Scene, Target, Trajectory
from arm_control.control.estimation.estimator import Estimator
from arm_control.control.output.torque import TorqueOutput
from arm_control.control.protection.protection import Protection
from arm_control.control.records import Cause, Condition, Ending, Outcome
from arm_control.control.reference.generator import ReferenceGenerator
from arm_control.control.reference.task import conclude
from arm_control.control.reference.tasks import as_task
from arm_control.planning.ik.search import Directions
from arm_control.settings.vocabulary import ControlOptions

ROBOT = arm("three_link")
HOME, STILL = ROBOT.home, np.zeros(3)


def estimate_for(estimator, seconds, last, dq=lambda t: STILL):
    for t in np.arange(0, seconds, DT):
        estimate = estimator.update(t, DT * (t > 0), HOME, dq(t), last)
        last = replace(last, condition=Condition(*last.condition))  # as a new verdict is
    return estimate


def test_estimation_passes_clean_measurements_and_filters_noisy_ones():
    estimator, rng = Estimator(ROBOT, DT, ControlOptions(), GAINS, 0.0), np.random.default_rng(0)
    assert not estimate_for(estimator, 0.1, step_of(ROBOT)).dq.any()
    estimate_for(estimator, 1, last := step_of(ROBOT), lambda t: 0.1 * rng.normal(size=3))
    speeds = [
        estimator.update(0.0, DT, HOME, 0.1 * rng.normal(size=3), last).dq for _ in range(300)
    ]
    assert np.std(speeds) < 0.04


def test_estimation_takes_effort_that_moves_nothing_for_a_load_but_not_in_contact():
    estimator, extra = Estimator(ROBOT, DT, ControlOptions(), GAINS, 10.0), np.array([2, 1, 0.1])
    pushing = {"applied": ROBOT.gravity(HOME) + extra}
    estimate = estimate_for(estimator, 2, step_of(ROBOT, **pushing))
    assert_allclose([estimate.load, -estimate.joints["external"][:, 1]], [extra, extra], rtol=1e-3)
    harder = step_of(ROBOT, contact=True, applied=ROBOT.gravity(HOME) + 5 * extra)
    assert_allclose(estimate_for(estimator, 1, harder).load, extra, rtol=1e-3)


def test_estimation_slows_a_loop_that_rings():
    estimator = Estimator(ROBOT, DT, ControlOptions(), GAINS, 0.0)
    loop = estimate_for(estimator, 0.3, step_of(ROBOT), lambda t: STILL + 0.2 * np.sin(60 * t)).loop
    assert (
        loop.gains.kp == pytest.approx(400 * loop.bandwidth_scale**2) and "ringing" in loop.why_slow
    )


def test_each_task_has_an_identity_and_one_outcome():
    generator = ReferenceGenerator(ROBOT, DT, ControlOptions(), None)
    first = generator.assign(as_task([0.4, 0, 0]))
    assert generator.assign(as_task([0.4, 0, 0])) is first and not first.outcome
    second = generator.assign(as_task(Target(joints=HOME)))
    conclude(second, Outcome(Ending.REACHED))
    conclude(second, Outcome(Ending.STALLED, "too late"))
    third = generator.assign(as_task(Trajectory([1], [HOME])))
    generator.stop()
    ends = [(task.id, task.outcome, task.reason) for task in (first, second, third)]
    assert ends == [
        (1, "replaced", ""),
        (2, "reached", ""),
        (3, "failed", "the arm was told to stop"),
    ]


def test_the_goal_jumps_with_a_new_target_and_not_with_each_step():
    generator, epochs = ReferenceGenerator(ROBOT, DT, ControlOptions(), None), []
    for k in range(4):
        generator.assign(as_task(Target(joints=HOME + 0.5 * (k > 1))))
        assert_allclose(generator.update(k * DT, DT, HOME, STILL).position, HOME + 0.5 * (k > 1))
        epochs.append(generator.goal.epoch)
    assert epochs == [1, 1, 2, 2]


def test_a_tip_that_the_monitor_finds_blocked_is_given_a_detour():
    generator = ReferenceGenerator(ROBOT, DT, ControlOptions(), Directions(), detours=True)
    generator.assign(as_task([0.4, 0, 0]))
    assert not generator.update(0.0, 0.0, HOME, STILL).detour
    setpoint = generator.update(DT, DT, HOME, STILL, Condition(blocked_by=Cause.JOINT_LIMIT))
    assert setpoint.detour > 0 and ROBOT.tip_pose(setpoint.posture)[:3, 3] == pytest.approx(
        [0.4, 0, 0], abs=1e-6
    )


def allowed(protection, q, dq):
    """Each cause's least margin of speed."""
    last = step_of(ROBOT, q, dq)
    rows, most, _, causes, _ = protection.update(
        last.estimate, last.goal, last.setpoint, ROBOT.gravity(q)
    )
    spare = most - rows @ dq
    return {
        cause: min(s for s, c in zip(spare, causes, strict=True) if c is cause) for cause in causes
    }


def test_protection_allows_less_speed_the_nearer_a_limit_or_an_obstacle_is():
    protection, up = Protection(ROBOT, DT, ControlOptions()), np.array([1.0, 0, 0])
    assert min(allowed(protection, HOME, up).values()) > 0
    assert allowed(protection, HOME, ROBOT.speed_limit * up)[Cause.NOTHING] < 0
    near = np.r_[ROBOT.upper[0] - 0.01, HOME[1:]]
    assert (
        allowed(protection, near, up)[Cause.JOINT_LIMIT]
        < 0
        < allowed(protection, near, -up)[Cause.JOINT_LIMIT]
    )
    protection.set_world(ROBOT.shapes.world(Scene(floor=-0.06)))
    assert (
        allowed(protection, STILL, -up)[Cause.OBSTACLE]
        < 0
        < allowed(protection, STILL, up)[Cause.OBSTACLE]
    )


def command_for(robot, asked, row=None, options=None, **condition):
    last = step_of(robot, **condition)
    if row is not None:
        last.constraints.rows[0], last.constraints.most[0] = row, 0.0
    output = TorqueOutput(robot, DT, options or ControlOptions())
    return output.update(
        last.estimate,
        last.condition,
        last.goal,
        last.setpoint,
        robot.gravity(HOME) + asked,
        last.constraints,
    )


@pytest.mark.parametrize("row", [[1.0, 0, 0], [0.3, 0.2, 0.1]])
def test_the_output_meets_a_constraint_as_a_mechanical_stop_would(row):
    asked = ROBOT.mass_matrix(HOME) @ np.ones(3)
    assert_allclose(command_for(ROBOT, asked).expected, 1)
    command = command_for(ROBOT, asked, row)
    change = command.sent - ROBOT.gravity(HOME) - asked
    assert command.held_by == 0 and command.expected @ row == pytest.approx(0, abs=1e-6)
    assert_allclose(np.cross(change, row), 0, atol=1e-9)  # The force is along the row alone.


def test_the_output_keeps_to_the_efforts_and_leaves_out_what_the_drives_add():
    command = command_for(ROBOT, 1e4 * np.ones(3))
    assert command.saturated and (np.abs(command.sent) <= ROBOT.effort_limit).all()
    command = command_for(ROBOT, STILL, options=ControlOptions(drives_add_gravity=True))
    assert_allclose([command.sent, command.applied], [STILL, ROBOT.gravity(HOME)], atol=1e-12)


def test_the_output_cancels_friction_unless_in_contact():
    bodies = ROBOT.bodies.copy()
    bodies["friction"][:3] = 0.01
    robot, asked = ROBOT.calibrated(bodies), ROBOT.mass_matrix(HOME) @ [-20, 20, 20]
    free, touching = (command_for(robot, asked, contact=c).sent for c in (False, True))
    assert_allclose(free - touching, [-0.009, 0.009, 0.009])
