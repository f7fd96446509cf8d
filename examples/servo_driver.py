"""A driver for a servo arm with no ROS. Put your bus's own calls in place of `PretendBus`."""

import math
import threading
import time

import numpy as np

from arm_control import Arm, load_robot

RATE, TICK = 50, math.tau / 4096  # Hz, and the angle of one count


class PretendBus:
    """Servos that take and give counts, and are late, as those of an SO-101 are."""

    def __init__(self, counts):
        self.present = self.goal = np.array(counts, float)

    def read_positions(self):
        """Each servo's count."""
        self.present = self.present + 0.15 * (self.goal - self.present)
        return np.rint(self.present)

    def write_goals(self, counts):
        """Where each is to go."""
        self.goal = counts


class Driver:
    """All that `Arm.driving` needs. A ``grip`` would come on another thread, hence the lock."""

    def __init__(self, bus):
        self.bus, self.lock, self.due = bus, threading.Lock(), time.monotonic()

    def read(self):
        """Wait for the next period. There are no velocities, and no wrist sensor."""
        self.due = max(self.due + 1 / RATE, time.monotonic())
        time.sleep(max(self.due - time.monotonic(), 0))
        with self.lock:
            return self.due, (self.bus.read_positions() - 2048) * TICK, None, None

    def write(self, command):
        """Send the positions."""
        with self.lock:
            self.bus.write_goals(np.rint(command / TICK + 2048))


robot = load_robot("three_link")
driver = Driver(PretendBus(robot.home / TICK + 2048))
with Arm.driving(robot, driver, rate=RATE, command_interface="position") as arm:
    arm.move_to([0.5, 0, 0.1])
    arm.move_by([-0.05, 0, 0])
    print("the tip is at", arm.pose[:3, 3].round(2))
