"""iLQR through PyBullet itself, with a payload that no model knows; then with another cost."""

import numpy as np

from arm_control import load_robot, plan_ilqr
from arm_control.report.plots import new_figure
from arm_control.settings.vocabulary import PlantOptions
from arm_control.sim.plant import Plant

robot, dt, target = load_robot("two_link"), 0.025, np.array([0.4, -0.2])
plant = Plant(robot, dt, PlantOptions(payload=0.3))
obstacle, clearance = np.array([0.4, 0.05]), 0.08


def step(x, u):
    """The black box: any function from a state and a control to the next state."""
    plant.reset(x[:2], x[2:])
    plant.step(u)
    return np.concatenate([plant.q, plant.dq])


def tip(x):
    """The tip's x and z."""
    return robot.tip_pose(x[:2])[[0, 2], 3]


def effort(x, u):
    """The usual running cost."""
    return dt * (1e-3 * u @ u + 0.1 * x[2:] @ x[2:])


def effort_and_obstacle(x, u):
    """The same, and keep the tip out of a disc."""
    return effort(x, u) + dt * 1e4 * max(clearance - np.linalg.norm(tip(x) - obstacle), 0) ** 2


def arrival(x):
    """End on the target, at rest."""
    return 1e4 * np.sum((tip(x) - target) ** 2) + 1e2 * x[2:] @ x[2:]


figure, panel = new_figure(1, 1, height=4.5)
x0, hold = [*robot.home, 0, 0], np.tile(plant.robot.gravity(robot.home), (32, 1))
for cost in (effort, effort_and_obstacle):
    plan = plan_ilqr(step, cost, arrival, x0, hold, -robot.effort_limit, robot.effort_limit)
    miss = np.linalg.norm(tip(plan.x[-1]) - target)
    print(f"{cost.__name__}: {plan.message}, {miss * 1e3:.2f} mm from the target")
    panel.plot(*np.transpose([tip(x) for x in plan.x]), ".-", label=cost.__name__)

angles = np.linspace(0, 2 * np.pi)
panel.fill(*(obstacle[:, None] + clearance * np.array([np.cos(angles), np.sin(angles)])), "0.85")
panel.plot(*target, "x", color="C3", markersize=10, label="target")
panel.set(xlabel="x (m)", ylabel="z (m)")
panel.set_aspect("equal", "datalim")
panel.legend(frameon=False)
figure.savefig("black_box.png")
