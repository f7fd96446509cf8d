"""The UR driver, through the real ur_rtde, against an emulator of the arm's ports."""

from contextlib import closing

import numpy as np
import pytest

pytest.importorskip("rtde_control")
pytest.importorskip("airo_models")

from network_support import PATIENT, isolated, wait_until
from ur_emulator import HOST, START, flange, ur_emulator

from arm_control import Arm, ArmControlError, MotionError, load_robot
from arm_control.drivers.opening import find_device
from arm_control.errors import ArmControlWarning
from arm_control.model.reading.sources import describe_file
from arm_control.settings.vocabulary import Settings

DRIVER = f"ur5e:{HOST}"


def description(model):
    return find_device(f"{model}:{HOST}").kind.description.locate()


def connected():
    return closing(find_device(DRIVER).connect())


def next_state(driver):
    while (state := driver.read()) is None:
        pass
    return state


@isolated
def test_a_ur_moves_stops_in_its_own_words_and_recovers_without_a_jump():
    with ur_emulator() as ask:
        with Arm.open(DRIVER, state_timeout=PATIENT) as arm:
            assert ask()["q"] == pytest.approx(START, abs=1e-6)
            assert ask()["watchdog"] == 1 / PATIENT
            arm.move_by([0, 0, 0.03])
            moved = flange(ask()["q"]) - flange(START)
            assert moved[:3, 3] == pytest.approx([0, 0, 0.03], abs=1e-3)

            ask(stopped=True)
            with pytest.raises(MotionError, match="Safetymode: PROTECTIVE_STOP"):
                arm.move_by([0, 0, 0.03])
            ask(q=np.array(START))  # Someone has freed the arm by hand.
            arm.recover()
            assert ask()["q"] == pytest.approx(START, abs=1e-6)
            arm.move_by([0, 0, -0.01])
        left = ask()
    assert (left["program"], left["scripts"]) == ("", 2)
    assert flange(left["q"])[2, 3] == pytest.approx(flange(START)[2, 3] - 0.01, abs=1e-3)


@isolated
def test_the_wrench_is_at_the_tip_and_the_watchdog_is_fed_without_commands(tmp_path):
    tip = '<link name="nose"/><joint name="n" type="fixed"><parent link="tool0"/>'
    tip += '<child link="nose"/><origin xyz="0 0.02 0.1" rpy="0 0 1.5707963"/></joint></robot>'
    urdf = tmp_path / "ur.urdf"
    urdf.write_text(describe_file(description("ur5e")).urdf.replace("</robot>", tip))
    # A push along the nose's x axis, which is the flange's y, has a moment about the flange.
    axes = flange(START)[:3, :3]
    force = axes @ [0, 10, 0]
    wrench = [*force, *np.cross(axes @ [0, 0.02, 0.1], force)]
    with ur_emulator(wrench=wrench, slider=0.5) as ask, connected() as driver:
        with pytest.warns(ArmControlWarning, match="slider is at 50%"):
            driver.prepare(load_robot(urdf, "nose"), Settings(state_timeout=0.1))
        assert next_state(driver)[3] == pytest.approx([10, 0, 0, 0, 0, 0], abs=1e-4)
        driver.write(np.array(START))
        while ask()["kicks"] < 2:
            driver.read()

        ask(stopped=True, may_unlock=False)
        with pytest.raises(ArmControlError, match="PROTECTIVE_STOP"):
            wait_until(lambda: driver.read() and False)
        with pytest.raises(ArmControlError, match="until 5s after"):
            driver.recover()


@isolated
def test_an_arm_that_is_not_ready_is_read_but_never_commanded():
    robot = load_robot(description("ur5e"))
    with ur_emulator(program="palletising", remote=False, powered=False) as ask:
        with connected() as driver:
            assert next_state(driver)[1] == START
            assert "Robotmode: POWER_OFF" in driver.details()["ready"]
            ask(powered=True)
            wait_until(lambda: "choose Remote Control" in driver.details()["ready"])
            ask(remote=True)
            with pytest.raises(ArmControlError, match="busy with another program"):
                driver.prepare(robot, Settings())
        with pytest.raises(ArmControlError, match="busy with another program"):
            Arm.open(DRIVER)
        left = ask()
    assert (left["program"], left["scripts"], left["inputs"]) == ("palletising", 0, 0)


@isolated
def test_a_wrong_address_model_or_description_and_a_lost_arm_are_named():
    with pytest.raises(ArmControlError, match=f"^{DRIVER}: .* Check the address"):
        connected()
    with ur_emulator(model="UR10") as ask:
        with pytest.raises(ArmControlError, match=f"write ur10e:{HOST}$"):
            connected()
        ask(model="UR5", version=(3, 15, 0, 0))
        with pytest.raises(ArmControlError, match=f"write ur5:{HOST}$"):
            connected()
        ask(version=(5, 11, 1, 0))
        with connected() as driver, pytest.raises(ArmControlError, match="puts the flange"):
            driver.prepare(load_robot(description("ur3e")), Settings())
        assert not ask()["program"]
        with connected() as driver:
            driver.prepare(load_robot(description("ur5e")), Settings())
            ask.cut_power()
            with pytest.raises(ArmControlError, match="connection to the UR is lost"):
                wait_until(lambda: driver.read() and False)
