"""A controller of your own. From this folder, any command can use it:

arm_control simulate controller:=sliding_mode:SlidingMode payload:=0.5
"""

import numpy as np

from arm_control import Controller, load_robot, make_controller, simulate


class SlidingMode(Controller):
    """Drives the joints' velocity error to zero with an effort that outweighs an unknown load."""

    reserve = 0.4  # of the effort limits: the largest load that it can overcome
    layer = 0.5  # rad/s: inside it the switch is a slope, so that the efforts do not chatter

    def effort(self, t, q, dq, setpoint):
        """Targets have become a joint setpoint, and the result will be made safe."""
        terms = self.dynamics  # M, gravity and bias at (q, dq)
        error = setpoint.velocity + self.approach(q, setpoint.position) - dq
        switch = self.reserve * self.robot.effort_limit * np.tanh(error / self.layer)
        return terms.M @ (setpoint.acceleration + self.gains.kv * error) + terms.bias + switch


if __name__ == "__main__":
    from arm_control.report.plots import draw_error, new_figure

    robot, target = load_robot("two_link"), [0.45, 0.0, -0.1]
    figure, panel = new_figure(1, 1, height=3.5)
    for controller in (make_controller("pd", robot), SlidingMode(robot, dt=0.002)):
        run = simulate(robot, controller, target, duration=1.5, payload=0.5)
        draw_error(panel, run, target, label=type(controller).__name__)
        print(f"{type(controller).__name__}: {run.status.error * 1e3:.1f} mm with 0.5 kg unknown")
    panel.legend(frameon=False)
    figure.savefig("sliding_mode.png")
