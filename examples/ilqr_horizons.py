"""One reach planned in 100, 50 and 10 steps, and with a running cost on the distance."""

import numpy as np

from arm_control import load_robot, plan_reach
from arm_control.report.plots import new_figure

robot, target = load_robot("two_link"), [0.2, 0.0, -0.4]
problems = {
    "100 steps": {"steps": 100},
    "50 steps": {"steps": 50},
    "10 steps (not met)": {"steps": 10},
    "100 steps, running cost": {"steps": 100, "position_weight": 30},
}
figure, (distance, effort) = new_figure(1, 2, height=3.8)

for label, options in problems.items():
    plan = plan_reach(robot, robot.home, target, **options)
    print(f"{label}: {plan.message}")
    t, tips = plan.dt * np.arange(len(plan.q)), [robot.tip_pose(q)[:3, 3] for q in plan.q]
    distance.plot(t, np.linalg.norm(np.subtract(tips, target), axis=1), label=label)
    effort.stairs(plan.u[:, 0], t, baseline=None, linewidth=1.5)

for limit in (-robot.effort_limit[0], robot.effort_limit[0]):
    effort.axhline(limit, color="grey", linestyle="--")
distance.set(xlabel="time (s)", ylabel="distance to the target (m)")
effort.set(xlabel="time (s)", ylabel="shoulder torque (N·m), limits dashed")
distance.legend(frameon=False)
figure.savefig("ilqr_horizons.png")
