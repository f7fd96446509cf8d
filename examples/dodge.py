"""A camera sees a ball at 25 Hz. The Panda dodges it, with its hand upright, and comes back."""

import numpy as np

from arm_control import Scene, Sphere, costs, load_robot, make_controller, simulate
from arm_control.report.plots import new_figure, skeleton

robot = load_robot("panda")
start = [0, -0.3, 0, -2.1, 0, 1.8, 0.8]
goal = robot.tip_pose(start)[:3, 3]
controller = make_controller("mpc", robot, costs=[costs.Upright()])


def ball(t):
    """The ball flies at 1 m/s, and is where the tip belongs after a second."""
    return Sphere(0.06, np.add(goal, [0, t - 1, 0]), name="ball")


def with_camera(steps):
    """Show the controller the ball's place at every twentieth step. It estimates the velocity."""
    for step in steps:
        if step % 20 == 0:
            controller.set_scene(Scene([ball(step * controller.dt)]))
        yield step


run = simulate(robot, controller, goal, 3, start, progress=with_camera)
times, postures = run.t[::5], run.q[::5]
gaps = [robot.clearance(q, Scene([ball(t)])).distance for t, q in zip(times, postures, strict=True)]
away = np.linalg.norm(run.tip - goal, axis=1)
tilt = np.degrees(np.arccos(min(-robot.tip_pose(q)[2, 2] for q in postures)))
print(f"never nearer than {min(gaps) * 1e3:.0f} mm to anything, tilted by {tilt:.1f}° at most")
print(f"{run.status.state}, {away[-1] * 1e3:.2f} mm from the goal")

figure, (side, history) = new_figure(1, 2, height=4)
for q, label in ((run.q[0], "before"), (run.q[500], "as the ball passes")):
    side.plot(*skeleton(robot, q)[:, [0, 2]].T, "o-", label=label)
turn = np.linspace(0, 2 * np.pi)
side.fill(goal[0] + 0.06 * np.cos(turn), goal[2] + 0.06 * np.sin(turn), "0.7", label="the ball")
side.set(xlabel="x (m)", ylabel="z (m)", aspect="equal")
side.legend(frameon=False)
history.plot(run.t, 1e3 * away, label="tip from its goal")
to_ball = np.linalg.norm(run.tip[::5] - [ball(t).position for t in times], axis=1) - 0.06
history.plot(times, 1e3 * to_ball, label="tip from the ball")
history.set(xlabel="time (s)", ylabel="distance (mm)", ylim=(0, 400))
history.legend(frameon=False, loc="upper right")
figure.savefig("dodge.png")
