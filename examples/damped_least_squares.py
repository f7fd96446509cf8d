"""A control law of your own in task space, compared with OSC. Any command can use it:

PYTHONPATH=examples arm_control simulate controller:=damped_least_squares:DampedLeastSquares
"""

import numpy as np

from arm_control import Controller, Directions


class DampedLeastSquares(Controller):
    """Resolved-rate control of the tip's position: dq* = J' (J J' + damping² I)⁻¹ v."""

    damping = 0.02  # m. It bounds the joint speeds near a singularity.

    def task_space(self):
        """Control the position along x, y and z, and leave the orientation free."""
        return Directions(position=np.eye(3), orientation=np.zeros((0, 3)))

    def effort(self, t, q, dq, setpoint):
        """Choose joint velocities, and track them by computed torque."""
        gains = self.gains
        if setpoint.rotation is None:  # The setpoint is for the joints.
            wanted = setpoint.velocity + self.approach(q, setpoint.position)
        else:
            error = setpoint.position[:3] - self.robot.tip_pose(q)[:3, 3]
            approach = gains.kp / gains.kv * error
            approach /= max(1, np.linalg.norm(approach) / gains.max_speed)
            J = self.robot.jacobian(q)[:3]
            damped = J @ J.T + self.damping**2 * np.eye(3)
            wanted = J.T @ np.linalg.solve(damped, setpoint.velocity[:3] + approach)
        return self.dynamics.M @ (gains.kv * (wanted - dq)) + self.dynamics.bias


if __name__ == "__main__":
    from arm_control import load_robot, make_controller, simulate
    from arm_control.report.plots import draw_error, new_figure

    robot, target = load_robot("three_link"), [0.5, 0.0, -0.1]
    figure, panel = new_figure(1, 1, height=3.5)
    for controller in (make_controller("osc", robot), DampedLeastSquares(robot, dt=0.002)):
        run = simulate(robot, controller, target, duration=1.5)
        name = type(controller).__name__
        draw_error(panel, run, target, label=name)
        print(f"{name}: {run.status.state}, {run.status.error * 1e3:.2f} mm from the target")
    panel.legend(frameon=False)
    figure.savefig("damped_least_squares.png")
