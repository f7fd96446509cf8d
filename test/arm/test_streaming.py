"""An `Arm`'s streams and jogs: the gripper, bad input, stops, and that none waits for the loop."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from job_support import CUBE, START, down

from arm_control import Arm, ArmControlError, Box, MotionError, Target, load_robot
from arm_control.runtime.calls.arguments import checked
from arm_control.runtime.calls.wire import Reader, encode


@pytest.fixture
def panda():
    with Arm.simulated("panda", initial_positions=START, rate=250) as found:
        yield found


class Gated:
    """Exact position drives, whose `read` waits while the gate is shut."""

    def __init__(self, q):
        self.q, self.t = q, 0.0
        self.gate, self.waiting = threading.Event(), threading.Event()
        self.gate.set()

    def read(self):
        if not self.gate.is_set():
            self.waiting.set()
            self.gate.wait(20)
        self.t += 0.01
        return self.t, self.q, None, None

    def write(self, command):
        self.q = command

    def shut(self):
        self.waiting.clear()
        self.gate.clear()
        assert self.waiting.wait(20)


def test_a_cube_is_picked_up_by_a_chunk_and_dropped_by_a_sample(panda):
    panda.add(Box([0.6, 0.8, 0.04], [0.55, 0, -0.02], name="table"))
    panda.add(Box([0.04] * 3, CUBE, name="cube", mass=0.3))
    panda.move_to(down(*CUBE))
    heights = np.r_[np.zeros(8), np.linspace(0, 0.1, 6)]
    actions = [down(*CUBE + np.array([0, 0, height])) for height in heights]
    panda.follow_chunk(actions, 0.1, gripper=np.full(14, -0.001))
    panda.wait(2)
    assert panda.scene.held.name == "cube" and panda.status.state == "reached"
    assert panda.scene["cube"].position[2] == pytest.approx(0.12, abs=0.005)
    panda.follow(Target([0, 0, 0], frame="tip"), gripper=0.07)
    panda.wait(0.6)
    assert not panda.scene.held and panda.width == pytest.approx(0.07, abs=1e-3)


def test_bad_input_changes_nothing_and_a_stop_ends_the_widths_too(panda):
    rows = panda.q + np.linspace(0, 0.2, 30)[:, None]
    panda.follow_chunk(rows, 0.02, gripper=np.where(np.arange(30) < 20, 0.08, 0.0))
    for words, call, *arguments in [
        ("finite", panda.follow_chunk, np.vstack([rows, np.full(7, np.nan)]), 0.02),
        ("shape", panda.follow_chunk, rows[0], 0.02),
        ("all 7 joints", panda.follow_chunk, rows[:, :6], 0.02),
        (r"drop the batch.*\(k, n\)", panda.follow_chunk, rows[None], 0.02),
        (r"drop the batch.*\(30,\)", panda.follow_chunk, rows, 0.02, None, np.zeros((1, 30))),
        ("leaps at action 15", panda.follow_chunk, rows + 2 * (np.arange(30) > 14)[:, None], 0.02),
        ("leaps at action 1", panda.follow_chunk, [panda.pose[:3, 3], [0, 0.5, 0]], 0.02),
        ("float32", panda.follow_chunk, rows, 0.02, np.float32(1.8e9)),
        ("1 to 1000", panda.follow_chunk, [], 0.02),
        ("unlike the first", panda.follow_chunk, [Target(CUBE), down(*CUBE)], 0.02),
        ("dt", panda.follow_chunk, rows, 0),
        ("gripper must have shape", panda.follow_chunk, rows, 0.02, None, [0.0]),
        ("leap away", panda.follow_chunk, np.degrees(rows), 0.02, None, np.zeros(30)),
        ("a width of 0 to", panda.follow, CUBE, 1.0),
        ("three or six", panda.jog, [1, 2]),
        ("frame", panda.jog, [0, 0, 1], "nowhere"),
        ("finite", panda.jog_joints, np.full(7, np.inf)),
    ]:
        with pytest.raises(ArmControlError, match=words):
            call(*arguments)
    panda.follow_chunk(rows, 0.02, start=panda.time - 5, gripper=np.zeros(30))
    panda.wait(0.2)
    assert (panda.status.task, panda.status.state, panda.status.late_chunks) == (1, "moving", 1)
    panda.stop()
    panda.wait(0.5)
    assert panda.status.state == "holding" and panda.width == pytest.approx(0.08, abs=1e-3)


def test_no_call_waits_for_the_loop_and_none_undoes_a_stop():
    robot = load_robot("three_link")
    driver = Gated(robot.home)
    with Arm.driving(robot, driver, 100, command_interface="position", state_timeout=60) as arm:
        driver.shut()
        station = arm._backend.station
        station.later(station.executive.stop)  # Somebody else's stop gets there first.
        arm.follow(Target([0, 0, 0.01], frame="tip"))
        arm.follow_chunk([robot.home + 0.1], 0.02)
        arm.jog([0.1, 0, 0], "tip")
        arm.jog_joints([1, 1, 1])
        assert arm._unanswered.handles and not any(each.done for each in arm._unanswered.handles)
        driver.gate.set()
        arm.wait(0.3)
        assert arm.q == pytest.approx(robot.home, abs=1e-6)
        with pytest.raises(MotionError, match="told to stop"):
            arm.jog_joints([1, 1, 1])
        arm.wait(0.1)
        arm.jog_joints([0.5, 0, 0])  # The stop is heard of only once.
        arm.wait(1)
        assert arm.q == pytest.approx(robot.home + np.array([0.1, 0, 0]), abs=0.02)
        driver.shut()
        arm.follow_chunk([robot.home + 1], 0.02)
        driver.gate.set()
        with pytest.raises(ArmControlError, match=r"earlier follow_chunk was refused.*leap"):
            arm.wait(0.1)


def test_rows_of_three_are_points_and_far_actions_pass_if_they_have_time(panda):
    points = panda.pose[:3, 3] + np.array([[0, 0, 0], [0, 0.3, 0]])
    panda.follow_chunk(points, 0.8, start=np.float32(panda.time), gripper=0.03)
    panda.wait(1.4)
    assert panda.pose[:3, 3] == pytest.approx(points[-1], abs=3e-3)
    assert panda.width == pytest.approx(0.03, abs=1e-3)


def test_a_chunk_from_before_a_stop_is_refused_whoever_sends_it_however_often():
    with Arm.simulated("three_link", rate=200) as arm:
        q, looked = arm.q, arm.time
        rows = q + np.linspace(0, 0.1, 10)[:, None]
        arm.stop()
        with ThreadPoolExecutor(1) as pool:
            for _ in range(2):
                error = pool.submit(arm.follow_chunk, rows, 0.02, looked).exception(20)
                assert isinstance(error, MotionError) and error.state == "stopped"
        arm.wait(0.2)
        assert arm.q == pytest.approx(q, abs=1e-4)
        arm.stop()
        arm.follow_chunk(rows, 0.02, arm.time)
        arm.wait(0.6)
        assert arm.q == pytest.approx(rows[-1], abs=5e-3)


def test_a_start_that_was_once_a_float32_is_refused_on_a_unix_clock():
    robot = load_robot("three_link")
    driver = Gated(robot.home)
    driver.t = 1.8e9 + 20
    with Arm.driving(robot, driver, 100, command_interface="position", state_timeout=60) as arm:
        driver.shut()
        arm.follow_chunk([robot.home], 0.02, float(np.float32(driver.t)))
        driver.gate.set()
        with pytest.raises(ArmControlError, match=r"float32.*steps of 128 s"):
            arm.wait(0.1)


def test_a_chunk_crosses_the_wire_whole():
    actions = [Target([0, 0, 0.1], [1, 0, 0, 0], frame="tip")] * 2
    given = checked("follow_chunk", {"actions": actions, "dt": 1, "start": None, "gripper": [0, 1]})
    got = checked("follow_chunk", Reader()(encode(arguments=given))["arguments"])
    assert got["actions"] == actions and got["gripper"].tolist() == [0, 1]
