"""One PyBullet arm with a faulty driver, behind each of the three ways in."""

import os
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from support import arm as model

from arm_control import Arm
from arm_control.drivers.protocol import Reading
from arm_control.settings.vocabulary import PlantOptions
from arm_control.sim.plant import Plant
from benchmarks.faults import Faults, FaultyDriver

START, RATE, PATIENT = np.array([-0.3, 0.9, 0.9]), 100, 60.0


def friction(interface):
    """With no states, only friction keeps an arm on torque drives from drifting."""
    return {"joint_friction": [0.1 * (interface == "effort")], "joint_damping": [0.1]}


class Bullet:
    """Our own plant, with the calls that `FaultyDriver` makes."""

    def __init__(self, interface):
        self._plant = Plant(
            model("three_link"), 1 / RATE, PlantOptions(**friction(interface)), False, interface
        )
        self._plant.reset(START)
        self.t, self.q, self.dq, self.close = 1.0, START, 0 * START, self._plant.close

    def measure(self):
        return self.q, self.dq

    def step(self, command, seconds):
        for _ in range(round(seconds * RATE)):
            self._plant.step(command)
        self.t, self.q, self.dq = self.t + seconds, self._plant.q, self._plant.dq


class Bench:
    """An `Arm`, the faults of its driver, and the log of where the plant has truly been."""

    def __init__(self, arm, faults, log, set_timeout=None):
        self.arm, self.faults, self.log = arm, faults, log
        self.set_timeout = set_timeout or self._set_timeout

    @property
    def q(self):
        return self.log[-1][1]

    def since(self, first):
        """The times, positions and velocities from a row of the log on."""
        return [np.array(column) for column in zip(*self.log[first:], strict=True)]

    def _set_timeout(self, seconds):
        loop = self.arm._backend.station.loop
        loop.settings = replace(loop.settings, state_timeout=seconds)


def settings_for(interface, **more):
    gains = {"controller": "pd", "kp": 150, "max_speed": 0.3, "state_timeout": PATIENT}
    return {"command_interface": interface, "rate": RATE, "adapt": True, **gains, **more}


@contextmanager
def simulated(interface):
    settings = settings_for(interface, initial_positions=START, **friction(interface))
    with Arm.simulated("three_link", **settings) as arm:
        driver, faults, log = arm._backend.station.loop.driver, Faults(), []
        read, plant = driver.read, driver.plant

        def spoilt(patience):
            log.append((driver.now(), plant.q, plant.dq))
            state = faults.spoil(*read(patience)[:4])
            return state and Reading(*state)

        driver.read = spoilt
        arm.wait(0.05)
        yield Bench(arm, faults, log)


@contextmanager
def driving(interface, **more):
    with closing(Bullet(interface)) as plant:
        driver = FaultyDriver(plant, RATE)
        with Arm.driving("three_link", driver, **settings_for(interface, **more)) as arm:
            bench = Bench(arm, driver.faults, driver.log)
            bench.driver = driver
            yield bench


@contextmanager
def over_ros(interface):
    pytest.importorskip("rclpy")
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter

    from arm_control.ros.transport.joining import join
    from benchmarks.rig import Rig

    def set_timeout(seconds):
        value = Parameter("state_timeout", value=float(seconds)).to_parameter_msg()
        reply = rig.call(SetParameters, "arm_controller/set_parameters", parameters=[value])
        assert reply.results[0].successful

    with closing(Rig(join)) as rig, closing(Bullet(interface)) as plant:
        node = rig.start("controller", robot="three_link", hardware=True, **settings_for(interface))
        driver, done = FaultyDriver(plant, RATE), threading.Event()
        serving = threading.Thread(target=_serve, args=[rig.node, driver, interface, done])
        serving.start()
        try:
            domain = mock.patch.dict(os.environ, ROS_DOMAIN_ID=str(rig.domain))
            with domain, Arm.connect(timeout=PATIENT) as arm:
                yield Bench(arm, driver.faults, driver.log, set_timeout)
        finally:
            done.set()
            serving.join()
        assert "Traceback" not in node.output()


def _serve(node, driver, interface, done):
    """Be a ROS driver, which steps the plant for each command and then publishes its state."""
    from sensor_msgs.msg import JointState

    from arm_control.ros.messages.plain import RELIABLE, stamp
    from arm_control.ros.transport.inbox import Inbox

    inbox, names = Inbox(node), model("three_link").joint_names
    commands = inbox.open(JointState, "joint_commands", RELIABLE, wakes=True)
    states, heard = node.create_publisher(JointState, "joint_states", RELIABLE), time.monotonic()
    while not done.is_set():
        inbox.wait(0.05)
        for message in (messages := commands.take()):
            driver.write(np.array(getattr(message, interface)))
        if messages or time.monotonic() > heard + 0.2:
            heard = time.monotonic()
            if state := driver.measure():
                t, q, dq, _ = state
                message = JointState(name=names, position=q.tolist(), velocity=dq.tolist())
                message.header.stamp = stamp(round(t * 1e9))
                states.publish(message)
    inbox.close()


WAYS = {"simulated": simulated, "driving": driving, "ros": over_ros}
