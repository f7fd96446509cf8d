"""An animation of the three-link arm visiting five points, rendered without a display."""

from pathlib import Path

import numpy as np

from arm_control import Target, load_robot, make_controller, simulate
from arm_control.report.animation import write_gif

robot, dwell = load_robot("three_link"), 1.0
start = robot.tip_pose(robot.home)[:3, 3]
stops = np.array([[0.35, 0, -0.3], [0.72, 0, -0.1], [0.55, 0, 0.5], [0.05, 0, 0.65], start])

controller = make_controller("osc", robot, reference="attractor", attractor_gain=24)
run = simulate(robot, controller, lambda t: Target(stops[int(t / dwell)]), dwell * len(stops))
targets = stops[(run.t / dwell).astype(int)]
misses = np.linalg.norm(run.tip - targets, axis=1).reshape(len(stops), -1)[:, -1]
print(f"worst miss of {len(stops)} stops: {misses.max() * 1e3:.2f} mm")
write_gif(run, targets, Path("tour.gif"))
