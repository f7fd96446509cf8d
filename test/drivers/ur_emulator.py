"""A UR5e's dashboard, script and RTDE ports, as far as ur_rtde's source shows them.

It does not run URScript. Once ur_rtde has sent its script, this acts on the commands that the
script would find in the input registers. Each cycle waits for a command, so load changes nothing.
"""

import multiprocessing
import select
import socket
import struct
import time
from collections import deque
from contextlib import contextmanager, suppress

import numpy as np
from scipy.spatial.transform import Rotation

HOST = "127.0.0.2"  # ur_rtde skips its check of remote control for 127.0.0.1.
START = [0.3, -1.3, 1.5, -1.8, -1.57, 0.4]
PERIOD = 0.002
DASHBOARD, SCRIPT, RTDE = 29999, 30003, 30004
SERVOJ, SET_WATCHDOG, GET_TCP_OFFSET, STOP_SCRIPT = 11, 35, 40, 255
READY, DONE = 1, 2
# These are the Denavit-Hartenberg parameters d, a and alpha that UR publishes for the UR5e.
LINKS = zip(
    [0.1625, 0, 0, 0.1333, 0.0997, 0.0996],
    [0, -0.425, -0.3922, 0, 0, 0],
    np.radians([90, 0, 0, 90, -90, 0]),
    strict=True,
)
TCP_OFFSET = [0.01, 0.02, 0.15, 0.3, 0.0, 0.5]
FORMATS = {"DOUBLE": "d", "VECTOR6D": "6d", "INT32": "i", "UINT32": "I"}


def pose(position, rotation):
    matrix = np.eye(4)
    matrix[:3, 3], matrix[:3, :3] = position, Rotation.from_rotvec(rotation).as_matrix()
    return matrix


STEPS = [pose([a, 0, d], [alpha, 0, 0]) for d, a, alpha in LINKS]
TCP = pose(TCP_OFFSET[:3], TCP_OFFSET[3:])


def flange(q):
    """Return the flange's pose in the controller's base frame."""
    matrix = np.eye(4)
    for c, s, step in zip(np.cos(q), np.sin(q), STEPS, strict=True):
        matrix = matrix @ [[c, -s, 0, 0], [s, c, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]] @ step
    return matrix


def type_of(name):
    if name.startswith("actual_"):
        return "VECTOR6D"
    if name.endswith(("_bits", "_state")):
        return "UINT32"
    return "INT32" if "_int_" in name or name.endswith("_mode") else "DOUBLE"


def layout(names):
    return ">B" + "".join(FORMATS[type_of(name)] for name in names)


class Client:
    def __init__(self, connection, port):
        self.connection, self.port = connection, port
        self.data = b""
        self.inputs = []
        self.outputs = []
        self.started = False

    def send(self, data):
        with suppress(OSError):
            self.connection.sendall(data)

    def packet(self, kind, payload):
        self.send(struct.pack(">HB", len(payload) + 3, ord(kind)) + payload)


class Controller:
    """The control box. A test reads and sets the attributes in ``facts``."""

    def __init__(self, facts):
        self.facts = {
            "model": "UR5",
            "version": (5, 11, 1, 0),
            "remote": True,
            "powered": True,
            "program": "",
            "stopped": False,
            "may_unlock": True,
            "slider": 1.0,
            "wrench": [0.0] * 6,
            "q": np.array(START),
            "watchdog": 0.0,
            "scripts": 0,
            "inputs": 0,
            "kicks": 0,
            "cycles": 0,
        } | facts
        self.dq = np.zeros(6)
        self.target = None
        self.registers = {"input_int_register_0": 0}
        self.packets = deque()
        self.handshake = 0
        self.results = [0.0] * 6

    def serve(self, pipe):
        ports = {socket.create_server((HOST, port)): port for port in (DASHBOARD, SCRIPT, RTDE)}
        clients = {}
        ticked = time.monotonic()
        while True:
            # A servoing arm goes on by itself now and then, since ur_rtde waits only 2.5 s.
            wait = PERIOD if self.packets or self.target is None else 0.05
            left = max(ticked + wait - time.monotonic(), 0)
            for ready in select.select([pipe, *ports, *clients], [], [], left)[0]:
                if ready is pipe:
                    self.facts |= pipe.recv()
                    pipe.send(self.facts)
                elif ready in ports:
                    connection = ready.accept()[0]
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    client = clients[connection] = Client(connection, ports[ready])
                    if client.port == DASHBOARD:
                        client.send(b"Connected: Universal Robots Dashboard Server\n")
                elif not self.receive(clients[ready]):
                    clients.pop(ready).connection.close()
            if time.monotonic() >= ticked + wait:
                ticked = time.monotonic()
                self.cycle()
                self.publish([client for client in clients.values() if client.started])

    def receive(self, client):
        """Act on what a client has sent, and return whether it is still connected."""
        data = b""
        with suppress(OSError):
            data = client.connection.recv(1 << 16)
        client.data += data
        if client.port == DASHBOARD:
            *lines, client.data = client.data.split(b"\n")
            for line in lines:
                client.send(f"{self.dashboard(line.decode())}\n".encode())
        elif client.port == SCRIPT and b"Script Terminated" in client.data:
            client.data = b""
            self.facts["scripts"] += 1
            self.facts |= {"program": "rtde_control", "watchdog": 0.0}
            self.target = None
        while client.port == RTDE and len(client.data) >= 3:
            size, kind = struct.unpack_from(">HB", client.data)
            if len(client.data) < size:
                break
            payload, client.data = client.data[3:size], client.data[size:]
            self.rtde(client, chr(kind), payload)
        return bool(data)

    def dashboard(self, request):
        facts = self.facts
        if request == "unlock protective stop":
            if not facts["may_unlock"]:
                return "Cannot unlock protective stop until 5s after occurrence."
            facts["stopped"] = False
            return "Protective stop releasing"
        return {
            "PolyscopeVersion": "URSoftware {}.{}.{}.{} (Jan 01 2022)".format(*facts["version"]),
            "get robot model": facts["model"],
            "get serial number": "20225500000",
            "is in remote control": str(facts["remote"]).lower(),
            "running": f"Program running: {str(bool(facts['program'])).lower()}",
            "safetymode": f"Safetymode: {'PROTECTIVE_STOP' if facts['stopped'] else 'NORMAL'}",
            "robotmode": f"Robotmode: {'RUNNING' if facts['powered'] else 'POWER_OFF'}",
        }[request]

    def rtde(self, client, kind, payload):
        if kind == "U":
            names = client.inputs[payload[0] - 1]
            values = struct.unpack(layout(names), payload)[1:]
            self.packets.append(dict(zip(names, values, strict=True)))
            self.facts["inputs"] += 1
        elif kind in "IO":
            names = payload[8 * (kind == "O") :].decode().rstrip(",").split(",")
            if kind == "I":
                client.inputs.append(names)
            else:
                client.outputs = names
            number = len(client.inputs) if kind == "I" else 1
            client.packet(kind, bytes([number]) + ",".join(map(type_of, names)).encode())
        elif kind == "v":
            client.packet(kind, struct.pack(">4I", *self.facts["version"]))
        else:
            client.started = kind == "S"
            client.packet(kind, b"\1")

    def cycle(self):
        facts = self.facts
        facts["cycles"] += 1
        if fresh := self.packets and self.packets.popleft():
            self.registers |= fresh
            facts["kicks"] += self.target is not None and not fresh["input_int_register_0"]
        if facts["stopped"]:
            facts["program"] = ""
        if facts["program"] == "rtde_control":
            self.obey(self.registers["input_int_register_0"])
        else:
            self.target = None
        self.dq = np.zeros(6) if self.target is None else (self.target - facts["q"]) / 0.03
        self.dq /= max(np.abs(self.dq).max() / (np.pi * facts["slider"]), 1.0)
        facts["q"] = facts["q"] + PERIOD * self.dq

    def obey(self, command):
        numbers = [self.registers.get(f"input_double_register_{k}") for k in range(6)]
        self.handshake = READY if command in (0, SERVOJ) else DONE
        if command == SERVOJ:
            self.target = np.array(numbers)
        elif command == SET_WATCHDOG:
            self.facts["watchdog"] = numbers[0]
        elif command == GET_TCP_OFFSET:
            self.results = TCP_OFFSET
        elif command:
            self.target = None
            if command == STOP_SCRIPT:
                self.facts["program"] = ""

    def publish(self, clients):
        facts = self.facts
        tcp = flange(facts["q"]) @ TCP
        values = {
            "timestamp": 100 + PERIOD * facts["cycles"],
            "actual_q": facts["q"],
            "actual_qd": self.dq,
            "actual_TCP_pose": [*tcp[:3, 3], *Rotation.from_matrix(tcp[:3, :3]).as_rotvec()],
            "actual_TCP_force": facts["wrench"],
            "robot_mode": 7 if facts["powered"] else 3,
            "safety_mode": 3 if facts["stopped"] else 1,
            "safety_status_bits": 4 if facts["stopped"] else 1,
            "runtime_state": 2 if facts["program"] else 1,
            "target_speed_fraction": facts["slider"],
            "output_int_register_0": self.handshake,
        } | {f"output_double_register_{k}": x for k, x in enumerate(self.results)}
        for client in clients:
            numbers = []
            for name in client.outputs:
                numbers += np.atleast_1d(values.get(name, 0)).tolist()
            client.packet("U", struct.pack(layout(client.outputs), 1, *numbers))


@contextmanager
def ur_emulator(**facts):
    """Serve an arm, and yield a function that changes the facts given and returns them all."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()

    def serve():
        ours.close()
        with suppress(EOFError, ConnectionError):
            Controller(facts).serve(theirs)

    def ask(**changes):
        ours.send(changes)
        return ours.recv()

    process = context.Process(target=serve)
    process.start()
    theirs.close()
    ask.cut_power = process.kill
    try:
        ask()
        yield ask
    finally:
        process.kill()
        process.join()
