"""What the drivers of hobby servo arms share: their checks, timing, start and jaw."""

import math
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array

if TYPE_CHECKING:
    from arm_control.geometry.gripper import Gripper
    from arm_control.model.robot import Robot

# A servo leaves the factory with this range, in counts, which is a whole turn.
_WHOLE_TURN = 4095
# A range of fewer counts than this was not swept by the calibration. A gripper's has about 1,300.
_LEAST_RANGE = 400
# A swept range may differ by this much, in rad, from a joint's travel. Its middle is then up to
# half as far from the joint's zero.
_SWEEP_TOLERANCE = 0.4
# A servo pulls itself into its range when it is switched on. This many counts are under 0.01 rad.
_MOST_OUTSIDE = 6
# A bus is given up after this share of state_timeout, so that the driver can name the cause before
# the loop times out.
_PATIENCE = 0.8
# A servo that holds a load is at most this far from its goal, in rad. Any more is a stale goal.
_MAX_SAG = 0.1
# The load changes with the posture, so the first sag is forgotten over this much travel, in rad.
_SAG_TRAVEL = 0.3
# A jaw has arrived within this share of its stroke, and has moved if it goes half as far.
_ARRIVED = 0.01
# A jaw that has not moved for this long, in s, has met something. Servos start up to 0.17 s late.
_STILL_TIME = 0.4
# A stroke is given up after this long, in s, as when the states have ceased.
_STROKE_TIMEOUT = 5.0
# The time between two looks at a moving jaw, in s.
_LOOK_PERIOD = 0.01


def require_calibrated(name: str, low: int, high: int, turns_fully: bool) -> None:
    """Refuse a servo whose range, from ``low`` to ``high`` counts, no calibration has swept."""
    as_new = high - low >= _WHOLE_TURN and not turns_fully
    if as_new or high - low < _LEAST_RANGE:
        raise ArmControlError(
            f"{name} is not calibrated, as its range is {low} to {high} counts; run "
            "lerobot-calibrate, and move each joint from end to end"
        )


def require_swept(name: str, span: float, least: float, most: float) -> None:
    """Refuse a range whose ``span`` is far from a joint's least and most travel, all in rad."""
    if (error := max(least - span, span - most)) > _SWEEP_TOLERANCE:
        raise ArmControlError(
            f"{name} is calibrated over {span:.2f} rad, but its joint turns by about "
            f"{(least + most) / 2:.1f}, so its zero may be {error / 2:.2f} rad off; run "
            "lerobot-calibrate from the middle posture, and move each joint from end to end"
        )


def gone_limp(names: Sequence[str]) -> str:
    """Return the message for servos whose torque has gone off while they were driven.

    Such a servo must get no goal, since that would switch it on, and snap the fallen arm back.
    """
    return (
        f"the torque has gone off in {', '.join(names)}, as after a dip in the power; check the "
        "supply and its cable, and then recover, which holds the arm where it has fallen"
    )


def require_in_range(name: str, low: int, high: int, position: int) -> None:
    """Refuse a limp servo that is outside its range. The three numbers are counts."""
    if max(low - position, position - high) > _MOST_OUTSIDE:
        raise ArmControlError(
            f"{name} is at {position} counts, outside its range of {low} to {high}, and would jump "
            "when switched on; turn it into the range by hand, or run lerobot-calibrate"
        )


class Poller:
    """The timing of a bus that gives a state only when it is asked.

    Args:
        rate: How often the bus is asked, in Hz.
        state_timeout: How long the loop goes without a state before it gives up, in s.
    """

    def __init__(self, rate: float, state_timeout: float) -> None:
        self._period = 1 / rate
        self._patience = _PATIENCE * max(state_timeout, 3 * self._period)
        self._due = -math.inf
        self._failing_since = math.inf

    def wait(self) -> float:
        """Wait for the next period, and return the time, in s."""
        self._due = max(self._due + self._period, time.monotonic())
        time.sleep(max(self._due - time.monotonic(), 0.0))
        return time.monotonic()

    def note(self, asked_at: float, answered: bool) -> bool:
        """Record how a read has ended, and return whether the bus has been silent for too long."""
        since = min(self._failing_since, asked_at)
        # One failure is never enough, since this process may have been held up.
        lost = not answered and since < asked_at and time.monotonic() - since > self._patience
        self._failing_since = math.inf if answered or lost else since
        return lost


class Sag:
    """The distance by which servos that already hold the arm fall short of their goals.

    If such a servo were sent its own position as a goal, the arm would sink by that much again. A
    loop that goes on after a fault has the sag in its commands already. So the sag is taken against
    the first command, which thus leaves each such goal as it is.

    Args:
        q: The joint positions, in rad, with shape (n,).
        goals: The servos' goals, in rad.
        holding: Whether each servo's torque is on.
    """

    def __init__(self, q: Array, goals: Array, holding: Array) -> None:
        self._held = (holding != 0) & (np.abs(goals - q) < _MAX_SAG)
        self.goals = np.where(self._held, goals, q)
        """The goals that keep the arm where it is, in rad."""
        self._start: Array | None = None
        self._travel = np.zeros_like(q)

    def goals_for(self, command: Array) -> Array:
        """Return the goals for a command, in rad."""
        if self._start is None:
            self._start = command.copy()
        sag = self._held * (self.goals - self._start)
        self._travel = np.maximum(self._travel, np.abs(command - self._start))
        return np.asarray(command + sag * np.clip(1 - self._travel / _SAG_TRAVEL, 0.0, 1.0))


class Jaw:
    """A gripper's servo, whose position is a share of its stroke: 0 is closed and 1 is open.

    `move` only sets the goal. The loop's thread sends it, and calls `note`, so that one thread
    alone uses the bus.

    Args:
        stroke: The servo's travel, in rad, or None to take the description's.
    """

    def __init__(self, stroke: float | None) -> None:
        self._stroke = stroke
        self._gripper: Gripper | None = None
        self._closed = self._travel = math.nan
        self._measured_at = math.nan
        self.share = math.nan
        """The measured position."""
        self.goal: float | None = None
        """The goal, which is None until the first `move`."""
        self.effort = 0.0
        """The torque that the jaw may exert on its way to the goal, in N·m."""

    def fit(self, robot: "Robot") -> None:
        """Take the widths from a robot's gripper, if it has one."""
        self._gripper = gripper = robot.shapes.gripper if robot.held_joints else None
        if gripper:
            self._closed = gripper.commands(0.0)[0]
            travel = gripper.commands(gripper.widest)[0] - self._closed
            turns = self._stroke and gripper.lever < 1 / 4  # A slide's lever is 1/2 or 1.
            self._travel = math.copysign(self._stroke or 0.0, travel) if turns else travel

    def note(self, t: float, share: float) -> None:
        """Record a position that was measured at the time ``t``, in s."""
        self.share = share
        self._measured_at = t

    def resume(self, share: float) -> None:
        """Drop the goal of a jaw that has moved during a fault, and so might close on a finger."""
        if not abs(share - self.share) <= _ARRIVED:
            self.goal = None

    def width(self) -> float | None:
        """Return the measured gap between the pads, in m, or None if it is not known."""
        if not self._gripper or math.isnan(self.share):
            return None
        return float(self._gripper.width_at(self._closed + self.share * self._travel))

    def move(self, width: float, force: float) -> float:
        """Move to ``width`` m with ``force`` N, and return the gap once the jaw is at rest.

        Raises:
            ArmControlError: The robot's description has no gripper.
        """
        if not (gripper := self._gripper):
            raise ArmControlError("the robot's description has no gripper for this servo to move")
        self.effort = force * gripper.lever
        share = (gripper.commands(width)[0] - self._closed) / self._travel
        self.goal = goal = min(max(share, 0.0), 1.0)
        began = moved_at = time.monotonic()
        last = self.share
        while abs(self.share - goal) > _ARRIVED and time.monotonic() < began + _STROKE_TIMEOUT:
            if abs(self.share - last) > _ARRIVED / 2:
                last = self.share
                moved_at = self._measured_at
            if self._measured_at > moved_at + _STILL_TIME:
                break
            time.sleep(_LOOK_PERIOD)
        return self.width() or 0.0

    @property
    def arrived(self) -> bool:
        """Whether the jaw is at its goal, and so squeezes nothing."""
        return self.goal is None or abs(self.share - self.goal) <= _ARRIVED
