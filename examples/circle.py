"""OSC draws a circle, from a target that gives its velocity and acceleration or does not."""

import numpy as np

from arm_control import Target, load_robot, simulate
from arm_control.report.plots import draw_error, draw_path, new_figure

robot = load_robot("three_link")
radius, w = 0.1, 2 * np.pi / 2.0
centre = robot.tip_pose(robot.home)[:3, 3] - [radius, 0, 0]


def with_rates(t):
    """The point on the circle, and how it moves."""
    out = radius * np.array([np.cos(w * t), 0, np.sin(w * t)])
    return Target(centre + out, velocity=np.cross([0, -w, 0], out), acceleration=-w * w * out)


def points_only(t):
    """Bare points at 50 Hz, as a topic brings them."""
    return Target(with_rates(t // 0.02 * 0.02).position)


figure, (path, error) = new_figure(1, 2, height=4)
for target in (points_only, with_rates):
    run = simulate(robot, "osc", target, duration=4)
    wanted = np.array([with_rates(t).position for t in run.t])
    rms = np.sqrt(np.sum((run.tip - wanted)[run.t >= 2] ** 2, axis=1).mean())
    print(f"{target.__name__}: {rms * 1e3:.2f} mm RMS on the second turn")
    draw_error(error, run, wanted, label=target.__name__)
draw_path(path, run, None)
error.legend(frameon=False)
figure.savefig("circle.png")
