"""An arm throws a ball into a bin beyond its reach, by a plan that ends at the ball's velocity."""

import numpy as np

from arm_control import Target, load_robot, plan_reach
from arm_control.report.plots import new_figure, skeleton

GRAVITY = np.array([0, 0, -9.81])
robot = load_robot("two_link")
release, basket, flight = np.array([0.38, 0, -0.38]), np.array([1.8, 0, -0.5]), 0.6
velocity = (basket - release) / flight - GRAVITY * flight / 2

# With little cost on speed, the arm winds up further, and so needs less effort.
hanging = [-np.pi / 2, 0.0]
plan = plan_reach(robot, hanging, Target(release, velocity=velocity), velocity_weight=1e-3)

t = np.linspace(0, flight, 15)[:, None]
thrown = robot.jacobian(plan.q[-1])[:3] @ plan.dq[-1]
ball = robot.tip_pose(plan.q[-1])[:3, 3] + thrown * t + GRAVITY * t**2 / 2
miss = 1e3 * np.linalg.norm(ball[-1] - basket)
print(f"{plan.message}: thrown at {np.linalg.norm(thrown):.2f} m/s, it lands {miss:.1f} mm off")

figure, (scene, speed) = new_figure(1, 2, height=3.2, width_ratios=[3, 2])
for knot in range(0, len(plan.q), 10):
    scene.plot(
        *skeleton(robot, plan.q[knot])[:, ::2].T, "C0.-", alpha=0.15 + 0.85 * (knot / 100) ** 3
    )
scene.plot(*ball[:, ::2].T, "C1o")
scene.plot(basket[0] + [-0.1, -0.08, 0.08, 0.1], basket[2] + [0.05, -0.1, -0.1, 0.05], "k")
scene.set(xlabel="x (m)", ylabel="z (m)", aspect="equal")
speed.plot(plan.dt * np.arange(len(plan.dq)), plan.dq, label=robot.joint_names)
speed.set(xlabel="time (s)", ylabel="joint velocity (rad/s)")
speed.legend(frameon=False)
figure.savefig("throw.png")
