"""One suite of a driver's faults, against each way in and each kind of drive. The plant judges."""

import time
from contextlib import closing

import numpy as np
import pytest
from fault_support import PATIENT, START, WAYS, Bullet, driving, settings_for

from arm_control import Arm, MotionError, Target
from benchmarks.faults import BAD_CALLS, BAD_STATES, FaultyDriver

INTERFACES = ("effort", "position", "velocity")


def set_off(bench, speed=0.2):
    """Begin a move to the far side of the start, and return when the arm is under way."""
    goal, first = START - 0.25 * np.sign(bench.q - START - 1e-3), len(bench.log) - 1
    move = bench.arm.move_to(Target(joints=goal), wait=False)
    while np.abs(bench.log[-1][2]).max() < speed and not move.done:
        bench.arm.wait(0.01)
    return move, goal, first


def assert_kept_between(bench, first, goal, slack):
    q = bench.since(first)[1]
    assert np.maximum(np.minimum(q[0], goal) - q, q - np.maximum(q[0], goal)).max() < slack


def assert_stays(bench):
    first = len(bench.log) - 1
    bench.arm.wait(0.3)
    assert np.ptp(bench.since(first)[1], axis=0).max() < 0.01


def a_lone_bad_state_is_skipped(bench):
    move, goal, first = set_off(bench)
    for kind in BAD_STATES:
        bench.faults.begin(kind, 1)
        bench.arm.wait(0.04)
        assert not bench.faults.kind
    bench.faults.turns = 2 * np.pi * np.array([0, -1, 0])
    move.wait()
    assert np.abs(bench.q - goal).max() < 0.01 and np.abs(bench.arm.q - goal).max() < 0.01
    assert_kept_between(bench, first, goal, 0.02)
    for kind in ("zeros", "wild", "speed"):
        bench.faults.begin(kind, 1)
        assert_stays(bench)


def a_lasting_fault_stops_the_arm(bench, kind, said):
    move, goal, first = set_off(bench)
    bench.faults.begin(kind)
    bench.set_timeout(0.1)
    with pytest.raises(MotionError, match=said) as caught:
        move.wait()
        bench.arm.wait(PATIENT)
    assert caught.value.state == "disconnected"
    bench.arm.stop()
    status = bench.arm.status
    assert status.state == "stopped" and said.split("|")[0] in status.message
    with pytest.raises(MotionError, match=said):
        bench.arm.move_to(Target(joints=START))
    bench.set_timeout(PATIENT)
    bench.faults.mend()
    bench.arm.recover()
    bench.arm.wait(0.3)
    assert_stays(bench)
    assert_kept_between(bench, first, goal, 0.1)


@pytest.mark.sweep
@pytest.mark.parametrize("interface", INTERFACES)
@pytest.mark.parametrize("way", WAYS)
def test_no_bad_state_turns_into_motion(way, interface):
    with WAYS[way](interface) as bench:
        for kind, said in (
            ("frozen", "stale"), ("cached", "stale"), ("lost", "stal"), ("nan", "not finite"),
            ("zeros", "cannot be true"), ("jump", "cannot be true"),
        ):  # fmt: skip
            a_lasting_fault_stops_the_arm(bench, kind, said)
        a_lone_bad_state_is_skipped(bench)


@pytest.mark.parametrize("interface", INTERFACES)
def test_a_call_that_raises_or_hangs_is_a_lost_driver(interface):
    with driving(interface) as bench:
        for kind in BAD_CALLS:
            said = "cable is out" if "raises" in kind else "stalled"
            a_lasting_fault_stops_the_arm(bench, kind, said)
    assert bench.driver.closed


@pytest.mark.parametrize("interface", INTERFACES)
def test_recover_begins_from_where_a_limp_arm_has_sagged_to(interface):
    with driving(interface) as bench:
        plant, sagged = bench.driver.plant, START - [0, 0.4, 0]
        bench.faults.begin("read raises")
        with pytest.raises(MotionError, match="cable is out") as caught:
            bench.arm.wait(PATIENT)
        assert isinstance(caught.value.__cause__, OSError)
        with pytest.raises(MotionError, match="cable is out"):
            bench.arm.recover()
        with bench.driver._lock:  # The drives are off, and come on with the next command.
            plant._plant.reset(sagged)
            plant.t, plant.q, bench.driver._command = plant.t + 20, sagged, None
            write, bench.driver.write = bench.driver.write, lambda command: None
        bench.faults.mend()
        while np.abs(bench.arm.q - sagged).max() > 1e-3:
            pass
        bench.driver.write = write
        bench.arm.recover()
        bench.arm.wait(1)
        assert np.abs(bench.q - sagged).max() < 0.01 and bench.arm.status.state == "holding"


@pytest.mark.parametrize("interface", INTERFACES)
@pytest.mark.parametrize("told", [0.5, 2])
def test_limits_hold_in_true_time_at_a_wrong_rate(interface, told):
    with driving(interface, rate=100 * told) as bench:
        move, goal, first = set_off(bench)
        move.wait()
        t, q, _ = bench.since(first)
        tips = np.array([bench.arm.robot.tip_pose(each)[:3, 3] for each in q])
    assert 0.2 < (np.linalg.norm(np.diff(tips, axis=0), axis=1) / np.diff(t)).max() < 0.33
    assert np.abs(q[-1] - goal).max() < 0.01


@pytest.mark.parametrize("interface", ["position", "velocity"])
def test_a_line_is_no_longer_for_a_loop_that_has_become_late(interface):
    with driving(interface) as bench:
        first, bench.driver.period = len(bench.log), 0.03
        bench.arm.move_by([0, 0, -0.15])
        bench.arm.wait(0.5)
        heights = [bench.arm.robot.tip_pose(q)[2, 3] for q in bench.since(first)[1]]
    assert np.ptp(heights) == pytest.approx(0.15, abs=0.004)


@pytest.mark.parametrize("interface", INTERFACES)
def test_a_first_state_that_is_empty_or_wrapped_moves_nothing(interface):
    with closing(Bullet(interface)) as plant:
        driver, empty = FaultyDriver(plant, 100), [(0.0, [0, 0, 0], None, None)] * 30
        driver.faults.turns, read = 2 * np.pi * np.array([1, -1, 0]), driver.read
        driver.read = lambda: empty.pop() if empty else read()
        with Arm.driving("three_link", driver, **settings_for(interface)) as arm:
            arm.move_to(Target(joints=START))
            arm.wait(0.3)
    assert np.abs([q - START for _, q, _ in driver.log]).max() < 0.01


@pytest.mark.parametrize("interface", ["position", "velocity"])
@pytest.mark.parametrize("lost", [False, True])
def test_an_arm_that_has_missed_its_commands_is_taken_up_where_it_is(interface, lost):
    with driving(interface) as bench:
        driver, measure = bench.driver, bench.driver.plant.measure
        driver.plant.measure = lambda: (measure()[0], None)
        move = bench.arm.move_to(Target(joints=START + np.array([1.5, 0, 0])), wait=False)
        write, outage = driver.write, []

        def deaf(command):
            if driver.plant.dq[0] > 0.3 and not outage:
                outage.extend([0 * command if interface == "velocity" else command, driver.plant.t])
                driver.faults.begin("nan")
                lost and bench.set_timeout(0.1)
            if outage and driver.plant.t > outage[1] + 0.9:
                driver.faults.mend()
            write(outage[0] if driver.faults.kind else command)

        driver.write = deaf
        with pytest.raises(MotionError, match="not finite" if lost else "gap in its states"):
            move.wait()
        bench.set_timeout(PATIENT)
        driver.faults.mend()
        bench.arm.recover()
        bench.arm.wait(0.5)
        gone = [q[0] for t, q, _ in bench.log if t > outage[1] + 0.2]
    assert np.ptp(gone) < 0.02


def test_a_read_that_does_not_wait_is_paced_by_the_rate():
    class Polled:
        def __init__(self):
            self.q, self.stamps = START, []

        def read(self):
            self.stamps.append(time.time())
            return self.stamps[-1], self.q, None, None

        def write(self, command):
            self.q = command

    with Arm.driving("three_link", driver := Polled(), **settings_for("position", rate=20)) as arm:
        arm.wait(1)
    assert np.median(np.diff(driver.stamps)) > 0.045
