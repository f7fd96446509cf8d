"""The Franka driver, through the real pylibfranka, against franky-sim in lockstep."""

import socket
import struct
import threading
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import pytest

pytest.importorskip("pylibfranka")
pytest.importorskip("franky_sim")

import pybullet_data
from network_support import PATIENT, isolated, wait_until

from arm_control import Arm, ArmControlError, MotionError, load_robot
from arm_control.drivers import trial
from arm_control.drivers.opening import find_device
from arm_control.settings.vocabulary import Settings
from benchmarks.franka_servers import HOST, READY, emulator

DRIVER = f"franka:{HOST}"
SETTINGS = Settings(drives_add_gravity=True)


def connected():
    return closing(find_device(DRIVER).connect())


@isolated
def test_a_franka_moves_grips_reports_a_reflex_and_recovers():
    with emulator("lockstep") as ask:
        with Arm.open(DRIVER, state_timeout=PATIENT) as arm:
            start = arm.pose[:3, 3]
            assert ask()["q"] == pytest.approx(READY, abs=1e-3)
            arm.release(0.07)
            assert ask()["width"] == pytest.approx(0.07, abs=2e-3)
            ask("reflex")
            with pytest.raises(MotionError, match=r"aborted by reflex.*joint_reflex"):
                arm.move_by([0, 0, 0.02])
            arm.recover()
            arm.move_by([0, 0.02, 0])
            moved = arm.robot.tip_pose(ask()["q"])[:3, 3] - start
            assert moved == pytest.approx([0, 0.02, 0], abs=2e-3)
        left = ask()
    assert (left["sessions"], left["reflexes"], left["moving"]) == (2, 1, 0)


@isolated
def test_the_driver_only_reads_until_it_is_written_to_and_then_ramps_its_efforts():
    with emulator("lockstep") as ask:
        ask("reflex")
        with connected() as driver:
            assert driver.read()[1] == pytest.approx(READY, abs=1e-3)
            details = driver.details()
            assert "joint_reflex" in details["errors"]
            assert details["gripper"] == "0.080 m open"
            iiwa = load_robot(f"{pybullet_data.getDataPath()}/kuka_iiwa/model.urdf")
            with pytest.raises(ArmControlError, match="are not this Franka's"):
                driver.prepare(iiwa, SETTINGS)
        assert (ask()["sessions"], ask()["commands"]) == (0, 0)

        with connected() as driver:
            driver.prepare(load_robot("panda"), SETTINGS)
            assert ask()["error"] is None
            pressed = ask("button")["cycles"]
            wait_until(lambda: ask()["cycles"] > pressed + 200)  # The socket fills with old states.
            with pytest.raises(ArmControlError, match="UserStopped; release its stop button"):
                driver.recover()
            wait_until(lambda: ask()["cycles"] > pressed + 400)
            released = ask("button")["cycles"]
            wait_until(lambda: ask()["cycles"] > released + 1)
            driver.recover()
            for effort in [8.0] * 12 + [-8.0] * 12:
                driver.write(np.full(7, effort))
            wait_until(lambda: ask()["commands"] == 24)
            assert ask()["reflexes"] == 1

            ask("exit")
            with pytest.raises(ArmControlError, match="connection to the Franka is lost"):
                wait_until(lambda: not driver.read())
            with pytest.raises(ArmControlError, match="Check the address"):
                driver.recover()


@isolated
def test_a_wrong_address_a_silent_arm_and_a_panda_are_named():
    with pytest.raises(ArmControlError, match=f"^{DRIVER}: .*refused.*Check the address"):
        Arm.open(DRIVER)
    with socket.create_server((HOST, 1337)) as server:

        def answer_as_a_panda():
            connection = server.accept()[0]
            command, number, _ = struct.unpack_from("<3I", connection.recv(64))
            connection.sendall(struct.pack("<3IBH", command, number, 15, 1, 5))
            connection.close()

        threading.Thread(target=answer_as_a_panda, daemon=True).start()
        with pytest.raises(ArmControlError, match=r"server version: 5.*Panda"):
            Arm.open(DRIVER)
        trial._ANSWER_TIMEOUT = 0.3  # This test has a process of its own.
        with pytest.raises(ArmControlError, match="no answer"):
            Arm.open(DRIVER)


def test_braking_at_the_default_acceleration_keeps_to_the_speed_limits_of_franka_description():
    kind = find_device(DRIVER).kind
    joints = ElementTree.parse(kind.description.locate()).findall(
        ".//*[position_based_velocity_limits]"
    )
    limits = kind.connect.limits()
    for joint, ends, braking in zip(joints, limits, kind.settings["max_acceleration"], strict=True):
        stated = joint.find("limit").attrib | joint.find("position_based_velocity_limits").attrib
        stated = {name: float(value) for name, value in stated.items()}
        left = np.linspace(0, stated["velocity"] ** 2 / (2 * braking), 1000)
        for margin in (ends[0] - stated["lower"], stated["upper"] - ends[1]):
            allowed = np.sqrt(2 * stated["deceleration_limit"] * (left + margin))
            assert (np.sqrt(2 * braking * left) < allowed - stated["velocity_offset"]).all()
