"""What the output stages for all kinds of drive have in common."""

from abc import ABC, abstractmethod
from typing import Any

from arm_control.control.output.blind import BlindBrake
from arm_control.control.records import Command, Condition, Constraints, Estimate, Goal, Setpoint
from arm_control.maths.arrays import Array, Records
from arm_control.model.chain import Payload


class Output(ABC):
    """Turns a law's efforts into commands for one kind of drive.

    For each period of the driver, call `steps_due`, then `update` that many times, then `sample`.
    """

    command: Command
    """The result of the last step."""
    period: float
    """The time between commands, s."""
    runs_on: bool
    """Whether the arm goes on moving if the drives are left with the last command."""
    blind: BlindBrake | None = None
    """What stops the arm in place of the law, while states are missing."""
    overrun: Array | None = None
    """How far a late period has just carried the joints off their course, if that is too far."""

    @property
    @abstractmethod
    def resting(self) -> bool:
        """Whether commands may end here with no jolt."""

    @abstractmethod
    def steps_due(self, elapsed: float | None) -> int:
        """Return how many steps the law is to take, ``elapsed`` seconds after the last command.

        With None that time is unknown.
        """

    @abstractmethod
    def update(
        self, estimate: Estimate, condition: Condition, goal: Goal, setpoint: Setpoint,
        asked: Array, constraints: Constraints,
    ) -> Command:  # fmt: skip
        """Take one step with the efforts that the law has ``asked`` for."""

    @abstractmethod
    def sample(self) -> Array:
        """Return the command for this period."""

    def bridge(self, bodies: Records, last: Estimate, elapsed: float) -> Array | None:
        """Return the command for a period with no state, or None if the law is to give it."""
        return None

    @abstractmethod
    def holding(self, bodies: Records, q: Array) -> Array:
        """Return the command that holds an arm of these ``bodies`` still, with no feedback."""

    def as_held(self, q: Array, holding: Array) -> Array:
        """Return the model's ``holding`` command, corrected by what has held the arm at ``q``."""
        return holding

    @abstractmethod
    def restart(self) -> None:
        """Forget the last command, so that the next begins from where the arm is."""

    @abstractmethod
    def interrupt(self) -> None:
        """Take note of a break in the states."""

    @abstractmethod
    def take_over(self, other: Any) -> None:
        """Carry on from the last command of another output of the same kind."""

    def carry(self, payload: Payload | None) -> None:  # noqa: B027
        """Take note of what the gripper holds. The law's efforts include it already."""
