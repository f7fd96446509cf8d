"""Real nodes in processes of their own, and a node that watches them. Tests use this too."""

import itertools
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy

from arm_control.ros.launch_plan import orphan_guard
from arm_control.ros.messages import diagnostics

QUEUE = 20
"""How many messages of a topic can wait for the rig."""
_DOMAINS = itertools.count(os.getpid())


def claim_domain() -> tuple[int, socket.socket]:
    """A DDS domain that no other rig on this machine has, for as long as the socket is open."""
    for _ in range(80):
        domain, claim = 20 + next(_DOMAINS) % 80, socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0arm_control/domain/{domain}")
            return domain, claim
        except OSError:
            claim.close()
    raise RuntimeError("every DDS domain is taken")


class Process:
    """A child in its own process group, with a hard time limit and its output in a file."""

    def __init__(self, command: list[str], log: Path, limit: float, **options: Any) -> None:
        self._log = log
        with log.open("w") as file:
            self._popen = subprocess.Popen(
                [*orphan_guard(), *command],
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                **options,
            )
        self.pid, self.poll, self.wait = self._popen.pid, self._popen.poll, self._popen.wait
        self.send_signal, self.stdin = self._popen.send_signal, self._popen.stdin
        self._timer = threading.Timer(limit, self.kill)
        self._timer.daemon = True
        self._timer.start()

    def output(self) -> str:
        """Everything it has printed."""
        return self._log.read_text()

    def megabytes(self) -> float:
        """Its resident memory."""
        return psutil.Process(self.pid).memory_info().rss / 1e6

    def kill(self) -> None:
        """kill -9 it, and its children."""
        self._timer.cancel()
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
        self.wait()


class Rig:
    """A private DDS domain on this machine."""

    def __init__(self, create_node: Callable[..., Any] = rclpy.create_node) -> None:
        self.domain, self._claim = claim_domain()
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        self.environment = {**os.environ, "ROS_DOMAIN_ID": str(self.domain)}
        self._folder, self.processes = tempfile.TemporaryDirectory(), list[Process]()
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, domain_id=self.domain)
        self.node = create_node("rig", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._clients: dict[str, Any] = {}
        self._reports = self.listen(DiagnosticArray, diagnostics.TOPIC, keep=50)

    def run(self, *command: Any, limit: float = 180.0, **options: Any) -> Process:
        """Start any program in this domain."""
        log = Path(self._folder.name, str(len(self.processes)))
        options["env"] = {**self.environment, **options.get("env", {})}
        self.processes.append(Process([str(word) for word in command], log, limit, **options))
        return self.processes[-1]

    def start(self, node: str, limit: float = 180.0, env: Any = (), **settings: Any) -> Process:
        """Start ``simulator``, ``controller`` or ``visualizer``, as ``ros2 run`` would."""
        return self.run(*node_command(node, **settings), limit=limit, env=dict(env))

    def listen(self, kind: type, topic: str, keep: int = 100_000) -> deque[Any]:
        """Collect a topic's messages, during `until`."""
        messages: deque[Any] = deque(maxlen=keep)
        qos = QoSProfile(depth=min(keep, QUEUE), reliability=ReliabilityPolicy.BEST_EFFORT)
        self.node.create_subscription(kind, topic, lambda m: messages.append(m), qos)
        return messages

    def report(self, node: str, namespace: str = "") -> dict[str, str]:
        """The latest diagnostics of ``simulator`` or ``controller``."""
        return diagnostics.latest(self._reports, namespace, f"arm_{node}") or {}

    def now(self) -> float:
        """Simulated time, as the simulator last reported it."""
        return float(self.report("simulator").get("time_s", 0))

    def until(self, condition: Callable[[], Any], timeout: float = 60.0) -> None:
        """Spin until a condition holds."""
        deadline = time.monotonic() + timeout
        while not condition():
            if time.monotonic() > deadline:
                outputs = "\n".join(process.output() for process in self.processes)
                reports = self.report("simulator"), self.report("controller")
                raise TimeoutError(f"the condition never held\n{reports}\n{outputs}")
            self._executor.spin_once(timeout_sec=0.02)

    def achieved(self, rate: float, seconds: float) -> float:
        """The simulator's steps in each second of the wall clock, once it is under way."""
        self.until(lambda: self.now() > 2.0)
        began, first = time.monotonic(), self.now()
        self.until(lambda: self.now() > first + seconds)
        return rate * (self.now() - first) / (time.monotonic() - began)

    def call(self, kind: Any, service: str, **request: Any) -> Any:
        """Call a service."""
        if service not in self._clients:  # Kept: dropping a new client can deadlock its server.
            self._clients[service] = self.node.create_client(kind, service)
        client = self._clients[service]
        self.until(client.service_is_ready)
        for _ in range(10):  # A reply is lost if the server has not yet discovered this client.
            future = client.call_async(kind.Request(**request))
            with suppress(TimeoutError):
                self.until(future.done, 6.0)
                break
        return future.result()

    def close(self) -> None:
        """Leave the domain, then end every process. See ros/transport/deadline.py for why."""
        self._executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self._context)
        for process in self.processes:
            process.send_signal(signal.SIGTERM)
        for process in self.processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(3)
            process.kill()
        self._folder.cleanup()
        self._claim.close()


def node_command(node: str, **settings: Any) -> list[str]:
    """The command line of one of our nodes, with the demo off."""
    command = [sys.executable, "-m", "arm_control.ros.entry", f"arm_{node}", "--ros-args"]
    for name, value in {"demo": False, **settings}.items():
        command += ["-p", f"{name}:={value}"]
    return command
