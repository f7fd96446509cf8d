"""The ROS loop at 1 kHz in lockstep, beside an empty echo node, as the simulator times it."""

import sys
import time
from contextlib import closing

import numpy as np
import psutil

from arm_control.settings.vocabulary import CONTROLLERS
from benchmarks.rig import Rig
from benchmarks.tables import print_table

RATE, ROUNDS, SECONDS = 1000, 3, 5.0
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
        if controller == "echo":
            nodes.insert(1, rig.run(sys.executable, "-m", "benchmarks.echo"))
        else:
            nodes.insert(1, rig.start("controller", rate=RATE, controller=controller, demo=True))

        def now() -> float:
            return float(rig.report("simulator").get("time_s", 0))

        rig.until(lambda: now() > 3.0)
        processes = [psutil.Process(node.pid) for node in nodes]
        for process in processes:
            process.cpu_percent()
        began, first = time.monotonic(), now()
        rig.until(lambda: now() > first + SECONDS)
        rate, report = RATE * (now() - first) / (time.monotonic() - began), rig.report("simulator")
        trips = [float(report[f"round_trip_{name}_ms"]) for name in ("p50", "p99")]
        cpu = [process.cpu_percent() for process in processes]
        return [rate, *trips, *cpu, max(node.megabytes() for node in nodes)]


def main() -> None:
    """Print the table. The contenders take turns, so that they meet the same noise."""
    names = ("echo", *CONTROLLERS)
    results = np.array([[measure(name) for name in names] for _ in range(ROUNDS)])
    ratios = np.median(results[:, :, 1] / results[:, :1, 1], axis=0)
    rows = [
        [
            name,
            f"{rate:.0f} Hz",
            f"{p50:.2f} ms",
            f"{p99:.2f} ms",
            f"{ratio:.2f}",
            " / ".join(f"{share:.0f}%" for share in cpu),
            f"{memory:.0f} MB",
        ]
        for name, ratio, (rate, p50, p99, *cpu, memory) in zip(
            names, ratios, np.median(results, axis=0), strict=True
        )
    ]
    header = ["Controller", "Rate", "Round trip p50", "p99", "p50 over echo"]
    print_table("The loop", [*header, "CPU: simulator / controller / visualizer", "Largest node"], rows)
