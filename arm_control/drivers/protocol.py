"""The driver interfaces: `Driver`, which users implement, and the loop's `ManagedDriver`."""

import time
from abc import ABC, abstractmethod
from enum import Enum
from typing import Any, NamedTuple, Protocol

from numpy.typing import ArrayLike

from arm_control.maths.arrays import Array

State = tuple[float, ArrayLike, ArrayLike | None, ArrayLike | None]
"""The ``(t, q, dq, wrench)`` that `Driver.read` returns."""
SUCTION = "suction"
"""A suction cup is commanded under this name on ``joint_commands``, as if it were a joint."""
VENTED = 0.01
"""This width, in m, switches a suction cup off. A width of zero switches it on."""


class Driver(Protocol):
    """The interface to your own hardware, for `Arm.driving`.

    Any object with ``read`` and ``write`` is a driver, and it need not inherit from this class. It
    may also have these methods:

    - ``grip(width, force)`` moves the gripper, in m and N, and returns the gap between the pads
      that was reached. For a suction tool, a width of 0 is on and any other is off, and the result
      is not used.
    - ``gripper_width()`` returns the newest measured gap at once, in m, or None if there is none.
    - ``recover()`` clears the arm's own error after a fault. It may take up to 10 s, in which
      nothing is read or written.
    - ``close()`` is called after the last command.

    The message of an `ArmControlError` from any of them reaches the caller as it is.
    """

    def read(self) -> State | None:
        """Wait for the arm's next state, and return it as ``(t, q, dq, wrench)``.

        Returns:
            ``t`` is the time of the measurement, in s on any clock. ``q`` has the n joint
            positions, in rad or m. ``dq`` has the n joint velocities, in rad/s or m/s, or is None.
            ``wrench`` has a wrist sensor's force in N and torque in N·m, as six numbers in the
            tip's axes, or is None. For a state that was lost, return None in place of all four.
        """

    def write(self, command: Array) -> None:
        """Send a command to the drives.

        Args:
            command: A command of the kind that the setting ``command_interface`` names. Efforts
                (N·m or N), positions (rad or m) and velocities (rad/s or m/s) have shape (n,). For
                ``mit`` the shape is (3, n): positions, velocities and feed-forward efforts.
        """


class Note(Enum):
    """Extra information about a state, which only a simulator can give."""

    NONE = 0
    RESET = 1
    """The arm has been put here, so the state need not follow from the last."""
    PAUSED = 2
    """The simulator's time stands still, so a repeated state is no fault."""


class Reading(NamedTuple):
    """A state as a driver gave it, with the fields that `Driver.read` describes.

    The fields may hold anything until `StateCheck` has checked them.
    """

    t: Any
    q: Any
    dq: Any = None
    wrench: Any = None
    note: Note = Note.NONE


class Fingers(Protocol):
    """The interface to the drive of a gripper or a suction cup. None of its members blocks."""

    @property
    def blind(self) -> bool:
        """Whether the width is measured only at the end of a `grip`."""

    @property
    def width(self) -> float | None:
        """The last known distance between the pads, in m, or None if none is known yet."""

    @property
    def moving(self) -> bool:
        """Whether the last `grip` or `suck` is still under way."""

    def grip(self, width: float, force: float) -> None:
        """Start moving the fingers to ``width``, in m, with at most ``force``, in N."""

    def suck(self, on: bool, force: float) -> None:
        """Start to switch a suction cup on or off. It is to bear up to ``force``, in N."""


class ManagedDriver(ABC):
    """The interface through which `ControlLoop` uses every kind of driver.

    A managed driver only moves data. The loop decides what each fault means.
    """

    timed = True
    """Whether the arm's time passes as `now` does, so a period with no state needs a command."""
    recovers = False
    """Whether a lost connection ends by itself when states return, with no call of ``recover``."""
    brakes_itself = False
    """Whether `park` brings a moving arm on torque drives to rest."""
    reopening = False
    """Whether what `reopen` has begun is still under way, so that no state is due yet."""
    waiting = ""
    """The reason why commands do not reach the arm, which is empty if they do."""
    silence = "joint states are stale: none"
    """The start of the fault's message when no state comes."""
    noise = 0.0
    """The most that two valid readings of a position differ, in rad or m, beyond an encoder's step.
    """
    fingers: Fingers | None = None
    """The gripper's drive, if the driver has one."""

    @abstractmethod
    def read(self, patience: float) -> Reading | None:
        """Return the newest state, or None if none comes within about ``patience`` seconds."""

    @abstractmethod
    def write(self, command: Array) -> None:
        """Send a command to the drives, in the form that `Driver.write` describes."""

    @abstractmethod
    def park(self, command: Array) -> None:
        """Send the safe command, which leaves the arm still.

        The loop calls this method again and again, so it must not raise.
        """

    def repeat(self) -> None:  # noqa: B027
        """Send the last command again, if messages can be lost and there is no new command."""

    def now(self) -> float:
        """Return the time by which commands are paced, in s."""
        return time.monotonic()

    def arm_time(self) -> float:
        """Return the time by which states grow stale, in s. It pauses when a simulator does."""
        return self.now()

    def sleep(self, seconds: float) -> None:
        """Let ``seconds`` pass on the clock of `now`."""
        time.sleep(seconds)

    def poses(self) -> dict[int, Array]:
        """Return a simulator's (4, 4) poses of the loose objects, by each object's identity."""
        return {}

    def reopen(self) -> None:  # noqa: B027
        """Prepare to try the hardware again after a fault."""

    def hand_over(self) -> bool:
        """Ask another controller to hold the arm, if there is one that can.

        Returns:
            True once the handover is settled, or if there is nothing to hand over to.
        """
        return True

    def close(self) -> None:  # noqa: B027
        """Release the hardware, after the last command."""
