"""The ready environment ``arm_control/Reach-v0``."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from arm_control.arm.arm import Arm
from arm_control.errors import ArmControlError
from arm_control.gym.environment import ArmEnv, Observation, unbounded
from arm_control.maths.arrays import Array
from arm_control.planning.paths.path import plan_path
from arm_control.planning.target import Target

# For a goal, each joint is moved by up to this, in rad, which a step can do within a second.
_SPREAD = 0.3
# The tip is at its goal within this fraction of the arm's size, which is 1 cm on a Panda.
_TOLERANCE = 0.01
# If this many goals in a row have no free path, the arm is taken to be boxed in.
_TRIES = 50
# The simulated arm's control rate, in Hz. Its physics still steps at 1 kHz.
_CONTROL_RATE = 200


class ReachEnv(ArmEnv):
    """The task of bringing the tip to a point near its start, which is new for each episode.

    The observation also has the ``goal``, in m. The reward is minus the tip's distance from it, and
    the episode ends when that is under 1% of the arm's size. Actions have no part for a gripper.

    Args:
        arm: An `Arm` or a function that makes one. By default, the arm is simulated, and
            controlled at 200 Hz.
        action: The kind of action, as for `ArmEnv`.
        rate: The number of steps in a second of the arm's time.
        **settings: The arguments of `Arm.simulated`, such as ``robot``, if no arm is given.

    Raises:
        ArmControlError: An argument is invalid, or there are both an arm and settings.
    """

    def __init__(
        self,
        arm: Arm | Callable[[], Arm] | None = None,
        action: str = "tip_delta",
        rate: float = 20,
        **settings: Any,
    ) -> None:
        if settings.get("render_mode") is None:  # Training libraries pass it to any environment.
            settings.pop("render_mode", None)
        if arm is not None and settings:
            raise ArmControlError(f"give {', '.join(settings)} to the arm as you make it")
        super().__init__(
            arm or partial(Arm.simulated, rate=_CONTROL_RATE, **settings),
            action,
            rate,
            gripper=False,
        )
        self.observation_space["goal"] = unbounded(3)
        self._tolerance: float = _TOLERANCE * self.arm.robot.survey.size
        self._goal: Array = np.zeros(3)

    def begin(self) -> None:
        """Draw a goal that is not yet met, and that the arm has a free path to."""
        robot, scene, q = self.arm.robot, self.arm.scene, self.arm.q
        q = q.clip(robot.lower, robot.upper)
        here = robot.tip_pose(q)[:3, 3]
        for _ in range(_TRIES):
            offsets = self.np_random.uniform(-_SPREAD, _SPREAD, robot.n) * robot.survey.units
            joints = (q + offsets).clip(robot.lower, robot.upper)
            self._goal = robot.tip_pose(joints)[:3, 3].copy()
            far = math.dist(self._goal, here) > 2 * self._tolerance
            if far and plan_path(robot, q, Target(joints=joints), scene).found:
                return
        raise ArmControlError("no goal near the arm has a free path; start it in a clearer place")

    def observe(self) -> Observation:
        """Return the arm's observation, and the goal."""
        return super().observe() | {"goal": self._goal.copy()}

    def reward(self, observation: Observation, action: Array) -> float:
        """Return minus the tip's distance from the goal, in m."""
        return -math.dist(observation["position"], observation["goal"])

    def succeeded(self, observation: Observation) -> bool:
        """Return whether the tip is at the goal."""
        return math.dist(observation["position"], observation["goal"]) < self._tolerance
