"""The most CPU that the control loop spends between two commands, and its pace at 1 kHz."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

import numpy as np

from arm_control import Arm, Mesh, Target, load_robot
from benchmarks.tables import print_table

RATES, ROUNDS = (50, 500, 1000), 3
START = [0, -0.2, 0, -2.4, 0, 2.2, 0.785]


class Servos:
    """Ideal position drives in real time, which note the CPU time of the thread that writes."""

    def __init__(self, rate: float) -> None:
        self.q, self.period, self.due = np.array(START), 1 / rate, time.monotonic()
        self.cpu: list[float] = []

    def read(self) -> Any:
        """Wait for the next period."""
        self.due = max(self.due + self.period, time.monotonic() - 0.02)
        time.sleep(max(self.due - time.monotonic(), 0))
        return self.due, self.q, None, None

    def write(self, command: Any) -> None:
        """Take the positions."""
        self.q = command
        self.cpu.append(time.thread_time())

    def grip(self, width: float, force: float) -> float:
        """Close on something 4 cm wide."""
        return max(width, 0.04)


def ring(n: int = 150) -> Mesh:
    """Return a torus of 2 n² triangles, which lies behind the arm."""
    u, v = (x.ravel() for x in np.meshgrid(*[np.arange(n) * 2 * np.pi / n] * 2, indexing="ij"))
    radii = 1 + 0.3 * np.cos(v)
    vertices = 0.08 * np.c_[radii * np.cos(u), radii * np.sin(u), 0.3 * np.sin(v)]
    i, j = np.divmod(np.arange(n * n), n)
    a, b, c, d = ((i + k) % n * n + (j + m) % n for k, m in ((0, 0), (1, 0), (1, 1), (0, 1)))
    return Mesh(vertices, np.r_[np.c_[a, b, c], np.c_[a, c, d]], [-0.7, 0.3, 0.5], name="ring")


def circle(arm: Arm, count: int) -> list[Target]:
    """Return a circle of 0.1 m radius through the tip, as so many poses."""
    centre, angles = arm.pose[:3, 3] - [0.1, 0, 0], np.linspace(0, 2 * np.pi, count + 1)[1:]
    return [
        Target(centre + 0.1 * np.array([np.cos(a), np.sin(a), 0]), [1, 0, 0, 0]) for a in angles
    ]


def longest_turns(rate: float, mesh: Mesh) -> list[float]:
    """Return the loop's longest turn through each call, s, and the share of periods that it met."""
    driver, turns = Servos(rate), []
    with Arm.driving(load_robot("panda"), driver, rate, command_interface="position") as arm:
        points = circle(arm, 10_000)
        arm.wait(0.1)  # The script's own computing is not what is measured.
        calls: list[Callable[[], Any]] = [
            lambda: (arm.add(mesh), arm.move_by([0, 0, 0.01])),
            lambda: (arm.grasp(), arm.release()),
            lambda: arm.move_linear(points),
        ]
        count, began = len(driver.cpu), time.monotonic()
        for call in calls:
            first = len(driver.cpu) - 1
            call()
            turns.append(np.diff(driver.cpu[first:]).max())
        return [*turns, (len(driver.cpu) - count) / (time.monotonic() - began) / rate]


def _rows() -> Iterator[list[str]]:
    mesh = ring()
    for rate in RATES:
        rounds = np.array([longest_turns(rate, mesh) for _ in range(ROUNDS)]).T
        turns = (f"{1e3 * row.min():.1f} to {1e3 * row.max():.1f} ms" for row in rounds[:3])
        yield [f"{rate} Hz", *turns, f"{rounds[3].min():.1%}"]


def node_rate(**settings: Any) -> float:
    """Return the rate that a simulated Panda's nodes keep at ``rate:=1000``, during the demo."""
    from benchmarks.rig import Rig

    with closing(Rig()) as rig:
        for node in ("simulator", "controller"):
            rig.start(node, robot="panda", rate=1000, demo=True, **settings)
        return rig.achieved(1000, 8.0)


def main() -> None:
    """Print the tables."""
    header = ["Rate", "Adding a mesh", "Grasping", "A line of 10,000 points", "Periods met"]
    print_table("The loop's own CPU between two commands, at the most", header, _rows())
    kinds = {
        "step": {},
        "smooth": {"reference": "smooth"},
        "position": {"command_interface": "position"},
    }
    rows = ([name, f"{node_rate(**settings):.0f} Hz"] for name, settings in kinds.items())
    print_table("A Panda's nodes at rate:=1000", ["Motion", "Rate"], rows)
