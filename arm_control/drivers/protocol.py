"""What a driver is: as users write one, and as the control loop sees every kind."""

import time
from abc import ABC, abstractmethod
from enum import Enum
from typing import Any, NamedTuple, Protocol

from numpy.typing import ArrayLike

from arm_control.maths.arrays import Array

State = tuple[float, ArrayLike, ArrayLike | None, ArrayLike | None]


class Driver(Protocol):
    """Your own hardware, for `Arm.driving`. Any object with these two methods is one.

    It may also have ``grip(width, force)``, in m and N, which returns the width reached; and
    ``close()``, which is called after the last command.
    """

    def read(self) -> State:
        """Wait for the next state, and return ``(t, q, dq, wrench)``. The last two may be None.

        ``t`` is when it was measured, in seconds on any clock. ``q`` and ``dq`` have a position and
        a velocity for each joint. ``wrench`` is a wrist sensor's six numbers, in the tip's axes.
        """

    def write(self, command: Array) -> None:
        """Send a command of the kind that ``command_interface`` names."""


class Note(Enum):
    """What a simulator can say of a state, and no real arm can."""

    NONE = 0
    RESET = 1
    """The arm has been put here, so the state need not follow from the last."""
    PAUSED = 2
    """The simulator's time stands still, so a repeated state is no fault."""


class Reading(NamedTuple):
    """A state as a driver gave it. Nothing about it is certain until it has been checked."""

    t: Any
    q: Any
    dq: Any = None
    wrench: Any = None
    note: Note = Note.NONE


class Fingers(Protocol):
    """A gripper's drive. Nothing here blocks."""

    @property
    def blind(self) -> bool:
        """Whether the width is measured only at the end of a `grip`."""

    @property
    def width(self) -> float | None:
        """The last width that is known, m."""

    @property
    def moving(self) -> bool:
        """Whether the last `grip` is still under way."""

    def grip(self, width: float, force: float) -> None:
        """Go to a width, or as far as a force, N, takes the fingers."""


class ManagedDriver(ABC):
    """A driver as `ControlLoop` uses it. It moves data, and the loop judges every fault."""

    timed = True
    """Whether the arm's time passes by `now`, so that a period with no state needs a command."""
    recovers = False
    """Whether a loss ends by itself when states return. If not, it lasts until ``recover``."""
    brakes_itself = False
    """Whether `park` brings a moving arm on torque drives to rest."""
    waiting = ""
    """Why commands do not reach the arm; empty if they do."""
    silence = "joint states are stale: none"
    """How a fault's message begins if nothing comes."""
    noise = 0.0
    """How far two true measurements of one position may differ, if by more than an encoder's."""
    fingers: Fingers | None = None

    @abstractmethod
    def read(self, patience: float) -> Reading | None:
        """Return the newest state, or None if none comes within about ``patience`` seconds."""

    @abstractmethod
    def write(self, command: Array) -> None:
        """Send a command."""

    @abstractmethod
    def park(self, command: Array) -> None:
        """Send what leaves the arm still. This is called again and again, and must not raise."""

    def repeat(self) -> None:  # noqa: B027
        """There is no new command. Send the last again, if a message can have been lost."""

    def now(self) -> float:
        """Return the time, s, by which commands are paced."""
        return time.monotonic()

    def arm_time(self) -> float:
        """Return the time, s, by which states grow stale. It stands still with a simulator's."""
        return self.now()

    def sleep(self, seconds: float) -> None:
        """Let time pass."""
        time.sleep(seconds)

    def poses(self) -> dict[int, Array]:
        """Return where a simulator has the loose objects, by their identity."""
        return {}

    def reopen(self) -> None:  # noqa: B027
        """Try again after a fault."""

    def hand_over(self) -> bool:
        """Have something else hold the arm, if anything can. Return whether that is settled."""
        return True

    def close(self) -> None:  # noqa: B027
        """Let go of the hardware, after the last command."""
