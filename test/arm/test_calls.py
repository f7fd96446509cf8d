"""The order of calls and stops, scripts that die, and what the loop is kept free of."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from fault_support import PATIENT, START, Bullet, driving, settings_for
from support import ROOT
from support import arm as model

from arm_control import Arm, ArmControlError, Box, Controller, MotionError, Target, load_robot
from arm_control.control.laws.pd import JointPD
from arm_control.geometry.world import World
from arm_control.planning.lines.plan import LinePlanner
from arm_control.runtime.calls.server import CallServer
from arm_control.runtime.calls.wire import Reader
from benchmarks.faults import FaultyDriver
from benchmarks.stalls import Servos, circle, ring


class Slipping(JointPD):
    """A student's law, whose slip shows only once the arm is fast."""

    def effort(self, t, q, dq, setpoint):
        return gravty if np.abs(dq).max() > 0.1 else super().effort(t, q, dq, setpoint)  # noqa: F821


class WrongSpace(JointPD):
    def task_space(self):
        return "xyz"


def fails(state, call, *arguments):
    with pytest.raises(MotionError) as caught:
        call(*arguments)
    assert caught.value.state == state
    return caught.value


def in_a_thread(call):
    (thread := threading.Thread(target=call)).start()
    thread.join()


def test_a_stop_between_two_moves_or_in_a_grasp_ends_the_job_once():
    driver, gripping, go_on = Servos(100), threading.Event(), threading.Event()
    driver.grip = lambda width, force: (gripping.set(), go_on.wait(PATIENT), 0.04)[-1]
    settings = {"command_interface": "position", "state_timeout": PATIENT}
    with Arm.driving("panda", driver, 100, **settings) as arm:
        start = driver.q
        in_a_thread(arm.stop)
        arm.wait(0.02)
        fails("stopped", arm.move_by, [0, 0, 0.01])
        threading.Thread(target=lambda: (gripping.wait(PATIENT), arm.stop(), go_on.set())).start()
        arm.grasp()
        fails("stopped", arm.move_by, [0, 0, 0.01])
        assert np.abs(driver.q - start).max() < 1e-6
        arm.stop()
        arm.move_by([0, 0, 0.001])


def test_a_stop_ends_a_move_that_is_still_being_planned(monkeypatch):
    planning, go_on, slices = threading.Event(), threading.Event(), LinePlanner.slices

    def held_up(*given):
        planning.set()
        go_on.wait(PATIENT)
        yield from slices(*given)

    monkeypatch.setattr(LinePlanner, "slices", held_up)
    with driving("velocity") as bench:
        threading.Thread(target=lambda: (planning.wait(PATIENT), bench.arm.stop())).start()
        fails("stopped", bench.arm.move_by, [0, 0, -0.1])
        go_on.set()
        bench.arm.wait(1)
        assert np.abs(bench.q - START).max() < 0.01


def test_plans_and_worlds_are_made_off_the_loop_and_a_line_is_planned_once(monkeypatch):
    made = []
    for kind in (World, LinePlanner):

        def noted(self, *given, _make=kind.__init__, **more):
            made.append((type(self), threading.current_thread().name))
            _make(self, *given, **more)

        monkeypatch.setattr(kind, "__init__", noted)
    driver, settings = Servos(100), {"command_interface": "position", "state_timeout": PATIENT}
    with Arm.driving("panda", driver, 100, **settings) as arm:
        made.clear()
        arm.add(ring(20))
        arm.grasp()
        arm.release()
        arm.set(kp=300)
        arm.move_linear(circle(arm, 300), speed=1.0)
        assert arm.time == pytest.approx(driver.due, abs=PATIENT) and np.abs(arm.dq).max() < 0.1
    assert {thread for _, thread in made} - {"MainThread"} == {"arm_control worker"}
    assert [kind for kind, _ in made].count(LinePlanner) == 1


def test_many_additions_build_one_world(monkeypatch):
    with Arm.simulated("three_link") as arm:
        made, make = [], Controller.world_for
        monkeypatch.setattr(Controller, "world_for", lambda *given: made.append(1) or make(*given))
        names = [arm.add(Box([0.04] * 3, [2 + k / 10, 0, 0])) for k in range(500)]
        goal = arm.pose[:3, 3] - [0.2, 0, 0]
        arm.add(Box([0.04] * 3, goal, name="last"))
        assert "'last'" in fails("unreachable", arm.move_to, goal).message
        assert len(made) == 1 and len(set(names)) == 500 and len(arm.scene) == 501


@pytest.mark.parametrize("interface", ["effort", "position", "velocity"])
def test_a_law_that_raises_has_the_arm_held(interface):
    with driving(interface, controller="test_calls:Slipping") as bench:
        arm, far = bench.arm, Target(joints=START + 1)
        error = fails("fault", arm.move_to, far)
        assert "gravty" in error.message and isinstance(error.__cause__, NameError)
        fails("fault", arm.move_to, far)
        with pytest.raises(ArmControlError, match="task_space"):
            arm.set(controller="test_calls:WrongSpace")
        until = bench.log[-1][0] + 1
        while bench.log[-1][0] < until:
            assert "gravty" in arm.status.message
        assert np.abs(bench.q - START).max() < 0.1 and arm.status.state == "stopped"
        arm.set(controller="pd")
        arm.move_to(Target(joints=START))


def test_a_simulation_is_exactly_repeatable():
    def job():
        with Arm.simulated("panda", plant="realistic", adapt=True, rate=250) as arm:
            arm.add(Box([0.08, 0.08, 0.3], arm.robot.tip_pose(arm.q + 0.3)[:3, 3], name="post"))
            arm.move_to(Target(joints=arm.q + 1.0 * np.eye(7)[0]))
            arm.move_by([0, 0, 0.02])
            return [arm.time, *arm.q, *arm.dq]

    assert job() == job()


def test_a_loaded_robot_obeys_the_limits_in_the_settings(tmp_path):
    (path := tmp_path / "limits.yaml").write_text(
        "joint_limits:\n  shoulder: {has_velocity_limits: true, max_velocity: 0.2}\n"
    )
    heavy = model("three_link").loaded(payload=0.5)
    with Arm.simulated(heavy, joint_limits=path) as arm:
        assert arm.robot.speed_limit[0] == 0.2
        assert np.array_equal(arm.robot.bodies["mass"], heavy.bodies["mass"])
    with pytest.raises(ArmControlError, match="give tip and xacro_args to load_robot"):
        Arm.simulated(heavy, tip="elsewhere")
    with Arm.driving(load_robot("panda"), Servos(100), 100, command_interface="position") as arm:
        assert np.array_equal(arm.robot.upper, load_robot("panda", soft_limits=True).upper)


def test_stored_calls_are_served_and_malformed_ones_are_refused():
    lines = (ROOT / "test/released/calls_1.jsonl").read_text().splitlines()
    odd = [None, [], {}, "x", -1, 1e999, 2.5, True, {"$": "array"}, {"$": "rows", "bytes": 1}]
    bad = [
        json.dumps(json.loads(line) | {"client": "other", "number": k * 100 + j, key: value})
        for k, line in enumerate(lines[-2:])
        for key in ("number", "call", "arguments", "of", "stops", "version")
        for j, value in enumerate(odd)
        if not (key in ("of", "stops") and value is None)
        and not (key == "version" and value is True)
    ]
    with Arm.simulated("three_link", initial_positions=START) as arm:
        sent, refused = [], []
        server = CallServer(arm._backend.station, sent.append, refused.append, {})
        for text in bad:
            server.take(text)
            server.tick()
        assert len(refused) == len(bad) and arm.status.task == 0
        sent.clear()
        for count, text in enumerate(lines, 1):
            server.take(text)
            while server.tick() or len(sent) < count:
                arm.wait(0.05)
        assert not any(Reader()(text)["error"] for text in sent)
        assert arm.scene["wedge"].shape == "mesh"
        assert arm.pose[:3, 3] == pytest.approx([0.5, 0, 0.15], abs=2e-3)


def drive_until_killed(log, process):
    """This is the script of the next test. It prints when the arm is fast, and then is busy."""

    def make():
        driver = FaultyDriver(Bullet("velocity"), 100)
        driver.close = lambda: Path(log).write_text(json.dumps(driver._command.tolist()))
        return driver

    settings = settings_for("velocity", max_speed=0.002)
    with Arm.driving("three_link", make if process else make(), process=process, **settings) as arm:
        arm.move_to(Target(joints=START + 1.5), wait=False)
        arm.wait(0.3)
        if process:
            began = arm.time
            sum(range(10**7))  # which holds the GIL
            assert arm.time > began + 0.1
        print("moving", flush=True)
        time.sleep(PATIENT)


@pytest.mark.parametrize(
    ("number", "process"), [(signal.SIGTERM, False), (signal.SIGHUP, False), (signal.SIGKILL, True)]
)
def test_a_script_that_is_killed_leaves_its_arm_still(tmp_path, number, process):
    log = tmp_path / "last command"
    code = f"import test_calls; test_calls.drive_until_killed({str(log)!r}, {process})"
    folders = os.pathsep.join([str(Path(__file__).parent), os.environ["PYTHONPATH"]])
    with subprocess.Popen(
        [sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": folders},
        stdout=subprocess.PIPE, text=True,
    ) as script:  # fmt: skip
        assert script.stdout.readline() == "moving\n"
        for _ in range(3):  # People are impatient.
            script.send_signal(number)
        script.stdout.read()  # The loop's process has the pipe too, until it has parked the arm.
    assert not any(json.loads(log.read_text()))


def test_a_driver_that_cannot_be_made_or_believed_is_refused():
    settings = settings_for("position", state_timeout=0.1)
    with pytest.raises(ArmControlError, match="a function that makes the driver"):
        Arm.driving("three_link", Servos(100), process=True, **settings)
    with pytest.raises(MotionError, match="ZeroDivisionError"):
        Arm.driving("three_link", lambda: 1 / 0, process=True, **settings)
    with pytest.raises(MotionError, match="need 3 numbers each, got 7"):
        Arm.driving("three_link", driver := Servos(100), **settings)
    assert not driver.cpu
