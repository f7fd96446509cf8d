"""A new limit: the tip stays under a ceiling, whatever the law and the target."""

import numpy as np

from arm_control import Limit, approach_speed, load_robot, make_controller, simulate


class Ceiling(Limit):
    """Give one to ``add_limit``."""

    def __init__(self, robot, height):
        self.robot, self.height = robot, height

    def constrain(self, estimate, intent, own):
        """The tip's upward speed, J's third row times dq, must shrink with the room left."""
        room = self.height - self.robot.tip_pose(estimate.q)[2, 3]
        own.rows[0] = self.robot.jacobian(estimate.q)[2]
        own.most[0] = approach_speed(room, own)

    def explain(self, row):
        """This is the status of an arm that stalls against it."""
        return f"the tip is kept under {self.height:g} m"


if __name__ == "__main__":
    from arm_control.report.plots import run_figure

    robot, target = load_robot("two_link"), [0.3, 0, 0.4]
    controller = make_controller("osc", robot)
    controller.add_limit(Ceiling(robot, 0.3))
    run = simulate(robot, controller, target, duration=3)
    print(f"at most {run.tip[:, 2].max():.3f} m; {run.status.state}: {run.status.message}")
    run_figure(run, np.array(target), "Sent above a ceiling at 0.3 m").savefig("own_limit.png")
