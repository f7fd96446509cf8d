"""Accuracy on a moving target, and what compensating actuator lag buys."""

from collections.abc import Callable
from typing import Any

import numpy as np

from arm_control import Robot, Target, make_controller, simulate
from arm_control.planning.ring import workspace_plane
from benchmarks.arms import ARMS, arm
from benchmarks.tables import print_table

RADIUS, PERIOD, LAG = 0.1, 2.0, 0.02


def circle(robot: Robot) -> Callable[[float], Target]:
    """A circle round the tip's home, with its velocity and acceleration."""
    centre, plane = robot.tip_pose(robot.home)[:3, 3], RADIUS * workspace_plane(robot, robot.home)
    w = 2 * np.pi / PERIOD

    def at(t: float) -> Target:
        out, along = (
            np.array([[np.cos(w * t), np.sin(w * t)], [-np.sin(w * t), np.cos(w * t)]]) @ plane
        )
        return Target(centre + out, velocity=w * along, acceleration=-w * w * out)

    return at


def circle_error(robot: Robot, name: str = "osc", lag: float = 0.0, **options: Any) -> float:
    """The RMS error over one turn, after a second in which to get onto the circle."""
    target = circle(robot)
    run = simulate(
        robot, make_controller(name, robot, **options), target, 1 + PERIOD, actuator_lag=lag
    )
    misses = (run.tip - [target(t).position for t in run.t])[run.t >= 1]
    return float(np.sqrt((misses**2).sum(axis=1).mean()))


def row(name: str) -> list[str]:
    """One arm with ideal drives, with lag, and with the lag compensated."""
    ideal, lagging, mended = (
        circle_error(arm(name), lag=lag, lag_compensation=compensation)
        for lag, compensation in ((0, 0), (LAG, 0), (LAG, LAG))
    )
    left = max(mended - ideal, 0) / (lagging - ideal)
    return [name, *(f"{error * 1e3:.3f} mm" for error in (ideal, lagging, mended)), f"{left:.1%}"]


def main() -> None:
    """Print the table."""
    header = ["Arm", "Ideal drives", "20 ms lag", "Compensated", "Share of the added error left"]
    print_table("OSC on a circle, RMS error", header, map(row, ARMS))
