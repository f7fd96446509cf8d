"""The Gymnasium environment, which is the same for a simulated and a real arm."""

import math
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from arm_control.arm.arm import Arm
from arm_control.arm.episodes import Episodes
from arm_control.control.reference.jogging import JOG_TIME
from arm_control.errors import ArmControlError, MotionError, unknown
from arm_control.geometry.hand import has_suction
from arm_control.gym.actions import KINDS
from arm_control.maths.arrays import Array, as_array

Observation = dict[str, Array]
# This is the bound of a number that has none, since Gymnasium's checker warns of an infinite one.
_UNBOUNDED = float(np.finfo(np.float32).max)
# An error with one of these states ends an episode. Any other, such as a stop, is for a person.
_ACCIDENTS = ("collided", "dropped")


def unbounded(size: int) -> gymnasium.spaces.Box:
    """Return the space of a part of an observation that is ``size`` numbers of any value."""
    return gymnasium.spaces.Box(-_UNBOUNDED, _UNBOUNDED, (size,), np.float64)


class ArmEnv(gymnasium.Env[Observation, ArrayLike]):
    """A Gymnasium environment whose actions go through an `Arm`'s law, limits and obstacles.

    A subclass defines `reward`, and may define `begin`, `observe` and `succeeded`. An episode
    starts from the joint positions that the arm had when the environment was made. A simulation is
    put there with the scene that it then had, and a real arm moves there by a free path.

    An observation is a dictionary of ``q``, ``dq``, the tip's ``position``, its ``rotation`` (the
    nine numbers of the matrix, by rows), and with a gripper its ``width``.

    Args:
        arm: An `Arm`, or a function that makes one, which the environment then also closes.
        action: ``tip_delta`` is a step of the tip and a turn, and ``joint_delta`` a step of each
            joint. Their numbers are from -1 to 1, where 1 is 0.25 m/s or 1 rad/s for one step.
            ``joints`` is joint positions, in rad or m.
        rate: The number of steps in a second of the arm's time.
        gripper: Whether an action ends with a number for the gripper's width, from -1 for closed
            to 1 for open. By default, it does if the robot has a gripper.

    Raises:
        ArmControlError: An argument is invalid, or the rate is above the arm's control rate.
    """

    arm: Arm
    """The arm."""
    observation_space: Any
    """The `gymnasium.spaces.Dict` of the observation's parts."""

    def __init__(
        self,
        arm: Arm | Callable[[], Arm],
        action: str = "tip_delta",
        rate: float = 20,
        *,
        gripper: bool | None = None,
    ) -> None:
        if action not in list(KINDS):
            raise unknown("action", action, KINDS)
        made = arm() if callable(arm) else arm
        if not isinstance(made, Arm):
            raise ArmControlError(f"give an Arm, or a function that returns one; got {made!r}")
        self.arm = made
        self._owns_arm = made is not arm
        try:
            self._episodes = Episodes(made, rate)
            self._kind = KINDS[action](made.robot)
            self._make_spaces(gripper)
        except BaseException:
            self.close()
            raise
        # A long step is taken in parts, so that the arm stops soon if the script dies.
        self._parts = math.ceil(self._episodes.period / (JOG_TIME / 2))
        self._under_way = False

    def reward(self, observation: Observation, action: Array) -> float:
        """Return the reward for an action, from the observation that followed it. It is 0 here."""
        return 0.0

    def succeeded(self, observation: Observation) -> bool:
        """Return whether the task is done, which ends the episode. Here it never is."""
        return False

    def begin(self) -> None:
        """Set an episode up, once the arm is at its start. Draw from ``self.np_random``."""

    def observe(self) -> Observation:
        """Return an observation. A subclass that adds a part adds it to the space too."""
        q, dq, pose, width = self._episodes.state()
        parts = {
            "q": q,
            "dq": dq,
            "position": pose[:3, 3].copy(),
            "rotation": pose[:3, :3].flatten(),
        }
        return parts if width is None else parts | {"width": np.array([width])}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode. In simulation, what follows depends only on the seed and the actions.

        Args:
            seed: The seed of ``np_random``, and through it of the simulated sensors' noise.
            options: ``{"q": positions}`` starts this episode from other joint positions.

        Returns:
            The first observation, and an empty dictionary.

        Raises:
            ArmControlError: An option is unknown or invalid, or the arm would start in collision.
            MotionError: A real arm cannot get to the start, or has been stopped.
        """
        super().reset(seed=seed)
        options = options or {}
        for name in options.keys() - {"q"}:
            raise unknown("option", name, ["q"])
        self._under_way = False
        self._episodes.begin(options.get("q"), int(self.np_random.integers(2**32)))
        self.begin()
        self._under_way = True
        return self.observe(), {}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Carry out an action, clipped to its space, until the next step is due.

        Args:
            action: The action, with the shape of ``action_space``.

        Returns:
            The observation, the reward, whether the episode has ended, False, and a dictionary. In
            that, ``is_success`` is the result of `succeeded`. ``accident`` is ``collided`` if a
            force has passed ``contact_limit``, or ``dropped`` if what `Arm.grasp` took has fallen,
            and is otherwise empty. Either ends the episode.

        Raises:
            ArmControlError: The action has the wrong shape or is not finite, and nothing moves.
            MotionError: The arm has been stopped, or has a fault.
        """
        if not self._under_way:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        values = as_array(action, "action", len(self._low)).clip(self._low, self._high)
        accident = ""
        try:
            self._act(values)
        except MotionError as error:
            if error.state not in _ACCIDENTS:
                self._under_way = False
                raise
            accident = error.state
        observation = self.observe()
        accident = "collided" if self._episodes.collided else accident
        success = bool(self.succeeded(observation))
        reward = float(self.reward(observation, values))
        info = {"is_success": success, "accident": accident}
        return observation, reward, success or bool(accident), False, info

    def close(self) -> None:
        """Close the arm, if a function was given to make it."""
        if self._owns_arm:
            self.arm.close()

    def _make_spaces(self, gripper: bool | None) -> None:
        robot = self.arm.robot
        fingers = None if has_suction(robot) else robot.shapes.gripper
        if gripper and not fingers:
            raise ArmControlError(f"{robot.name} has no gripper that takes a width")
        self._gripper = fingers if gripper or gripper is None else None
        self._low = np.r_[self._kind.low, [-1.0] * bool(self._gripper)]
        self._high = np.r_[self._kind.high, [1.0] * bool(self._gripper)]
        self.action_space = gymnasium.spaces.Box(
            self._low.astype(np.float32), self._high.astype(np.float32)
        )
        sizes = {name: len(part) for name, part in ArmEnv.observe(self).items()}
        self.observation_space = gymnasium.spaces.Dict({k: unbounded(n) for k, n in sizes.items()})

    def _act(self, values: Array) -> None:
        if gripper := self._gripper:
            width = np.interp(values[-1], [-1, 1], [gripper.narrowest, gripper.widest])
            self._episodes.grip(float(width))
        seconds = self._episodes.period / self._parts
        for _ in range(self._parts):
            self._kind.send(self.arm, values[: len(self._kind.low)], seconds)
            self._episodes.advance(1 / self._parts)
