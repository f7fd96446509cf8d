"""The interface that every backend of `Arm` implements."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from arm_control.errors import unknown
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.runtime.calls.records import Ticket
from arm_control.runtime.sampling import Entry, Samplers
from arm_control.settings.vocabulary import AT_START, ControlOptions, Settings

CHANGEABLE = ("controller", *(name for name in ControlOptions.names() if name not in AT_START))
"""The names of the settings that can change while the arm runs."""
POLL_INTERVAL = 0.02
"""The longest that a waiting caller sleeps at a time, in s, so that it notices Ctrl-C."""


class Backend(ABC):
    """The carrier of an `Arm`'s calls to an executive. Any thread may call its methods."""

    robot: Robot
    """The robot, with the tool that it was last seen to carry."""
    settings: Settings
    real = True
    """Whether the arm goes on moving between the script's calls."""
    samplers: Samplers
    """The samplers for recordings, if the loop runs in this process."""
    calibration: str | None = None
    """The text of the calibration, if the file that the settings name is not this machine's."""

    @property
    def hardware(self) -> bool:
        """Whether the arm is taken to be a real one."""
        return self.real

    @abstractmethod
    def submit(self, ticket: Ticket) -> None:
        """Send a call to the executive, without waiting for it to end."""

    @abstractmethod
    def finish(self, ticket: Ticket) -> None:
        """Wait until a call is done. Losing the arm also ends the call."""

    @abstractmethod
    def change(self, settings: Settings, names: list[str]) -> None:
        """Make the controller use new settings, or raise and change nothing.

        Args:
            settings: All the settings, with their new values.
            names: The names of the settings that were given.
        """

    @abstractmethod
    def close(self) -> None:
        """Disconnect from the arm, which has already been stopped."""

    def effort(self) -> Array | None:
        """Return the efforts that the drives apply, in N·m or N, or None if they are not known."""
        return None

    def open_samples(self) -> str:
        """Begin to sample the arm for a recording, and return the key to the samples."""
        return self.samplers.open()

    def take_samples(self, key: str, last: bool) -> list[Entry]:
        """Return some of the samples that have been taken, as `Samplers.take` does."""
        return self.samplers.take(key, last)

    def set(self, options: Mapping[str, Any]) -> None:
        """Check options that are given by name, and apply them with `change`.

        Raises:
            ArmControlError: An option is unknown, is invalid, or cannot change while the arm runs.
        """
        for name in options.keys() - set(CHANGEABLE):
            raise unknown("option that can change while the arm runs,", name, CHANGEABLE)
        settings = self.settings.changed(options)
        self.change(settings, list(options))
        self.settings = settings
