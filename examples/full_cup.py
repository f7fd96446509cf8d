"""An iiwa carries a full cup through a via-point, with and without a cost on tilting it."""

from pathlib import Path

import numpy as np
import pybullet_data

from arm_control import costs, load_robot, plan_reach
from arm_control.report.plots import new_figure

robot = load_robot(Path(pybullet_data.getDataPath(), "kuka_iiwa/model.urdf"))
start = [-0.8, 0.8, 0, -1.6, 0, -0.8, 0]
via, goal = [0.55, 0.0, 0.75], [0.45, 0.45, 0.35]
problems = {
    "via-point": [costs.Via(via, time=1.0)],
    "via-point and upright": [costs.Via(via, time=1.0), costs.Upright(weight=1e3)],
}
figure, (path, tilt) = new_figure(1, 2, height=3.8)

for label, wishes in problems.items():
    plan = plan_reach(robot, start, goal, steps=200, costs=wishes)
    poses = np.array([robot.tip_pose(q) for q in plan.q])
    cup = poses[:, :3, :3] @ poses[0, 2, :3]  # This direction points up at the start.
    angles = np.degrees(np.arccos(cup[:, 2].clip(-1, 1)))
    miss = 1e3 * np.linalg.norm(poses[100, :3, 3] - via)
    print(f"{label}: {plan.message}, {miss:.1f} mm from it, tilted by {angles.max():.1f}°")

    (line,) = path.plot(*poses[:, 1:3, 3].T)
    arrows = *poses[::20, 1:3, 3].T, *cup[::20, 1:].T
    path.quiver(*arrows, color=line.get_color(), angles="xy", scale=14, width=0.005)
    tilt.plot(plan.dt * np.arange(len(angles)), angles, label=label)

path.plot(*np.array([via, goal])[:, 1:].T, "kx", markersize=9)
path.set(
    xlabel="y (m); arrows show the cup's axis", ylabel="z (m)", aspect="equal", ylim=(0.2, 0.9)
)
tilt.set(xlabel="time (s)", ylabel="the cup's tilt (°)")
tilt.legend(frameon=False)
figure.savefig("full_cup.png")
