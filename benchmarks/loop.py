"""The ROS loop at 1 kHz in lockstep, beside an empty echo node, as the simulator times it."""

import sys
import time
from contextlib import closing

import numpy as np
import psutil
from sensor_msgs.msg import JointState

from arm_control.ros.transport.timing import Ticker
from arm_control.settings.vocabulary import CONTROLLERS
from benchmarks.rig import Rig
from benchmarks.tables import print_table

RATE, ROUNDS, SECONDS = 1000, 3, 3.0
ECHO = (sys.executable, "-m", "benchmarks.echo")
WATCHER = """
import rclpy, visualization_msgs.msg as m
rclpy.init()
node = rclpy.create_node("watcher")
node.create_subscription(m.MarkerArray, "markers", lambda _: None, 1, raw=True)
rclpy.spin(node)
"""


def measure(controller: str) -> list[float]:
    """Achieved rate, round trip p50 and p99, and each node's CPU and memory, during the demo."""
    with closing(Rig()) as rig:
        rig.run(sys.executable, "-c", WATCHER)  # The visualizer draws only for a subscriber.
        nodes = [rig.start("simulator", rate=RATE), rig.start("visualizer")]
        if controller in CONTROLLERS:
            nodes.insert(1, rig.start("controller", rate=RATE, controller=controller, demo=True))
        else:
            nodes.insert(1, rig.run(*ECHO, controller))

        rig.until(lambda: rig.now() > 2.0)
        processes = [psutil.Process(node.pid) for node in nodes]
        for process in processes:
            process.cpu_percent()
        rate = rig.achieved(RATE, SECONDS)
        report = rig.report("simulator")
        trips = [float(report[f"round_trip_{name}_ms"]) for name in ("p50", "p99")]
        cpu = [process.cpu_percent() for process in processes]
        return [rate, *trips, *cpu, max(node.megabytes() for node in nodes)]


def stock_pair() -> list[float]:
    """The same figures for the echo node when its partner is on the stock executor too."""
    with closing(Rig()) as rig:
        echo = rig.run(*ECHO, "stock")
        publisher, trips = rig.node.create_publisher(JointState, "joint_states", 10), []
        answers = rig.listen(JointState, "joint_commands", keep=1)
        state = JointState(name=["a", "b"], position=[0.0] * 2, velocity=[0.0] * 2)
        rig.until(lambda: publisher.publish(state) or answers)
        processes = [psutil.Process(), psutil.Process(echo.pid)]
        for process in processes:
            process.cpu_percent()
        ticker, first = Ticker(1 / RATE, backlog=0.25), time.monotonic()
        while len(trips) < RATE * SECONDS:
            ticker.sleep()
            state.header.stamp.sec += 1
            began = time.monotonic()
            publisher.publish(state)
            rig.until(lambda: answers[0].header.stamp == state.header.stamp)
            trips.append(time.monotonic() - began)
        cpu = [process.cpu_percent() for process in processes]
        rate = len(trips) / (time.monotonic() - first)
        return [rate, *np.percentile(trips, (50, 99)) * 1e3, *cpu, 0, echo.megabytes()]


def main() -> None:
    """Print the table. The contenders take turns, so that they meet the same noise."""
    names = ("stock", "ours", *CONTROLLERS)
    results = np.array([[stock_pair(), *map(measure, names)] for _ in range(ROUNDS)])
    ratios = np.median(results[:, :, 1, None] / results[:, None, :2, 1], axis=0)
    labels = ("stock pair", "stock echo", "our echo", *CONTROLLERS)
    rows = [
        [
            label,
            f"{rate:.0f} Hz",
            f"{p50:.2f} ms",
            f"{p99:.2f} ms",
            *(f"{value:.2f}" for value in ratio),
            " / ".join(f"{share:.0f}%" for share in cpu),
            f"{memory:.0f} MB",
        ]
        for label, ratio, (rate, p50, p99, *cpu, memory) in zip(
            labels, ratios, np.median(results, axis=0), strict=True
        )
    ]
    header = ["Answering", "Rate", "p50", "p99", "p50 / pair", "p50 / stock echo", "CPU", "Memory"]
    print_table("The loop (CPU: simulator / controller / visualizer)", header, rows)
