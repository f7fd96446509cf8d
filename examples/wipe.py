"""Impedance control wipes a table at 10 N, with no force sensor."""

import numpy as np

from arm_control import Scene, Target, load_robot, simulate
from arm_control.report.plots import new_figure

robot, start, force = load_robot("three_link"), [0.6, -1.2, -0.9], 10.0
above = robot.tip_pose(start)[:3, 3]


def wipe(t):
    """Press for four seconds, and then go to and fro."""
    stroke = 0.05 * (1 - np.cos(1.5 * max(t - 4, 0)))
    return Target(above + np.array([stroke, 0, 0]), wrench=[0, 0, -force, 0, 0, 0])


run = simulate(robot, "impedance", wipe, 12, start, scene=Scene(floor=above[2] - 0.04))
pressing = run.contact_force[run.t > 4, 2]
print(f"while wiping: {pressing.mean():.2f} N, from {pressing.min():.1f} to {pressing.max():.1f} N")

figure, axes = new_figure(1, 1, height=3.2)
axes.axhline(force, color="grey", linestyle=":", label="wanted")
axes.plot(run.t, run.contact_force[:, 2], linewidth=3, alpha=0.5, label="true")
axes.plot(run.t, run.external_wrench[:, 2], linewidth=1, label="estimated")
axes.set(xlabel="time (s)", ylabel="the table's push on the tip (N)")
axes.legend(frameon=False)
figure.savefig("wipe.png")
