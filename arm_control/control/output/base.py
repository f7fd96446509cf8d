"""The base class of the output stages, of which there is one for each kind of drive."""

from abc import abstractmethod

from arm_control.control.lifecycle import Stage
from arm_control.control.output.blind import BlindBrake
from arm_control.control.records import Command, Condition, Constraints, Estimate, Goal, Setpoint
from arm_control.maths.arrays import Array, Records
from arm_control.model.chain import Payload


class Output(Stage):
    """The stage that turns a law's efforts into commands for one kind of drive.

    For each period of the driver, call `update` for each step of the law, and then `sample`.
    """

    command: Command
    """The result of the last step."""
    period: float
    """The time between commands, in s."""
    runs_on: bool
    """Whether the arm goes on moving if the drives are left with the last command."""
    blind: BlindBrake | None = None
    """The brake that stops the arm in place of the law while states are missing, or None."""

    @property
    @abstractmethod
    def resting(self) -> bool:
        """Whether commands may end here with no jolt."""

    @abstractmethod
    def update(
        self,
        estimate: Estimate,
        condition: Condition,
        goal: Goal,
        setpoint: Setpoint,
        asked: Array,
        constraints: Constraints,
    ) -> Command:
        """Take one step with the law's efforts, and return the stage's result.

        Args:
            estimate: The arm's state, with the load that must be carried.
            condition: The monitor's verdict.
            goal: Where the reference is leading.
            setpoint: The setpoint that the law followed.
            asked: The law's efforts, in N·m or N, shape (n,).
            constraints: The velocity limits that the command must keep to.
        """

    @abstractmethod
    def sample(self) -> Array:
        """Return the command for this period."""

    def bridge(self, bodies: Records, last: Estimate, elapsed: float) -> Array | None:
        """Return the command for a period with no state, or None if the law is to give it.

        Args:
            bodies: The best model of the arm so far.
            last: The estimate of the last step.
            elapsed: The time since the last command, in s.
        """
        return None

    @abstractmethod
    def holding(self, bodies: Records, q: Array) -> Array:
        """Return the command that holds an arm of these ``bodies`` still, with no feedback."""

    def as_held(self, q: Array, holding: Array) -> Array:
        """Return the model's ``holding`` command, corrected by what has held the arm at ``q``."""
        return holding

    def carry(self, payload: Payload | None) -> None:
        """Take note of what the gripper holds. The law's efforts include it already."""
