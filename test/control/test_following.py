"""The logic of the FollowJointTrajectory action. test/ros/test_action.py has the real thing."""

import numpy as np
import pytest
from support import arm

from arm_control import ArmControlError, Trajectory, make_controller
from arm_control.ros.following import End, Following
from arm_control.settings.vocabulary import PlantOptions
from arm_control.sim.plant import Plant

pytestmark = pytest.mark.sweep

MOVE = Trajectory([0.5, 1], [[0.3], [0.6]], names=["shoulder"])


def follow(following, at_half_time=None, **plant_options):
    robot = arm("two_link")
    controller = make_controller("osc", robot)
    plant = Plant(robot, 0.002, PlantOptions(**plant_options))
    path = []
    plant.reset([0, 1])
    for i in range(2000):
        plant.step(controller.step(i * 0.002, plant.q, plant.dq))
        if i == 250 and at_half_time:
            at_half_time(controller)
        following.update(controller, i * 0.002)
        path.append(plant.q[0])
    return following.outcome[:2], following.elapsed, np.array(path)


@pytest.mark.parametrize(("delay", "at_1_s"), [(0, 0.6), (1, 0), (-0.6, 0.6)])
def test_a_goal_starts_at_its_stamp_and_succeeds(delay, at_1_s):
    outcome, elapsed, path = follow(Following(arm("two_link"), MOVE, delay))
    assert outcome == (End.SUCCEEDED, 0) and elapsed == pytest.approx(1 + min(delay, 0), abs=0.1)
    assert path[[499, -1]] == pytest.approx([at_1_s, 0.6], abs=0.005)


def test_cancel_stops_and_a_new_target_pre_empts():
    following = Following(arm("two_link"), MOVE)
    outcome, _, path = follow(following, following.cancel)
    assert outcome == (End.CANCELED, 0) and path[-1] == pytest.approx(0.3, abs=0.02)
    for delay in (0, 2):
        outcome, _, _ = follow(
            Following(arm("two_link"), MOVE, delay), lambda c: c.set_target([0.4, 0, 0])
        )
        assert outcome == (End.ABORTED, -1)


@pytest.mark.parametrize(
    ("tolerances", "code"),
    [
        ({"path_tolerance": [("shoulder", 0.005, 0)]}, -4),
        ({"goal_tolerance": [("shoulder", 0.001, 0)], "goal_time_tolerance": 0.3}, -5),
        ({}, -5),
        ({"goal_tolerance": [("shoulder", -1, 0)]}, 0),
    ],
)
def test_tolerances_under_a_load(tolerances, code):
    outcome, _, _ = follow(Following(arm("two_link"), MOVE, **tolerances), payload=1)
    assert outcome == (End.ABORTED if code else End.SUCCEEDED, code)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((Trajectory([1], [[0]], names=["knee"]),), "unknown joint"),
        ((MOVE, -2), "ended 1 s ago"),
        ((MOVE, 0, [("knee", 1, 0)]), "unknown joint"),
        ((MOVE, 0, [("elbow", np.nan, 0)]), "a tolerance"),
    ],
)
def test_rejections(arguments, cause):
    with pytest.raises(ArmControlError, match=cause):
        Following(arm("two_link"), *arguments)


@pytest.mark.parametrize(("payload", "code"), [(0, 0), (1, -4)])
def test_an_acceleration_tolerance_is_kept_to(payload, code):
    following = Following(arm("two_link"), MOVE, path_tolerance=[("shoulder", 0, 0, 0.5)])
    assert follow(following, payload=payload)[0][1] == code
    assert not code or "acceleration of 'shoulder'" in following.outcome.text
