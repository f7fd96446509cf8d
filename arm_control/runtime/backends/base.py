"""What every backend of an `Arm` does."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from arm_control.errors import unknown
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.runtime.calls.records import Ticket
from arm_control.settings.vocabulary import AT_START, ControlOptions, Settings

CHANGEABLE = ("controller", *(name for name in ControlOptions.names() if name not in AT_START))
GLANCE = 0.02
"""The longest that a caller sleeps at a time, s, since it may get Ctrl-C."""


class Backend(ABC):
    """Takes an `Arm`'s calls to an executive. Any thread may call it."""

    robot: Robot
    settings: Settings
    real = True
    """Whether the arm moves on while the script is not looking."""

    @abstractmethod
    def submit(self, ticket: Ticket) -> None:
        """Have a call begun. This does not wait for it."""

    @abstractmethod
    def finish(self, ticket: Ticket) -> None:
        """Return when a call is done, which it is too if the arm is lost."""

    @abstractmethod
    def change(self, settings: Settings, names: list[str]) -> None:
        """Have the controller take changed options, or raise and change nothing."""

    @abstractmethod
    def close(self) -> None:
        """Leave the arm, which has been stopped."""

    def effort(self) -> Array | None:
        """Return the efforts that the drives apply, if they are known."""
        return None

    def set(self, options: Mapping[str, Any]) -> None:
        """Check some options, and `change` to them."""
        for name in options.keys() - set(CHANGEABLE):
            raise unknown("option that can change while the arm runs,", name, CHANGEABLE)
        self.change(settings := self.settings.changed(options), list(options))
        self.settings = settings
