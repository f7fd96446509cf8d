"""A new kind of motion: a joint waves to and fro, and ends where it began."""

import math

import numpy as np

from arm_control import ArmControlError, Motion, Segment, Setpoint, Task, rest_at


class Wave(Task):
    """What is asked: give one to ``set_target``."""

    def __init__(self, joint, angle, seconds):
        self.joint, self.angle, self.seconds = joint, angle, seconds

    def check(self, robot, q):
        """A task that is refused changes nothing."""
        if self.joint not in robot.joint_names:
            raise ArmControlError(f"there is no joint {self.joint!r} to wave")

    def begin(self, start):
        """This is called at the next step, with the arm's state."""
        return Waving(self, start)


class Waving(Motion):
    """How it is done. The limits, adaptation, the status and the outcome are taken care of."""

    def __init__(self, task, start):
        self.segment, self.timed = Segment(rest_at(start.q)), True
        self.began, self.rate = start.t, math.tau / task.seconds
        self.swing = task.angle / 2 * (np.array(start.robot.joint_names) == task.joint)

    def setpoint(self, t, q, dq):
        """Give the position, velocity and acceleration, until the time is up."""
        phase, end = self.rate * (t - self.began), self.segment.goal
        self.timed = phase < math.tau
        shape = 1 - math.cos(phase), self.rate * math.sin(phase), self.rate**2 * math.cos(phase)
        waving = Setpoint(end.motion + np.outer(shape, self.swing), end.joints, moving=True)
        return waving if self.timed else end


if __name__ == "__main__":
    from arm_control import load_robot, simulate
    from arm_control.report.plots import run_figure

    run = simulate(load_robot("three_link"), "pd", task := Wave("wrist", 0.6, 1.5), duration=2)
    print(f"the wrist waved by {np.ptp(run.q[:, 2]):.2f} rad, and the task was {task.outcome}")
    run_figure(run, run.tip[0], "A wave of the wrist").savefig("own_motion.png")
