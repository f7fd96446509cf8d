"""Given only a scene and a point, PyBullet's Panda finds its own way over a wall."""

from pathlib import Path

import numpy as np
import pybullet_data

from arm_control import Box, Scene, load_robot, simulate
from arm_control.report.plots import draw_path, new_figure

robot = load_robot(Path(pybullet_data.getDataPath(), "franka_panda/panda.urdf"), "panda_hand")
scene = Scene([Box([0.4, 0.04, 0.5], [0.55, 0, 0.25])])
start, goal = [-0.8, 0.1, 0, -2.2, 0, 2.3, 0.8], np.array([0.4, 0.4, 0.3])
run = simulate(robot, "osc", goal, 6, start, scene=scene)
nearest = [robot.clearance(q, scene).distance for q in run.q[::10]]
print(f"{run.status.state}, never nearer than {min(nearest) * 1e3:.1f} mm")

figure, (path, gap) = new_figure(1, 2, height=4)
draw_path(path, run, goal)
gap.plot(run.t[::10], [1e3 * distance for distance in nearest])
gap.set(xlabel="time (s)", ylabel="least clearance (mm)", ylim=(0, None))
figure.savefig("obstacles.png")
