"""An arm follows a leader arm and its trigger. Put your own device in place of `read_leader`."""

import math

import numpy as np

from arm_control import Arm, Target

RATE, TICK = 50, math.tau / 4096  # Hz, and the angle of one count of the leader's encoders
RESTING = np.array([0.2, 0.1, 0, -2.0, 0, 2.2, 0.8])


def read_leader(t):
    """The leader's joint positions in rad, and its trigger from 0, open, to 1, closed."""
    sway = math.sin(math.pi * t / 4) ** 2
    return np.rint((RESTING + 0.3 * sway) / TICK) * TICK, sway


with Arm.simulated("panda", rate=250) as arm:  # or Arm.connect(), or Arm.open(...)
    widest = arm.width
    arm.move_to(Target(joints=read_leader(0)[0]))  # The two arms must begin alike.
    began, worst = arm.time, 0.0
    while (t := arm.time - began) < 2:
        joints, trigger = read_leader(t)
        arm.follow(Target(joints=joints), gripper=widest * (1 - trigger))
        worst = max(worst, np.abs(arm.q - joints).max())
        arm.wait(1 / RATE)
    print(f"at most {worst:.3f} rad behind the leader, and the gripper is at {arm.width:.3f} m")
