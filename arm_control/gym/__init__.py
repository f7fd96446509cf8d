"""Gymnasium environments on an `Arm`. Importing this package registers ``arm_control/Reach-v0``."""

from importlib.util import find_spec

from arm_control.errors import ArmControlError

if not find_spec("gymnasium"):
    raise ArmControlError("arm_control.gym needs the gym extra: pip install gymnasium")

import gymnasium

from arm_control.gym.environment import ArmEnv
from arm_control.gym.reach import ReachEnv

__all__ = ["ArmEnv", "ReachEnv"]

gymnasium.register("arm_control/Reach-v0", "arm_control.gym:ReachEnv", max_episode_steps=50)
