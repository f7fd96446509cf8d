"""This module drives a gripper or a suction cup, by name on ``joint_commands`` or by goals."""

import math
from typing import Any

from sensor_msgs.msg import JointState

from arm_control.drivers.protocol import SUCTION, VENTED
from arm_control.errors import ArmControlError, MotionError
from arm_control.geometry.gripper import Gripper
from arm_control.geometry.world import SKIN, TOUCHING
from arm_control.model.scales import LONGEST_DELAY, PERSISTENCE
from arm_control.ros.jobs.gripper_clients import Client, Goal, Outcome
from arm_control.ros.messages.joint_states import StateAssembler

_STILL = 2 * LONGEST_DELAY  # Fingers that have not moved for this long, in s, have met something.
_STARTING = 2 * PERSISTENCE  # The slowest fingers take this long to start, in s.
# A driver's fingers that have not moved for this long, in s, are at rest. Their states may come at
# as little as 10 Hz.
_SETTLING = PERSISTENCE
_SILENT = 2 * _SETTLING  # Fingers with no state for this long, in s, are no longer measured.


class _MeasuredFingers:
    """The base of the drives, which tells from the joint states whether the fingers still move.

    Args:
        gripper: The gripper's geometry, or None if there is at most a suction cup.
        state: The joint states, which give the fingers' position.
    """

    def __init__(self, gripper: Gripper | None, state: StateAssembler) -> None:
        self._gripper = gripper
        self._state = state
        self._goal = self._last = self._until = math.nan
        self._sucking = False
        """Whether the last command was for a suction cup, which reports nothing."""

    @property
    def width(self) -> float | None:
        """The measured distance between the pads, in m, or None if no state has had it."""
        if not self._gripper:
            return None
        position = self._state.others[self._gripper.joints[0]]
        return None if math.isnan(position) else self._gripper.width_at(position)

    def _begin(self, width: float | None) -> None:
        """Start to watch a stroke to ``width``, in m, or with None the switching of a cup."""
        self._sucking = width is None
        if self._gripper and width is not None:
            self._goal = self._gripper.reachable(width)
            self._last = self.width or 0.0
        self._until = self._state.t + _STARTING

    def _travelling(self, still: float) -> bool:
        """Return whether the fingers are short of their goal, and have moved within ``still`` s."""
        t = self._state.t
        width = self.width
        if self._sucking or width is None:
            return t < self._until
        if abs(width - self._last) > SKIN / 10:
            self._last = width
            self._until = t + still
        return t < self._until and abs(width - self._goal) > TOUCHING / 10


class NamedFingers(_MeasuredFingers):
    """A `Fingers` drive that repeats a position and an effort limit until the fingers stop.

    Args:
        gripper: The gripper's geometry, or None if there is at most a suction cup.
        state: The joint states, which give the fingers' position.
        publisher: The publisher of ``joint_commands``.
    """

    blind = False

    def __init__(self, gripper: Gripper | None, state: StateAssembler, publisher: Any) -> None:
        super().__init__(gripper, state)
        self._publisher = publisher
        self._sent = math.nan

    @property
    def moving(self) -> bool:
        """Whether the fingers still move. Reading this property also repeats the command.

        Raises:
            ArmControlError: The joint states lack the gripper's joint.
        """
        t = self._state.t
        if not 0 <= t - self._sent < LONGEST_DELAY:
            self._publisher.publish(self._command)
            self._sent = t
        if self._gripper and not self._sucking and self.width is None:
            raise ArmControlError(
                f"joint_states lacks {self._gripper.joints[0]!r}; set gripper_action"
            )
        return self._travelling(_STILL)

    def grip(self, width: float, force: float) -> None:
        """Set the fingers' goal to ``width``, in m, with a force of at most ``force``, in N."""
        assert self._gripper
        names = self._gripper.joints
        efforts = [float(force * self._gripper.lever)] * len(names)
        positions = self._gripper.commands(width)
        self._command = JointState(name=names, position=positions, effort=efforts)
        self._sent = math.nan
        self._begin(width)

    def suck(self, on: bool, force: float) -> None:
        """Switch a suction cup on or off, to bear up to ``force``, in N."""
        goal = _suction(on, force)
        self._command = JointState(name=[goal.joint], position=[goal.position], effort=[goal.force])
        self._sent = math.nan
        self._begin(None)


class GoalFingers(_MeasuredFingers):
    """A `Fingers` drive that gives goals to a driver's action or services.

    A stroke ends when the driver has answered and the fingers rest. The answer alone is not enough:
    a driver that measures no velocity reports a stall while the fingers still move.

    Args:
        gripper: The gripper's geometry, or None if there is at most a suction cup.
        state: The joint states, which may give the fingers' position.
        client: The way to the driver.
    """

    def __init__(self, gripper: Gripper | None, state: StateAssembler, client: Client) -> None:
        super().__init__(gripper, state)
        self._client = client
        self._reported_width: float | None = None
        self._answers: list[Outcome] | None = None
        """The list to which the newest goal's outcome is added, or None once that is taken."""
        self._outcome = Outcome()

    @property
    def blind(self) -> bool:
        """Whether the joint states lack the fingers, or have them only while a goal runs."""
        if not self._gripper:
            return True
        return not self._state.t - self._state.heard_at[self._gripper.joints[0]] < _SILENT

    @property
    def width(self) -> float | None:
        """The last known distance between the pads, in m, or None if there is none yet."""
        reported = self._reported_width
        return reported if self.blind and reported is not None else super().width

    @property
    def moving(self) -> bool:
        """Whether the stroke goes on. An abort does not fail it, as many drivers abort on a stall.

        Raises:
            ArmControlError: The driver has refused the goal, or nothing tells the fingers' width.
        """
        if self._answers is not None:
            if not self._answers:
                return True
            self._take(self._answers[0])
        if self._sucking:
            return self._outcome.position is None and self._travelling(_SETTLING)
        if self.width is None:
            raise ArmControlError(
                "the driver does not say how far the gripper is open; give it as a Tool with "
                "suction, which is only switched on and off"
            )
        if not self.blind:
            return self._travelling(_SETTLING)
        if self._outcome.stalled and self._travelling(_SETTLING):
            self._send(self._asked)  # Only another result can show whether they have moved on.
            return True
        return False

    def grip(self, width: float, force: float) -> None:
        """Send a goal of ``width``, in m, with a force of at most ``force``, in N.

        Raises:
            MotionError: No driver takes goals.
        """
        gripper = self._gripper
        assert gripper
        position = float(gripper.commands(width)[0])
        closes = width < (gripper.narrowest + gripper.widest) / 2
        effort = float(force * gripper.lever)
        self._send(Goal(gripper.joints[0], position, float(force), effort, closes))
        self._begin(width)

    def suck(self, on: bool, force: float) -> None:
        """Send a goal that switches a suction cup on or off. It raises as `grip` does."""
        self._send(_suction(on, force))
        self._begin(None)

    def _send(self, goal: Goal) -> None:
        answers = list[Outcome]()
        self._client.send(goal, answers.append)
        self._answers = answers
        self._asked = goal

    def _take(self, outcome: Outcome) -> None:
        """Take the newest goal's outcome, and raise `MotionError` if the goal was refused."""
        self._answers = None
        self._outcome = outcome
        if outcome.refusal:
            raise MotionError("disconnected", outcome.refusal)
        if not self._sucking:
            self._reported_width = self._width_in(outcome)
            if not self.blind:  # The states that show the end of the stroke may be yet to come.
                self._until = max(self._until, self._state.t + _SETTLING)

    def _width_in(self, outcome: Outcome) -> float | None:
        """Return the width that a result gives, in m, or None if it gives none."""
        assert self._gripper
        return None if outcome.position is None else self._gripper.width_at(outcome.position)


def _suction(on: bool, force: float) -> Goal:
    """Return the goal that switches a suction cup."""
    return Goal(SUCTION, 0.0 if on else VENTED, float(force), float(force), on)
