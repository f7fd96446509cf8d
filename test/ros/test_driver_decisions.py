"""Whether commands reach the arm, and who takes it when they end. None of this needs ROS."""

import os
import threading

import pytest

from arm_control.ros.driver.decisions import Handover, Managed, Subscriber, Wanted, drives, judge
from arm_control.ros.driver.watchdog import BEAT, IDLE, watch
from arm_control.ros.transport.timing import Cadence

JOINTS = ("shoulder", "elbow")
WANTED = Wanted("/forward/commands", JOINTS)
FORWARD, TRAJECTORY = "forward_command_controller/Forward", "a/JointTrajectoryController"


def listed(name, state, interface="position", kind=TRAJECTORY, joints=JOINTS):
    return Managed(name, kind, state, tuple(f"{joint}/{interface}" for joint in joints))


def under_manager(*others, state="active", interface="effort", joints=JOINTS):
    own = listed("forward", state, interface, FORWARD, joints)
    return [Subscriber("forward", manager="/manager", siblings=(own, *others))]


def test_with_no_subscriber_it_waits_and_names_the_topic():
    driver = judge(WANTED, [], [])
    assert "nothing takes /forward/commands" in driver.waiting and not driver.takes_efforts


def test_tools_that_only_look_are_no_drivers():
    assert not any(map(drives, ["_ros2cli_123", "rosbag2_recorder", "arm_recorder"]))
    assert all(map(drives, ["arm_simulator", "effort_controller", "my_bridge"]))


@pytest.mark.parametrize("interface", ["position", "velocity"])
def test_efforts_are_never_sent_to_what_would_misread_them(interface):
    for wanted, bare in [
        (WANTED, under_manager(interface=interface)),
        (WANTED, under_manager(interface=interface, state="inactive")),
        (WANTED, [Subscriber("effort_controller", interface)]),
        (WANTED, [Subscriber(f"forward_{interface}_controller")]),
        (Wanted(f"/{interface}_controller/commands", JOINTS), [Subscriber("bridge")]),
    ]:
        driver = judge(wanted, ["arm_simulator"], bare)
        assert f"as a {interface}" in driver.waiting and not driver.takes_efforts


def test_what_a_controller_says_of_itself_counts_before_its_name():
    assert not judge(WANTED, [], [Subscriber("position_lab", "effort", JOINTS)]).waiting
    assert not judge(WANTED, [], [Subscriber("composition_bridge")]).waiting


def test_joints_in_another_order_are_refused():
    for bare in (under_manager(joints=JOINTS[::-1]), [Subscriber("a", "effort", JOINTS[::-1])]):
        driver = judge(WANTED, [], bare)
        assert "list them as [shoulder, elbow]" in driver.waiting and not driver.takes_efforts


def test_an_inactive_controller_is_waited_for_with_the_command_that_activates_it():
    driver = judge(WANTED, [], under_manager(listed("hold", "active"), state="inactive"))
    assert driver.waiting.endswith("--activate forward --deactivate hold") and driver.takes_efforts


def test_the_arm_goes_to_an_inactive_trajectory_controller_on_the_same_joints():
    unfit = [
        listed("a_gripper", "inactive", joints=("finger",)),
        listed("a_forward", "inactive", kind=FORWARD),
        listed("a_raw", "unconfigured"),
    ]
    driver = judge(WANTED, [], under_manager(*unfit, listed("hold", "inactive")))
    assert driver.handover == ("/manager", "forward", "hold") and "handed to hold" in driver.at_exit
    driver = judge(WANTED, [], under_manager(*unfit))
    assert not driver.handover and not driver.waiting and "drift or fall" in driver.at_exit


@pytest.mark.parametrize(
    ("name", "why"),
    [("brake", ""), ("typo", "not another"), ("forward", "not another"), ("one", "elbow")],
)
def test_a_named_hold_controller_is_used_or_faulted(name, why):
    others = [
        listed("hold", "inactive"),
        listed("brake", "inactive", "velocity", FORWARD),
        listed("one", "inactive", joints=JOINTS[:1]),
    ]
    driver = judge(WANTED._replace(hold_controller=name), [], under_manager(*others))
    assert (driver.handover and driver.handover.activate) == (None if why else name)
    assert why in driver.at_exit


ORDERS = b'[["/manager", "forward", "hold"], 0.05]\n'


@pytest.mark.parametrize(
    ("lines", "switches"),
    [
        (ORDERS + BEAT + b"\n", 1),
        (ORDERS + BEAT + b"\n" + IDLE + b"\n", 0),
        (ORDERS + BEAT + b"\n[null, 0.05]\n" + BEAT + b"\n", 0),
        (ORDERS, 0),
    ],
)
def test_the_watchdog_switches_as_its_pipe_closes_if_the_arm_is_ours(lines, switches):
    (reading, writing), prepared, made = os.pipe(), [], []
    os.write(writing, lines)
    os.close(writing)
    watch(reading, prepared.append, made.append)
    os.close(reading)
    assert prepared == [Handover("/manager", "forward", "hold")] and made == prepared * switches


def test_the_watchdog_switches_once_for_each_hang():
    (reading, writing), made = os.pipe(), threading.Semaphore(0)
    dog = threading.Thread(target=watch, args=[reading, bool, lambda _: made.release()])
    dog.start()
    for _ in range(2):
        os.write(writing, ORDERS + BEAT + b"\n")
        assert made.acquire(timeout=30)
    os.close(writing)
    dog.join()
    os.close(reading)
    assert not made.acquire(blocking=False)


@pytest.mark.parametrize(
    ("rate", "share", "complaint"),
    [(500, 1, ""), (600, 1, ""), (1000, 0.5, ""), (125, 1, "rate:=500"), (30, 1, "torque control")],
)
def test_each_state_is_answered_up_to_the_rate_and_slow_ones_are_warned_of(rate, share, complaint):
    cadence = Cadence(1 / 500)
    taken = [cadence.takes((k + 0.2 * (k % 3 == 0)) / rate, k) for k in range(3 * rate)]
    assert sum(taken[-rate:]) / rate == pytest.approx(share, abs=0.01)
    said = cadence.complaint("joint_states")
    assert complaint in said and bool(said) == bool(complaint)


@pytest.mark.parametrize("ours", ["position", "velocity"])
def test_other_commands_go_only_to_their_own_kind_of_controller(ours):
    wanted = WANTED._replace(interface=ours)
    assert not judge(wanted, [], [Subscriber("forward", ours, tuple(JOINTS))]).waiting
    wrong = judge(wanted, [], [Subscriber("forward", "effort", tuple(JOINTS))])
    assert "as an effort" in wrong.waiting and not wrong.takes_efforts
    swapped = judge(wanted, [], [Subscriber("forward", ours, tuple(JOINTS[::-1]))])
    assert "list them as [shoulder, elbow]" in swapped.waiting


def test_a_trajectory_controller_may_have_the_joints_in_any_order_but_no_others():
    wanted = Wanted("/arm/joint_trajectory", JOINTS, interface="position")
    assert not judge(wanted, [], [Subscriber("arm", "", tuple(JOINTS[::-1]))]).waiting
    assert "[knee]" in judge(wanted, [], [Subscriber("arm", "", ("knee",))]).waiting
