"""A user's own driver, on MuJoCo, when it works and when it does not."""

import threading

import numpy as np
import pytest
from job_support import CUBE, MujocoDriver, down, driving

from arm_control import Arm, ArmControlError, Box, MotionError


@pytest.mark.parametrize("stiffness", [5e4, 5e5])
def test_a_touch_at_5_newtons_stops_within_2_mm_and_peaks_under_25(stiffness):
    driver, forces = MujocoDriver("position", 1.0), []
    write, plant = driver.write, driver.plant
    driver.write = lambda command: (write(command), forces.append(plant.force))
    plant.set_stiffness(stiffness)
    plant.place_table(0.02)
    surface = plant.tip[2] - 0.02
    with driving(driver) as arm:
        arm.move_until_contact([0, 0, -1], force=5)
        arm.wait(0.3)
        assert abs(arm.pose[2, 3] - surface) < 0.002 and 5 <= max(forces) < 25


@pytest.mark.parametrize("how", ["raises", "stalls"])
def test_a_driver_that_fails_stops_the_task_and_the_caller_hears(how):
    driver, failing, freed = MujocoDriver("position"), threading.Event(), threading.Event()
    read = driver.read

    def unreliable():
        if failing.is_set() and np.abs(driver.plant.dq).max() > 0.2:
            failing.clear()
            if how == "raises":
                raise OSError("the cable is out")
            freed.wait(60)
        return read()

    driver.read = unreliable
    with driving(driver, state_timeout=2) as arm:
        failing.set()
        for call in (lambda: arm.move_by([0, 0.3, 0]), lambda: arm.grasp()):
            with pytest.raises(
                MotionError, match="cable is out" if how == "raises" else "stalled"
            ) as caught:
                call()
            assert caught.value.state == "disconnected"
        steps = np.abs(np.diff(driver.sent[-200:], axis=0)).max(axis=1)
        assert steps[-1] < 1e-7 < steps.max() and np.abs(np.diff(steps)).max() < 10 / 250**2
        freed.set()
        arm.recover()
        arm.move_by([0, 0, 0.01])


def test_a_gripper_that_is_measured_only_as_it_grips_still_tells_of_a_drop():
    driver = MujocoDriver("position")
    with driving(driver) as arm:
        arm.add(Box([0.04] * 3, CUBE, name="cube", mass=0.3))
        arm.move_to(down(*CUBE))
        arm.grasp()
        driver.holds = False
        with pytest.raises(MotionError, match="'cube' has been dropped"):
            arm.move_by([0, 0, 0.03])


def test_an_exception_in_the_block_brakes_the_arm():
    driver = MujocoDriver("effort")
    with pytest.raises(ZeroDivisionError), driving(driver) as arm:
        arm.move_by([0, 0.3, 0], speed=0.01, wait=False)
        arm.wait(1 / 0)
    assert np.abs(driver.plant.dq).max() < 0.05 and driver.plant.tip[1] < 0.2


def test_what_is_no_driver_is_refused():
    with pytest.raises(ArmControlError, match=r"read\(\) and write"):
        Arm.driving("three_link", object())
    driver = MujocoDriver("position")
    with pytest.raises(ArmControlError, match="needs a wrist sensor"):
        driving(driver, controller="impedance")
    assert not driver.sent
