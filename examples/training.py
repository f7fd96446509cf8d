"""A Panda learns to reach by moving its joints, from rewards alone. It needs the gym extra.

The policy is a matrix, from the direction of the goal to the joints' steps. It is trained by
REINFORCE, for which an action's advantage is how much the reward rose after it.
"""

from functools import partial

import gymnasium
import matplotlib.pyplot as plt
import numpy as np

from arm_control import Arm

EPISODES, NOISE, LEARNING_RATE = 30, 0.3, 2.0

arm = partial(Arm.simulated, "panda", rate=100)  # Any other Arm will do, a real one too.
env = gymnasium.make(
    "arm_control.gym:arm_control/Reach-v0",
    arm=arm,
    action="joint_delta",
    rate=5,
    max_episode_steps=10,
)
rng = np.random.default_rng(0)
weights = np.zeros((env.action_space.shape[0], 3))


def episode(seed: int, noise: float) -> float:
    """Run one episode, learn from it if there is noise, and return the last distance, in m."""
    observation, _ = env.reset(seed=seed)
    before = -np.linalg.norm(observation["goal"] - observation["position"])
    ended = cut_off = False
    while not (ended or cut_off):
        error = observation["goal"] - observation["position"]
        features = error / max(np.linalg.norm(error), 0.1)
        trial = rng.normal(size=len(weights))
        observation, reward, ended, cut_off, _ = env.step(weights @ features + noise * trial)
        if noise:
            weights[:] += LEARNING_RATE * (reward - before) * np.outer(trial, features)
        before = reward
    return -reward


def score() -> float:
    """Return the mean distance from goals that are not trained on, in mm."""
    return 1e3 * np.mean([episode(seed, 0.0) for seed in range(1000, 1004)])


untrained = score()
distances = [1e3 * episode(seed, NOISE) for seed in range(EPISODES)]
print(f"new goals are missed by {untrained:.0f} mm before training, and {score():.0f} mm after")
env.close()

plt.plot(range(1, EPISODES + 1), distances, "o-")
plt.xlabel("episode")
plt.ylabel("distance at its end while exploring, mm")
plt.ylim(bottom=0)
plt.savefig("training.png")
