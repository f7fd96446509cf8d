"""Two emulators of a Franka, each served by this file in a process of its own.

Both bind UDP on every interface, so start them only through `private_network`. franka-sim needs an
interpreter of its own, so this file imports nothing of arm_control.
"""

import json
import os
import queue
import select
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

HOST = "127.0.0.1"
READY = (0.0, -0.785, 0.0, -2.356, 0.0, 1.571, 0.785)
CUBE = "0.5 -0.25 0.02"
# The places of two errors in the arm's list.
JOINT_REFLEX, TORQUE_DISCONTINUITY = 6, 32


@contextmanager
def emulator(name, *arguments, python=sys.executable):
    """Start a server of this file, and yield a function that orders it and returns its report."""
    # This folder must not be on the path, since its modules would hide others.
    command = [python, "-I", __file__, name, *arguments]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:

        def ask(order="report"):
            print(order, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline() or "null")

        try:
            assert ask(), f"the emulator {name} has not started"
            yield ask
        finally:
            process.kill()


def fr3_model():
    """Return the path of franky-sim's MuJoCo model, which franka-sim would otherwise download."""
    return str(Path(find_spec("franky_sim").origin).parent / "assets/fr3.xml")


def drop_visuals(model):
    """Take out of a MuJoCo model the meshes that are only drawn, which take seconds to load."""
    for body in model.iter("body"):
        for geom in body.findall("geom[@class='visual']"):
            body.remove(geom)
    used = {geom.get("mesh") for geom in model.iter("geom")}
    assets = model.find("asset")
    for mesh in assets.findall("mesh"):
        if mesh.get("name", Path(mesh.get("file")).stem) not in used:
            assets.remove(mesh)


def enforcing(path):
    """Serve franka-sim in real time, with its limits on motion enforced."""
    from franka_sim import FrankaSimServer

    model = ElementTree.parse(path)
    model.find("compiler").set("meshdir", str(Path(path).with_name("meshes")))
    drop_visuals(model)
    report = {"cycles": 0, "late": 0, "longest": 0, "reflexes": []}

    class Server(FrankaSimServer):
        def reset_state(self):
            super().reset_state()
            tick = self.comm.tick

            def counted(published):
                outcome = tick(published)
                report["cycles"] += outcome.active
                report["late"] += outcome.lost
                report["longest"] = max(report["longest"], outcome.consecutive_lost)
                return outcome

            self.comm.tick = counted

        def _abort_with_error(self, error_index, reason, motion_id=0):
            report["reflexes"].append(reason)
            super()._abort_with_error(error_index, reason, motion_id)

    server = Server(host=HOST, enforce_motion_limits=True, enable_gripper=False)
    with tempfile.NamedTemporaryFile(suffix=".xml") as file:
        model.write(file.name)
        os.environ["FR3_MJCF"] = file.name
        thread = threading.Thread(target=server.start, daemon=True)
        thread.start()
        while not server.physics_sim.running:
            thread.join(0.01)
            assert thread.is_alive()
    for _ in sys.stdin:
        print(json.dumps(report), flush=True)


def lockstep():
    """Serve franky-sim with a cube, and make each cycle wait for its command.

    franky-sim has no errors, so this adds the arm's limit on the rate of effort, and a reflex on
    the order ``reflex``. The order ``button`` works the stop button of an idle arm, and ``exit``
    ends the process, as a power cut would.
    """
    import numpy as np
    from franky_sim import franka_robot_protocol as protocol
    from franky_sim.franka_robot_server import FrankaRobotServer
    from franky_sim.mujoco_simulator import MujocoSimulator

    report = {"cycles": 0, "commands": 0, "sessions": 0, "reflexes": 0}

    class Server(FrankaRobotServer):
        error = None
        pressed = False
        efforts = np.zeros(7)

        def start_motion(self, *arguments):
            report["sessions"] += 1
            self.efforts = np.zeros(7)
            super().start_motion(*arguments)

        def _handle_udp_command(self, data):
            report["commands"] += 1
            efforts = np.array(protocol.UDPCommand.from_bytes(data).tau_J_d)
            if self.current_motion_id and np.abs(efforts - self.efforts).max() > 1:
                self.reflex(TORQUE_DISCONTINUITY)
            self.efforts = efforts
            super()._handle_udp_command(data)

        def stop_motion(self, send_preemption_signal=True):
            super().stop_motion(send_preemption_signal)
            self._FrankaRobotServer__holding_q = (
                self.robot.state.q
            )  # It would go back to its start.

        def reflex(self, error):
            report["reflexes"] += 1
            self.error = error
            self.stop_motion(send_preemption_signal=False)
            move, aborted = protocol.RobotCommand.kMove, protocol.MoveStatus.kReflexAborted
            if motion := self.current_motion_id:
                protocol.BaseCommand.send_response(self._tcp_socket, move, motion, aborted)
            self.reset_current_motion_id()

        @property
        def robot_state(self):
            if self.pressed:
                return super().robot_state.replace(robot_mode=protocol.RobotMode.kUserStopped)
            if self.error is None:
                return super().robot_state
            errors = tuple(k == self.error for k in range(41))
            mode = protocol.RobotMode.kReflex
            return super().robot_state.replace(robot_mode=mode, errors=errors, reflex_reason=errors)

    def recover(command, server):
        server.error = None
        command.reply(protocol.AutomaticErrorRecoveryStatus.kSuccess)

    protocol.AutomaticErrorRecoveryCommand.handle = recover
    sim = MujocoSimulator()
    sim.init()
    robot = sim.add_robot(initial_q=READY, initial_hand_width=0.08)
    cube = ElementTree.SubElement(sim.worldbody, "body", name="cube", pos=CUBE)
    ElementTree.SubElement(cube, "freejoint")
    ElementTree.SubElement(cube, "geom", type="box", size="0.02 0.02 0.02", mass="0.3")
    drop_visuals(sim.scene)
    server = Server(robot, [HOST])
    server.init()
    sim.start()
    orders = queue.SimpleQueue()

    def listen():
        for line in sys.stdin:
            orders.put(line.strip())
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        if server.current_motion_id:  # libfranka waits a second for a state.
            select.select([server._FrankaServer__udp_socket], [], [], 0.1)
        else:
            time.sleep(0.001)
        report["cycles"] += 1
        server.process_commands()
        sim.step()
        server.send_state()
        while not orders.empty():
            order = orders.get()
            if order == "exit":
                os._exit(0)
            server.pressed ^= order == "button"
            if order == "reflex":
                server.reflex(JOINT_REFLEX)
            now = {"q": robot.state.q, "width": robot.hand_width, "error": server.error}
            now |= {"cube": sim.data.body("cube").xpos.tolist(), "moving": server.current_motion_id}
            print(json.dumps(report | now), flush=True)


if __name__ == "__main__":
    {"enforcing": enforcing, "lockstep": lockstep}[sys.argv[1]](*sys.argv[2:])
