"""A Panda's way round a wall, within limits of acceleration and jerk: smooth_route.png."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pybullet_data

from arm_control import Box, Scene, Target, load_robot, plan_path

robot = load_robot(Path(pybullet_data.getDataPath(), "franka_panda/panda.urdf"), "panda_hand")
start, goal = ([side, 0.2, 0, -2.0, 0, 2.2, 0.8] for side in (-0.9, 0.9))
scene = Scene([Box([0.4, 0.04, 0.45], [0.6, 0, 0.225], name="wall")], floor=-0.01)
way = plan_path(robot, start, Target(joints=goal), scene, max_acceleration=10, max_jerk=500)
t = np.linspace(0, way.trajectory.times[-1], 600)
q, dq, ddq = way.trajectory.sample(t)
print(f"{way.message}; it takes {t[-1]:.2f} s")

figure, (above, below) = plt.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
above.plot(t, dq, label=robot.joint_names)
above.set(ylabel="Speed (rad/s)", title="A route that flows round its corners")
below.plot(t, ddq)
below.set(ylabel="Acceleration (rad/s²)", xlabel="Time (s)")
figure.legend(loc="outside right center")
figure.savefig("smooth_route.png", dpi=100)
