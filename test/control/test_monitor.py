"""The monitor alone, on made-up signals."""

import numpy as np
import pytest
from made_up import step_of
from support import arm

from arm_control.control.monitoring.monitor import PERIOD, Monitor
from arm_control.control.monitoring.signals import SignalMeter, Signals
from arm_control.control.records import Cause
from arm_control.settings.vocabulary import ControlOptions

STUCK = Signals(wanted=0.3, lag=0.3, error=100, gap=0.02, distance=0.02)
THERE = Signals(error=0.5)


def judge(signals, seconds, monitor=None, force=0.0, **step):
    """The verdict after some seconds of signals, which may be a function of time."""
    monitor = monitor or Monitor(arm("three_link"), ControlOptions(adapt="learning_rate" in step))
    last = step_of(arm("three_link"), **step)
    for t in np.arange(0, seconds, PERIOD):
        now = signals(t) if callable(signals) else signals
        condition = monitor.judge(now, force, last.estimate, last, PERIOD)
    return condition


def closing(t):
    left = 0.5 * np.exp(-t)
    return Signals(0.1, left, left, 0, left / 1e-4, 0, 0, left, left)


def test_an_arm_that_closes_in_is_free_moving_and_not_blocked():
    condition = judge(closing, 4, learning_rate=10)
    assert not (condition.rest or condition.contact or condition.stalled or condition.arrived)
    assert condition.blocked_by is Cause.NOTHING and condition.responsive


def test_an_arm_on_its_goal_rests_and_has_arrived_until_it_is_moved_off():
    monitor = Monitor(arm("three_link"), ControlOptions())
    condition = judge(THERE, 1, monitor)
    assert condition.arrived and condition.near and condition.rest == pytest.approx(0.8, abs=0.2)
    assert judge(Signals(error=1.9), 0.1, monitor).arrived
    condition = judge(Signals(drift=0.1, error=30), 0.1, monitor)
    assert not condition.arrived and not condition.rest


def test_a_stuck_arm_has_stalled_only_after_a_while_and_never_on_a_moving_target():
    assert not judge(STUCK, 0.3).stalled and judge(STUCK, 0.7).stalled
    assert not judge(STUCK, 5, moving=True).stalled


def test_an_arm_that_wanders_without_coming_nearer_stalls_too():
    wandering = STUCK._replace(drift=0.1)
    assert not judge(wandering, 2).stalled and judge(wandering, 3).stalled


def test_what_does_not_give_way_to_learning_is_a_contact_until_the_tip_gets_on():
    monitor = Monitor(arm("three_link"), ControlOptions(adapt=True))
    early = judge(STUCK, 0.4, monitor, learning_rate=10)
    assert not early.contact and not early.responsive
    assert judge(STUCK, 1.1, monitor, learning_rate=10).contact
    assert not judge(STUCK._replace(headway=0.3), 0.05, monitor, learning_rate=10).contact


def test_a_resistance_beyond_friction_is_a_contact_at_once_however_small_the_gap():
    shallow = STUCK._replace(gap=0.002)
    assert not judge(shallow, 1, learning_rate=10).contact
    assert judge(shallow, 0.2, learning_rate=10, external=[30, 0, 0]).contact


def test_a_load_gives_way_and_is_no_contact():
    assert not judge(STUCK._replace(headway=0.1), 3, learning_rate=10, external=[30, 0, 0]).contact


def test_integral_action_is_found_to_be_up_against_friction():
    monitor = Monitor(arm("three_link"), ControlOptions(integral_gain=10))
    assert not judge(STUCK, 1, monitor, learning_rate=10).sticking
    assert judge(STUCK, 1, monitor, learning_rate=10).sticking
    assert not judge(STUCK._replace(speed=0.5), 0.02, monitor, learning_rate=10).sticking


@pytest.mark.parametrize("cause", [Cause.OBSTACLE, Cause.JOINT_LIMIT])
def test_a_limit_blocks_an_arm_that_it_holds_for_long_even_if_that_slides_on(cause):
    assert judge(closing, 0.1, held_by=cause).blocked_by is Cause.NOTHING
    assert judge(closing, 0.4, held_by=cause).blocked_by is cause
    assert judge(closing, 2, held_by=Cause.NOTHING).blocked_by is Cause.NOTHING  # a speed limit


def test_a_lack_of_progress_is_put_down_to_a_singularity_or_to_effort():
    idle = STUCK._replace(gap=0.001)  # The law asks for little, and nothing holds the arm back.
    assert judge(idle, 0.6, q=[0, 0, 0], tip=True).blocked_by is Cause.SINGULARITY
    assert judge(STUCK, 0.6, q=[0, 0, 0], tip=True).blocked_by is Cause.NOTHING
    assert judge(STUCK, 0.6, tip=True).blocked_by is Cause.NOTHING
    assert judge(STUCK, 0.6, tip=True, saturated=True).blocked_by is Cause.EFFORT


def test_a_collision_stands_until_recovery():
    robot = arm("three_link")
    monitor = Monitor(robot, ControlOptions(contact_limit=10))
    for newtons, collided in ((8, False), (14, True), (0, True)):
        last = step_of(robot, external=robot.jacobian(robot.home)[2] * newtons)
        assert monitor.update(last.estimate, last).collided == collided
    monitor.restart()
    assert monitor.condition.collided
    monitor.recover()
    assert not monitor.update(last.estimate, last).collided


def test_the_gauge_measures_in_metres_and_radians():
    robot, wanted = arm("three_link"), np.array([0.2, 0, 0])
    last, gauge = (
        step_of(robot, wanted=wanted, goal=robot.home + np.array([0, 0.1, 0])),
        SignalMeter(robot),
    )
    gauge.anchor(robot.home - 0.03)
    signals, speed = (
        gauge.read(last.estimate, last, 1.0),
        np.linalg.norm(robot.jacobian(robot.home)[:3] @ wanted),
    )
    assert (signals.drift, signals.wanted, signals.lag) == pytest.approx((0.03, 0.2, 0.2))
    assert (signals.gap, signals.distance) == pytest.approx((speed / 10, 0.1 * robot.survey.size))
