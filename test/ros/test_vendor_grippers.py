"""Grippers that behave as their vendors' ROS 2 drivers do, in simulated time.

The actions themselves need control_msgs, and test/arm/test_gripper_actions.py has them.
"""

from contextlib import suppress

import numpy as np
import pytest

pytest.importorskip("rclpy")

from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from support import arm

from arm_control import ArmControlError, MotionError
from arm_control.ros.jobs.fingers import GoalFingers
from arm_control.ros.jobs.franka_fingers import FrankaFingers, franka_states_topic
from arm_control.ros.jobs.gripper_clients import Goal, GripperServices, Outcome
from arm_control.ros.messages.joint_states import StateAssembler

DT, SPEED, CUBE = 0.01, 0.05, 0.04


class Hand:
    """A Panda's fingers round a cube, whose states come every ``period`` seconds, if at all."""

    def __init__(self, drive, period):
        robot = arm("panda")
        self.gripper, self.state = robot.shapes.gripper, StateAssembler(robot)
        self.fingers = drive(self.gripper, self.state, self)
        self.width = self.end = 0.0797
        self.cube, self.period, self.goals, self.done = CUBE, period, [], None
        self.state.t = self.measured_at = self.asked_at = 0.0
        self.wait(0.2)

    def wait(self, seconds):
        for _ in range(round(seconds / DT)):
            self.state.t += DT
            step = np.clip(self.end - self.width, -SPEED * DT, SPEED * DT)
            self.width = max(self.width + step, self.cube)
            if self.period and self.state.t >= self.measured_at + self.period:
                self.measured_at = self.state.t
                state = JointState(name=self.gripper.joints[:1], position=[self.width / 2])
                self.state.take_others(state)
            if self.done and (outcome := self.outcome()):
                done, self.done = self.done, None
                done(outcome)

    def stroke(self, width, force=20.0):
        """Return the width that the drive gives once it says that the stroke is over."""
        self.fingers.grip(width, force)
        end = self.state.t + 10
        while self.fingers.moving:
            self.wait(DT)
            assert self.state.t < end
        return self.fingers.width


class Robotiq(Hand):
    """It measures no velocity, so its controller reports a stall after 0.05 s."""

    def send(self, goal, done):
        self.goals.append(goal)
        self.end, self.done, self.asked_at = max(2 * goal.position, 0), done, self.state.t

    def outcome(self):
        if self.state.t > self.asked_at + 0.05:
            return Outcome(self.width / 2, stalled=abs(self.width - self.end) > 1e-4)


class Franka(Hand):
    """It takes half the width and gives the whole. Only a grasp near the width asked holds."""

    force, squeeze, widest = 0.0, 0.0, 0.0797

    def send(self, goal, done):
        self.goals.append(goal)
        self.asked = 2 * goal.position
        self.grasps = self.asked < self.width
        if not 0 <= self.asked <= self.widest or (self.grasps and self.force):
            return done(Outcome(0.0, aborted=True))
        self.cube -= self.squeeze
        self.end, self.done, self.force = 0.0 if self.grasps else self.asked, done, 0.0

    def outcome(self):
        if abs(self.width - max(self.end, self.cube)) < 1e-9:
            near = abs(self.width - self.asked) < 0.005
            self.force = self.goals[-1].force if near and self.grasps else 0.0
            return Outcome(self.width, aborted=not near)


each_period = pytest.mark.parametrize("period", [1 / 15, None], ids=["measured", "blind"])


@each_period
def test_a_stall_that_is_reported_early_does_not_end_the_stroke(period):
    hand = Robotiq(GoalFingers, period)
    assert hand.stroke(0.0) == pytest.approx(CUBE, abs=1e-3) and hand.width == CUBE
    assert hand.stroke(0.07) == pytest.approx(0.07, abs=1e-3)


def test_fingers_that_are_measured_only_during_a_goal_count_as_blind_after_it():
    hand = Robotiq(GoalFingers, 0.1)
    hand.stroke(0.0)
    assert not hand.fingers.blind
    hand.period = None
    hand.wait(1.0)
    assert hand.fingers.blind


def test_a_goal_has_the_joints_own_effort_beside_the_force(monkeypatch):
    hand = Robotiq(GoalFingers, DT)
    monkeypatch.setattr(hand.gripper, "lever", 0.056)
    hand.stroke(0.0, 20.0)
    assert (hand.goals[0].force, hand.goals[0].effort) == pytest.approx((20, 1.12))


@each_period
def test_a_frankas_hand_holds_what_it_grasps_and_lets_it_go(period):
    hand = Franka(FrankaFingers, period)
    assert hand.stroke(0.0, 30.0) == pytest.approx(CUBE, abs=1e-3) and hand.force == 30
    assert not hand.fingers.blind  # Otherwise it would be made to grasp again after each move.
    assert hand.stroke(0.0, 30.0) == pytest.approx(CUBE, abs=1e-3) and len(hand.goals) == 2
    with pytest.raises(ArmControlError, match="release first"):
        hand.stroke(0.0, 50.0)
    assert hand.stroke(hand.gripper.widest) == pytest.approx(0.079, abs=1e-3) and not hand.force


@each_period
def test_a_frankas_empty_hand_closes_or_stops_at_a_narrower_width(period):
    hand = Franka(FrankaFingers, period)
    hand.cube = 0.0
    assert hand.stroke(0.03) == pytest.approx(0.03, abs=1e-3)
    assert hand.stroke(0.0) == pytest.approx(0.0, abs=1e-3)


def test_a_grasp_that_a_frankas_hand_gives_up_is_an_error():
    hand = Franka(FrankaFingers, 1 / 15)
    hand.squeeze = 0.008
    with pytest.raises(MotionError, match="default_grasp_epsilon"):
        hand.stroke(0.0)


def test_a_frankas_hand_that_was_never_homed_says_so():
    hand = Franka(FrankaFingers, 1 / 15)
    hand.widest = 0.0
    with pytest.raises(MotionError, match="homing"):
        hand.stroke(0.08)


def test_a_frankas_hand_is_known_by_its_action():
    assert (
        franka_states_topic("/left/fr3_gripper/gripper_action") == "/left/fr3_gripper/joint_states"
    )
    for other in ("xarm_gripper/gripper_action", "transfer_gripper/gripper_action"):
        assert not franka_states_topic(other)


def test_a_gripper_with_only_services_is_closed_and_opened_by_them(rig):
    client, calls, outcomes = GripperServices(rig.node, "hand/close, hand/open"), [], []
    with pytest.raises(MotionError, match="no service is offered at /hand/close"):
        client.send(Goal("suction", 0.0, 1.0, 1.0, True), outcomes.append)

    def serve(name, success):
        def answer(_, reply):
            calls.append(name)
            return Trigger.Response(success=success, message="it is jammed")

        rig.node.create_service(Trigger, f"hand/{name}", answer)

    def sent(closes):
        client.connect()
        with suppress(MotionError):
            client.send(Goal("suction", 0.0, 1.0, 1.0, closes), outcomes.append)
            return True

    serve("close", True)
    serve("open", False)
    rig.until(lambda: sent(True))
    rig.until(lambda: outcomes)
    rig.until(lambda: sent(False))
    rig.until(lambda: len(outcomes) == 2)
    assert calls == ["close", "open"]
    assert not outcomes[0].refusal and "it is jammed" in outcomes[1].refusal
