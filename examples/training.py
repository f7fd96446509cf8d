"""A Panda learns to reach by moving its joints, from rewards alone. It needs the gym extra.

The policy is a matrix, from the direction of the goal to the joints' steps. It is trained by
REINFORCE, for which an action's advantage is how much the reward rose after it.
"""

from functools import partial

import gymnasium
import matplotlib.pyplot as plt
import numpy as np

from arm_control import Arm

EPISODES, NOISE, LEARNING_RATE = 20, 0.15, 0.6

arm = partial(Arm.simulated, "panda", rate=100)  # Any other Arm will do, a real one too.
env = gymnasium.make(
    "arm_control.gym:arm_control/Reach-v0",
    arm=arm,
    action="joint_delta",
    rate=5,
    max_episode_steps=8,
)
rng = np.random.default_rng(0)
weights = np.zeros((env.action_space.shape[0], 3))


def episode(seed: int, noise: float) -> list[float]:
    """Run an episode, learn if there is noise, and return the distances from its goal, in m."""
    observation, _ = env.reset(seed=seed)
    distances = [np.linalg.norm(observation["goal"] - observation["position"])]
    ended = cut_off = False
    while not (ended or cut_off):
        features = (observation["goal"] - observation["position"]) / max(distances[-1], 0.1)
        trial = rng.normal(size=len(weights))
        observation, reward, ended, cut_off, _ = env.step(weights @ features + noise * trial)
        if noise:
            weights[:] += LEARNING_RATE * (reward + distances[-1]) * np.outer(trial, features)
        distances.append(-reward)
    return distances


NEW_GOALS = range(1000, 1003)
untrained = [episode(seed, 0.0) for seed in NEW_GOALS]
for seed in range(EPISODES):
    episode(seed, NOISE)
trained = [episode(seed, 0.0) for seed in NEW_GOALS]
env.close()

for name, runs, style in (("untrained", untrained, "C1--"), ("trained", trained, "C0o-")):
    print(f"{name}: new goals are missed by {1e3 * np.mean([run[-1] for run in runs]):.0f} mm")
    lines = [plt.plot(1e3 * np.array(run), style)[0] for run in runs]
    lines[0].set_label(name)
plt.xlabel("step")
plt.ylabel("distance from a goal that was not trained on, mm")
plt.ylim(bottom=0)
plt.legend()
plt.savefig("training.png")
