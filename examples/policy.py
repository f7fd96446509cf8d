"""A stand-in for a learned policy. It thinks for 100 ms, and returns a chunk of noisy actions."""

import numpy as np

from arm_control import Arm

ACTIONS, DT, THINKING = 32, 0.02, 0.1  # A chunk's length, its spacing in s, and its age in s.
rng = np.random.default_rng(0)


def meant(start, t):
    """The joint positions that the policy means for some times: a slow wave from the start."""
    return start + 0.2 * (1 - np.cos(2 * np.reshape(t, (-1, 1))))


def policy(start, t):
    """Put your model here. It returns joint positions and gripper widths, from the time t on."""
    times = t + DT * np.arange(ACTIONS)
    return meant(start, times) + rng.normal(0, 0.02, len(start)), np.where(times < 2, 0.08, 0.02)


with Arm.simulated("panda", rate=250) as arm:  # or Arm.open("so101:/dev/ttyACM0")
    start, began, errors = arm.q, arm.time, []
    for _ in range(30):
        looked = arm.time
        errors.append(arm.q - meant(start, looked - began))
        actions, widths = policy(start, looked - began)
        arm.wait(THINKING)  # A real arm goes on by itself while the policy thinks.
        arm.follow_chunk(actions, DT, start=looked, gripper=widths)
    arm.wait(1.5)
    print(
        f"each chunk was off by 0.02 rad, and the arm by {np.sqrt(np.mean(np.square(errors))):.3f}"
    )
    print(f"{arm.status.state} the last action, with the gripper at {arm.width:.3f} m")
