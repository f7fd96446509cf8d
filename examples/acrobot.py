"""An arm with no motor in its shoulder swings itself up, and then balances."""

import numpy as np

from arm_control import Target, load_robot, plan_reach, simulate
from arm_control.report.plots import new_figure

acrobot = load_robot("two_link", passive=["shoulder"])
down, up = [-np.pi / 2, 0], [np.pi / 2, 0]

plan = plan_reach(acrobot, down, Target(joints=up), steps=400, dt=0.01)
run = simulate(acrobot, "lqr", plan, duration=6.0)
print(f"{run.status.state}: the tip stands {run.tip[-1, 2]:.3f} m above the shoulder")

figure, (side, angles, torques) = new_figure(1, 3, height=3.6)
side.plot(run.tip[:, 0], run.tip[:, 2], color="lightgrey", linewidth=1)
last_swing = run.q[(run.t > 3.0) & (run.t < 4.2)][::40]
for opacity, q in zip(np.linspace(0.15, 1, len(last_swing)), last_swing, strict=True):
    links = [acrobot.link_pose(q, link) for link in ("upper_arm", "forearm", "tool0")]
    side.plot(*np.array(links)[:, [0, 2], 3].T, "o-", color="C2", alpha=opacity, markersize=3)
side.set(xlabel="x (m)", ylabel="z (m)", aspect="equal", title="the last swing")

for i, name in enumerate(acrobot.joint_names):
    angles.plot(run.t, run.q[:, i], label=name)
    torques.plot(run.t, run.u[:, i])
angles.plot(plan.dt * np.arange(len(plan.q)), plan.q, "k:", linewidth=1)
angles.set(xlabel="time (s)", ylabel="angle (rad), plan dotted")
torques.set(xlabel="time (s)", ylabel="torque (N·m)")
angles.legend(frameon=False)
figure.savefig("acrobot.png")
