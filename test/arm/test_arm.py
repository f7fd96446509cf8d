"""One job, with all that can go wrong in it, through each way in."""

import signal
import threading

import numpy as np
import pytest
from job_support import CUBE, down, way_in

from arm_control import ArmControlError, Box, MotionError, Sphere, Target


def tip(arm):
    return arm.pose[:3, 3]


def fails(state, said, call, *arguments, **keywords):
    with pytest.raises(MotionError, match=said) as caught:
        call(*arguments, **keywords)
    assert caught.value.state == state and caught.value.message == str(caught.value)


def moves_arrive(arm):
    arm.move_to([0.45, 0.05, 0.3])
    assert tip(arm) == pytest.approx([0.45, 0.05, 0.3], abs=1.5e-3)
    arm.move_to(down(0.5, 0, 0.25))
    arm.move_by([0, 0, 0.03], frame="tip")
    assert tip(arm) == pytest.approx([0.5, 0, 0.22], abs=1.5e-3)
    arm.move_linear([down(0.5, 0.04, 0.22), down(0.46, 0.04, 0.22)], blend=0.01)
    arm.move_arc([0.44, 0.02, 0.22], down(0.46, 0, 0.22))
    assert pytest.approx(np.array([[0, 0, -1], [0.46, 0, 0.22]]), abs=0.01) == arm.pose[:3, 2:].T
    assert arm.status.outcome == "reached"


def what_cannot_succeed_moves_nothing(arm):
    arm.add(Sphere(0.03, [0.46, 0.2, 0.22], name="ball"))
    task = arm.status.task
    fails("unreachable", r"\[2.000, 0.000, 0.000\].*out of reach", arm.move_to, [2, 0, 0])
    fails("unreachable", "collision.*'ball'", arm.move_to, down(0.46, 0.2, 0.18), wait=False)
    fails("unreachable", "would touch 'ball'", arm.move_by, [0, 0.4, 0])
    for call in (
        lambda: arm.move_to([1, 2]), lambda: arm.move_by([0, 0, 0.1], frame="tool"),
        lambda: arm.move_by([0, 0, 0.1], speed=-1), lambda: arm.press([0, 0, 0], 1),
        lambda: arm.move_until_contact([0, 0, 0]), lambda: arm.release(0.5), lambda: arm.wait(-1),
        lambda: arm.add("ball"), lambda: arm.remove("bowl"), lambda: arm.set(kp=-1),
        lambda: arm.set(command_interface="mit"), lambda: arm.grasp("hard"),
    ):  # fmt: skip
        with pytest.raises(ArmControlError) as caught:
            call()
        assert not isinstance(caught.value, MotionError)
    arm.remove("ball")
    assert arm.status.task == task and "ball" not in arm.scene


def each_handle_has_its_own_outcome(arm):
    first = arm.move_by([0, 0.3, 0], speed=0.001, wait=False)
    assert not first.done
    second = arm.move_by([0, -0.3, 0], speed=0.001, wait=False)
    fails("replaced", "another target", first.wait)
    first.cancel()
    arm.wait(0.05)
    assert not second.done
    second.cancel()
    fails("stopped", "stop.*the tip is at", second.wait)
    third = arm.move_by([0, 0.3, 0], speed=0.001, wait=False)
    arm.wait(0.5)
    arm.add(Box([0.3, 0.02, 0.3], tip(arm) + np.array([0, 0.25, 0]), name="door"))
    fails("stalled", "obstacle has come", third.wait)
    arm.remove("door")


def ctrl_c_brakes(arm):
    slow = arm.move_by([0, 0.3, 0], speed=0.0002, wait=False)
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        slow.wait()
    assert slow.done and arm.status.state == "holding"


def streams_and_settings_are_taken(arm):
    arm.set(controller="pd", max_acceleration=4)
    arm.follow(Target(joints=(goal := arm.q + 0.02)))
    arm.wait(0.8)
    assert arm.q == pytest.approx(goal, abs=5e-3)


def a_cube_is_carried_and_a_table_is_touched(arm):
    arm.add(Box([0.6, 0.8, 0.04], [0.55, 0, -0.02], name="table"))
    arm.add(Box([0.04] * 3, CUBE, name="cube", mass=0.3))
    fails("empty", "nothing was grasped", arm.grasp)
    arm.release()
    arm.move_to(down(*CUBE))
    arm.grasp()
    arm.move_by([0, 0.03, 0.03])
    assert arm.scene["cube"].position == pytest.approx(tip(arm), abs=2e-3)
    fails("unreachable", "'cube' would touch 'table'", arm.move_by, [0, 0, -0.036])
    arm.move_by([0, 0, -0.03])
    arm.release()
    arm.move_by([0, 0, 0.05])
    assert arm.scene["cube"].position == pytest.approx(CUBE + np.array([0, 0.03, 0]), abs=3e-3)
    fails("unreachable", "nothing was touched", arm.move_until_contact, [0, 0, 1], 12, 0.003)


@pytest.mark.parametrize("way", ["simulated", "connect", "effort", "position"])
def test_a_job(way):
    with way_in(way) as arm:
        moves_arrive(arm)
        what_cannot_succeed_moves_nothing(arm)
        each_handle_has_its_own_outcome(arm)
        ctrl_c_brakes(arm)
        streams_and_settings_are_taken(arm)
        a_cube_is_carried_and_a_table_is_touched(arm)
    fails("disconnected", "closed", arm.home)
