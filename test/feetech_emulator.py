"""An SO-101's bus of Feetech STS3215 servos, on a pseudo-terminal.

It follows Feetech's protocol and control table, and knows nothing of the package. Each servo lags
its goal, has a top speed, reports whole counts less its homing offset, and keeps its goals within
its range. As on the real servo, a new goal switches the torque on and ends an overload.
"""

import gc
import math
import os
import random
import select
import threading
import time
import tty

import numpy as np

STEP = math.tau / 4096
PING, READ, WRITE, SYNC_READ, SYNC_WRITE = 1, 2, 3, 0x82, 0x83
MODEL, LOWEST, HIGHEST, OFFSET, MODE = 3, 9, 11, 31, 33
TORQUE, GOAL, TORQUE_LIMIT, POSITION, STATUS = 40, 42, 48, 56, 65
OVERHEAT, OVERLOAD = 4, 32
LAG = 0.1  # s
TOP_SPEED = 3000  # counts/s
# Each joint's calibrated range, in counts. The wrist's roll keeps the whole turn.
RANGES = [(700, 3200), (930, 3290), (800, 3020), (1010, 3170), (0, 4095), (2030, 3282)]
OFFSETS = [-1200, 730, -15, 1900, -640, 310]
CLOSED = -0.174533
"""The gripper's angle at the low end of its range, in rad."""


def signed(value, bit):
    return -(value & ~(1 << bit)) if value >> bit else value


def unsigned(value, bit):
    return abs(value) | (1 << bit if value < 0 else 0)


class Servo:
    """One servo, as LeRobot's set-up and calibration leave it after a power cycle."""

    def __init__(self, number, limits, offset, zero, angle):
        self.memory = bytearray(128)
        self.memory[:2] = 3, 10
        self.memory[5] = number
        self.memory[36] = 25 if number == 6 else 80
        self.memory[62:64] = 121, 31
        self.put(MODEL, 777)
        self.put(LOWEST, limits[0])
        self.put(HIGHEST, limits[1])
        self.put(OFFSET, unsigned(offset, 11))
        self.put(16, 500 if number == 6 else 1000)
        self.put(TORQUE_LIMIT, self.get(16))
        self.put(GOAL, limits[0] + 100)  # This goal is stale.
        self.zero = zero + offset
        self.encoder = self.zero + angle / STEP
        self.sag = 0.0
        """How far below its goal the load holds the servo, in rad."""
        self.reported = 0
        """The errors in the last reply. A goal that was sent before an overload does not end it."""
        self.stop = -math.inf
        """The angle below which something is in the way, in rad."""

    def get(self, address):
        return int.from_bytes(self.memory[address : address + 2], "little")

    def put(self, address, value):
        self.memory[address : address + 2] = value.to_bytes(2, "little")

    @property
    def angle(self):
        return (self.encoder - self.zero) * STEP

    @property
    def count(self):
        return round(self.encoder - signed(self.get(OFFSET), 11)) % 4096

    def advance(self, dt):
        if self.memory[TORQUE]:
            goal = min(max(signed(self.get(GOAL), 15), self.get(LOWEST)), self.get(HIGHEST))
            error = goal + signed(self.get(OFFSET), 11) - self.sag / STEP - self.encoder
            most = TOP_SPEED * dt
            self.encoder += min(max(-error * math.expm1(-dt / LAG), -most), most)
            self.encoder = max(self.encoder, self.zero + self.stop / STEP)

    def restart(self):
        """Come up as after a loss of power: limp, and with no goal."""
        self.memory[TORQUE] = 0
        self.put(GOAL, 0)

    def read(self, address, length):
        self.put(POSITION, self.count)
        self.reported = self.memory[STATUS]
        return self.memory[address : address + length]

    def write(self, address, data):
        self.memory[address : address + len(data)] = data
        if address <= GOAL < address + len(data):
            self.memory[TORQUE] = 1
            self.memory[STATUS] &= ~(self.reported & OVERLOAD)


class Bus:
    """Six servos on a pseudo-terminal, whose path is ``port``. Use it in a ``with`` block.

    Args:
        angles: The six joints' angles at the start, as the SO-101's URDF has them, in rad.
        loss: The share of replies that are lost.
    """

    def __init__(self, angles=(0.2, -0.3, 0.4, 0.5, -0.1, 0.6), loss=0.0):
        zeros = [sum(limits) / 2 for limits in RANGES[:5]] + [RANGES[5][0] - CLOSED / STEP]
        rows = zip(RANGES, OFFSETS, zeros, angles, strict=True)
        self.servos = {k: Servo(k, *row) for k, row in enumerate(rows, 1)}
        self.loss = loss
        self.lost = self.polls = 0
        self.writes = []
        """Each write that a servo has got, as its id, the address and the data."""
        self.trail = [self.angles]
        """The angles, from the start and at each step since."""
        self._random = random.Random(0)
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.port = os.ttyname(self._slave)
        self._ending = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)

    @property
    def angles(self):
        return np.array([servo.angle for servo in list(self.servos.values())])

    def __enter__(self):
        gc.freeze()  # A full collection in a long test run would silence the servos for a second.
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._ending.set()
        self._thread.join()
        gc.unfreeze()
        os.close(self._master)
        os.close(self._slave)

    def _serve(self):
        pending = b""
        then = time.monotonic()
        while not self._ending.is_set():
            ready = select.select([self._master], [], [], 0.01)[0]
            now = time.monotonic()
            for servo in list(self.servos.values()):
                servo.advance(now - then)
            then = now
            self.trail.append(self.angles)
            pending += os.read(self._master, 4096) if ready else b""
            while len(pending) > 3 and len(pending) >= 4 + pending[3]:
                packet = pending[: 4 + pending[3]]
                sound = packet[:2] == b"\xff\xff" and ~sum(packet[2:-1]) & 255 == packet[-1]
                pending = pending[len(packet) if sound else 1 :]
                if sound:
                    self._obey(packet[2], packet[4], packet[5:-1])

    def _obey(self, number, instruction, data):
        if instruction == SYNC_WRITE:
            for k in range(2, len(data), data[1] + 1):
                self._write(data[k], data[0], data[k + 1 : k + 1 + data[1]])
        elif instruction == SYNC_READ:
            self.polls += 1
            for each in data[2:]:
                self._reply(each, *data[:2])
        elif instruction == READ:
            self._reply(number, *data)
        elif instruction in (PING, WRITE):
            if instruction == WRITE:
                self._write(number, data[0], data[1:])
            self._reply(number, 0, 0)

    def _write(self, number, address, data):
        if servo := self.servos.get(number):
            self.writes.append((number, address, bytes(data)))
            servo.write(address, data)

    def _reply(self, number, address, length):
        if not (servo := self.servos.get(number)):
            return
        if self._random.random() < self.loss:
            self.lost += 1
            return
        data = servo.read(address, length)
        body = bytes([number, length + 2, servo.reported, *data])
        os.write(self._master, b"\xff\xff" + body + bytes([~sum(body) & 255]))
