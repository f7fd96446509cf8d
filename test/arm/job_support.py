"""A Panda behind each of the three ways in."""

import os
from contextlib import closing, contextmanager
from unittest import mock

import numpy as np
import pytest
from support import arm

from arm_control import Arm, Target

START = [0, 0.1, 0, -2.3, 0, 2.4, 0.785]
CUBE = np.array([0.5, -0.1, 0.02])


def down(x, y, z):
    return Target([x, y, z], [1, 0, 0, 0])


class MujocoDriver:
    """Its gripper holds a 4 cm cube of 0.3 kg, if it closes where that is."""

    def __init__(self, interface, tool=None):
        pytest.importorskip("mujoco")
        from benchmarks.servo_plant import EFFORT, INDUSTRIAL, ServoArm

        self.servos = EFFORT if interface == "effort" else INDUSTRIAL.but(rate=250)
        self.plant = ServoArm("panda_gripping", self.servos, start=START, tool=tool)
        self.cube, self.holds, self._held, self.sent = CUBE, False, False, []

    def read(self):
        if self.holds != self._held:  # grip() comes on another thread
            self._held = self.holds
            if self.plant.tool:
                self.plant.tool += 0.3 if self._held else -0.3
            self.plant.carry(self.plant.tool or 0.3 * self._held)
        return self.plant.t, *self.plant.measure()

    def write(self, command):
        self.sent = [*self.sent[-999:], command]
        self.plant.step(command, 1 / self.servos.rate)

    def grip(self, width, force):
        self.cube = self.plant.tip if self.holds else self.cube
        self.holds = (
            width < 0.04 and force > 2 and np.linalg.norm(self.plant.tip - self.cube) < 0.01
        )
        return 0.04 if self.holds else width


def driving(driver, **settings):
    servos = driver.servos
    robot = arm("panda_gripping")
    return Arm.driving(
        robot,
        driver,
        servos.rate,
        command_interface=servos.interface,
        **{"state_timeout": 20, **settings},
    )


@contextmanager
def nodes(**settings):
    """A rig with a simulator and a controller, in whose domain `Arm.connect` looks."""
    pytest.importorskip("rclpy")
    from arm_control.ros.transport.joining import join
    from benchmarks.rig import Rig

    settings = {
        "robot": "panda",
        "reference": "smooth",
        "initial_positions": START,
        "rate": 250,
        **settings,
    }
    with closing(Rig(join)) as rig, mock.patch.dict(os.environ, ROS_DOMAIN_ID=str(rig.domain)):
        rig.simulator, rig.controller = (
            rig.start(name, 280, **settings) for name in ("simulator", "controller")
        )
        yield rig
        assert "Traceback" not in rig.controller.output() + rig.simulator.output()


@contextmanager
def way_in(way):
    if way == "simulated":
        with Arm.simulated("panda", initial_positions=START, rate=250) as found:
            yield found
    elif way == "connect":
        with nodes(), Arm.connect(timeout=60) as found:
            yield found
    else:
        with driving(MujocoDriver(way, None if way == "effort" else 0.1)) as found:
            yield found
